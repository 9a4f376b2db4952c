"""Reads LeCroy .trc files of template 2.3, with one record or a sequence of segments."""

import struct
from pathlib import Path
from typing import Any

import numpy as np

from hilbench.errors import UsageError
from hilbench.files.text import quoted
from hilbench.offline.readers.channel import Channel, analog, check_count, cut_short, spectrum_error
from hilbench.offline.readers.options import ReadOptions
from hilbench.units import show

MARK = b"WAVEDESC\0\0\0\0\0\0\0\0LECROY_2_"
_DESCRIPTOR = 346  # bytes


def read_lecroy(path: Path, head: bytes, options: ReadOptions) -> list[Channel]:
    """Read the file's one channel. `head` is its start, in which `MARK` is found."""
    begin = head.index(MARK)
    header = head[begin : begin + _DESCRIPTOR]
    if len(header) < _DESCRIPTOR:
        raise cut_short(path, "its header is incomplete")
    order = "<" if header[34] else ">"

    def at(place: int, kind: str) -> Any:
        return struct.unpack_from(order + kind, header, place)[0]

    vertical, horizontal = (
        header[n : n + 48].partition(b"\0")[0].decode("latin-1") for n in (196, 244)
    )
    if horizontal.lower() == "hz":
        raise spectrum_error(path)
    if vertical not in ("V", "") or horizontal.lower() not in ("s", ""):
        raise UsageError(
            f"{path} holds {quoted(vertical)} against {quoted(horizontal)}, and not volts against "
            "seconds. Save a voltage channel."
        )
    # The descriptor, the user's text, a reserved block, the trigger times, and two more blocks.
    blocks = [at(place, "I") for place in range(36, 60, 4)]
    width, points, segments = 2 if at(32, "h") else 1, at(116, "I"), max(at(144, "i"), 1)
    offset = begin + sum(blocks)
    if offset + points * width > path.stat().st_size or segments > points:
        raise cut_short(path, f"it has fewer than its {points:,} samples")
    segment, count = options.choose_segment(path, segments), points // segments
    check_count(path, count)
    codes = np.fromfile(path, f"{order}i{width}", count, offset=offset + segment * count * width)

    source, start = at(344, "h"), at(180, "d")
    name = f"CH{source + 1}" if 0 <= source < 8 else "CH1"
    notes = []
    if segments > 1:
        notes.append(f"{name} is segment {segment + 1} of a sequence of {segments}.")
        if blocks[3] >= 16 * segments:
            place = begin + sum(blocks[:3]) + 16 * segment
            trigger, start = np.fromfile(path, f"{order}f8", 2, offset=place).tolist()
            notes[0] += f" Its trigger came {show(trigger, 's')} after the first." * bool(segment)
    volts = at(156, "f") * codes.astype(np.float64) - at(160, "f")
    return [analog(path, name, volts, at(176, "f"), start, notes)]
