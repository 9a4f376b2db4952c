"""The line at a pseudo-terminal."""

import os
import signal
import socket
import time

import pytest

from tests.line.station import SIM, posix

pytestmark = [posix, pytest.mark.slow]
PROMPT = "Enter alone numbers the unit"


@pytest.fixture
def at_terminal(start):
    ends = []

    def started(*options):
        ends.extend(os.openpty())
        keyboard, line = ends[-2], start(*SIM, *options, stdin=ends[-1])
        return line, lambda text: os.write(keyboard, text.encode())

    yield started
    for end in ends:
        os.close(end)


def test_an_operator_is_refused_paused_and_resumed(at_terminal, tmp_path):
    line, type_ = at_terminal("--plan", "test_steered.py")
    line.until_said(PROMPT)
    type_("slow\r\n")  # two line ends, as some scanners send
    line.until((tmp_path / "reached").exists)
    type_("early\n")
    line.until_said('Refused "early": a unit is under test')
    (tmp_path / "go").touch()
    for n in range(5):
        line.until_said(PROMPT, 2 + n)
        type_(f"bad{n}\n")
    line.until_said("Paused: 5 units in a row failed")
    type_("ignored\n")
    line.until_said('Refused "ignored": paused')
    type_("resume\n")
    line.until_said(PROMPT, 7)
    type_("good\n")
    line.until_said(PROMPT, 8)
    line.process.send_signal(signal.SIGINT)
    assert line.wait() == 130
    failed = [(f"bad{n}", "fail") for n in range(5)]
    assert line.stored() == [("slow", "pass"), *failed, ("good", "pass")]
    assert line.said.count("Safe to remove") == 7


def test_two_lines_on_one_folder_number_their_units_apart(at_terminal):
    both = [at_terminal("--lot", "L1") for _ in range(2)]
    for turn in (1, 2):
        for line, _ in both:
            line.until_said(PROMPT, turn)
        time.sleep(0.3)  # no person presses Enter as fast as a scanner
        for _, type_ in both:
            type_("\n")
    for line, type_ in both:
        line.until_said(PROMPT, 3)
        type_("\x04")
        assert line.wait() == 0
    serials = [f"{socket.gethostname()[:40]}-000{n}" for n in (1, 2, 3, 4)]
    assert sorted(line.stored()) == [(serial, "pass") for serial in serials]
    assert "Units: 4" in line.said


def test_lot_operator_and_step_change_and_a_wrong_scan_is_voided(at_terminal):
    line, type_ = at_terminal("--plan", "test_steered.py", "--lot", "L1")
    typed = ["A", "/void misread", "/operator 王", "/lot L2", "/step 168h", "bad", "/void misread"]
    for turn, text in enumerate([*typed, "/void again", "/step -", "B"], 1):
        line.until_said(PROMPT, turn)
        type_(f"{text}\n")
    line.until(lambda: len(line.shown) == 3)
    type_("/lot\n\x04")
    assert line.wait() == 0
    assert line.stored("serial, lot, operator, step") == [
        ("A", "L1", "", ""),
        ("bad", "L2", "王", "168h"),
        ("B", "L2", "王", ""),
    ]
    for told in ("needs a name", "Voided bad (was fail)", "no last unit", "The commands are"):
        assert told in line.said
    assert "lot L2. Units: 1, good at first: 1" in line.said


def test_a_plan_asks_at_the_terminal_and_the_wait_is_not_the_tests_time(at_terminal):
    line, type_ = at_terminal("--plan", "test_asking.py")
    for prompt, text in ((PROMPT, "A"), ("Enter when done", ""), ("serial?", "P1"), ("n]", "B")):
        line.until_said(prompt)
        time.sleep(0.8)
        type_(f"{text}\n")
    line.until_said("[y/n]", 2)
    type_("n\n")
    line.until(lambda: line.shown)
    assert line.stored() == [("A", "fail")]


def test_keys_typed_before_a_question_do_not_answer_it(at_terminal, tmp_path):
    plan = """
import asyncio, pathlib
async def test_looks(operator, check):
    pathlib.Path("reached").touch()
    while not pathlib.Path("go").exists():
        await asyncio.sleep(0.02)
    check.equal("all_lit", await operator.ask("Lit?"), True)
"""
    (tmp_path / "test_late.py").write_text(plan, encoding="utf-8")
    line, type_ = at_terminal("--plan", "test_late.py")
    line.until_said(PROMPT)
    type_("A\n")
    line.until((tmp_path / "reached").exists)
    type_("y")
    time.sleep(0.3)
    (tmp_path / "go").touch()
    line.until_said("[y/n]")
    type_("\n")
    line.until_said("[y/n]", 2)
    assert line.shown == []


def test_a_pipe_answers_no_question(start):
    line = start(*SIM, "--plan", "test_asking.py")
    assert line.finish(b"A\ndone\n") == 0
    assert line.stored() == [("A", "error"), ("done", "error")]
    assert "nobody is there to answer" in line.said
