"""The server side of ONC RPC over TCP (RFC 5531), with its XDR encoding (RFC 4506)."""

import socket
import struct
from collections.abc import Callable, Mapping
from io import BufferedIOBase

LAST_FRAGMENT = 1 << 31
LONGEST_CALL = 1 << 21
CALL, REPLY = 0, 1
SUCCESS, PROGRAM_UNAVAILABLE, VERSION_MISMATCH, PROCEDURE_UNAVAILABLE, GARBAGE = range(5)


class Arguments:
    """Reads the fields of a call in order. Reading beyond its end raises `struct.error`."""

    def __init__(self, data: bytes) -> None:
        self._data = data
        self._offset = 0

    def numbers(self, count: int) -> tuple[int, ...]:
        """Read that many unsigned 32-bit numbers."""
        values = struct.unpack_from(f">{count}I", self._data, self._offset)
        self._offset += 4 * count
        return values

    def opaque(self) -> bytes:
        """Read a counted string of bytes."""
        (length,) = self.numbers(1)
        data: bytes = struct.unpack_from(f"{length}s", self._data, self._offset)[0]
        self._offset += length + -length % 4
        return data


# A procedure returns its packed results, or None to leave the call unanswered.
Procedure = Callable[[Arguments], bytes | None]


def pack(*fields: int | bytes) -> bytes:
    """Encode numbers and counted strings of bytes."""
    return b"".join(
        struct.pack(">I", field)
        if isinstance(field, int)
        else struct.pack(">I", len(field)) + field + bytes(-len(field) % 4)
        for field in fields
    )


def serve(
    client: socket.socket, program: int, version: int, procedures: Mapping[int, Procedure]
) -> None:
    """Answer calls until the client leaves or sends something that is not a call."""
    with client.makefile("rb") as stream:
        while record := _read_record(stream):
            call = Arguments(record)
            try:
                xid, kind, _, asked_program, asked_version, number = call.numbers(6)
                for _ in ("credentials", "verifier"):
                    call.numbers(1)
                    call.opaque()
            except struct.error:
                return
            if kind != CALL:
                return
            if asked_program != program:
                body: bytes | None = pack(PROGRAM_UNAVAILABLE)
            elif asked_version != version:
                body = pack(VERSION_MISMATCH, version, version)
            else:
                body = _run(procedures.get(number), call)
            if body is not None:
                reply = pack(xid, REPLY, 0, 0, b"") + body  # accepted, with an empty verifier
                client.sendall(pack(LAST_FRAGMENT | len(reply)) + reply)


def _run(procedure: Procedure | None, call: Arguments) -> bytes | None:
    if procedure is None:
        return pack(PROCEDURE_UNAVAILABLE)
    try:
        results = procedure(call)
    except struct.error:
        return pack(GARBAGE)
    return None if results is None else pack(SUCCESS) + results


def _read_record(stream: BufferedIOBase) -> bytes | None:
    record = b""
    while len(mark := stream.read(4)) == 4:
        last, length = divmod(int.from_bytes(mark), LAST_FRAGMENT)
        if len(record) + length > LONGEST_CALL or len(fragment := stream.read(length)) < length:
            return None
        record += fragment
        if last:
            return record
    return None
