"""The line with serials on a pipe."""

import signal
import subprocess
import sys

import pytest

from hilbench.errors import UsageError
from hilbench.line.loop import Line
from hilbench.line.scans import SerialRule
from hilbench.run.options import Options
from tests.line.station import SIM, eventually, posix

pytestmark = pytest.mark.slow

STEERED = ("--plan", "test_steered.py")


def test_a_piped_lot_gives_one_line_and_one_run_for_each_unit(start):
    line = start(*SIM, *STEERED, "--lot", "L1", "--reference", "GOLD")
    hostile = "../<b>[red]=1+1\x1d批"
    scans = ["\ufeff007", "", "  ", "x" * 201, "GOLD", "GOLD", hostile, "near", "dead", "007"]
    scans += [f"bad{n}" for n in range(5)] + ["broken", "last"]
    assert line.finish("\r\n".join(scans).encode().replace(b"near", b"\xc5\xfa\xff\nnear")) == 0
    units = [("007", "pass"), ("GOLD", "pass"), ("GOLD", "pass"), (hostile, "pass")]
    units += [("near", "fail"), ("dead", "fail"), ("007", "pass")]  # guarded: 1.995 ± 0.01 fails
    units += [(f"bad{n}", "fail") for n in range(5)] + [("broken", "error"), ("last", "pass")]
    assert line.verdicts == [(v.upper(), s.replace("\x1d", "\\x1d")) for s, v in units]
    assert line.stored() == [*units[:-1], ("broken", "error"), units[-1]]
    assert line.stored("reference")[:4] == [(0,), (1,), (1,), (0,)]
    assert all("SIMULATED" in each for each in line.shown)
    assert ["retest" in each for each in line.shown] == [n == 6 for n in range(len(units))]
    assert "no history yet" in line.shown[1]
    assert "agree with its history" in line.shown[2]
    assert "bin 2" in line.shown[4]
    assert "bin 4" in line.shown[5]
    assert line.said.count("Rejected") == 2
    assert line.said.count("Warning: 5 units in a row failed") == 1
    assert "Units: 10, good at first: 3, good after retests: 3, rig errors: 2." in line.said


def test_the_bundled_plan_shows_the_operator_no_python_warning(start):
    line = start(*SIM)
    assert line.finish(b"SN1\n") == 0
    assert (line.verdicts, "Warning" in line.said) == ([("PASS", "SN1")], False), line.said


FIXTURES = """
import pytest
from hilbench.errors import NoAck

events = open("events.txt", "w", buffering=1)
units = []

def logged(scope):
    @pytest.fixture(scope=scope, name=f"{scope}_wide")
    async def fixture():
        events.write(f"+{scope} ")
        yield
        events.write(f"-{scope} ")
    return fixture

a, b, c = logged("session"), logged("module"), logged("class")

@pytest.mark.usefixtures("session_wide", "module_wide", "class_wide")
class TestUnit:
    def test_first(self, check):
        check.equal("fresh_instance", hasattr(self, "seen"), False)
        self.seen = True
        units.append(1)
        if len(units) == 2:
            raise NoAck("The second unit stops early.")

    def test_second(self, check):
        events.write("second ")
        check.equal("one", 1, 1)
"""


def test_every_fixture_is_rebuilt_for_each_unit_even_after_an_early_stop(start, tmp_path):
    (tmp_path / "test_fixtures.py").write_text(FIXTURES, encoding="utf-8")
    line = start(*SIM, "--plan", "test_fixtures.py")
    assert line.finish(b"A\nB\nC\n") == 0
    assert line.verdicts == [("PASS", "A"), ("FAIL", "B"), ("PASS", "C")]
    up, down = "+session +module +class ", "-class -module -session "
    whole = f"{up}second {down}"
    assert (tmp_path / "events.txt").read_text(encoding="utf-8") == whole + up + down + whole


