"""Any input gives a result or a plain error, in bounded memory. The seeds are fixed."""

import tracemalloc

import pytest

from hilbench.errors import UsageError
from tests.files.fuzzing import TARGETS, damaged

FILES = 250
MOST_BYTES = 300e6


# The time limit only catches a parser that never ends. benchmarks/fuzz.py compares the times.
@pytest.mark.timeout(120)
@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("target", TARGETS)
def test_a_damaged_file_gives_a_result_or_a_plain_error(tmp_path, target):
    outcomes = set()
    for seed in range(FILES):
        suffix, content = damaged(target, seed)
        (path := tmp_path / f"{seed}{suffix}").write_bytes(content)
        if outcomes:  # the first file pays for the imports
            tracemalloc.start()
        try:
            TARGETS[target][0](path)
            outcomes.add("read")
        except UsageError as error:
            outcomes.add("refused")
            assert len(str(error)) < 1500, path
        finally:
            peak = tracemalloc.get_traced_memory()[1]
            tracemalloc.stop()
        assert peak < MOST_BYTES, path
    assert outcomes == {"read", "refused"}
