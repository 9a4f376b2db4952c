"""Scopes' own binary formats, through RigolWFM: Rigol, Keysight, Siglent, Tektronix, LeCroy."""

import contextlib
import io
from pathlib import Path

import numpy as np

from hilbench.errors import UsageError
from hilbench.files.text import MEGABYTE, check_size
from hilbench.offline.readers.channel import Channel, analog, cut_short
from hilbench.signals.logic import from_levels

# A byte in the file becomes some 30 in memory.
_MOST_BYTES = 100 * MEGABYTE
_FORMATS = "a scope's CSV or binary file, a sigrok session, a VCD or a Saleae export"


def read_scope_binary(path: Path) -> list[Channel]:
    check_size(path, _MOST_BYTES)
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
            saved = wfm.Wfm.from_file(str(path))
    except Exception as error:  # its parsers raise whatever a bad byte leads to
        raise UsageError(
            f"{path} is truncated, or of a kind that RigolWFM cannot read ({str(error)[:200]!r}). "
            "Save it again, or save it as CSV."
        ) from None

    channels = []
    for each in saved.channels:
        if each.volts is None or each.times is None:
            continue
        name, times = f"CH{each.channel_number}", each.times
        if len(each.volts) != len(times) or len(times) < max(each.points, 2):
            raise cut_short(path, f"{name} has {len(each.volts):,} of its {each.points:,} samples")
        interval = float(times[-1] - times[0]) / (len(times) - 1)
        volts = np.asarray(each.volts, dtype=np.float64)
        channels.append(analog(path, name, volts, interval, float(times[0])))
    if saved.logic_times is not None:
        for name, levels in saved.logic_channels.items():
            logic = from_levels(levels != 0, saved.logic_times, saved.logic_seconds_per_point)
            channels.append(Channel(name, logic))
    return channels
