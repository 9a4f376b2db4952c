"""A whole plan through pyvisa-py, over each link that the virtual instruments speak."""

import sys

import pytest

from benchmarks.harness import run_trial

pytestmark = pytest.mark.slow

has_terminals = pytest.mark.skipif(sys.platform == "win32", reason="needs a pseudo-terminal")


@pytest.mark.parametrize(
    "keys",
    [
        ("link=vxi11", "wiring=full", "scope=rigol-ds1000z"),
        ("link=vxi11", "wiring=four-probes", "smu=keysight-b2900", "seed=3"),
        pytest.param(
            ("link=serial", "wiring=four-probes", "smu=keithley2400"), marks=has_terminals
        ),
        pytest.param(
            ("link=serial", "wiring=four-probes", "smu=keithley2600"), marks=has_terminals
        ),
    ],
    ids=" ".join,
)
def test_the_production_plan_passes(keys):
    ran = run_trial("CN91C4S48", *keys, plan="production")
    assert (ran.run.verdict, ran.complaints.strip()) == ("pass", "")
    assert ran.state == {"powered": False, "violations": []}
