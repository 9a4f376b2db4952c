"""Reads the files of scopes and logic analysers. A format is told by content, not by name."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from hilbench.errors import UsageError
from hilbench.files.text import MEGABYTE, check_size, detect_encoding, read_text
from hilbench.offline.readers import lecroy, siglent, tektronix_isf
from hilbench.offline.readers.channel import MOST_BYTES, Channel
from hilbench.offline.readers.i2c_log import Log, is_log, read_log
from hilbench.offline.readers.options import ReadOptions
from hilbench.offline.readers.saleae import read_saleae
from hilbench.offline.readers.scope_binary import read_scope_binary
from hilbench.offline.readers.sigrok import read_sigrok
from hilbench.offline.readers.vcd import read_vcd

__all__ = ["Channel", "Log", "ReadOptions", "read_capture", "read_log_file"]

_HEAD = MEGABYTE // 4
_BINARY_HEADER = 8192  # bytes in which a binary format's mark is looked for
_MOST_LOG_BYTES = 50 * MEGABYTE


def read_log_file(path: Path) -> Log | None:
    """Return the messages of a decoded I2C log, or None if the file is something else."""
    head = _head(path)
    text = head.decode(detect_encoding(head), "replace")
    if "\0" in text or not is_log(text):
        return None
    return read_log(path, read_text(path, _MOST_LOG_BYTES))


def read_capture(path: Path, options: ReadOptions | None = None) -> list[Channel]:
    """Return every channel of one file. Raises UsageError if it cannot be read in full."""
    options, head = options or ReadOptions(), _head(path)
    # A damaged scale gives infinities, which are then refused by name.
    with np.errstate(all="ignore"):
        channels = _read_own_format(path, head, options)
        if channels is None:
            channels = _read_csv(path, head, options)
        elif channels and replace(options, segment=None) != ReadOptions():
            note = (
                f"{path.name} has its own units and interval, so the options for them are unused."
            )
            channels[0] = replace(channels[0], notes=[*channels[0].notes, note])
    if not channels:
        raise UsageError(f"{path} holds no voltage or logic channel. Save the capture again.")
    return channels


def _head(path: Path) -> bytes:
    check_size(path, MOST_BYTES)
    try:
        with path.open("rb") as file:
            return file.read(_HEAD)
    except OSError as error:
        raise UsageError(f"{path}: {error.strerror}. Check its permissions.") from None


def _read_own_format(path: Path, head: bytes, options: ReadOptions) -> list[Channel] | None:
    """Read an instrument's or a program's own format. Returns None for a table of text."""
    header = head[:_BINARY_HEADER]
    if lecroy.MARK in header:
        return lecroy.read_lecroy(path, head, options)
    text = head.decode(detect_encoding(head), "replace").lstrip("\ufeff")
    if head.startswith(b"PK\x03\x04"):
        channels = read_sigrok(path)
    elif head.startswith(b"<SALEAE>"):
        channels = read_saleae(path)
    elif tektronix_isf.CURVE.search(header):
        channels = tektronix_isf.read_isf(path, head)
    elif siglent.is_siglent(head):
        channels = siglent.read_siglent(path, head)
    elif header.replace(b"\0", b"").startswith(b"Title:") and b"Plotname" in header.replace(
        b"\0", b""
    ):
        raise UsageError(
            f"{path} is a simulator's raw file. In LTspice, choose File, Export data as text."
        )
    # Some scopes' own formats begin with a text header.
    elif any(code in text for code in "\0\1\2\3\4\5\6\7") or (
        path.suffix.lower() in (".isf", ".hdr") or text.startswith("<?xml")
    ):
        return read_scope_binary(path, head, options)
    elif "$timescale" in text or text.lstrip().startswith(("$date", "$version", "$var", "$scope")):
        channels = read_vcd(path)
    else:
        return None
    options.choose_segment(path, 1)
    return channels


def _read_csv(path: Path, head: bytes, options: ReadOptions) -> list[Channel]:
    # pandas takes a second to load, and only this reader needs it.
    from hilbench.offline.readers.csv_file.samples import read_csv

    options.choose_segment(path, 1)
    encoding = detect_encoding(head)
    text = head.decode(encoding, "replace").lstrip("\ufeff")
    return read_csv(path, text, encoding, options, whole=len(head) < _HEAD)
