"""Decides who may start a unit, and holds a handler's result until the handler has taken it.

The scanner, the page and both handler protocols go through this one state machine. A start that
comes during a test is never kept for later: it would put its serial on the part that is still in
the socket.
"""

import threading
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from enum import IntEnum

from hilbench.line.commands import RESUME, Command

LAST_NUMBER = 65535  # of a request. After it comes 1.


class State(IntEnum):
    """The numbers are those of the handler's register map."""

    NOT_READY = 0
    READY = 1
    BUSY = 2
    DONE = 3
    ALARM = 4


class Sort(IntEnum):
    """Where a handler puts the part. The numbers are those of the register map."""

    PASS = 1
    FAIL = 2
    ERROR = 3


@dataclass(frozen=True)
class Result:
    """What a handler is told once the part is off and its run is stored."""

    sort: Sort
    bin: int


@dataclass(frozen=True)
class Status:
    """All that a handler can read, taken at one moment."""

    state: State
    boot: int  # changes each time the line starts
    accepted: int  # the number of the handler's last accepted request, or 0
    serial: str  # of that request
    testing: bool  # that request is still being worked on
    result: Result | None  # of that request, until it is acknowledged


class Refused(Exception):
    """A handler's request that starts nothing. The message says why."""


class NotReady(Refused):
    """The same request may be accepted later."""


class Handshake:
    def __init__(self) -> None:
        self._changed = threading.Condition()
        self._waiting: deque[str | Command] = deque()  # commands, and one serial at most
        self._closed: State | None = State.NOT_READY  # what a line that takes no unit shows
        self._busy = self._paused = self._input_ended = False
        self._boot = self._accepted = 0
        self._serial, self._testing = "", False
        self._result: Result | None = None
        self.watchers: list[Callable[[], object]] = []  # told when a unit or the line has ended

    def status(self) -> Status:
        with self._changed:
            return Status(
                self._state(), self._boot, self._accepted, self._serial, self._testing, self._result
            )

    def _state(self) -> State:
        if self._closed is State.ALARM:
            return State.ALARM
        if self._result:
            return State.DONE
        if self._busy:
            return State.BUSY
        return State.NOT_READY if self._paused or self._closed is not None else State.READY

    # The operator and the pipe

    def offer(self, scan: str) -> str:
        """Start a unit. Return "" if it starts, or else "busy", "paused" or "unsorted"."""
        with self._changed:
            if (state := self._state()) is not State.READY:
                return "paused" if self._paused else "unsorted" if state is State.DONE else "busy"
            self._busy = True
            self._add(scan)
            return ""

    def order(self, *commands: Command) -> bool:
        """Queue commands for the next gap between units. Return False if they cannot apply."""
        with self._changed:
            if self._closed is not None or (Command(RESUME) in commands and not self._paused):
                return False
            for command in commands:
                self._add(command)
            return True

    def wait_for_turn(self) -> None:
        """Wait until the line has done all that it was given, and is ready."""
        with self._changed:
            self._changed.wait_for(lambda: self._state() is State.READY and not self._waiting)

    def end_input(self) -> None:
        with self._changed:
            self._input_ended = True
            self._changed.notify_all()

    # The handler

    def request(self, number: int, serial: str, boot: int | None = None) -> None:
        """Start a unit, unless this repeats the last request. Raises Refused."""
        with self._changed:
            if not 1 <= number <= LAST_NUMBER:
                raise Refused(f"a request's number must be from 1 to {LAST_NUMBER}")
            if boot not in (None, self._boot):
                raise Refused("the line has restarted since the boot count was read")
            if (number, serial) == (self._accepted, self._serial):
                return
            ahead = (number - self._accepted) % LAST_NUMBER
            if self._accepted and not 0 < ahead <= LAST_NUMBER // 2:
                raise Refused(f"the number is old, and the last accepted is {self._accepted}")
            if (state := self._state()) is not State.READY:
                raise NotReady(f"the state is {state.name}")
            self._accepted, self._serial = number, serial
            self._busy = self._testing = True
            self._add(serial)

    def acknowledge(self, number: int) -> None:
        """Clear the result, if it is that of this request."""
        with self._changed:
            if number == self._accepted:
                self._result = None
                self._changed.notify_all()

    # The line

    def open(self, boot: int) -> None:
        with self._changed:
            self._boot, self._closed = boot, None
            self._changed.notify_all()

    def take(self, stopped: Callable[[], object]) -> str | Command | None:
        """Return the next scan or command, or None at the end of input or once `stopped`."""
        with self._changed:
            while not (self._waiting or self._input_ended or stopped()):
                self._changed.wait(0.05)
            self._changed.notify_all()
            return self._waiting.popleft() if self._waiting and not stopped() else None

    def finish(self, result: Result, *, pause: bool = False, last: bool = False) -> None:
        """End the unit in progress. A handler gets the result only if it asked for this unit."""
        with self._changed:
            if self._testing:
                self._result = result
            self._paused = pause
            self._end_unit(State.NOT_READY if last else None)

    def correct(self, result: Result) -> None:
        """Replace a result that the handler has yet to acknowledge."""
        with self._changed:
            self._result = self._result and result

    def resume(self) -> None:
        with self._changed:
            self._paused = False
            self._changed.notify_all()

    def close(self, *, alarm: bool) -> None:
        """Take no more units. One that has no result yet gets none."""
        with self._changed:
            self._end_unit(State.ALARM if alarm else State.NOT_READY)

    def _end_unit(self, closed: State | None) -> None:
        self._closed, self._busy, self._testing = closed, False, False
        self._changed.notify_all()
        for watcher in self.watchers:
            watcher()

    def _add(self, entry: str | Command) -> None:
        self._waiting.append(entry)
        self._changed.notify_all()
