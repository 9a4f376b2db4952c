"""Turns bytes into text, whatever editor or spreadsheet saved them."""

import codecs
import contextlib
import re
import tomllib
import unicodedata
from pathlib import Path
from typing import Any

from hilbench.errors import UsageError

MEGABYTE = 1_000_000
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# Two kanji in a row, kana, or a sign whose first byte Western text does not use.
_JAPANESE = re.compile("[\u4e00-\u9fff]{2}|[\u3000-\u30ff\uff01-\uff5eμΩ℃±≦≧]")
# A power or a footnote's mark would otherwise become one more digit of the number before it.
_RAISED = re.compile(r"(?<=\d)(?=[⁰¹²³⁴-⁻①-⑳¼-¾])")
_SIGNS = str.maketrans(
    dict(zip("\u2212\u2013\u2014\u2015≦⩽≧⩾〜∼、【】", "----≤≤≥≥~~,[]", strict=True))
    | dict.fromkeys("\u200b\ufeff", "")
)


def check_size(path: Path, most_bytes: int) -> None:
    """Refuse a missing, empty or oversized file before reading any of it."""
    try:
        size = path.stat().st_size
    except OSError as error:
        raise UsageError(f"{path}: {error.strerror}. Check the path.") from None
    if not path.is_file():
        raise UsageError(f"{path} is not a file. Name the file itself.")
    if size == 0:
        raise UsageError(f"{path} is empty. Check that it was saved.")
    if size > most_bytes:
        raise UsageError(
            f"{path} has {size / MEGABYTE:.1f} MB, over the {most_bytes / MEGABYTE:g} MB allowed "
            "for this kind of file. Check that it is the right one."
        )


def detect_encoding(data: bytes) -> str:
    """Return the encoding of a file or of its start: Unicode, GBK, Shift-JIS or Windows-1252."""
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    head = data[:4096]
    if head.count(0) > len(head) // 4:
        return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        codecs.getincrementaldecoder("utf-8")().decode(data)
    except UnicodeDecodeError:
        pass
    else:
        return "utf-8"
    if _is_chinese(data):
        return "gb18030"
    return "cp932" if _is_japanese(data) else "cp1252"


def _is_chinese(data: bytes) -> bool:
    # "µA" in Windows-1252 is also a valid GBK character, but a rare one. Everyday Chinese,
    # with μ and Ω, stays inside GB2312. So does the "öß" of "Größe", which is taken out first.
    data = re.sub(rb"(?<=[A-Za-z])[\xe4\xf6\xfc]\xdf", b"", data)
    text = codecs.getincrementaldecoder("gb18030")("replace").decode(data)
    wide = "".join(character for character in text if not character.isascii())
    words = "".join(re.findall(r"[^\0-\x7f]{2,}", text))
    # The traditional characters in daily use are the first level of Big5.
    traditional = {c for c in set(words) if b"\xa4" <= c.encode("big5", "ignore") < b"\xc7"}
    common = sum(c in traditional or bool(c.encode("gb2312", "ignore")) for c in wide)
    return bool(wide) and "\ufffd" not in wide and common >= 0.8 * len(wide)


def _is_japanese(data: bytes) -> bool:
    # A curly quote before a letter in Windows-1252 is one valid kanji, so one proves nothing.
    text = codecs.getincrementaldecoder("cp932")("replace").decode(data)
    return not re.search("[\ufffd\ue000-\uf8ff]", text) and bool(_JAPANESE.search(text))


def read_text(path: Path, most_bytes: int = MEGABYTE) -> str:
    """Return the file's text with LF line ends. Raises UsageError if it is not text."""
    check_size(path, most_bytes)
    try:
        return decode_text(path.read_bytes(), path)
    except OSError as error:
        raise UsageError(f"{path}: {error.strerror}. Check its permissions.") from None


def decode_text(data: bytes, source: Path | str) -> str:
    """Return the text of these bytes with LF line ends. `source` names them in an error."""
    try:
        text = data.decode(detect_encoding(data))
    except UnicodeDecodeError:
        text = "\0"
    if "\0" in text:
        raise UsageError(f"{source} is not text in a known encoding. Save it as UTF-8.")
    return text.replace("\r\n", "\n").replace("\r", "\n").lstrip("\ufeff").rstrip("\x1a")


def plain(text: str) -> str:
    """Replace full-width letters and typographic signs by those of an English keyboard."""
    return unicodedata.normalize("NFKC", _RAISED.sub("^", text)).translate(_SIGNS).strip()


def quoted(text: str) -> str:
    """Return a user's text in quotes, short and safe enough for a message on a terminal."""
    shown = "".join(c if c.isprintable() else " " for c in text[:60])
    return f'"{shown}{"..." * (len(text) > 60)}"'


def parse_toml(text: str, path: Path | str) -> dict[str, Any]:
    """Return the tables of a TOML text. Raises UsageError, naming `path`, if it is not valid."""
    with contextlib.suppress(ValueError, RecursionError):
        return tomllib.loads(text)
    try:
        # Text pasted from a web page or typed on a Chinese keyboard has blanks that TOML refuses.
        return tomllib.loads(text.replace("\u00a0", " ").replace("\u3000", " "))
    except (ValueError, RecursionError) as error:
        raise UsageError(
            f"{path}: not valid TOML: {error}. Text needs straight quotes (single ones around a "
            "backslash), and numbers a decimal point."
        ) from None
