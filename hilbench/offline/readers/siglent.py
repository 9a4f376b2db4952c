"""Reads Siglent .bin files of layout V1.0, as the SDS1000X-E family saves them.

RigolWFM does not recognise real files of this layout, because their unit words hold rubbish.
"""

import struct
from pathlib import Path

import numpy as np

from hilbench.offline.readers.channel import Channel, analog, check_count, cut_short

_SAMPLES = 0x800
_SCALES, _OFFSETS, _DIGITAL, _POINTS, _RATE = 0x10, 0x50, 0x90, 0xF4, 0xF8
_CODES_A_DIVISION = 25


def is_siglent(head: bytes) -> bool:
    """Return True if the file's start has this layout. It has no signature."""
    if len(head) < _SAMPLES or not {1} <= set(struct.unpack_from("<4I", head)) <= {0, 1}:
        return False
    scales = [_value(head, _SCALES + 16 * n) for n in _enabled(head)]
    return all(1e-5 < scale < 1e5 for scale in scales) and 0.01 < _value(head, _RATE) < 1e12


def read_siglent(path: Path, head: bytes) -> list[Channel]:
    """Read each analog channel that was on."""
    (points,) = struct.unpack_from("<I", head, _POINTS)
    enabled, interval = _enabled(head), 1 / _value(head, _RATE)
    if _SAMPLES + points * len(enabled) > path.stat().st_size:
        raise cut_short(path, f"it has fewer than its {points:,} samples a channel")
    check_count(path, points * len(enabled))
    channels = []
    for place, number in enumerate(enabled):
        codes = np.fromfile(path, np.uint8, points, offset=_SAMPLES + place * points)
        scale, offset = (_value(head, start + 16 * number) for start in (_SCALES, _OFFSETS))
        name = f"CH{number + 1}"
        notes = [f"{path.name} does not record the probe's ratio. Check the volts."]
        if offset:
            notes.append(
                f"{name} has an offset of {offset:g} V, which was subtracted. Readers of this "
                "format disagree on its sign, so save a CSV when levels matter."
            )
        if head[_DIGITAL] == 1:
            notes.append(f"The digital channels of {path.name} are not read.")
        volts = (codes - 128.0) * scale / _CODES_A_DIVISION - offset
        channels.append(analog(path, name, volts, interval, -points * interval / 2, notes))
    return channels


def _enabled(head: bytes) -> list[int]:
    return [number for number, flag in enumerate(struct.unpack_from("<4I", head)) if flag]


def _value(head: bytes, place: int) -> float:
    """Return a number with its magnitude, in which 8 is ×1 and each step is ×1000."""
    value, magnitude = struct.unpack_from("<dI", head, place)
    return float(value * 1000.0 ** (magnitude - 8)) if magnitude <= 16 else np.nan
