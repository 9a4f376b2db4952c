"""Ways in which editors and spreadsheets save the same text."""

import codecs
from pathlib import Path

SAVED = {
    "utf-8": lambda text: text.encode(),
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "utf-16 big-endian": lambda text: codecs.BOM_UTF16_BE + text.encode("utf-16-be"),
    "utf-16 unmarked": lambda text: text.encode("utf-16-le"),
    # Each code page lacks one of the two signs, so its users type another.
    "gbk": lambda text: text.replace("µ", "μ").encode("gbk"),
    "windows-1252": lambda text: text.replace("Ω", "Ohm").encode("cp1252"),
    "crlf": lambda text: text.replace("\n", "\r\n").encode(),
    "cr": lambda text: text.replace("\n", "\r").encode(),
    "empty lines": lambda text: ("\n\n" + text.replace("\n", "\n\n")).encode(),
    "no last line end": lambda text: text.rstrip().encode(),
}

# Small synthetic files, laid out as instruments and people save them.
CASES = Path(__file__).parent / "cases"
