"""A TCP port on loopback that gives each client a thread."""

import selectors
import socket
import threading
from collections.abc import Callable
from contextlib import suppress

HOST = "127.0.0.1"


class Listener:
    """Calls `serve` for each connection, and closes the connection when it returns."""

    def __init__(self, serve: Callable[[socket.socket], None]) -> None:
        self._serve = serve
        self._socket = socket.create_server((HOST, 0))
        self._socket.setblocking(False)
        # Closing a listener does not wake a thread that waits on it; closing this pair does.
        self._wake, self._woken = socket.socketpair()
        self._closed = False
        self._clients: set[socket.socket] = set()
        self.port: int = self._socket.getsockname()[1]
        self._acceptor = threading.Thread(target=self._accept, name="instrument", daemon=True)
        self._acceptor.start()

    def close(self) -> None:
        """Refuse new clients and hang up on the present ones."""
        self._closed = True
        self._wake.close()
        self._acceptor.join()
        for client in self._clients.copy():
            with suppress(OSError):
                client.shutdown(socket.SHUT_RDWR)

    def _accept(self) -> None:
        with self._socket, self._woken, selectors.DefaultSelector() as selector:
            selector.register(self._socket, selectors.EVENT_READ)
            selector.register(self._woken, selectors.EVENT_READ)
            while selector.select() and not self._closed:
                with suppress(OSError):
                    client, _ = self._socket.accept()
                    self._clients.add(client)
                    threading.Thread(
                        target=self._run, args=(client,), name="instrument client", daemon=True
                    ).start()

    def _run(self, client: socket.socket) -> None:
        with suppress(OSError), client:
            client.setblocking(True)
            client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            self._serve(client)
        self._clients.discard(client)
