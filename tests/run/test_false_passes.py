"""Whole runs on the virtual rig that must not end in a pass or a good unit."""

import pytest

from hilbench import load_results
from hilbench.reporting import lot_report
from tests.processes import HILBENCH, PYTEST, call, stored_runs, write_plan

pytestmark = pytest.mark.slow

STANDBY = """
async def test_it(bench, check):
    check("standby_current", await bench.supply_current())
"""
PINS = """
async def test_it(bench, check):
    for reading in await bench.scan_pins(quick=True):
        check("pin_levels", reading)
"""


@pytest.fixture
def run(tmp_path):
    """Runs a plan, and returns the exit code, the output, the run and its measurements."""

    def ran(body, *options, chip="CN91C4S48", limits=""):
        command = [*HILBENCH, "run", "--rig", "sim", "--sim", "realism=ideal", "--chip", chip]
        if limits:
            (tmp_path / "my.csv").write_text(
                f"parameter,min,max,unit,conditions\n{limits}", "utf-8"
            )
            command += ["--limits", "my.csv"]
        code, output = call([*command, "--plan", write_plan(tmp_path, body), *options], tmp_path)
        stored, tests = stored_runs(tmp_path / "reports")[-1]
        return code, output, stored, [m for test in tests for m in test.measurements]

    return ran


def good_units(folder):
    return lot_report(folder / "reports").summary.loc[0, ["units", "final_pass"]].tolist()


def test_a_limit_is_applied_at_its_own_load(run):
    body = 'def test_it(check): check("droop", 0.5, unit="V", conditions={"load": 0.003})'
    code, *_, [m] = run(body, limits="droop,,0.9,V,load=0.02\ndroop,,0.1,V,load=0.003")
    assert (code, m.high) == (1, 0.1)


@pytest.mark.parametrize(
    ("call", "verdict"),
    [('check("r", r, high=1e-9, unit="A")', "fail"), ('check("operating_current", r)', "partial")],
)
def test_a_strapped_rail_is_excused_only_from_the_built_in_limit(run, call, verdict):
    body = f"""
    async def test_it(dut, bench, chip, check):
        await dut.configure(chip.operating_mode, en=1)
        r = await bench.supply_current()
        {call}
    """
    code, _, stored, _ = run(body, "--sim", "wiring=minimal", chip="CN90C8S35")
    assert (stored.verdict, code) == (verdict, 1 if verdict == "fail" else 3)


def test_the_difference_of_two_readings_of_an_open_pin_is_invalid(run):
    body = """
    async def test_it(bench, check):
        [a], [b] = await bench.on_resistances(["SEG3"]), await bench.on_resistances(["SEG3"])
        check("spread", a - b, low=-1e5, high=1e5)
    """
    code, *_, [m] = run(body, "--sim", "open_pin=SEG3")
    assert (code, m.verdict) == (3, "invalid")


def test_a_unit_that_fails_when_hot_stays_bad_after_a_pass_at_room_temperature(run, tmp_path):
    unit, limits = ("--serial", "1", "--step", "168h"), "standby_current,,0.01,uA,temperature=85"
    assert run(STANDBY, *unit, "--temperature", 85, limits=limits)[0] == 1
    code, output, *_ = run(STANDBY, *unit, "--temperature", 25, limits=limits)
    assert (code, good_units(tmp_path)) == (0, [1, 0])
    assert "has failed the plan test_plan.py (168h, 85 °C)" in output
    rows = load_results(tmp_path / "reports")[["temperature", "step", "conditions"]]
    assert rows.values.tolist() == [[85, "168h", ""], [25, "168h", ""]]


def test_a_retest_on_fewer_pins_clears_nothing_that_it_did_not_see(run, tmp_path):
    assert run(PINS, "--serial", "1", "--sim", "open_pin=SEG30")[0] == 1
    code, output, *_ = run(PINS, "--serial", "1", "--sim", "wiring=four-probes")
    assert (code, good_units(tmp_path)) == (0, [1, 0])
    assert "did not measure the same again" in output
    code, output, *_ = run(PINS, "--serial", "1")
    assert (code, good_units(tmp_path), "counts as bad" in output) == (0, [1, 1], False)


