"""`hilbench line` as a real process, and a plan that a test steers through the serial."""

import os
import sqlite3
import subprocess
import sys
import time
from contextlib import closing

import pytest

SIM = ("--rig", "sim", "--chip", "CN91C4S96", "--sim", "wiring=four-probes")
posix = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals or terminals")

# `level.txt` stands for the rig's drift. A serial that starts with "slow" waits for the file `go`.
STEERED = """
import asyncio, pathlib, sqlite3, contextlib
import pytest
from hilbench.errors import NoAck, RigError

@pytest.fixture
def serial():
    with contextlib.closing(sqlite3.connect("reports/results.db")) as store:
        return store.execute("SELECT serial FROM runs ORDER BY id DESC").fetchone()[0]

async def test_contact(dut, check, serial):
    print("the plan's own chatter")
    if serial.startswith("dead"):
        raise NoAck("No ACK from 0x3E.")
    if serial.startswith("broken"):
        raise RigError("The scope does not answer.")
    check.equal("contact", serial.startswith("open"), False, message="SEG17 may be open")

async def test_level(dut, check, serial):
    pathlib.Path("reached").touch()
    while serial.startswith("slow") and not pathlib.Path("go").exists():
        await asyncio.sleep(0.02)
    file = pathlib.Path("level.txt")
    level = float(file.read_text()) if file.exists() else 1.5
    level = {"bad": 2.5, "nea": 1.995}.get(serial[:3], level)
    check("level", level, low=1, high=2, unit="V", uncertainty=0.01, conditions={"pin": "SEG0"})
"""

ASKING = """
import pytest

@pytest.mark.hil(timeout=2)
async def test_looks(dut, operator, check):
    await operator.wait_for("Fit the <b>panel")
    check.equal("panel", await operator.ask_text("Panel serial?"), "P1")
    check.equal("all_lit", await operator.ask("Are all segments lit?"), True)
"""


def eventually(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.02)
    return found


class Line:
    def __init__(self, folder, name, options, stdin):
        self.folder = folder
        self._out, self._err = folder / f"{name}.out", folder / f"{name}.err"
        # The line must flush by itself, and other packages' plugins only slow its start.
        env = {k: v for k, v in os.environ.items() if k not in ("PYTHONUNBUFFERED", "HILBENCH_RIG")}
        env |= {"PYTHONIOENCODING": "utf-8", "PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1"}
        command = [sys.executable, "-m", "hilbench", "line", *map(str, options)]
        with self._out.open("wb") as out, self._err.open("wb") as err:
            self.process = subprocess.Popen(
                command, cwd=folder, env=env, stdin=stdin, stdout=out, stderr=err
            )

    @property
    def shown(self):
        return self._out.read_text(encoding="utf-8").splitlines()

    @property
    def verdicts(self):
        return [tuple(line.split("  ")[:2]) for line in self.shown]

    @property
    def said(self):
        return self._err.read_text(encoding="utf-8")

    def until(self, condition):
        eventually(lambda: condition() or self.process.poll() is not None)
        assert condition(), self.said

    def until_said(self, text, times=1):
        self.until(lambda: self.said.count(text) >= times)

    def send(self, data):
        self.process.stdin.write(data)
        self.process.stdin.flush()

    def finish(self, data=b""):
        """Send the last input, and return the exit code."""
        self.process.communicate(data, timeout=120)
        return self.wait()

    def wait(self):
        code = self.process.wait(120)
        assert "Traceback" not in self.said, self.said
        return code

    def stored(self, columns="serial, verdict"):
        if not (file := self.folder / "reports" / "results.db").exists():
            return []
        with closing(sqlite3.connect(file)) as store:
            return store.execute(f"SELECT {columns} FROM runs ORDER BY id").fetchall()

    def close(self):
        self.process.kill()
        self.process.communicate()
