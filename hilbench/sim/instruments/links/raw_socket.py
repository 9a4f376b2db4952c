"""A raw TCP socket, on which each message and each reply ends in a line feed."""

import socket

from hilbench.sim.instruments.links.listener import HOST, Listener
from hilbench.sim.instruments.server import LONGEST_MESSAGE, Answer, Server


class RawSocket:
    """Serves `TCPIP::127.0.0.1::PORT::SOCKET`."""

    terminator = "\n"

    def __init__(self, server: Server) -> None:
        self._server = server
        self._instrument = server.instrument
        self._listener = Listener(self._serve)
        self.port = self._listener.port
        self.resource = f"TCPIP::{HOST}::{self.port}::SOCKET"

    def close(self) -> None:
        """Stop serving."""
        self._listener.close()

    def _serve(self, client: socket.socket) -> None:
        self._wait_after_connecting()
        first_reply = True
        with client.makefile("rb") as lines:
            # A message that a dying client left unfinished is never executed.
            while (line := lines.readline(LONGEST_MESSAGE)).endswith(b"\n"):
                if self._instrument.switched_off.is_set():
                    return
                answer = self._server.handle(line)
                if answer.hang_up:
                    return
                if answer.reply is None:
                    continue
                if first_reply and (unread := self._server.take_unread()):
                    client.sendall(unread + b"\n")
                first_reply = False
                if reply := self._hold(answer, client):
                    client.sendall(reply)

    def _wait_after_connecting(self) -> None:
        instrument, clock = self._instrument, self._instrument.clock
        if not instrument.connect_seconds:
            return
        ready = clock.now() + instrument.connect_seconds
        while clock.now() < ready and not instrument.switched_off.is_set():
            # Short steps let the instrument be switched off meanwhile.
            clock.wait_until(min(ready, clock.now() + 0.05) if clock.real else ready)

    def _hold(self, answer: Answer, client: socket.socket) -> bytes | None:
        """Wait out a reply's delay. Return what to send, unless another client will get it."""
        instrument, reply = self._instrument, answer.reply
        if instrument.keeps_unread and (answer.delay or _has_left(client)):
            instrument.unread = reply
            instrument.switched_off.wait(answer.delay)
            reply = None if _has_left(client) else self._server.take_unread()
        elif answer.delay:
            instrument.switched_off.wait(answer.delay)
        return None if reply is None else reply + b"\n"


def _has_left(client: socket.socket) -> bool:
    client.setblocking(False)
    try:
        return not client.recv(1, socket.MSG_PEEK)
    except OSError as error:
        return not isinstance(error, BlockingIOError)
    finally:
        client.setblocking(True)
