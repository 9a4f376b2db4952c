"""The input buffer and output queue of IEEE 488.2, for a link on which the client asks to read."""

import threading
import time
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass

from hilbench.sim.instruments.server import LONGEST_MESSAGE, Server
from hilbench.sim.instruments.syntax import CommandError


@dataclass
class _Reply:
    data: bytearray
    due: float  # wall time


class MessageQueue:
    """Executes a client's messages on a thread of its own, so that a read can time out."""

    def __init__(self, server: Server, hang_up: Callable[[], None]) -> None:
        self._server = server
        self._instrument = server.instrument
        self._hang_up = hang_up
        self._changed = threading.Condition()
        self._unfinished = b""
        self._messages: deque[bytes] = deque()  # the first is being executed
        self._replies: deque[_Reply] = deque()
        self._open = True
        if unread := server.take_unread():
            self._replies.append(_Reply(bytearray(unread + b"\n"), time.monotonic()))
        threading.Thread(target=self._work, name="instrument link", daemon=True).start()

    def write(self, data: bytes, end: bool) -> None:
        """Take part of a message. A line feed ends a message, and so does `end`."""
        *messages, rest = (self._unfinished + data).split(b"\n")
        if end and rest:
            messages.append(rest)
        self._unfinished = b"" if end else rest[:LONGEST_MESSAGE]
        with self._changed:
            self._messages.extend(messages)
            self._changed.notify_all()

    def read(self, size: int, stop: int | None, timeout: float) -> tuple[bytes, bool] | None:
        """Return up to `size` bytes, cut after a `stop` byte, and whether they end a reply.

        Returns None if nothing comes within `timeout` seconds.
        """
        deadline = time.monotonic() + timeout
        with self._changed:
            if not self.wait_until_idle(timeout):
                return None
            if self._replies:
                reply = self._replies[0]
                if self._sleep_until(min(reply.due, deadline)) or reply.due > deadline:
                    return None
                if stop is not None:
                    size = reply.data.find(stop, 0, size) + 1 or size
                data = bytes(reply.data[:size])
                del reply.data[:size]
                if not reply.data:
                    self._replies.popleft()
                return data, not reply.data
        if not self._server.silent:
            self._log(CommandError(-420))
        if self._instrument.clock.real:
            self._sleep_until(deadline)
        else:
            self._instrument.spend(timeout)
        return None

    def wait_until_idle(self, timeout: float) -> bool:
        """Wait that many seconds of wall time at most, and return whether all is executed."""
        with self._changed:
            return self._changed.wait_for(lambda: not self._messages, timeout)

    def has_reply(self) -> bool:
        """Return whether a read would get something at once."""
        with self._changed:
            return bool(self._replies) and self._replies[0].due <= time.monotonic()

    def clear(self, timeout: float) -> bool:
        """End any command that blocks and discard all replies. Return False on a timeout."""
        deadline = time.monotonic() + timeout
        self._unfinished = b""
        while not self.wait_until_idle(0.01):
            if time.monotonic() > deadline:
                return False
            with self._instrument.lock:
                self._instrument.device_clear()
        with self._changed:
            self._replies.clear()
        return True

    def close(self) -> None:
        """Let the thread end once it has executed the messages that are complete."""
        with self._changed:
            self._open = False
            self._changed.notify_all()

    def _sleep_until(self, moment: float) -> bool:
        """Return True if the instrument was switched off meanwhile."""
        return self._instrument.switched_off.wait(max(0.0, moment - time.monotonic()))

    def _log(self, error: CommandError) -> None:
        with self._instrument.lock:
            self._instrument.log(error)

    def _work(self) -> None:
        while True:
            with self._changed:
                self._changed.wait_for(lambda: self._messages or not self._open)
                if not self._messages or self._instrument.switched_off.is_set():
                    return
                message = self._messages[0]
                # IEEE 488.2: a new message discards a reply that was not read. A late reply is
                # not there yet, so it survives and puts the client out of step.
                interrupted = False
                while self.has_reply():
                    interrupted = bool(self._replies.popleft())
            if interrupted:
                self._log(CommandError(-410))
            answer = self._server.handle(message)
            if answer.hang_up:
                self._hang_up()
            with self._changed:
                self._messages.popleft()
                if answer.hang_up:
                    self._messages.clear()
                elif answer.reply is not None:
                    due = time.monotonic() + answer.delay
                    self._replies.append(_Reply(bytearray(answer.reply + b"\n"), due))
                self._changed.notify_all()
