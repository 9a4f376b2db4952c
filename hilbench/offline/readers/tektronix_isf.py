"""Reads Tektronix .isf files: a text header of KEY value pairs, and then the curve."""

import re
from pathlib import Path

import numpy as np

from hilbench.errors import UsageError
from hilbench.files.text import quoted
from hilbench.offline.readers.channel import Channel, analog, check_count, cut_short, spectrum_error
from hilbench.offline.readers.options import capture_unit

CURVE = re.compile(rb":CURVE? +#([1-9])")
_KINDS = {"RI": "i", "RP": "u", "FP": "f"}
_SIZES = ("i1", "i2", "i4", "u1", "u2", "u4", "f4", "f8")


def read_isf(path: Path, head: bytes) -> list[Channel]:
    """Read the file's one curve. `head` is its start, in which `CURVE` is found."""
    curve = CURVE.search(head)
    assert curve is not None
    pairs = re.findall(r'(?<!\w)(\w+) ("[^"]*"|[^;]*);', head[: curve.start()].decode("latin-1"))

    def field(short: str, default: str = "") -> str:
        # A scope writes each key in full, or cut to its first letters.
        return next((v.strip('" ') for k, v in pairs if k.upper().startswith(short)), default)

    if field("XUN").lower() == "hz" or field("DOM").upper().startswith("FREQ"):
        raise spectrum_error(path)
    factor, unit = capture_unit(field("YUN", "V")) or (1.0, "")
    if unit != "V" or field("XUN", "s").lower() != "s":
        raise UsageError(
            f"{path} holds {quoted(field('YUN'))} against {quoted(field('XUN'))}, and not volts "
            "against seconds. Save a voltage channel."
        )
    kind = _KINDS.get(field("BN_F", "RI").upper(), "?") + field("BYT_N", "2")
    offset = curve.end() + int(curve[1])
    try:
        length = int(head[curve.end() : offset])
        step, scale = float(field("XIN")), float(field("YMU"))
        first, place, zero, code_zero = (
            float(field(k, "0")) for k in ("XZE", "PT_O", "YZE", "YOF")
        )
    except ValueError:
        raise cut_short(path, "its header lacks a number") from None
    if kind not in _SIZES:
        raise cut_short(path, "its samples are of an unknown size")
    if not 0 <= length <= path.stat().st_size - offset:
        raise cut_short(path, f"it has less than its {length:,} bytes of samples")
    order = "<" if field("BYT_O").upper() == "LSB" else ">"
    check_count(path, length // int(kind[1]))
    codes = np.fromfile(path, order + kind, length // int(kind[1]), offset=offset)
    volts = (zero + scale * (codes.astype(np.float64) - code_zero)) * factor

    source = field("WFI").partition(",")[0].strip()
    name = source.upper() if re.fullmatch(r"\w{2,12}", source) else "CH1"
    notes, interval = [], step
    if field("PT_F").upper().startswith("ENV"):
        volts, interval = volts[: len(volts) // 2 * 2].reshape(-1, 2).mean(axis=1), 2 * step
        notes.append(f"{name} is an envelope. The middle of each minimum and maximum is used.")
    if path.stat().st_size - offset - length > 100:
        notes.append(f"{path.name} has more after its first curve, which is not read.")
    return [analog(path, name, volts, interval, first - place * step, notes)]
