"""One job at a time on each instrument, whichever rig file or user it comes through.

These are the operating system's file locks, so a dead holder leaves none behind.
"""

import asyncio
import contextlib
import getpass
import hashlib
import os
import re
import socket
import sys
import time
from collections.abc import Iterable
from datetime import datetime
from pathlib import Path

import platformdirs
from filelock import FileLock, Timeout

from hilbench.errors import RigError

_LAN = re.compile(r"tcpip\d*::([^:]+)(?:::(.*))?")


def lock_folder() -> Path:
    # Not the user's own temporary folder: every user must see the same locks.
    if sys.platform == "win32":
        return platformdirs.site_data_path("hilbench", appauthor=False) / "locks"
    return Path("/tmp/hilbench-locks")


def device_key(address: str) -> str:
    """Return one name for all the ways to spell a device's address."""
    address = address.strip().lower()
    if not (lan := _LAN.fullmatch(address)):
        return re.sub(r"^(gpib|usb)0::", r"\1::", address.removesuffix("::instr"))
    host, rest = lan[1], lan[2] or ""
    with contextlib.suppress(OSError, UnicodeError):
        host = socket.gethostbyname(host)
    # A host is one instrument, whatever the protocol, unless it is this PC or a GPIB gateway.
    shared = host.startswith("127.") or rest.startswith("gpib")
    return f"{host}::{rest.removesuffix('::instr')}" if shared else host


def lock_paths(addresses: Iterable[str]) -> list[Path]:
    """Sorted, so that two jobs cannot each hold what the other waits for."""
    digests = {hashlib.sha256(device_key(each).encode()).hexdigest()[:20] for each in addresses}
    return [lock_folder() / digest for digest in sorted(digests)]


def file_lock(path: Path, suffix: str) -> FileLock:
    return FileLock(path.with_suffix(suffix), mode=0o666, thread_local=False)


class RigLock:
    def __init__(self, paths: Iterable[Path]) -> None:
        self._locks = {path: file_lock(path, ".lock") for path in paths}

    async def acquire(self, wait: float) -> None:
        deadline = time.monotonic() + wait
        try:
            lock_folder().mkdir(parents=True, exist_ok=True)
            with contextlib.suppress(PermissionError):
                lock_folder().chmod(0o777)
            for path, lock in self._locks.items():
                while not _take(lock):
                    if time.monotonic() >= deadline:
                        raise RigError(
                            f"The rig is in use by {_holder(path)}. "
                            "Let that job end, or wait for it with --lock-wait SECONDS."
                        )
                    await asyncio.sleep(0.1)
                _sign(path)
        except OSError as error:
            raise RigError(
                f"The rig cannot be locked ({error}). Let every user write to {lock_folder()}."
            ) from None

    def files(self) -> list[os.stat_result]:
        """Return the identity of each lock file. Call it while the locks are held."""
        return [Path(lock.lock_file).stat() for lock in self._locks.values()]

    def release(self) -> None:
        for lock in self._locks.values():
            lock.release()


def _take(lock: FileLock) -> bool:
    try:
        lock.acquire(blocking=False)
    except Timeout:
        return False
    return True


def _sign(path: Path) -> None:
    try:
        user = getpass.getuser()
    except (KeyError, OSError):
        user = "an unnamed user"
    note = path.with_suffix(".holder")
    # The last holder's note may belong to another user, who alone could write to it.
    note.unlink(missing_ok=True)
    with note.open("x", encoding="utf-8") as file:
        file.write(f"process {os.getpid()} of {user}, since {datetime.now():%Y-%m-%d %H:%M:%S}")
    note.chmod(0o644)


def _holder(path: Path) -> str:
    with contextlib.suppress(OSError):
        return path.with_suffix(".holder").read_text(encoding="utf-8") or "another job"
    return "another job"
