"""The core channel of VXI-11, on a port of its own.

There is no portmapper, abort channel or locking. pyvisa-py takes the port after a comma.
"""

import socket
from contextlib import suppress

from hilbench.sim.instruments.links import rpc
from hilbench.sim.instruments.links.listener import HOST, Listener
from hilbench.sim.instruments.links.message_queue import MessageQueue
from hilbench.sim.instruments.links.rpc import Arguments, pack
from hilbench.sim.instruments.server import Server

PROGRAM, VERSION = 0x0607AF, 1
NO_ERROR, NOT_ACCESSIBLE, INVALID_LINK, NOT_SUPPORTED, IO_TIMEOUT = 0, 3, 4, 8, 15
END_FLAG, TERM_CHAR_FLAG = 8, 128
REASON_COUNT, REASON_TERM_CHAR, REASON_END = 1, 2, 4
MESSAGE_AVAILABLE = 16  # of the status byte
LARGEST_WRITE = 1 << 16  # an assumption; the standard asks for at least 1024
LONGEST_WAIT_SECONDS = 3600.0  # stands in for an infinite timeout
SETTLE_WALL_SECONDS = 0.2  # for earlier messages, before a serial poll or the link's end


class Vxi11:
    """Serves `TCPIP::127.0.0.1,PORT::INSTR`."""

    terminator = "\n"

    def __init__(self, server: Server) -> None:
        self._listener = Listener(lambda client: _Connection(server, client).serve())
        self.port = self._listener.port
        self.resource = f"TCPIP::{HOST},{self.port}::INSTR"

    def close(self) -> None:
        """Stop serving."""
        self._listener.close()


class _Connection:
    """The links that one client has created, and the procedures that it calls on them."""

    def __init__(self, server: Server, client: socket.socket) -> None:
        self._server = server
        self._client = client
        self._links: dict[int, MessageQueue] = {}
        self._created = 0

    def serve(self) -> None:
        procedures: dict[int, rpc.Procedure] = {
            0: lambda _: b"",
            10: self._create_link,
            11: self._write,
            12: self._read,
            13: self._read_status,
            15: self._clear,
            23: self._destroy_link,
            # device_remote and device_local: there is no front panel to lock.
            **dict.fromkeys((16, 17), lambda _: pack(NO_ERROR)),
            # Triggers, locks and service requests.
            **dict.fromkeys((14, 18, 19, 20, 25, 26), lambda _: pack(NOT_SUPPORTED)),
            22: lambda _: pack(NOT_SUPPORTED, b""),
        }
        try:
            rpc.serve(self._client, PROGRAM, VERSION, procedures)
        finally:
            for queue in self._links.values():
                queue.close()

    def _hang_up(self) -> None:
        with suppress(OSError):
            self._client.shutdown(socket.SHUT_RDWR)

    def _create_link(self, call: Arguments) -> bytes:
        call.numbers(3)
        if call.opaque().lower() != b"inst0":
            return pack(NOT_ACCESSIBLE, 0, 0, 0)
        self._created += 1
        self._links[self._created] = MessageQueue(self._server, self._hang_up)
        return pack(NO_ERROR, self._created, 0, LARGEST_WRITE)

    def _write(self, call: Arguments) -> bytes:
        link, _, _, flags = call.numbers(4)
        data = call.opaque()
        if link not in self._links:
            return pack(INVALID_LINK, 0)
        self._links[link].write(data, end=bool(flags & END_FLAG))
        return pack(NO_ERROR, len(data))

    def _read(self, call: Arguments) -> bytes | None:
        link, size, timeout, _, flags, term_char = call.numbers(6)
        if link not in self._links:
            return pack(INVALID_LINK, 0, b"")
        stop = term_char & 0xFF if flags & TERM_CHAR_FLAG else None
        found = self._links[link].read(size, stop, _seconds(timeout))
        if found is None:
            return None if self._server.instrument.ignores_timeout else pack(IO_TIMEOUT, 0, b"")
        data, ended = found
        reason = REASON_COUNT * (len(data) == size) + REASON_END * ended
        return pack(NO_ERROR, reason + REASON_TERM_CHAR * (bool(data) and data[-1] == stop), data)

    def _read_status(self, call: Arguments) -> bytes:
        link, *_ = call.numbers(4)
        if link not in self._links:
            return pack(INVALID_LINK, 0)
        queue = self._links[link]
        queue.wait_until_idle(SETTLE_WALL_SECONDS)
        status = self._server.instrument.status_byte()
        return pack(NO_ERROR, status + MESSAGE_AVAILABLE * queue.has_reply())

    def _clear(self, call: Arguments) -> bytes:
        link, _, _, timeout = call.numbers(4)
        if link not in self._links:
            return pack(INVALID_LINK)
        return pack(NO_ERROR if self._links[link].clear(_seconds(timeout)) else IO_TIMEOUT)

    def _destroy_link(self, call: Arguments) -> bytes:
        (link,) = call.numbers(1)
        if link not in self._links:
            return pack(INVALID_LINK)
        queue = self._links.pop(link)
        queue.wait_until_idle(SETTLE_WALL_SECONDS)
        queue.close()
        return pack(NO_ERROR)


def _seconds(milliseconds: int) -> float:
    return min(milliseconds / 1000, LONGEST_WAIT_SECONDS)
