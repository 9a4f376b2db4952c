"""Real hilbench and pytest processes, and what they leave in the store."""

import json
import os
import signal
import sqlite3
import subprocess
import sys
import textwrap
import time
import tomllib
from contextlib import closing, contextmanager
from xml.etree import ElementTree

from hilbench.results.store import Store
from hilbench.sim.client import Control

HILBENCH = [sys.executable, "-m", "hilbench"]
# Only our plugin, as in a user's environment, and quicker for it.
ENVIRONMENT = {
    **{k: v for k, v in os.environ.items() if not k.startswith(("PYTEST_", "HILBENCH_RIG"))},
    "PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1",
    "PYTHONUNBUFFERED": "1",
    "PYTHONIOENCODING": "utf-8",
}
PYTEST = [sys.executable, "-m", "pytest", "-p", "hilbench.plugin", "-p", "no:cacheprovider"]

# A shell's background job ignores Ctrl-C, and the processes that it starts would ignore it too.
if signal.getsignal(signal.SIGINT) is signal.SIG_IGN:
    signal.signal(signal.SIGINT, signal.default_int_handler)


def start(command, folder, **options):
    return subprocess.Popen(
        [str(word) for word in command],
        cwd=folder,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        encoding="utf-8",
        **{"env": ENVIRONMENT, **options},
    )


def finish(process):
    """The exit code and everything printed."""
    try:
        output, _ = process.communicate(timeout=150)
    finally:
        process.kill()
    return process.returncode, output


def call(command, folder, **options):
    return finish(start(command, folder, **options))


def write_plan(folder, body, name="test_plan.py"):
    head = "import asyncio, pathlib, time\nimport pytest\npytestmark = pytest.mark.hil\n"
    (folder / name).write_text(head + textwrap.dedent(body), encoding="utf-8")
    return folder / name


def wait_for(condition, seconds=60):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "the awaited event never came"
        time.sleep(0.01)


def stored_runs(results):
    """Each run with its tests, oldest first."""
    with closing(sqlite3.connect(results / "results.db")) as database:
        ids = [row[0] for row in database.execute("SELECT run_id FROM runs ORDER BY id")]
    with Store(results) as store:
        return [store.load(run_id) for run_id in ids]


def run_json(results):
    (path,) = results.glob("*/run.json")
    return json.loads(path.read_text(encoding="utf-8"))


def is_green(junit):
    root = ElementTree.parse(junit).getroot()
    return not [*root.iter("failure"), *root.iter("error")]


@contextmanager
def served(folder, *sim, chip="CN91C4S96", name="rig.toml"):
    """`hilbench sim serve`, with its rig file in the folder. Gives its control link."""
    rig = folder / name
    keys = [word for key in sim for word in ("--sim", key)]
    server = start([*HILBENCH, "sim", "serve", "--chip", chip, "--write-rig", rig, *keys], folder)
    try:
        wait_for(lambda: rig.exists() or server.poll() is not None)
        address = tomllib.loads(rig.read_text(encoding="utf-8"))["virtual"]["control"]
        with closing(Control(address)) as control:
            yield control
    finally:
        server.terminate()
        finish(server)
