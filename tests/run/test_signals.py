"""Real signals to real processes, against `hilbench sim serve`."""

import signal
import sys
import time

import pytest

from tests.processes import (
    HILBENCH,
    PYTEST,
    call,
    finish,
    is_green,
    served,
    start,
    stored_runs,
    wait_for,
    write_plan,
)

pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals"),
]

SAFE = {"powered": False, "violations": []}
RUN = [*HILBENCH, "run", "--rig", "rig.toml", "--plan", "test_plan.py"]
PLAIN = [*PYTEST, "--hil-rig=rig.toml", "--junitxml=out.xml"]
PLAN = """
def here():
    pathlib.Path("here").touch()

@pytest.fixture
async def around(dut):
    {setup}
    yield
    {teardown}

async def test_first(dut, check):
    check("first", 1, high=2)

async def test_second(dut, bench, check, around):
    check("second", 1, high=2)
    {call}
"""
MOMENTS = {
    "set-up": {"setup": "here(); await asyncio.sleep(99)"},
    "query": {"call": "here()\n    while True: await bench.supply_current()"},
    "blocked": {"call": "here(); time.sleep(99)"},
    "thread": {"call": "here(); await asyncio.to_thread(time.sleep, 999)"},
    "stubborn": {
        "call": "here()\n    try: await asyncio.sleep(99)\n    except BaseException: pass"
    },
    "teardown": {"teardown": "here(); await asyncio.sleep(1)"},
    "test levels": {
        "call": "async with bench.bus.levels(high=3.5): here(); await asyncio.sleep(99)"
    },
}


def begin(folder, command, moment, **options):
    write_plan(
        folder,
        PLAN.format(**{"setup": "pass", "teardown": "pass", "call": "pass"} | MOMENTS[moment]),
    )
    process = start(command, folder, **options)
    wait_for(lambda: (folder / "here").exists() or process.poll() is not None)
    return process


@pytest.mark.parametrize(
    ("command", "moment", "signals", "code"),
    [
        (RUN, "set-up", [signal.SIGINT], 130),
        (RUN, "query", [signal.SIGTERM], 143),
        (RUN, "query", [signal.SIGINT] * 3, 130),
        (RUN, "blocked", [signal.SIGTERM], 143),
        (RUN, "thread", [signal.SIGINT], 130),
        (PLAIN, "thread", [signal.SIGTERM], 2),
        (RUN, "stubborn", [signal.SIGINT], 130),
        (RUN, "teardown", [signal.SIGTERM] * 3, 143),
        (RUN, "test levels", [signal.SIGINT], 130),
        (PLAIN, "set-up", [signal.SIGTERM], 2),
        (PLAIN, "query", [signal.SIGINT] * 3, 2),
        (PLAIN, "teardown", [signal.SIGINT], 2),
        (
            [*PLAIN, "-p", "asyncio", "--asyncio-mode=auto"],
            "query",
            [signal.SIGTERM],
            2,
        ),
    ],
    ids=lambda value: value if isinstance(value, str) else None,
)
def test_a_signal_ends_safe_stored_and_red(tmp_path, command, moment, signals, code):
    with served(tmp_path) as rig:
        process = begin(tmp_path, command, moment)
        assert rig.state()["powered"]
        for number in signals:
            process.send_signal(number)
            time.sleep(0.02)
        found, output = finish(process)
        assert (found, rig.state()) == (code, SAFE), output
    ((run, tests),) = stored_runs(tmp_path / "reports")
    assert (run.verdict, tests[0].outcome) == ("aborted", "pass")
    assert [m.parameter for m in tests[1].measurements] == (
        [] if moment == "set-up" else ["second"]
    )
    assert not is_green(tmp_path / "reports" / run.run_id / "junit.xml")
    assert code != 2 or not is_green(tmp_path / "out.xml")
    assert "guardian" not in output
    assert "PASS" not in output


