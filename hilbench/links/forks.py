"""Keeps a rig's descriptors out of forked children, such as the workers of a process pool.

A child that outlived the bench would hold the lock, the guardian's pipe, and the one connection
that an instrument accepts.
"""

import os
import re
import socket
import stat
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

_NETWORK = re.compile(r"(?:tcpip\d*::|sim://)([^:,]+)(?:[:,]+(\d+))?", re.IGNORECASE)
_SERIAL = re.compile(r"asrl(/.+?)(?:::instr)?", re.IGNORECASE)
# A child cannot use an inherited USB or GPIB handle, so it loses nothing with any of them.
_BUSES = ("/dev/bus/usb/", "/dev/usbtmc", "/dev/gpib")


@dataclass(eq=False)
class _Rig:
    files: list[os.stat_result]
    peers: list[tuple[str, int | None]]  # without a port, the whole host is the instrument

    def owns(self, descriptor: int) -> bool:
        status = os.fstat(descriptor)
        if any(os.path.samestat(status, each) for each in self.files):
            return True
        if stat.S_ISSOCK(status.st_mode):
            peer = _peer(descriptor)
            return isinstance(peer, tuple) and bool({peer[:2], (peer[0], None)} & {*self.peers})
        return os.path.realpath(f"/dev/fd/{descriptor}").startswith(_BUSES)


_open_rigs: list[_Rig] = []


@contextmanager
def kept_from_forks(addresses: Sequence[str], files: Sequence[os.stat_result]) -> Iterator[None]:
    """Inside this block, a forked child gets neither these files nor a link to these devices."""
    rig = _Rig(list(files), [])
    for address in addresses:
        with suppress(OSError, UnicodeError):  # opening the link reports a bad address
            if serial := _SERIAL.fullmatch(address):
                rig.files.append(Path(serial[1]).stat())
            elif network := _NETWORK.match(address):
                host, port = socket.gethostbyname(network[1]), network[2]
                if port or not host.startswith("127."):
                    rig.peers.append((host, int(port) if port else None))
    _open_rigs.append(rig)
    try:
        yield
    finally:
        _open_rigs.remove(rig)


def _peer(descriptor: int) -> object:
    usual = socket.getdefaulttimeout()
    socket.setdefaulttimeout(None)  # it would make the parent's socket non-blocking too
    try:
        link = socket.socket(fileno=descriptor)
    finally:
        socket.setdefaulttimeout(usual)
    try:
        return link.getpeername()
    finally:
        link.detach()


def _let_go() -> None:
    """Put the null device in place of each descriptor, since its owner may still close it."""
    if not _open_rigs:
        return
    with Path(os.devnull).open("r+b") as nothing:
        for descriptor in [int(each.name) for each in Path("/dev/fd").iterdir()]:
            with suppress(OSError):
                if any(rig.owns(descriptor) for rig in _open_rigs):
                    os.dup2(nothing.fileno(), descriptor, inheritable=False)


if sys.platform != "win32":
    os.register_at_fork(after_in_child=_let_go)
