"""`hilbench doctor` and `hilbench init`, as a user runs them."""

import re
import shlex
import signal
import sys
from contextlib import closing
from xml.etree import ElementTree

import pytest
from typer.testing import CliRunner

from hilbench.chips.catalog import load_chip
from hilbench.cli.app import app
from hilbench.cli.rig.init import init
from hilbench.doctor.plans import BUNDLED, what_tests_lack
from hilbench.errors import UsageError
from hilbench.rig.setup import parse_rig, prepare
from hilbench.run.options import Options
from tests.doctor.sessions import S35, S96
from tests.processes import HILBENCH, PYTEST, call, finish, served, start, stored_runs, wait_for

pytestmark = pytest.mark.slow


def doctor_here(folder, *options):
    words = ["doctor", "--rig", "sim", "--chip", S96.lower(), "--sim", "wiring=minimal", *options]
    result = CliRunner().invoke(app, [*words, "--results", str(folder)], catch_exceptions=False)
    return result.exit_code, result.stdout


def test_a_sound_rig_exits_0_although_it_lacks_roles(tmp_path):
    code, said = doctor_here(tmp_path)
    assert (code, said.splitlines()[-1]) == (0, "No check failed.")
    assert "A run of it is partial." in said


def test_the_baseline_goes_to_the_results_folder(tmp_path):
    code, said = doctor_here(tmp_path / "new", "--baseline", "--sim", "fitted=none")
    assert code == 0
    assert str(next(tmp_path.glob("new/baseline-*.json"))) in said


def test_a_failure_exits_3_and_says_what_was_not_checked(tmp_path):
    code, said = doctor_here(tmp_path, "--sim", "fitted=none")
    assert code == 3
    assert "CN91C4S96 on sim (SIMULATED)" in said
    assert re.search(r"FAILED +Part +No ACK", said)
    assert "test_on_resistance needs the pin role" in said
    unchecked = "Probes, Ground, Contacts, Capacitance, Leakage"
    assert said.endswith(f"Not checked: {unchecked}.\nFAILED: Part.\n")
    assert list(tmp_path.iterdir()) == []


@pytest.mark.skipif(sys.platform == "win32", reason="sends POSIX signals")
def test_the_rig_is_locked_and_a_signal_leaves_it_off_and_free(tmp_path):
    command = [*HILBENCH, "doctor", "--rig", "rig.toml"]
    with served(tmp_path, "wiring=minimal", "pace=real") as control:
        for number in (signal.SIGTERM, signal.SIGINT):
            doctor = start(command, tmp_path)
            try:
                wait_for(lambda: control.state()["powered"])
                if number == signal.SIGTERM:
                    doctor.send_signal(signal.SIGSTOP)
                    code, said = call(command, tmp_path)
                    assert (code, f"in use by process {doctor.pid}" in said) == (3, True)
                    assert control.state()["powered"], "the second job must touch nothing"
            finally:
                doctor.send_signal(number)
                doctor.send_signal(signal.SIGCONT)
                code, said = finish(doctor)
            assert code == 128 + number
            assert "Every output is confirmed off." in said
            assert "No check failed" not in said
            assert control.state() == {"powered": False, "violations": []}


def foretold(part, wiring):
    with closing(prepare("sim", load_chip(part), [f"wiring={wiring}"])) as setup:
        return {plan: what_tests_lack(Options("sim"), plan, setup.wiring) for plan in BUNDLED}


def test_the_tests_said_to_be_out_of_reach_are_those_that_a_run_skips(tmp_path):
    """With VLCD strapped the CN90C8S35 loses the most, and some only by what their bodies ask."""
    call([*HILBENCH, "run", "--rig", "sim", "--chip", S35, "--sim", "wiring=minimal"], tmp_path)
    ((run, tests),) = stored_runs(tmp_path / "reports")
    assert run.verdict == "partial"
    skipped = {test.name.partition("[")[0]: test.message for test in tests}
    lacks = foretold(S35, "minimal")["qualification"]
    assert {name: bool(lack) for name, lack in lacks.items()} == {
        name: bool(message) for name, message in skipped.items()
    }
    assert all(skipped[name].startswith(lack) for name, lack in lacks.items())