@pytest.mark.parametrize(
    ("command", "sim"),
    [(RUN, "smu=keithley2450"), (PLAIN, "smu=keithley2600"), (RUN, "smu=supply-dmm")],
)
def test_after_a_kill_the_guardian_switches_off_and_the_next_start_goes_on(tmp_path, command, sim):
    with served(tmp_path, sim, "pace=real") as rig:
        process = begin(tmp_path, command, "query")
        process.kill()
        _, output = finish(process)  # returns once the guardian, too, has closed the pipe
        assert (rig.state(), "guardian switched the outputs off" in output) == (SAFE, True), output
        ((run, tests),) = stored_runs(tmp_path / "reports")
        assert (run.verdict, [test.name for test in tests]) == ("running", ["test_first"])
        write_plan(tmp_path, "def test_again(dut, check):\n    check('x', 1, high=2)\n")
        code, output = call(command, tmp_path)
        assert (code, "now marked aborted" in output) == (0, True), output
    assert [run.verdict for run, _ in stored_runs(tmp_path / "reports")] == ["aborted", "pass"]


def test_a_rig_left_live_by_a_killed_process_and_guardian_is_made_safe(tmp_path):
    import psutil

    with served(tmp_path) as rig:
        process = begin(tmp_path, RUN, "test levels")
        for guardian in psutil.Process(process.pid).children():
            guardian.kill()
        process.kill()
        finish(process)
        assert rig.state()["powered"]
        write_plan(tmp_path, "def test_again(dut, check):\n    check('x', 1, high=2)\n")
        code, output = call(RUN, tmp_path)
        assert (code, rig.state()) == (0, SAFE), output


def test_a_second_job_is_refused_by_name_or_waits_its_turn(tmp_path):
    other = tmp_path / "other"
    other.mkdir()
    with served(tmp_path, "wiring=minimal") as rig:
        # Another folder and file, which spells the same instruments differently.
        text = (tmp_path / "rig.toml").read_text(encoding="utf-8")
        (other / "rig.toml").write_text(
            text.replace("TCPIP::127.0.0.1", "TCPIP0::localhost"), "utf-8"
        )
        write_plan(other, "def test_it(dut, check):\n    check('x', 1, high=2)\n")
        holder = begin(tmp_path, RUN, "set-up")
        waiter = start([*RUN, "--lock-wait", "90"], other)
        code, output = call([*RUN, "--results", "refused"], other)
        assert (code, f"in use by process {holder.pid} of" in output) == (3, True), output
        assert rig.state()["powered"]
        assert waiter.poll() is None
        holder.kill()
        finish(holder)
        code, output = finish(waiter)
        assert (code, rig.state()) == (0, SAFE), output


@pytest.mark.parametrize("hang", ["while True: pass", "time.sleep(99)"])
def test_a_test_that_blocks_the_event_loop_is_stopped(tmp_path, hang):
    write_plan(tmp_path, f"@pytest.mark.hil(timeout=1)\nasync def test_it(dut):\n    {hang}\n")
    with served(tmp_path, "wiring=minimal") as rig:
        code, output = call(RUN, tmp_path)
        assert (code, "did not end within 1 s" in output, rig.state()) == (3, True, SAFE), output


@pytest.mark.parametrize(
    ("wait", "said"),
    [
        ("await asyncio.to_thread(time.sleep, 999)", "did not end within"),
        ("asyncio.get_running_loop().run_in_executor(None, time.sleep, 999)", "a job running"),
        ("import threading; threading.Timer(999, print).start()", "a thread running"),
    ],
)
def test_a_thread_that_never_ends_does_not_keep_the_process(tmp_path, wait, said):
    seconds = 1 if "await" in wait else 60
    test = f"async def test_it(check): check('x', 1, high=2); {wait}"
    write_plan(tmp_path, f"@pytest.mark.hil(timeout={seconds})\n{test}")
    sim = ["--rig=sim", "--chip=CN91C4S48", "--sim=wiring=minimal"]
    code, output = call([*HILBENCH, "run", *sim, "--plan=test_plan.py"], tmp_path)
    assert (code, said in output) == (3, True), output
