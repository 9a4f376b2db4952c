"""Messages over pyvisa, each within one overall deadline."""

import math
import re
import select
import socket
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import pyvisa
from pyvisa.constants import (
    BufferOperation,
    ControlFlow,
    InterfaceType,
    ResourceAttribute,
    StatusCode,
)

from hilbench.instruments.link import IDENTITY, LinkDown

_CHECK = "Check that the instrument is on, its cable, and its resource in the rig file."
_BACK_ENDS = {
    "USB": "Run `pip install pyusb` and install libusb 1.0.",
    "GPIB": "Run `pip install gpib-ctypes` and install the GPIB adapter's own driver.",
    "ASRL": "Run `pip install pyserial`.",
}
_CHUNK = 4096  # pyvisa-py takes no more than this from a socket at a time
_LONGEST_LINE = 1 << 20
_LONGEST_HEADING = 32
_BLOCK = re.compile(rb"#[1-9]")
_FLOW_CONTROL = {"xon-xoff": ControlFlow.xon_xoff, "rts-cts": ControlFlow.rts_cts}
# A VXI-11 instrument that lets a timeout pass without an answer gives an I/O error.
_SILENCE = (StatusCode.error_timeout, StatusCode.error_io)

# pyvisa shares one manager for each back end, and makes it without a lock.
_manager_lock = threading.Lock()


