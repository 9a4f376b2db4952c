"""Tells a plan's own code from that of the libraries, and names the line of a mistake."""

import sysconfig
import threading
import traceback
from pathlib import Path
from types import FrameType

from hilbench.run.misuse import SERVICE_THREAD

_LIBRARIES = ("<frozen", *(sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib")))


def serving() -> bool:
    """Return whether this thread serves the operator or the factory, and is no part of a run."""
    return threading.current_thread().name.startswith(SERVICE_THREAD)


def in_test_file(frame: FrameType) -> bool:
    """Return whether the frame runs code of a test file or a conftest."""
    return _is_test_file(frame.f_code.co_filename) or "pytestmark" in frame.f_globals


def in_users_code(frame: FrameType) -> bool:
    """Return whether the frame runs a test file, or a module that is not an installed library."""
    file, package = frame.f_code.co_filename, str(frame.f_globals.get("__name__")).split(".")[0]
    installed = package == "hilbench" or file.startswith(_LIBRARIES) or "site-packages" in file
    return not installed or in_test_file(frame)


def frames_of(error: BaseException) -> list[FrameType]:
    """Return the frames that the error passed through, outermost first."""
    return [frame for frame, _ in traceback.walk_tb(error.__traceback__)]


def place_of(error: BaseException) -> str:
    """Return the last line of a plan that the error passed through, in brackets."""
    frames = traceback.extract_tb(error.__traceback__)
    return place([(frame.filename, frame.lineno or 0) for frame in reversed(frames)])


def place(innermost_first: list[tuple[str, int]]) -> str:
    """Return the first of these lines that is in a test file, in brackets."""
    for file, line in innermost_first:
        if _is_test_file(file):
            return f" ({Path(file).name}, line {line})"
    return ""


def _is_test_file(file: str) -> bool:
    name = Path(file).name
    return name.startswith(("test_", "conftest")) or name.endswith("_test.py")