def test_three_errors_in_a_row_end_a_pipe(start):
    line = start(*SIM, *STEERED)
    assert line.finish(b"broken1\nbroken2\nbroken3\nnever\n") == 3
    assert line.verdicts == [("ERROR", f"broken{n}") for n in (1, 2, 3)]
    assert line.stored() == [(f"broken{n}", "error") for n in (1, 1, 2, 2, 3, 3)]


def test_a_dropped_link_is_recovered_and_both_attempts_are_stored(start, serve):
    rig = serve(fault="link_drop:scope@40")
    line = start("--rig", "rig.toml")
    assert line.finish(b"A\nB\nC\n") == 0
    assert line.verdicts == [("PASS", "A"), ("PASS", "B"), ("PASS", "C")]
    (again,) = [serial for serial, verdict in line.stored() if verdict == "error"]
    assert [each.split()[1] for each in line.shown if "second attempt" in each] == [again]
    assert "Units: 3, good at first: 3" in line.said
    assert rig.state() == {"powered": False, "violations": []}


def test_a_verdict_that_was_not_stored_is_not_shown(start, tmp_path):
    line = start(*SIM, *STEERED)
    line.send(b"slow\nnever\n")
    line.until((tmp_path / "reached").exists)
    try:
        (tmp_path / "reports").rename(tmp_path / "moved")
    except PermissionError:
        pytest.skip("an open store cannot be moved on this system")
    (tmp_path / "go").touch()
    assert line.finish() == 3
    assert line.shown == []
    assert "slow has no verdict" in line.said


def test_what_cannot_work_is_refused_before_any_prompt(start, serve, tmp_path):
    serve()
    text = (tmp_path / "rig.toml").read_text(encoding="utf-8")
    overdue = text.replace('resource = "', 'calibration_due = 2001-01-01, resource = "', 1)
    (tmp_path / "rig.toml").write_text(overdue, encoding="utf-8")
    (tmp_path / "a_file").touch()
    cases = [
        (("--rig", "sim", "--chip", "CN90C8S35", "--sim", "wiring=minimal"), 3, "vlcd role"),
        (("--rig", "rig.toml"), 3, "was due on 2001-01-01"),
        (("--rig", "rig.toml", "--results", "a_file"), 3, "a_file"),
        (("--rig", "rig.toml", "--", "-k", "ddram"), 2, "whole plan"),
    ]
    for options, code, cause in cases:
        line = start(*options)
        assert line.finish(b"A\n") == code, line.said
        assert cause in line.said
        assert "Ready" not in line.said
        assert line.shown == line.stored() == []


def test_a_line_needs_one_part_named():
    with pytest.raises(UsageError, match="--chip"):
        Line(Options("sim"), SerialRule(None, None), None)


@posix
def test_a_signal_in_mid_test_powers_off_and_stores_an_aborted_run(start, serve, tmp_path):
    rig = serve()
    line = start("--rig", "rig.toml", *STEERED)
    line.send(b"slow\nnever\n")
    line.until((tmp_path / "reached").exists)
    assert rig.state()["powered"]
    line.process.send_signal(signal.SIGTERM)
    assert line.wait() == 143
    assert (line.verdicts, line.stored()) == ([("ABORTED", "slow")], [("slow", "aborted")])
    assert rig.state() == {"powered": False, "violations": []}


@posix
def test_a_line_killed_in_mid_lot_resumes_with_every_shown_verdict(start, tmp_path):
    hilbench = [sys.executable, "-m", "hilbench", "sim"]
    serve = [*hilbench, "serve", *SIM[2:], "--write-rig", "rig.toml"]
    with subprocess.Popen(serve, cwd=tmp_path, stdout=subprocess.DEVNULL) as server:
        try:
            eventually((tmp_path / "rig.toml").exists)
            first = start("--rig", "rig.toml", *STEERED)
            first.send(b"A\nbad\n")
            first.until(lambda: len(first.shown) == 2)
            (tmp_path / "reached").unlink()
            first.send(b"slow\n")
            first.until((tmp_path / "reached").exists)
            first.process.kill()
            (tmp_path / "go").touch()
            second = start("--rig", "rig.toml", *STEERED, "--lock-wait", "30")
            assert second.finish(b"slow\nB\n") == 0
            state = subprocess.check_output([*hilbench, "state", "rig.toml"], cwd=tmp_path)
        finally:
            server.terminate()
    assert first.verdicts == [("PASS", "A"), ("FAIL", "bad")]
    runs = [("A", "pass"), ("bad", "fail"), ("slow", "aborted"), ("slow", "pass"), ("B", "pass")]
    assert second.stored() == runs
    assert "retest (was aborted)" in second.shown[0]
    assert "Units: 4, good at first: 3" in second.said
    assert state.strip() == b'{"powered": false, "violations": []}'


