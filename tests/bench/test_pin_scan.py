"""Which pins the scan looks at again."""

import numpy as np
import pytest

from hilbench.bench.measure.pin_rails import is_doubtful


@pytest.mark.parametrize("noise", [0.0005, 0.002, 0.0037, 0.006])
def test_a_pin_under_the_limit_that_the_guarded_rule_would_fail_gets_a_closer_look(noise):
    for loss in np.linspace(0.009 - 2 * noise, 0.009)[1:]:
        assert is_doubtful(loss, noise, 0.018)


@pytest.mark.parametrize("loss", [0.001, 0.05])
def test_a_clear_case_costs_no_second_record(loss):
    assert not is_doubtful(loss, 0.002, 0.018)
