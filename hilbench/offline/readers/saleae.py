"""Reads Saleae Logic 2 binary exports of version 0. Each file is one channel, and names it."""

import struct
from pathlib import Path

import numpy as np

from hilbench.errors import UsageError
from hilbench.offline.readers.channel import (
    Channel,
    analog,
    check_count,
    cut_short,
    sample_interval,
)
from hilbench.signals.logic import Logic
from hilbench.signals.shape import Floats

_KIND = struct.Struct("<8sii")  # identifier, version, 0 for digital or 1 for analog
_DIGITAL = struct.Struct("<IddQ")  # initial state, begin, end, transitions
_ANALOG = struct.Struct("<dQQQ")  # begin, sample rate, downsampling, samples


def read_saleae(path: Path) -> list[Channel]:
    with path.open("rb") as file:
        head = file.read(_KIND.size + _ANALOG.size)
    try:
        _, version, kind = _KIND.unpack_from(head)
        if version != 0 or kind not in (0, 1):
            raise UsageError(
                f"{path} is a Saleae export of version {version}, type {kind}, which cannot be "
                "read. Export it as CSV."
            )
        fields = (_ANALOG if kind else _DIGITAL).unpack_from(head, _KIND.size)
    except struct.error:
        raise cut_short(path, "its header is incomplete") from None
    if kind:
        begin, rate, downsampling, count = fields
        volts = _values(path, _ANALOG.size, "<f4", count)
        return [analog(path, path.stem, volts, downsampling / rate if rate else 0, begin)]
    initial, begin, end, count = fields
    edges = _values(path, _DIGITAL.size, "<f8", count)
    if not (end - begin < 1e9 and (np.diff(edges, prepend=begin, append=end) >= 0).all()):
        raise cut_short(path, "its times are not in order")
    interval = sample_interval(edges, 1e-9)
    samples = round((end - begin) / interval)
    return [Channel(path.stem, Logic(bool(initial), edges, interval, begin, samples))]


def _values(path: Path, header: int, kind: str, count: int) -> Floats:
    offset = _KIND.size + header
    present = (path.stat().st_size - offset) // np.dtype(kind).itemsize
    if present < count:
        raise cut_short(path, f"it has {present:,} of its {count:,} values")
    check_count(path, count)
    with np.errstate(invalid="ignore"):  # a NaN is refused later, by name
        return np.fromfile(path, kind, count, offset=offset).astype(np.float64)
