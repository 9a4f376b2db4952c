"""Calls the functions of a user's hooks file.

They run in processes of their own. So a hook that hangs can be ended, and one that is slow or
crashes cannot disturb a unit that is powered.
"""

import difflib
import json
import queue
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from hilbench.errors import UsageError
from hilbench.reporting.output import jsonable
from hilbench.run.misuse import SERVICE_THREAD

ALLOW, SEND = "allow_unit", "send_run"
_TIMEOUTS = {ALLOW: ("ALLOW_TIMEOUT", 5.0), SEND: ("SEND_TIMEOUT", 30.0)}  # name, default seconds
_LOADING_TIME = 60.0

Stopped = Callable[[], object]


class HookFailed(Exception):
    """A hook raised, crashed or took too long. The message continues a sentence about it."""


class Hook:
    """One function of the file. Only one thread at a time may call it."""

    _names: dict[str, str | float] | None  # None until the file has loaded

    def __init__(self, path: Path, name: str) -> None:
        self._path, self.name = path, name
        self.seconds = _TIMEOUTS[name][1]
        self._start()

    def names(self, stopped: Stopped = bool) -> dict[str, str | float]:
        """Wait until the file is loaded, and return what it defines. Raises HookFailed."""
        if self._names is None:
            self._names = self._reply(_LOADING_TIME, stopped)
        return self._names

    def call(self, argument: Mapping[str, Any], stopped: Stopped) -> Any:
        """Return what the function returns. Raises HookFailed."""
        if self._process.poll() is not None:
            self._restart()
        self.names(stopped)
        assert self._process.stdin
        with suppress(OSError):  # a process that has died is found by its missing reply
            self._process.stdin.write(json.dumps([self.name, jsonable(argument)]).encode() + b"\n")
            self._process.stdin.flush()
        return self._reply(self.seconds, stopped)

    def close(self) -> None:
        self._process.kill()
        self._process.wait()
        with suppress(OSError):
            assert self._process.stdin
            self._process.stdin.close()

    def _start(self) -> None:
        command = [sys.executable, "-P", "-u", Path(__file__).with_name("worker.py"), self._path]
        self._process = process = subprocess.Popen(
            list(map(str, command)),
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            start_new_session=True,  # so that a signal for the line's group does not reach it
        )
        self._names = None
        replies = self._replies = queue.SimpleQueue[bytes]()

        def read() -> None:
            assert process.stdout
            with process.stdout:
                for line in process.stdout:
                    replies.put(line)
            replies.put(b"")

        threading.Thread(target=read, name=f"{SERVICE_THREAD}-hook", daemon=True).start()

    def _restart(self) -> None:
        self.close()
        self._start()

    def _reply(self, seconds: float, stopped: Stopped) -> Any:
        line, deadline = None, time.monotonic() + seconds
        while line is None and time.monotonic() < deadline and not stopped():
            with suppress(queue.Empty):
                line = self._replies.get(timeout=0.05)
        if not (line and line.endswith(b"\n")):
            # Its late reply would be taken for that of the next call.
            self.close() if stopped() else self._restart()
            raise HookFailed(f"did not answer within {seconds:g} s" if line is None else "crashed")
        reply = json.loads(line)
        if "error" in reply:
            raise HookFailed(f"raised {reply['error']}")
        return reply["value"]


def load_hooks(path: Path) -> dict[str, Hook]:
    """Return the hooks that a file defines, by name. Raises UsageError if it cannot be used."""
    if not path.is_file():
        raise UsageError(f"There is no hooks file {path}. Check the path.")
    hooks = {name: Hook(path.absolute(), name) for name in _TIMEOUTS}
    wanted: dict[str, Hook] = {}
    try:
        names = hooks[ALLOW].names()
        _check_names(path, names)
        wanted = {name: hook for name, hook in hooks.items() if name in names}
        for name, hook in wanted.items():
            hook.seconds = float(names.get(_TIMEOUTS[name][0], hook.seconds))
    except HookFailed as failure:
        raise UsageError(f"{path} does not load: it {failure}. Correct it.") from None
    finally:
        for name in hooks.keys() - wanted.keys():
            hooks[name].close()
    return wanted


def _check_names(path: Path, names: Mapping[str, str | float]) -> None:
    """A hook under a wrong name would let every unit through, or send nothing, in silence."""
    for hook, (timeout, _) in _TIMEOUTS.items():
        if hook not in names and (near := difflib.get_close_matches(hook, names, 1, 0.8)):
            raise UsageError(f'{path} defines "{near[0]}". Did you mean "{hook}"? Rename it.')
        if names.get(hook, "function") != "function":
            raise UsageError(f"{path}: {hook} must be a function of one argument, with no yield.")
        seconds = names.get(timeout, 1.0)
        if isinstance(seconds, str) or not 0 < seconds <= 3600:
            raise UsageError(f"{path}: {timeout} must be a number of seconds, up to 3600.")
    if names.keys().isdisjoint(_TIMEOUTS):
        raise UsageError(f"{path} has no hook. Define {ALLOW}(unit), {SEND}(run), or both.")


def why_refused(hook: Hook, unit: Mapping[str, Any], stopped: Stopped) -> str:
    """Ask whether a unit may be tested. Return "" only if the answer is True."""
    try:
        answer = hook.call(unit, stopped)
    except HookFailed as failure:
        return f"The MES gave no permission, since {ALLOW} {failure}. Call the engineer."
    if answer is True:
        return ""
    if answer is False or isinstance(answer, str):
        return f"The MES refused this unit{f': {answer[:500]}' if answer else '.'}"
    shown = answer[""] if answer else None
    return (
        f"The MES gave no permission, since {ALLOW} returned {shown}. "
        "It must return True, or else the reason as text."
    )
