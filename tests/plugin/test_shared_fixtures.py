"""What a fixture that spans several tests finds wrong with a part is that part's failure."""

import pytest

from benchmarks.harness import run_trial
from tests.processes import PYTEST, call, is_green, stored_runs, write_plan

pytestmark = pytest.mark.slow

SIM = ["wiring=minimal", "realism=ideal"]
JUDGES_AT_ITS_END = """
tries = []
@pytest.fixture(scope="module")
def currents():
    seen = []
    yield seen
    assert not seen, "too high"
def test_standby(currents, check): currents.append(1); check("x", 1, high=2)
@pytest.mark.hil(retries=1)
def test_flaky(check): tries.append(1); check("tries", len(tries), low={tries})
"""


@pytest.mark.parametrize("tries", [1, 2])
@pytest.mark.parametrize("after", ["", "def test_last(check): check('x', 1, high=2)"])
def test_no_retry_undoes_a_failed_teardown(tmp_path, tries, after):
    plan = write_plan(tmp_path, JUDGES_AT_ITS_END.format(tries=tries) + after)
    ran = run_trial("CN91C4S48", *SIM, plan=str(plan))
    assert (ran.run.verdict, "too high" in ran.complaints) == ("fail", True)


def test_a_failed_teardown_fails_each_of_several_parts(tmp_path):
    write_plan(tmp_path, JUDGES_AT_ITS_END.format(tries=1))
    sim = [f"--hil-sim={key}" for key in SIM]
    code, output = call([*PYTEST, "--hil-rig=sim", *sim, "--junitxml=out.xml"], tmp_path)
    verdicts = [run.verdict for run, _ in stored_runs(tmp_path / "reports")]
    assert (code, verdicts, is_green(tmp_path / "out.xml")) == (1, ["fail"] * 4, False), output


@pytest.mark.parametrize(
    ("steps", "number"),
    [
        ("await shared_bench.frame_frequency(); yield", 3),
        ("yield; await shared_bench.frame_frequency()", 3),
        ("raise NoAck('no answer'); yield", 4),
    ],
)
def test_a_part_fault_in_a_module_fixture_fails_the_part(tmp_path, steps, number):
    body = f"""
    from hilbench.errors import NoAck
    @pytest.fixture(scope="module")
    async def rate(shared_bench):
        await shared_bench.dut.display_on(); {steps}
    async def test_one(rate, check): check("x", 1, high=2)
    async def test_two(rate, check): check("x", 1, high=2)
    """
    ran = run_trial("CN91C4S48", *SIM, "open_pin=COM0", plan=str(write_plan(tmp_path, body)))
    assert (ran.run.verdict, ran.run.bin) == ("fail", number), ran.complaints


def test_a_part_that_stopped_the_run_may_fail_in_a_teardown_too(tmp_path):
    body = """
    from hilbench.errors import NoAck
    @pytest.fixture(scope="module")
    async def lit(shared_bench): yield; raise NoAck("still no answer")
    async def test_one(lit): raise NoAck("no answer")
    async def test_two(lit, check): check("x", 1, high=2)
    """
    ran = run_trial("CN91C4S48", *SIM, plan=str(write_plan(tmp_path, body)))
    assert (ran.run.verdict, ran.run.message) == ("fail", "no answer")
    assert "still no answer" in ran.run.details["warnings"][0]