class VisaPort:
    def __init__(
        self,
        resource: str,
        library: str,
        timeout: float,
        baud_rate: int | None,
        flow_control: str | None = None,
    ) -> None:
        self._name = resource
        self._library = library
        self._timeout = timeout
        self._baud_rate = baud_rate
        self._flow_control = flow_control
        self._identity = ""  # as this connection gave it
        self._resource: Any = None
        self._socket: socket.socket | None = None
        self._serial = False
        self._received = bytearray()

    def open(self) -> None:
        try:
            with _manager_lock:
                manager = pyvisa.ResourceManager(self._library)
        except Exception as error:
            raise LinkDown(
                f"the VISA library {self._library!r} cannot be loaded ({_brief(error)}). "
                'Install it, or use "@py".'
            ) from error
        try:
            self._resource = manager.open_resource(
                self._name, open_timeout=_milliseconds(self._timeout)
            )
            self._set_up()
        except Exception as error:  # pyvisa-py raises even plain Exception
            self.close()
            raise LinkDown(f"cannot be opened ({_brief(error)}). {self._remedy(error)}") from error

    def close(self) -> None:
        # Only the resource: closing the manager would close every other instrument too.
        if self._resource is not None:
            with suppress(Exception):
                self._resource.close()
        self._resource = self._socket = None
        self._identity = ""
        self._received.clear()

    def write(self, message: str) -> None:
        # Some serial instruments end a message at CR, the others at LF.
        ending = "\r\n" if self._serial else "\n"
        with _failures(message, self._timeout):
            if not self._socket:
                self._resource.timeout = _milliseconds(self._timeout)
            self._resource.write_raw((message + ending).encode("ascii"))

    def query(self, message: str, seconds: float) -> str:
        deadline = time.monotonic() + seconds
        self.write(message)
        with _failures(message, seconds):
            if message != "*IDN?":
                # *IDN? may have been asked twice, by this connection or by an earlier one.
                while (reply := self._reply(deadline)) == self._identity:
                    if "*IDN?" in message.upper():
                        break
                return reply
            if self._identity:
                return self._reply(deadline)
            self._identity = self._identify(deadline)
            return self._identity

    def query_block(self, message: str, seconds: float) -> bytes:
        deadline = time.monotonic() + seconds
        self.write(message)
        with _failures(message, seconds):
            if not (self._block_follows(deadline) or self._skip_heading(deadline)):
                raise ValueError(f"{bytes(self._received[:20])!r} does not begin a block")
            return self._block(deadline)

    def _set_up(self) -> None:
        resource = self._resource
        resource.timeout = _milliseconds(self._timeout)
        resource.read_termination = "\n"
        self._serial = resource.interface_type == InterfaceType.asrl
        if self._serial:
            if self._baud_rate:
                resource.baud_rate = self._baud_rate
            resource.flow_control = _FLOW_CONTROL.get(self._flow_control or "", ControlFlow.none)
            # This ends a message that an earlier program left half sent.
            resource.write_raw(b"\r\n")
            resource.flush(BufferOperation.discard_read_buffer)
        elif resource.resource_class == "SOCKET":
            # Never clear() a socket: it tells the instrument nothing, and can spin for ever.
            self._set_up_socket()
        else:
            # Here a late reply outlives the connection, in the instrument. A device clear drops
            # it. Where there is none, the reply to *IDN? shows whether replies are in step.
            with suppress(pyvisa.VisaIOError, NotImplementedError):
                resource.clear()

    def _set_up_socket(self) -> None:
        # With Nagle's algorithm on, a query that follows a write takes 40 ms. pyvisa-py rejects
        # the VISA attribute for it, so go to its socket.
        session = getattr(self._resource.visalib, "sessions", {}).get(self._resource.session)
        interface = getattr(session, "interface", None)
        if isinstance(interface, socket.socket):
            self._socket = interface
            interface.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            interface.settimeout(self._timeout)
            self._resource.set_visa_attribute(ResourceAttribute.termchar_enabled, False)
        else:
            with suppress(Exception):
                self._resource.set_visa_attribute(ResourceAttribute.tcpip_nodelay, True)

    def _identify(self, deadline: float) -> str:
        """Return the reply to *IDN?, and drop whatever an earlier connection left unread."""
        reply = self._first_reply(deadline)
        if not IDENTITY.match(reply):
            # An identity of an unusual form is known because it comes twice.
            self.write("*IDN?")
            before = None
            while reply != before and not IDENTITY.match(reply):
                before, reply = reply, self._first_reply(deadline)
        return reply

    def _first_reply(self, deadline: float) -> str:
        """Return the next line that is not part of a block."""
        while self._block_follows(deadline):
            self._block(deadline)
        return self._reply(deadline)

    def _reply(self, deadline: float) -> str:
        # An empty line is the rest of the last reply's ending.
        while not (line := self._line(deadline).strip()):
            pass
        return line.decode("latin-1")

    def _block_follows(self, deadline: float) -> bool:
        while len(start := self._received.lstrip()) < 1 + start.startswith(b"#"):
            self._receive(deadline)
        self._received = start
        return bool(_BLOCK.match(start))

    def _skip_heading(self, deadline: float) -> bool:
        """Drop the few words that a Siglent sends before a block. Return whether one follows."""
        while not (end := re.search(rb"[#\n]", self._received[:_LONGEST_HEADING])):
            if len(self._received) >= _LONGEST_HEADING:
                return False
            self._receive(deadline)
        if end[0] != b"#":
            return False
        del self._received[: end.start()]
        return self._block_follows(deadline)

    def _block(self, deadline: float) -> bytes:
        start = 2 + int(self._received[1:2])
        while len(self._received) < start:
            self._receive(deadline)
        end = start + int(self._received[2:start])
        while len(self._received) <= end:
            self._receive(deadline, exactly=end + 1 - len(self._received))
        block = bytes(self._received[start:end])
        del self._received[:end]
        if self._line(deadline).strip():
            raise ValueError("the block is longer than its header says")
        return block

    def _line(self, deadline: float) -> bytes:
        while (end := self._received.find(b"\n")) < 0:
            if self._serial and (end := self._received.find(b"\r")) >= 0:
                break
            if len(self._received) > _LONGEST_LINE:
                raise ValueError("the reply has no end")
            self._receive(deadline)
        line = bytes(self._received[:end])
        del self._received[: end + 1]
        return line

    def _receive(self, deadline: float, *, exactly: int = 0) -> None:
        """Take in some more of the reply. `exactly` is how much binary data is yet to come."""
        left = deadline - time.monotonic()
        if left <= 0:
            raise TimeoutError
        if self._socket:
            # pyvisa-py's read outlasts its timeout on a trickle, and spins if the peer has
            # closed. So do the waiting here, and ask it only for what has arrived.
            if not select.select([self._socket], [], [], left)[0]:
                raise TimeoutError
            count = len(self._socket.recv(_CHUNK, socket.MSG_PEEK))
            if not count:
                raise ConnectionError("the instrument closed the connection")
        else:
            self._resource.timeout = _milliseconds(left)
            # A read that stops at every 0x0A of a waveform is hundreds of times slower.
            self._resource.set_visa_attribute(ResourceAttribute.termchar_enabled, not exactly)
            count = exactly or (1 if self._serial else _CHUNK)
        self._received += self._resource.read_bytes(count, count, break_on_termchar=True)

    def _remedy(self, error: Exception) -> str:
        if "install" in str(error).lower() or "backend" in str(error).lower():
            for prefix, remedy in _BACK_ENDS.items():
                if self._name.upper().startswith(prefix):
                    return remedy
        if getattr(error, "error_code", None) == StatusCode.error_invalid_resource_name:
            return "Write it as VISA does, such as TCPIP::HOST::5025::SOCKET or GPIB0::24::INSTR."
        return _CHECK


@contextmanager
def _failures(message: str, seconds: float) -> Iterator[None]:
    try:
        yield
    except Exception as error:  # Each back end has exceptions of its own.
        code = getattr(error, "error_code", None)
        if isinstance(error, TimeoutError) or code in _SILENCE:
            raise LinkDown(
                f"no answer to {message[:80]!r} within {seconds:.3g} s. Check the instrument's "
                "display and cable, and that no other program is using it."
            ) from error
        raise LinkDown(
            f"the link failed at {message[:80]!r} ({_brief(error)}). {_CHECK}"
        ) from error


def _milliseconds(seconds: float) -> int:
    return max(1, math.ceil(seconds * 1000))


def _brief(error: Exception) -> str:
    return " ".join(str(error).split()).rstrip(".") or type(error).__name__
