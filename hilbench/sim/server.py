"""The control server answers the rig's private link on loopback."""

import errno
import json
import socket
import struct
import threading
from collections.abc import Callable, Mapping
from contextlib import closing, suppress

from hilbench.sim.adapter.ftdi import FtdiAdapter
from hilbench.sim.frames import CALL, PAIR, USB_CONTROL, USB_READ, USB_WRITE, FramedSocket

_HANDOVER = 1.0  # seconds for a client that has just gone to be noticed


class ControlServer:
    """This server takes control calls from any client, and USB transfers from one at a time."""

    def __init__(self, adapter: FtdiAdapter, calls: Mapping[str, Callable[..., object]]) -> None:
        self._adapter, self._calls = adapter, calls
        self._claim = threading.Lock()
        self._connections: set[socket.socket] = set()
        self._closing = False
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.port: int = self._listener.getsockname()[1]
        self._thread = threading.Thread(target=self._accept, name="virtual rig", daemon=True)
        self._thread.start()

    def _accept(self) -> None:
        with self._listener:
            while not self._closing:
                with suppress(ConnectionError):
                    connection, _ = self._listener.accept()
                    self._connections.add(connection)
                    threading.Thread(target=self._serve, args=(connection,), daemon=True).start()

    def _serve(self, connection: socket.socket) -> None:
        claimed = False
        try:
            with suppress(OSError), connection, closing(FramedSocket(connection)) as frames:
                while True:
                    kind, body = frames.receive()
                    if kind != CALL and not claimed:
                        claimed = self._claim.acquire(timeout=_HANDOVER)
                    if kind == CALL or claimed:
                        frames.send(*self._answer(kind, body))
                    else:
                        frames.send(errno.EBUSY, b"Resource busy")
        finally:
            self._connections.discard(connection)
            if claimed:
                self._claim.release()

    def _answer(self, kind: int, body: bytes) -> tuple[int, bytes]:
        try:
            if kind == CALL:
                name, *arguments = json.loads(body)
                return 0, json.dumps(self._calls[name](*arguments)).encode()
            first, second = PAIR.unpack_from(body)
            if kind == USB_CONTROL:
                return 0, self._adapter.control(first, second)
            if kind == USB_READ:
                return 0, self._adapter.read(first)
            if kind == USB_WRITE:
                self._adapter.write(body[PAIR.size :], timeout=second / 1000)
                return 0, b""
            return errno.EINVAL, b"Unknown request"
        except OSError as error:
            return error.errno or errno.EIO, str(error.strerror).encode()
        except (ValueError, KeyError, TypeError, struct.error) as error:
            return errno.EINVAL, f"The virtual rig refused the request: {error!r}".encode()

    def close(self) -> None:
        if self._closing:
            return
        self._closing = True
        # Closing a listener does not wake its accept() on every system; a caller does.
        with suppress(OSError):
            socket.create_connection(("127.0.0.1", self.port), timeout=1).close()
        self._thread.join(1)
        for connection in list(self._connections):
            with suppress(OSError):
                connection.shutdown(socket.SHUT_RDWR)
