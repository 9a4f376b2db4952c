"""Stops a test, or the opening of a rig, on a signal or a timeout.

A signal never raises where it lands. It cancels the test, once, so that teardown, power-off and
storing all finish however many more arrive. Only a test that will not stop is broken into.
"""

import asyncio
import contextlib
import os
import signal
import sys
import threading
import time
from collections.abc import Awaitable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from types import FrameType
from typing import Any, TypeVar

T = TypeVar("T")
_SIGNALS = [
    getattr(signal, n) for n in ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK") if hasattr(signal, n)
]
_GRACE = 1.5  # for a cancelled test's own clean-up
_LAST_RESORT = 20.0


class Stopped(BaseException):
    """Work was stopped. This is no Exception, so that `except Exception` cannot swallow it."""


class Aborted(Stopped):
    """A signal stopped the work."""


class TimedOut(Stopped):
    """The work took longer than its phase allows."""


@dataclass
class _Phase:
    seconds: float
    deadline: float
    abortable: bool
    task: asyncio.Task[Any] | None = None
    reason: Stopped | None = None
    holds: int = 0  # while there is one, the phase does not time out
    stopped_at: float = 0.0
    broken_into_at: float = 0.0


class StopSignals:
    """Takes over the process's stop signals until it is closed."""

    def __init__(self) -> None:
        self.signal: int | None = None
        self._phase: _Phase | None = None
        self._breaking_in = False
        self._handlers: dict[int, Any] = {}
        self._closed = threading.Event()
        self._loop = asyncio.new_event_loop()  # for the engine's own work, never for a plan's
        self._stderr = os.dup(2)
        self._retired: list[object] = []
        if threading.current_thread() is threading.main_thread():
            for number in _SIGNALS:
                # Under nohup a hang-up is meant to be ignored.
                if (
                    number != getattr(signal, "SIGHUP", 0)
                    or signal.getsignal(number) != signal.SIG_IGN
                ):
                    self._handlers[number] = signal.signal(number, self._on_signal)
        threading.Thread(target=self._watch, name="hilbench-watchdog", daemon=True).start()

    def close(self, *, process_ends: bool = False) -> None:
        """Give the signals back, unless one has come and the process is now on its way out."""
        self._closed.set()
        for number, handler in self._handlers.items():
            # Another Ctrl-C would only break into the last clean-up, with a traceback.
            signal.signal(number, signal.SIG_IGN if process_ends and self.signal else handler)
        self._loop.close()
        os.close(self._stderr)

    def abort(self) -> Aborted | None:
        """Return the error to raise if a signal has come, or else None."""
        return Aborted(f"Stopped by {signal.Signals(self.signal).name}.") if self.signal else None

    @contextmanager
    def phase(self, seconds: float, *, abortable: bool = True) -> Iterator[None]:
        """What runs inside is stopped after that long, or by a signal if it is `abortable`."""
        outer = self._phase
        self._phase = phase = _Phase(seconds, time.monotonic() + seconds, abortable)
        try:
            yield
        finally:
            self._phase = outer
        if phase.reason:  # the test swallowed it
            raise phase.reason

    @contextmanager
    def clock_held(self) -> Iterator[None]:
        """The time inside does not count towards the present phase's limit."""
        phase, began = self._phase or _Phase(0, 0, abortable=False), time.monotonic()
        phase.holds += 1
        try:
            yield
        finally:
            phase.deadline += time.monotonic() - began
            phase.holds -= 1

    async def guard(self, work: Awaitable[T]) -> T:
        """Await the work, on any loop, in such a way that the present phase can cancel it."""
        phase = self._phase or _Phase(0, 0, abortable=False)
        phase.task = asyncio.current_task()
        try:
            return await work
        except BaseException:
            if phase.reason:
                raise phase.reason from None
            raise
        finally:
            phase.task = None

    def run(self, work: Awaitable[T]) -> T:
        """Run work that the present phase may cancel."""
        return self._loop.run_until_complete(self.guard(work))

    def finish(self, work: Awaitable[T]) -> T:
        """Run work to its end, on a loop where no task that was cut short can wake up."""
        if leftovers := asyncio.all_tasks(self._loop):
            # They are kept for good, since collecting them would run their `finally` blocks.
            self._retired.append(leftovers)
            self._loop.close()
            self._loop = asyncio.new_event_loop()
        return self._loop.run_until_complete(work)

    def _on_signal(self, number: int, _: FrameType | None) -> None:
        if not self._breaking_in:
            self.signal = self.signal or number
            return
        self._breaking_in = False
        if self._phase and self._phase.reason:
            raise self._phase.reason

    def _watch(self) -> None:
        while not self._closed.wait(0.02):
            if phase := self._phase:
                self._tend(phase, time.monotonic())

    def _tend(self, phase: _Phase, now: float) -> None:
        task = phase.task
        if phase.reason is None:
            if phase.abortable and self.signal:
                phase.reason = self.abort()
            elif not phase.holds and now > phase.deadline:
                phase.reason = TimedOut(
                    f"The test did not end within {phase.seconds:g} s. If it needs longer, "
                    "raise its timeout, as in pytest.mark.hil(timeout=SECONDS)."
                )
            phase.stopped_at = now
            if phase.reason and task:
                with contextlib.suppress(RuntimeError):  # its loop has just closed
                    task.get_loop().call_soon_threadsafe(task.cancel)
        elif now > phase.stopped_at + _LAST_RESORT:
            # The guardian switches the outputs off, and the next start marks the run aborted.
            os.write(
                self._stderr,
                f"{phase.reason} The test cannot be stopped, so hilbench ends here.\n".encode(),
            )
            os._exit(128 + self.signal if self.signal else 3)
        elif self._handlers and now > max(phase.stopped_at, phase.broken_into_at) + _GRACE:
            phase.broken_into_at = now
            self._breaking_in = True
            if sys.platform == "win32":
                signal.raise_signal(signal.SIGINT)
            else:
                signal.pthread_kill(threading.main_thread().ident or 0, signal.SIGINT)
