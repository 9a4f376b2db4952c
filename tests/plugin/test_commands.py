"""`hilbench run` and plain pytest, as processes in a user's folder."""

import csv
import json

import pytest

from hilbench import load_results
from tests.processes import (
    ENVIRONMENT,
    HILBENCH,
    PYTEST,
    call,
    is_green,
    run_json,
    stored_runs,
    write_plan,
)
from tests.rigs import PARTS

pytestmark = pytest.mark.slow

STANDBY = """
async def test_standby(dut, bench, check):
    await dut.display_off()
    check("standby_current", await bench.supply_current())
"""
NEEDS_PIN = "@pytest.mark.hil(needs='pin')\ndef test_more(check):\n    check('x', 1, high=2)\n"
RUN = [*HILBENCH, "run", "--rig", "sim", "--chip", "cn91c4s96", "--sim", "wiring=minimal"]
COLUMNS = (
    "run_id, started, chip, serial, lot, board_rev, operator, station, simulated, run_verdict, "
    "test, parameter, conditions, value, unit, low, typical, high, uncertainty, limit_source, "
    "verdict, marginal, "
    "temperature, step, plan, bin, reference"
)


def test_a_run_leaves_its_record_with_the_users_text_as_typed(tmp_path):
    # The caller's own configuration would deselect the plan and replace a fixture.
    (tmp_path / "pytest.ini").write_text("[pytest]\naddopts = -k nothing\n", encoding="utf-8")
    (tmp_path / "conftest.py").write_text("raise SystemExit(9)\n", encoding="utf-8")
    texts = {"serial": "../LOT1/007", "lot": "=1+1", "board_rev": "[b]<b>$a$", "operator": "王芳"}
    words = [w for key, text in texts.items() for w in (f"--{key.replace('_', '-')}", f" {text}\r")]
    code, output = call([*RUN, "--plan", "production", "--trace", *words], tmp_path)
    assert code == 0, output
    assert "PASS  CN91C4S96, serial ../LOT1/007 (SIMULATED)" in output
    assert "2 of 100 pins checked" in output
    results = tmp_path / "reports"
    record = run_json(results)
    assert (texts | {"verdict": "pass", "simulated": True}).items() <= record.items()
    folder = results / record["run_id"]
    assert is_green(folder / "junit.xml")
    page = (folder / "report.html").read_text(encoding="utf-8")
    assert "[b]&lt;b&gt;$a$" in page
    with (folder / "measurements.csv").open(encoding="utf-8-sig", newline="") as file:
        rows = list(csv.DictReader(file))
    assert (", ".join(rows[0]), rows[0]["lot"]) == (COLUMNS, "'=1+1")
    frame = load_results(results)
    assert (len(frame), set(frame["serial"])) == (len(rows), {"../LOT1/007"})
    lines = (folder / "transcript.jsonl").read_text(encoding="utf-8").splitlines()
    assert {json.loads(line)["link"] for line in lines} == {"smu_vdd", "scope", "i2c"}


@pytest.mark.parametrize(
    ("words", "code", "said"),
    [
        (["--sim", "standby_current=1.2e-6", "--strict"], 1, "FAIL"),
        ([], 0, "PARTIAL"),
        (["--strict"], 3, "needs the pin role"),
        (["--sim", "miswire=instrument_off"], 3, "ERROR"),
        (["--require-hardware"], 2, "is virtual"),
        (["--serial", " "], 2, "serial is empty"),
        (["--lot", "x" * 201], 2, "over the 200 allowed"),
        (["--sim", "frame=3"], 2, "Did you mean frame_hz"),
        (["--rig", "absent.toml"], 2, "absent.toml: No such file"),
    ],
)
def test_exit_codes(tmp_path, words, code, said):
    plan = write_plan(tmp_path, STANDBY + NEEDS_PIN)
    found, output = call([*RUN, "--plan", plan, *words], tmp_path)
    assert (found, said in output) == (code, True), output
    assert "Traceback" not in output
    assert "PASS" not in output


def test_plain_pytest_runs_each_part_as_its_own_run(tmp_path):
    write_plan(tmp_path, STANDBY)
    environment = ENVIRONMENT | {"HILBENCH_RIG": "sim"}
    code, output = call([*PYTEST, "-m", "hil", "--hil-serial=007"], tmp_path, env=environment)
    assert code == 0, output
    runs = stored_runs(tmp_path / "reports")
    assert [(run.chip, run.serial, run.verdict) for run, _ in runs] == [
        (part, "007", "pass") for part in PARTS
    ]
    assert {test.name for _, tests in runs for test in tests} == {"test_standby"}


@pytest.mark.parametrize(
    ("body", "words"),
    [
        ("@pytest.mark.xfail\ndef test_it(check):\n    check('x', 3, high=2)\n", []),
        ("def test_it(check):\n    check('x', 3, high=2)\n    pytest.skip()\n", []),
        ("def test_it(dut):\n    pass\n", []),
        (STANDBY + NEEDS_PIN, ["--hil-strict"]),
    ],
)
def test_plain_pytest_is_red_whenever_the_run_is(tmp_path, body, words):
    write_plan(tmp_path, body)
    rig = ["--hil-rig=sim", "--hil-chip=CN91C4S48", "--hil-sim=wiring=minimal"]
    code, output = call([*PYTEST, *rig, "--junitxml=out.xml", *words], tmp_path)
    assert code == 1, output
    assert not is_green(tmp_path / "out.xml")


@pytest.mark.parametrize("variables", [{}, {"HILBENCH_RIG": ""}])
def test_hil_tests_without_a_rig_are_a_usage_error(tmp_path, variables):
    write_plan(tmp_path, STANDBY)
    if variables:  # an empty variable must not fall back to the virtual rig
        (tmp_path / "pytest.ini").write_text("[pytest]\nhil_rig = sim\n", encoding="utf-8")
    code, output = call(PYTEST, tmp_path, env=ENVIRONMENT | variables)
    assert (code, "need a rig" in output) == (4, True), output


@pytest.mark.parametrize("how", [["--hil-rig=sim"], ["-o", "hil_rig=sim"]])
def test_xdist_is_refused(tmp_path, how):
    write_plan(tmp_path, STANDBY)
    code, output = call([*PYTEST, "-p", "xdist.plugin", "-n", "1", *how], tmp_path)
    assert (code != 0, "Run hil tests without -n" in output) == (True, True), output
    assert not (tmp_path / "reports").exists()


def test_an_unrelated_run_loads_none_of_the_bench(tmp_path):
    (tmp_path / "test_other.py").write_text(
        "import sys, pytest\n"
        "def test_it(request):\n"
        "    assert not {'numpy', 'pydantic', 'pyvisa', 'rich', 'asyncio'} & set(sys.modules)\n"
        "    pytest.raises(LookupError, request.getfixturevalue, 'check')\n",
        encoding="utf-8",
    )
    code, output = call(PYTEST, tmp_path)
    assert code == 0, output


def test_rerunning_only_the_last_failures_is_no_pass(tmp_path):
    write_plan(tmp_path, STANDBY + "def test_other(check):\n    check('x', 1, high=2)\n")
    write_plan(tmp_path, "def test_far(check):\n    check('x', 1, high=2)\n", "test_more.py")
    command = [*PYTEST[:-2], "--hil-rig=sim", "--hil-chip=CN91C4S48", "--hil-sim=wiring=minimal"]
    assert call([*command, "--hil-sim=standby_current=2e-6"], tmp_path)[0] == 1
    code, output = call([*command, "--lf", "--hil-strict"], tmp_path)
    assert (code, "not run in full: test_other, test_more.py" in output) == (1, True), output
