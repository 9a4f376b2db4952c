"""The handler's protocol as Modbus holding registers. pymodbus reads and writes the frames."""

import asyncio
import re
import struct
import time
from typing import Any, cast

from pymodbus.constants import ExcCodes
from pymodbus.exceptions import ModbusException
from pymodbus.framer import FramerSocket
from pymodbus.pdu import DecodePDU, ExceptionResponse, ModbusPDU

from hilbench.line.handlers.server import LONGEST_MESSAGE
from hilbench.line.handshake import Handshake, NotReady, Refused

_REQUEST = range(34)  # number, boot count, and the serial with two characters in each
_ACKNOWLEDGED, _HEARTBEAT = 40, 41
_STATUS = range(100, 108)
_FUNCTIONS = (3, 6, 16, 23)  # those that read or write holding registers
_HEADER = struct.Struct(">HHHB")  # transaction, protocol, length and unit


class ModbusSession:
    def __init__(self, handshake: Handshake) -> None:
        self._handshake = handshake
        self._framer = FramerSocket(DecodePDU(True))
        self._written = {_ACKNOWLEDGED: 0, _HEARTBEAT: 0}

    async def read(self, reader: asyncio.StreamReader) -> bytes:
        header = await reader.readexactly(_HEADER.size)
        _, protocol, length, _ = _HEADER.unpack(header)
        if protocol or not 2 <= length <= LONGEST_MESSAGE - 6:
            raise ValueError("this is no Modbus frame, so the next one cannot be found")
        return header + await reader.readexactly(length - 1)

    async def reply(self, message: bytes) -> bytes:
        response = await self._carry_out(message[_HEADER.size :])
        response.transaction_id, _, _, response.dev_id = _HEADER.unpack_from(message)
        return self._framer.buildFrame(response)

    def news(self) -> bytes:
        return b""

    async def _carry_out(self, request: bytes) -> ModbusPDU:
        if request[0] not in _FUNCTIONS:
            return ExceptionResponse(request[0], ExcCodes.ILLEGAL_FUNCTION)
        try:
            decoded = self._framer.decoder.decode(request)
        except ModbusException:
            return ExceptionResponse(request[0], ExcCodes.ILLEGAL_VALUE)
        return await decoded.datastore_update(cast(Any, self), 0)

    # pymodbus calls these two, as it would on its own datastore.

    async def async_getValues(
        self, unit: int, function: int, address: int, count: int = 1
    ) -> list[int] | ExcCodes:
        if address + count > _STATUS.stop:
            return ExcCodes.ILLEGAL_ADDRESS
        status = self._handshake.status()
        serial = struct.unpack(">32H", status.serial.encode().ljust(64, b"\0"))
        request = status.accepted, status.boot * bool(status.accepted), *serial
        result = status.result
        done = (result.sort, result.bin, 1, status.accepted) if result else (0, 0, 0, 0)
        shown = status.state, status.accepted, *done, status.boot, int(time.monotonic()) % 65536
        registers = dict(zip([*_REQUEST, *_STATUS], [*request, *shown], strict=True))
        return [int((registers | self._written).get(address + n, 0)) for n in range(count)]

    async def async_setValues(
        self, unit: int, function: int, address: int, values: list[int]
    ) -> ExcCodes | None:
        if address == 0 and len(values) <= len(_REQUEST):
            return self._request(values)
        written = dict(enumerate(values, address))
        if not written.keys() <= self._written.keys():
            return ExcCodes.ILLEGAL_ADDRESS
        self._written |= written
        if _ACKNOWLEDGED in written:
            self._handshake.acknowledge(written[_ACKNOWLEDGED])
        return None

    def _request(self, values: list[int]) -> ExcCodes | None:
        """The serial is only what this one write holds, so no part of the last one can remain."""
        serial = b"".join(value.to_bytes(2) for value in values[2:]).rstrip(b"\0 ")
        if not re.fullmatch(b"[ -~]+", serial):
            return ExcCodes.ILLEGAL_VALUE
        try:
            self._handshake.request(values[0], serial.decode(), boot=values[1])
        except Refused as refusal:
            return ExcCodes.DEVICE_BUSY if isinstance(refusal, NotReady) else ExcCodes.ILLEGAL_VALUE
        return None
