"""Reads scopes' own binary formats through RigolWFM: Rigol, Keysight, Tektronix and others."""

import contextlib
import io
from pathlib import Path
from typing import Any

import numpy as np

from hilbench.errors import UsageError
from hilbench.files.text import MEGABYTE, check_size
from hilbench.offline.readers.channel import Channel, analog, cut_short, spectrum_error
from hilbench.offline.readers.options import ReadOptions
from hilbench.signals.logic import from_levels

# A byte in the file becomes some 30 in memory.
_MOST_BYTES = 100 * MEGABYTE
_FORMATS = "a scope's CSV or binary file, a sigrok session, a VCD or a Saleae export"
_DOUBTS = {
    "wfm1000z": "The volts of a DS1000Z .wfm file can be off by several volts, because no exact "
    "formula for them is known. Its times are right. Save a CSV when levels matter.",
    "siglent_bin": "Readers of Siglent's .bin files disagree on the sign of a channel's offset. "
    "Save a CSV when levels matter.",
}
_HERTZ = (6).to_bytes(4, "little")  # the unit's code in Keysight's and Rigol's .bin files


def read_scope_binary(path: Path, head: bytes, options: ReadOptions) -> list[Channel]:
    """Read each voltage and logic channel. `head` is the start of the file."""
    check_size(path, _MOST_BYTES)
    if _is_spectrum(head):
        raise spectrum_error(path)
    saved = _parse(path, 0)
    if getattr(saved, "iq_info", None):
        raise UsageError(f"{path} holds I and Q samples of a spectrum. Save a voltage channel.")
    segments = getattr(saved, "frame_count", 1)
    if segment := options.choose_segment(path, segments):
        saved = _parse(path, segment)

    notes = [_DOUBTS[saved.parser_name]] if saved.parser_name in _DOUBTS else []
    if segments > 1:
        notes.append(f"This is segment {segment + 1} of a sequence of {segments}.")
    channels = []
    for each in saved.channels:
        if each.volts is None or each.times is None:
            continue
        name, times = f"CH{each.channel_number}", each.times
        if getattr(each.unit, "name", "") in ("a", "w"):
            notes.append(f"{name} is left out: it is in {each.unit.name.upper()}, not in volts.")
            continue
        if len(each.volts) != len(times) or len(times) < max(each.points, 2):
            raise cut_short(path, f"{name} has {len(each.volts):,} of its {each.points:,} samples")
        interval = float(times[-1] - times[0]) / (len(times) - 1)
        volts = np.asarray(each.volts, dtype=np.float64)
        channels.append(analog(path, name, volts, interval, float(times[0]), notes))
    if saved.logic_times is not None:
        if not (len(saved.logic_times) and 0 < saved.logic_seconds_per_point < np.inf):
            raise cut_short(path, "its logic channels have no times")
        for name, levels in saved.logic_channels.items():
            logic = from_levels(levels != 0, saved.logic_times, saved.logic_seconds_per_point)
            channels.append(Channel(name, logic, notes))
    return channels


def _is_spectrum(head: bytes) -> bool:
    """Look at the horizontal unit, which RigolWFM takes for seconds whatever it is."""
    if head[2:7] == b":WFM#":
        return b"Hz\0" in head[490:516]  # where the unit is depends on the version
    if head[:2] in (b"AG", b"RG"):
        place = (16 if head[2:4] == b"03" else 12) + 48
        return head[place : place + 4] == _HERTZ
    return False


def _parse(path: Path, segment: int) -> Any:
    try:
        from RigolWFM import wfm
    except ImportError:
        raise UsageError(
            f"{path} is a binary file. If a scope saved it, reading it needs RigolWFM: "
            'run pip install "RigolWFM>=1.6" (the "captures" extra), or save it as CSV.'
        ) from None
    try:
        wfm.detect_model(str(path))
    except wfm.Parse_WFM_Error:
        raise UsageError(f"{path} is in no known capture format. Give {_FORMATS}.") from None
    try:
        # Its remarks must not end up in JSON on standard output.
        with contextlib.redirect_stdout(io.StringIO()):
            return wfm.Wfm.from_file(str(path), frame=segment)
    except Exception as error:  # its parsers raise whatever a bad byte leads to
        if "segment" in str(error).lower():
            raise UsageError(
                f"{path} is a sequence record, whose segments cannot be read from this format. "
                "Save one segment."
            ) from None
        raise UsageError(
            f"{path} is truncated, or of a kind that RigolWFM cannot read ({str(error)[:200]!r}). "
            "Save it again, or save it as CSV."
        ) from None
