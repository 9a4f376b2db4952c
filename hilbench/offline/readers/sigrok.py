"""Reads sigrok sessions of versions 1 and 2, which are zip files of settings and raw samples."""

import re
import zipfile
import zlib
from pathlib import Path

import numpy as np

from hilbench.errors import UsageError
from hilbench.files.text import MEGABYTE
from hilbench.offline.readers.channel import (
    MOST_BYTES,
    Channel,
    analog,
    check_count,
    cut_short,
    parse_rate,
)
from hilbench.signals.logic import Logic
from hilbench.signals.shape import Indices

_BLOCK = 1 << 21  # samples unpacked at a time


def read_sigrok(path: Path) -> list[Channel]:
    try:
        with zipfile.ZipFile(path) as archive:
            return _channels(path, archive)
    except UsageError:
        raise
    except (zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError, ValueError) as error:
        raise cut_short(path, f"its zip archive cannot be read ({error})") from None


def _channels(path: Path, archive: zipfile.ZipFile) -> list[Channel]:
    if "metadata" not in archive.namelist() or archive.getinfo("metadata").file_size > MEGABYTE:
        raise UsageError(
            f"{path} is a zip archive, but no sigrok session. From a spreadsheet or from "
            "Saleae Logic, export CSV."
        )
    if sum(member.file_size for member in archive.infolist()) > MOST_BYTES:
        raise UsageError(
            f"{path} is too large: it unpacks to over {MOST_BYTES // MEGABYTE} MB. "
            "Save a shorter record."
        )
    lines = archive.read("metadata").decode("utf-8", "replace").splitlines()
    settings = {key.strip(): value.strip() for key, _, value in (x.partition("=") for x in lines)}
    rate = parse_rate(settings.get("samplerate", ""))
    if rate is None:
        raise UsageError(f"{path} gives no sample rate. Set one, and save the session again.")

    def numbered(prefix: str) -> dict[int, str]:
        keys = (re.fullmatch(prefix + r"(\d+)", key) for key in settings)
        return {int(key[1]): settings[key[0]] for key in keys if key}

    channels = []
    if probes := numbered("probe"):
        members = _chunks(path, archive, settings.get("capturefile", "logic-1"))
        width = int(settings.get("unitsize", 1))
        if not (min(probes) >= 1 and max(probes) <= 8 * width <= 1024):
            raise cut_short(path, "its probes do not fit its samples")
        channels += _logic(path, archive, members, probes, width, 1 / rate)
    analogs = [
        (name, _chunks(path, archive, f"analog-1-{n}")) for n, name in numbered("analog").items()
    ]
    check_count(path, sum(member.file_size for _, members in analogs for member in members) / 4)
    for name, members in analogs:
        volts = np.frombuffer(b"".join(map(archive.read, members)), "<f4").astype(np.float64)
        channels.append(analog(path, name, volts, 1 / rate, 0.0))
    return channels


def _chunks(path: Path, archive: zipfile.ZipFile, stem: str) -> list[zipfile.ZipInfo]:
    """Return the members that hold the samples. Version 1 has one, and version 2 has several."""
    names = set(archive.namelist())
    count = sum(name.startswith(f"{stem}-") for name in names)
    wanted = [f"{stem}-{number + 1}" for number in range(count)] or [stem]
    if not names.issuperset(wanted):
        raise cut_short(path, "some of its samples are missing")
    return [archive.getinfo(name) for name in wanted]


def _logic(
    path: Path,
    archive: zipfile.ZipFile,
    members: list[zipfile.ZipInfo],
    probes: dict[int, str],
    width: int,
    interval: float,
) -> list[Channel]:
    turns: dict[int, list[Indices]] = {number: [] for number in probes}
    first = last = np.empty((0, width), np.uint8)
    samples = edges = 0
    for member in members:
        with archive.open(member) as stream:
            while data := stream.read(_BLOCK * width):
                block = np.frombuffer(data, np.uint8).reshape(-1, width)
                if not samples:
                    first = last = block[:1]
                changes = block ^ np.concatenate((last, block[:-1]))
                rows = np.flatnonzero(changes.any(axis=1))
                for number, found in turns.items():
                    byte, bit = divmod(number - 1, 8)
                    found.append(samples + rows[changes[rows, byte] >> bit & 1 == 1])
                    edges += len(found[-1])
                check_count(path, edges)
                samples, last = samples + len(block), block[-1:]
    if not samples:
        raise cut_short(path, "it holds no samples")
    initial = np.unpackbits(first, bitorder="little")
    channels = []
    for number, name in probes.items():
        times = np.concatenate(turns.pop(number), dtype=np.float64)
        times *= interval
        logic = Logic(bool(initial[number - 1]), times, interval, 0.0, samples)
        channels.append(Channel(name, logic))
    return channels