def test_the_worst_of_all_pins_is_not_cleared_by_the_worst_of_four(run, tmp_path):
    body = """
    async def test_pins(bench, check):
        check("worst", max(r.value for r in await bench.scan_pins(quick=True)), high=0.05)

    async def test_standby(bench, check):
        check("standby_current", await bench.supply_current())
    """
    for serial, defect in (("open", "open_pin=SEG30"), ("leaky", "standby_current=9e-6")):
        assert run(body, "--serial", serial, "--sim", defect)[0] == 1
        code, output, *_ = run(body, "--serial", serial, "--sim", "wiring=four-probes")
        assert (code, "counts as bad" in output) == (0, serial == "open")
    assert good_units(tmp_path) == [2, 1]


def test_a_retest_under_looser_limits_clears_nothing_and_has_noise_of_its_own(run, tmp_path):
    failed = run(STANDBY, "--serial", "1", limits="standby_current,,0.001,uA,")
    passed = run(STANDBY, "--serial", "1")
    assert (failed[0], passed[0], good_units(tmp_path)) == (1, 0, [1, 0])
    assert passed[3][0].value != failed[3][0].value
    assert run(STANDBY, "--serial", "1", "--results", "replay")[0] == 0
    assert load_results(tmp_path / "replay")["value"].tolist() == [failed[3][0].value]


def test_a_limit_that_applied_to_no_reading_is_red_under_pytest_too(tmp_path):
    (tmp_path / "my.toml").write_text("[all.on_resistance]\nhigh = 4000", "utf-8")
    options = ["--hil-rig=sim", "--hil-chip=CN91C4S48", "--hil-limits=my.toml", "--hil-step=new"]
    code, output = call(
        [*PYTEST, write_plan(tmp_path, STANDBY), *options, "--hil-strict"], tmp_path
    )
    [(stored, _)] = stored_runs(tmp_path / "reports")
    assert (code, stored.verdict, stored.step) == (1, "partial", "new")
    assert "on_resistance applied to no reading" in output


def test_a_limit_that_only_a_retried_attempt_met_was_not_applied(run):
    body = """
    tries = []

    @pytest.mark.hil(retries=1)
    def test_it(check):
        tries.append(1)
        check("other", len(tries), low=2)
        if len(tries) == 1:
            check("droop", 0.05)
    """
    assert run(body, limits="droop,,0.1,,")[2].verdict == "partial"


@pytest.mark.parametrize("first", ["pass", 'check.info("x", 1)'])
def test_a_run_that_judged_nothing_is_not_green(run, first):
    code, _, stored, _ = run(f"def test_it(check): {first}; pytest.skip()")
    assert (code, stored.verdict) == (3, "partial")


def test_plain_numbers_in_a_sweep_keep_their_supply(run):
    body = """
    async def test_it(bench, check):
        check("x", 2, high=3)
        await bench.set_supplies(5.0)
        check("x", 2, high=3)
    """
    *_, found = run(body, limits="x,,1,,vdd=5")
    assert [(m.conditions, m.verdict) for m in found] == [
        ({"vdd": 3.3}, "pass"),
        ({"vdd": 5}, "fail"),
    ]


def test_a_retry_that_does_not_measure_the_failure_again_leaves_it_standing(run):
    body = """
    LOADS = iter([1, 2])

    @pytest.mark.hil(retries=2)
    def test_it(check):
        check.equal("contact", True, True)
        for load in LOADS:
            check("droop", load, high=1.5, conditions={"load": load})
    """
    code, output, stored, _ = run(body)
    assert (code, stored.bin, "did not measure the same again" in output) == (1, 2, True), output


def test_a_step_in_a_japanese_list_applies_and_a_misspelt_one_is_named(run):
    body = 'def test_it(check): check("a", 2, high=3); check("b", 2, high=3)'
    rows = "a,,1,,step=受入・final\nb,,1,,step=fianl"
    code, output, _, found = run(body, "--step", "final", limits=rows)
    assert (code, [m.high for m in found]) == (1, [1, 3]), output
    assert '"fianl"' in output


def test_a_lot_in_another_letter_case_is_the_same_lot(run):
    body = 'def test_it(check): check("a", {}, high=1)'
    run(body.format(2), "--serial", "U1", "--lot", "L1")
    _, output, stored, _ = run(body.format(0), "--serial", "U1", "--lot", "ｌ1", "--step", "hot")
    assert (stored.lot, "still counts as bad" in output) == ("L1", True)


def test_a_retry_that_judges_less_does_not_clear_a_failed_assert(run):
    body = """
    LOADS = iter([1, 2, 3])

    @pytest.mark.hil(retries=1)
    def test_it(check):
        for load in LOADS:
            check("droop", 0, high=1, conditions={"load": load})
            assert load != 1
    """
    assert run(body)[2].verdict == "fail"
