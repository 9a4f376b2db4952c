"""A store that cannot keep the result, and a report that cannot be made."""

import shutil
import sqlite3
from contextlib import closing
from types import SimpleNamespace

import pytest

from benchmarks.harness import run_trial
from hilbench.errors import StoreError
from hilbench.results.store import Store, sqlite_file
from tests.processes import HILBENCH, PYTEST, call, served, stored_runs, write_plan

pytestmark = pytest.mark.slow

GOOD = "async def test_good(dut, check):\n    check('x', 1, high=2)\n"


def spoil(results, how):
    Store(results).close()
    path = results / "results.db"
    if how == "corrupt":
        path.write_bytes(path.read_bytes()[:100] + b"\xff" * 9000)
    else:
        with closing(sqlite3.connect(path)) as database:
            database.execute("PRAGMA user_version = 999")
    return path.read_bytes()


@pytest.mark.parametrize(
    ("how", "said", "command", "code"),
    [
        (
            "corrupt",
            "damaged",
            [*HILBENCH, "run", "--rig", "rig.toml", "--plan", "test_plan.py"],
            3,
        ),
        ("newer", "newer", [*PYTEST, "--hil-rig=rig.toml"], 1),
    ],
)
def test_a_bad_store_is_refused_before_power_and_left_unchanged(tmp_path, how, said, command, code):
    write_plan(tmp_path, GOOD)
    before = spoil(tmp_path / "reports", how)
    with served(tmp_path, "wiring=minimal") as rig:
        found, output = call(command, tmp_path)
        assert not any(rig.counters()["operations"].values())
    assert (found, said in output, "Traceback" in output) == (code, True, False), output
    assert (tmp_path / "reports" / "results.db").read_bytes() == before


def test_a_full_disk_is_refused_before_power(tmp_path, monkeypatch):
    monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=1000))
    with pytest.raises(StoreError, match="nearly full"):
        run_trial("CN91C4S96", plan=str(write_plan(tmp_path, GOOD)))


def test_a_store_that_locks_in_mid_run_gives_no_pass(tmp_path, monkeypatch):
    monkeypatch.setattr(sqlite_file, "BUSY_WAIT_S", 0.1)
    results = tmp_path / "reports"
    locker = f"""
import sqlite3
def test_lock(dut, check):
    global other
    other = sqlite3.connect({str(results / "results.db")!r}, isolation_level=None)
    check('x', 1, high=2)
    other.execute("BEGIN IMMEDIATE")
"""
    plan = write_plan(tmp_path, GOOD + locker)
    ran = run_trial("CN91C4S96", "wiring=minimal", plan=str(plan), results=results)
    assert (ran.run.verdict, ran.state["powered"]) == ("error", False)
    assert "was not stored" in ran.run.message
    ((run, tests),) = stored_runs(results)
    assert (run.verdict, [test.name for test in tests]) == ("running", ["test_good"])


def test_a_disk_that_fills_in_mid_run_gives_no_pass(tmp_path):
    resource = pytest.importorskip("resource")
    filler = f"""
def test_fill(dut, check):
    import resource, signal
    check('x', 1, high=2)
    signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
    resource.setrlimit({resource.RLIMIT_FSIZE}, (0, 0))
"""
    plan = write_plan(tmp_path, GOOD + filler)
    code, output = call(
        [*HILBENCH, "run", "--rig", "sim", "--chip", "CN91C4S48", "--plan", plan], tmp_path
    )
    assert (code, "PASS" in output, "was not stored" in output) == (3, False, True), output
    assert [test.name for test in stored_runs(tmp_path / "reports")[0][1]] == ["test_good"]


def test_a_crash_in_the_report_loses_nothing(tmp_path):
    plan = write_plan(tmp_path, "import sys\nsys.modules['jinja2'] = None\n" + GOOD)
    code, output = call(
        [*HILBENCH, "run", "--rig", "sim", "--chip", "CN91C4S48", "--plan", plan], tmp_path
    )
    assert (code, "could not be written" in output, "Traceback" in output) == (0, True, False), (
        output
    )
    assert stored_runs(tmp_path / "reports")[0][0].verdict == "pass"
    assert list((tmp_path / "reports").glob("*/junit.xml"))