def test_what_a_test_needs_depends_on_the_part():
    assert "vlcd" in foretold(S35, "minimal")["production"]["test_running_display"]
    plans = foretold(S96, "minimal")
    assert not any(plans["production"].values())
    assert plans["qualification"]["test_contrast"] == ""
    assert not any(foretold(S35, "full")["qualification"].values())


def test_init_writes_a_plan_that_passes_as_it_says(tmp_path, capsys):
    init(tmp_path / "new")
    first_step = re.search(r"hilbench (run --rig sim.*)", capsys.readouterr().out)[1]
    code, said = call([*HILBENCH, *first_step.split()], tmp_path / "new")
    assert code == 0, said
    ((run, tests),) = stored_runs(tmp_path / "new/reports")
    assert (run.verdict, len(tests)) == ("pass", 3)


def test_the_ci_job_refuses_a_virtual_rig(tmp_path):
    init(tmp_path / "job")
    job = (tmp_path / "job/.github/workflows/hil.yml").read_text(encoding="utf-8")
    arguments = shlex.split(re.search(r"exec pytest (.*?)\n +- name", job, re.DOTALL)[1])
    assert "--hil-strict" in arguments
    code, said = call([*PYTEST, *arguments, "--hil-rig=sim"], tmp_path / "job")
    assert code == pytest.ExitCode.USAGE_ERROR
    assert "Hardware is required" in said


def test_init_keeps_what_exists_and_writes_the_rest(tmp_path, capsys):
    (tmp_path / "rig.toml").write_text("mine", encoding="utf-8")
    init(tmp_path)
    assert (tmp_path / "rig.toml").read_text(encoding="utf-8") == "mine"
    assert (tmp_path / "plan/test_board.py").is_file()
    assert f"Kept {tmp_path / 'rig.toml'}" in capsys.readouterr().out


def test_init_into_a_file_is_a_usage_error(tmp_path):
    (tmp_path / "notes").write_text("mine", encoding="utf-8")
    with pytest.raises(UsageError, match="cannot be written"):
        init(tmp_path / "notes")


@pytest.mark.parametrize(
    ("options", "ports"),
    [
        ({"supply": "rigol-dp800", "dmm": "Keithley-DMM6500"}, {"psu": "5555", "dmm": "5025"}),
        ({"smu": "keithley2600", "scope": "rigol-dho4000"}, {"smu": "5025", "scope": "5555"}),
    ],
)
def test_init_writes_the_rig_file_and_drawing_of_the_named_instruments(tmp_path, options, ports):
    init(tmp_path, **options)
    rig = parse_rig((tmp_path / "rig.toml").read_text(encoding="utf-8"), "rig.toml")
    found = {name: each.resource.split("::")[2] for name, each in rig.instruments.items()}
    assert found == {"scope": "5025"} | ports
    assert rig.roles.vdd.meter == ("dmm" if "dmm" in options else None)
    labels = "".join(ElementTree.parse(tmp_path / "wiring.svg").getroot().itertext())
    assert ("SMU" in labels, "DMM in series" in labels) == ("smu" in options, "dmm" in options)


def test_init_asks_on_a_terminal_until_an_answer_is_valid(tmp_path, monkeypatch):
    monkeypatch.setattr("hilbench.cli.rig.init._on_terminal", lambda: True)
    result = CliRunner().invoke(app, ["init", str(tmp_path)], input="9\n6\n2\n7\n")
    assert "Give a number from 1 to 6." in result.output
    text = (tmp_path / "rig.toml").read_text(encoding="utf-8")
    assert all(model in text for model in ("E36300", "34465A", "SDS1000X-E"))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"supply": "rigol-dp800"}, "both --supply and --dmm"),
        ({"smu": "keithley2450", "dmm": "keysight-34461a"}, "either --smu"),
        ({"scope": "siglent-sds800"}, "siglent-sds800x"),
    ],
)
def test_init_refuses_instruments_that_make_no_rig(tmp_path, options, message):
    with pytest.raises(UsageError, match=message):
        init(tmp_path, **options)
    assert not list(tmp_path.iterdir())
