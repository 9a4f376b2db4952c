"""Files that scopes and logic analysers save. A format is told by content, not by file name."""

from pathlib import Path

from hilbench.errors import UsageError
from hilbench.files.text import MEGABYTE, check_size, detect_encoding
from hilbench.offline.readers.channel import MOST_BYTES, Channel

__all__ = ["Channel", "read_capture"]

_HEAD = MEGABYTE // 4


def read_capture(path: Path) -> list[Channel]:
    """Every channel of one file. A file that cannot be read in full is a UsageError."""
    check_size(path, MOST_BYTES)
    try:
        with path.open("rb") as file:
            head = file.read(_HEAD)
        channels = _read(path, head)
    except OSError as error:
        raise UsageError(f"{path}: {error.strerror}. Check its permissions.") from None
    if not channels:
        raise UsageError(f"{path} holds no voltage or logic channel. Save the capture again.")
    return channels


def _read(path: Path, head: bytes) -> list[Channel]:
    # Each reader is imported when needed: pandas and RigolWFM take a second to load.
    if head.startswith(b"PK\x03\x04"):
        from hilbench.offline.readers.sigrok import read_sigrok

        return read_sigrok(path)
    if head.startswith(b"<SALEAE>"):
        from hilbench.offline.readers.saleae import read_saleae

        return read_saleae(path)
    encoding = detect_encoding(head)
    text = head.decode(encoding, "replace").lstrip("\ufeff")
    is_binary = sum(map(text.count, "\0\1\2\3\4\5\6\7")) > 0
    # Some scopes' own formats begin with a text header.
    if is_binary or path.suffix.lower() in (".isf", ".hdr") or text.startswith("<?xml"):
        from hilbench.offline.readers.scope_binary import read_scope_binary

        return read_scope_binary(path)
    if "$timescale" in text or text.lstrip().startswith(("$date", "$version", "$var", "$scope")):
        from hilbench.offline.readers.vcd import read_vcd

        return read_vcd(path)
    from hilbench.offline.readers.csv_samples import read_csv

    return read_csv(path, text, encoding, whole=len(head) < _HEAD)
