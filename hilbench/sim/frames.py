"""The rig's private link carries control calls and USB transfers as framed messages."""

import socket
import struct

# Requests. A reply's kind is 0, or the errno of its failure with the text as its body.
CALL, USB_CONTROL, USB_WRITE, USB_READ = range(1, 5)
PAIR = struct.Struct("<II")
_LARGEST = 1 << 24


class FramedSocket:
    """This socket sends and receives whole messages, each with a kind and a body."""

    def __init__(self, connection: socket.socket) -> None:
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._socket = connection
        self._reader = connection.makefile("rb")

    def send(self, kind: int, body: bytes) -> None:
        self._socket.sendall(PAIR.pack(kind, len(body)) + body)

    def receive(self) -> tuple[int, bytes]:
        kind, size = PAIR.unpack(self._read(PAIR.size))
        if size > _LARGEST:
            raise ConnectionError("This is not the virtual rig's own link. Check the address.")
        return kind, self._read(size)

    def _read(self, size: int) -> bytes:
        data = self._reader.read(size)
        if len(data) < size:
            raise ConnectionError("The virtual rig's link was closed.")
        return data

    def close(self) -> None:
        self._reader.close()
        self._socket.close()