def test_passing_another_plan_is_no_retest_and_leaves_the_unit_bad(start):
    assert start(*SIM, *STEERED).finish(b"bad1\n") == 0
    line = start(*SIM, "--plan", "production")
    assert line.finish(b"bad1\n") == 0
    assert line.verdicts == [("PASS", "bad1")]
    assert "retest" not in line.shown[0]
    assert "STILL BAD" in line.shown[0]
    assert "has failed the plan test_steered.py" in line.said
    assert "Units: 1, good at first: 0, good after retests: 0" in line.said


def test_a_limit_looser_than_the_datasheets_is_said_once(start, tmp_path):
    (limits := tmp_path / "loose.csv").write_text("parameter,max\nstandby_current,5 uA\n", "utf-8")
    line = start(*SIM, "--limits", str(limits))
    assert line.finish(b"1\n2\n") == 0
    assert line.said.count("looser than the datasheet's: standby_current") == 1


def test_one_unit_has_one_history_however_its_serial_was_typed(start):
    line = start(*SIM, *STEERED, "--step", "incoming", "--temperature", "85")
    assert line.finish("SN001\nsn001\nＳＮ００１\n".encode()) == 0
    assert ["retest" in each for each in line.shown] == [False, True, True]
    assert "(incoming, 85 °C). The rig sees 4 of 100 pins." in line.said
    assert "Units: 1," in line.said
    assert line.stored("step, temperature") == [("incoming", 85)] * 3


def test_pytests_exitfirst_ends_each_unit_at_its_first_failure(start, tmp_path):
    plan = "def test_a(check): check('a', 2, high=1)\ndef test_b(check): open('b', 'w').close()"
    (tmp_path / "test_two.py").write_text(plan, encoding="utf-8")
    line = start(*SIM, "--plan", "test_two.py", "--", "-x")
    assert line.finish(b"A\nB\n") == 0
    assert line.verdicts == [("FAIL", "A"), ("FAIL", "B")]
    assert not (tmp_path / "b").exists()


def test_a_pipe_warns_of_the_socket_and_goes_on(start):
    line = start(*SIM, "--sim", "bad_contact=SEG1")
    assert line.finish(b"A\nB\nC\nD\nA\n") == 0
    assert [verdict for verdict, _ in line.verdicts] == ["FAIL"] * 4 + ["PASS"]
    assert line.said.count("Warning: 3 units in a row were open at SEG1, so the socket") == 1
    assert "Units: 4, good at first: 0, good after retests: 1" in line.said


@posix
@pytest.mark.parametrize("scans", [b"", b"slow\n"])
def test_ctrl_c_again_and_again_gives_no_traceback(start, tmp_path, scans):
    line = start(*SIM, *STEERED, "--web", "0")
    line.until_said("Ready")
    line.send(scans)
    line.until(lambda: not scans or (tmp_path / "reached").exists())
    eventually(lambda: line.process.send_signal(signal.SIGINT) or line.process.poll() is not None)
    assert line.wait() == 130
    assert "KeyboardInterrupt" not in line.said
    assert line.stored() == [("slow", "aborted")] * bool(scans)


@pytest.mark.parametrize("command", ["/lto L2", "/lots", "/step"])
def test_a_mistyped_command_ends_a_pipe(start, command):
    line = start(*SIM, *STEERED)
    assert line.finish(f"/lot=L1\nA\n{command}\nB\n".encode()) == 2
    assert line.stored("serial, lot") == [("A", "L1")]
