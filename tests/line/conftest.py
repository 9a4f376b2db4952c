import subprocess
import sys
from contextlib import ExitStack, closing

import pytest

from hilbench.sim.client import Control
from hilbench.sim.rig import VirtualRig
from tests.line.station import ASKING, STEERED, Line


@pytest.fixture
def start(tmp_path, monkeypatch):
    """Starts a line in tmp_path, where `test_steered.py` and `test_asking.py` are plans."""
    if sys.dont_write_bytecode:  # or every process would compile every library again
        monkeypatch.delenv("PYTHONDONTWRITEBYTECODE", raising=False)
        monkeypatch.setenv("PYTHONPYCACHEPREFIX", str(tmp_path.parent / "bytecode"))
    (tmp_path / "test_steered.py").write_text(STEERED, encoding="utf-8")
    (tmp_path / "test_asking.py").write_text(ASKING, encoding="utf-8")
    lines = []

    def started(*options, stdin=subprocess.PIPE):
        lines.append(Line(tmp_path, f"line{len(lines)}", options, stdin))
        return lines[-1]

    yield started
    for line in lines:
        line.close()


@pytest.fixture
def serve(tmp_path):
    """Serves a rig that outlives the line, as `rig.toml`, and returns its control link."""
    with ExitStack() as stack:

        def served(**keys):
            rig = stack.enter_context(VirtualRig("CN91C4S96", {"wiring": "four-probes"} | keys))
            (tmp_path / "rig.toml").write_text(rig.rig_file(), encoding="utf-8")
            return stack.enter_context(closing(Control(rig.control)))

        yield served
