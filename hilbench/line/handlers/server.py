"""Listens for a handler, in a thread of its own, and serves one master at a time."""

import asyncio
import os
import re
import socket
import threading
import time
from contextlib import suppress
from typing import Protocol

from hilbench.errors import UsageError
from hilbench.line.handshake import Handshake, State
from hilbench.run.misuse import SERVICE_THREAD

SILENCE = 10.0  # seconds after which another connection may take a master's place
LONGEST_MESSAGE = 260  # bytes; the longest Modbus frame
_MOST_CONNECTIONS = 16
_HANDOVER = 0.5  # seconds for the end of a master's old connection to arrive
_LAST_READ = 2.0  # seconds for a master to learn that the line has ended
_ADDRESS = re.compile(r"(modbus|tcp):(?:(\[[^\]]+\]|[^:]+):)?([0-9]{1,5})", re.IGNORECASE)


class Session(Protocol):
    """One connection's side of a protocol."""

    async def read(self, reader: asyncio.StreamReader) -> bytes:
        """Return the next message. Raises ValueError if the stream is not of this protocol."""

    async def reply(self, message: bytes) -> bytes: ...

    def news(self) -> bytes:
        """Return what the master is to be told unasked, now that a unit or the line has ended."""


class HandlerServer:
    def __init__(self, option: str, handshake: Handshake) -> None:
        """Take the port at once, so that a taken one is found before the rig is touched."""
        if not (found := _ADDRESS.fullmatch(option.strip())) or int(found[3]) > 65535:
            raise UsageError(
                f'--handler "{option}" is not understood. Write modbus:PORT or tcp:PORT, with '
                "HOST: before the port if the handler is on another machine."
            )
        self._kind, host = found[1].lower(), (found[2] or "127.0.0.1").strip("[]")
        self._option, self._handshake = option, handshake
        self._socket = socket.socket(socket.AF_INET6 if ":" in host else socket.AF_INET)
        try:
            if os.name == "posix":  # or a line that restarts would find its own port taken
                self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            self._socket.bind((host, int(found[3])))
        except (OSError, TypeError) as error:
            self._socket.close()
            raise self._unusable(error) from None
        self.address = f"{self._kind}:{found[2] or host}:{self._socket.getsockname()[1]}"
        self._loop = asyncio.new_event_loop()
        self._closing = asyncio.Event()
        self._connections: dict[asyncio.StreamWriter, Session] = {}
        self._master: asyncio.StreamWriter | None = None
        self._heard = 0.0  # when the master last spoke
        self._thread = threading.Thread(
            target=lambda: self._loop.run_until_complete(self._serve()),
            name=f"{SERVICE_THREAD}-handler",
            daemon=True,
        )

    def start(self) -> None:
        """Begin to listen. A request sent earlier would wait, and its part may be gone by now."""
        try:
            self._socket.listen()
        except OSError as error:
            raise self._unusable(error) from None
        self._handshake.watchers.append(self._wake)
        self._thread.start()

    def close(self) -> None:
        if self._thread.is_alive():
            deadline = time.monotonic() + _LAST_READ
            while self._master and self._has_last_word() and time.monotonic() < deadline:
                time.sleep(0.02)
            self._handshake.watchers.remove(self._wake)
            self._loop.call_soon_threadsafe(self._closing.set)
            self._thread.join()
        self._loop.close()
        self._socket.close()

    def _has_last_word(self) -> bool:
        return self._handshake.status().state in (State.DONE, State.ALARM)

    def _unusable(self, error: Exception) -> UsageError:
        why = getattr(error, "strerror", error)
        return UsageError(
            f"--handler {self._option} cannot listen ({why}). Choose a free port, and give as "
            "HOST an address of this PC."
        )

    def _wake(self) -> None:
        self._loop.call_soon_threadsafe(self._tell_master)

    def _tell_master(self) -> None:
        if self._master:
            self._master.write(self._connections[self._master].news())

    async def _serve(self) -> None:
        server = await asyncio.start_server(self._talk, sock=self._socket, limit=LONGEST_MESSAGE)
        await self._closing.wait()
        server.close()
        for writer in self._connections:
            writer.transport.abort()
        await asyncio.gather(*asyncio.all_tasks() - {asyncio.current_task()})

    def _new_session(self) -> Session:
        if self._kind == "modbus":
            from hilbench.line.handlers.modbus import ModbusSession

            return ModbusSession(self._handshake)
        from hilbench.line.handlers.text import TextSession

        return TextSession(self._handshake)

    async def _talk(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        # Connections that never speak must not crowd the handler out.
        if (
            len(idle := [w for w in self._connections if w is not self._master])
            >= _MOST_CONNECTIONS
        ):
            next((w for w in idle if not w.is_closing()), writer).transport.abort()
        session = self._connections[writer] = self._new_session()
        with suppress(OSError, EOFError, ValueError):
            while not self._closing.is_set():
                message = await session.read(reader)
                if not await self._is_master(writer):
                    break
                writer.write(await session.reply(message))
                await writer.drain()
        if self._master is writer:
            self._master = None
        del self._connections[writer]
        writer.close()

    async def _is_master(self, writer: asyncio.StreamWriter) -> bool:
        """A pulled cable leaves a connection open, so a silent master gives way to a new one."""
        deadline = time.monotonic() + _HANDOVER
        while self._master not in (None, writer) and time.monotonic() < self._heard + SILENCE:
            if time.monotonic() > deadline:
                return False
            await asyncio.sleep(0.01)
        if writer.is_closing():  # it has lost its place, and this message was still on its way
            return False
        if self._master and self._master is not writer:
            self._master.transport.abort()
        self._master, self._heard = writer, time.monotonic()
        return True
