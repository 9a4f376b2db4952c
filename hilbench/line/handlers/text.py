"""The handler's protocol as lines of text, such as "START 7 SN1"."""

import asyncio
import re

from hilbench.line.handshake import Handshake, Refused, State

_NUMBER = "([0-9]{1,5})"
_ACCEPTED = "INVALID the messages are START NUMBER SERIAL, RESULT? NUMBER, ACK NUMBER and STATUS?"


class TextSession:
    def __init__(self, handshake: Handshake) -> None:
        self._handshake = handshake
        self._awaited = 0  # the request of which this connection was last told BUSY

    async def read(self, reader: asyncio.StreamReader) -> bytes:
        line = await reader.readline()
        # Any web page can make a browser on this PC post text to the port.
        if not line.endswith(b"\n") or re.search(rb" HTTP/\d", line):
            raise ValueError("the connection has ended, or is not a handler's")
        return line

    async def reply(self, message: bytes) -> bytes:
        return _line(self._answer(message.decode("ascii", "replace").strip(" \t\r\n")))

    def news(self) -> bytes:
        status = self._handshake.status()
        is_due = self._awaited and not (status.testing and status.accepted == self._awaited)
        return _line(self._result(self._awaited) if is_due else "")

    def _answer(self, text: str) -> str:
        def match(pattern: str) -> re.Match[str] | None:
            return re.fullmatch(pattern, text, re.IGNORECASE)

        if found := match(rf"START +{_NUMBER} +([!-~]{{1,64}})"):
            try:
                self._handshake.request(int(found[1]), found[2])
            except Refused as refusal:
                return f"REFUSED {int(found[1])} {refusal}"
            return self._result(int(found[1]))
        if found := match(rf"RESULT\? +{_NUMBER}"):
            return self._result(int(found[1]))
        if found := match(rf"ACK +{_NUMBER}"):
            self._handshake.acknowledge(int(found[1]))
            return ""
        if match(r"STATUS\?"):
            status = self._handshake.status()
            return f"STATUS {status.state.name} {status.accepted} {status.boot}"
        return _ACCEPTED if text else ""

    def _result(self, number: int) -> str:
        status = self._handshake.status()
        if status.testing and number == status.accepted:
            self._awaited = number
            return f"BUSY {number}"
        if number == self._awaited:
            self._awaited = 0
        if (result := status.result) and number == status.accepted:
            return f"RESULT {number} {status.serial} {result.sort.name} {result.bin} SAFE"
        return f"{'ALARM' if status.state is State.ALARM else 'UNKNOWN'} {number}"


def _line(text: str) -> bytes:
    return f"{text}\n".encode() if text else b""
