"""RS-232, with the instrument set to the baud rate and flow control that the host uses.

Sources: the 2400 user's manual, page 14-14, and that of its sibling 2750, page 10-19.
"""

import re
import threading
import time
from contextlib import closing, suppress

from hilbench.sim.instruments.links.pseudo_terminal import PseudoTerminal
from hilbench.sim.instruments.server import LONGEST_MESSAGE, Server
from hilbench.sim.instruments.syntax import CommandError

BITS_PER_BYTE = 10  # with a start bit and a stop bit
# The manuals say only that data sent too early is lost. These two figures are assumptions.
INPUT_BUFFER_BYTES = 256
CATCH_UP_SECONDS = 5e-3  # a quiet line for this long means that the buffer is empty

_BREAK = re.compile(rb"[\x03\x18]")  # Ctrl-C and Ctrl-X
_END = re.compile(rb"[\r\n]")


class Rs232:
    """Serves `ASRL/dev/pts/N::INSTR`. A message ends in CR, LF or both."""

    port = 0

    def __init__(self, server: Server) -> None:
        self._server = server
        self._instrument = instrument = server.instrument
        self._terminal = PseudoTerminal()
        self.resource = f"ASRL{self._terminal.path}::INSTR"
        self.terminator = instrument.serial_terminator if instrument.traits.field else "\n"
        self._input = b""
        self._backlog = 0  # bytes since the host last waited
        self._closed = False
        self._thread = threading.Thread(target=self._serve, name="instrument", daemon=True)
        self._thread.start()

    def close(self) -> None:
        """Stop serving and remove the port."""
        if not self._closed:
            self._closed = True
            self._terminal.interrupt()
            self._thread.join()

    def _serve(self) -> None:
        clock = self._instrument.clock
        with closing(self._terminal), suppress(EOFError):
            while not self._closed:
                end = _END.search(self._input)
                cut = self._find_break()
                if cut and (not end or cut.start() < end.start()):
                    self._input, self._backlog = self._input[cut.end() :], 0
                    self._server.take_unread()
                elif end:
                    message, self._input = self._input[: end.end()], self._input[end.end() :]
                    if message.strip():
                        self._handle(message)
                else:
                    idle_since = clock.now()
                    self._input = self._input[:LONGEST_MESSAGE] + self._terminal.read(None)
                    if clock.now() - idle_since >= CATCH_UP_SECONDS:
                        self._backlog = 0

    def _find_break(self) -> re.Match[bytes] | None:
        return _BREAK.search(self._input) if self._instrument.obeys_break else None

    def _handle(self, message: bytes) -> None:
        baud, flow_control = self._terminal.host_settings()
        if not flow_control and self._overruns(message):
            return
        # A serial line cannot hang up, so a dropped link only loses its message.
        answer = self._server.handle(message, BITS_PER_BYTE / baud)
        if answer.reply is None:
            return
        due = time.monotonic() + answer.delay
        self._input += self._terminal.read(0)
        while not self._find_break() and (left := due - time.monotonic()) > 0:
            self._input += self._terminal.read(left)
        if self._find_break():
            return
        if not self._input.strip():
            self._backlog = 0
        for reply in (self._server.take_unread(), answer.reply):
            if reply is not None:
                self._terminal.write(reply + self.terminator.encode())

    def _overruns(self, message: bytes) -> bool:
        """Count a message into the buffer, and return whether it is lost."""
        busy = self._backlog > 0
        self._backlog += len(message)
        if not (self._instrument.traits.field and busy and self._backlog > INPUT_BUFFER_BYTES):
            return False
        self._backlog = 0
        with self._instrument.lock:
            self._instrument.log(CommandError(-363))
        return True
