"""Where serials come from, and which of them are accepted."""

import codecs
import re
import time
from collections.abc import Callable, Iterator

from hilbench.errors import UsageError
from hilbench.results.identity import folded
from hilbench.run.options import clean_text

_CHUNK = 4096
_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")  # xlsx and xls
_SECOND_ENTER = 0.2  # seconds; a scanner that ends with CR and LF presses Enter twice
# A scanner is a keyboard, so a Chinese input method widens its letters and changes its signs.
_FULL_WIDTH = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)}
_CHANGED_SIGNS = re.compile(r"[ -~]*(?:[。、【】《》「」“”‘’·—…￥][ -~]*)+")


def lines(read: Callable[[int], bytes | None]) -> Iterator[str]:
    """UTF-8, or UTF-16 with its mark. Any line end counts at once, without waiting for more."""
    data = read(_CHUNK) or b""
    if data in (b"\xff", b"\xfe"):
        data += read(_CHUNK) or b""
    wide = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    if data.startswith(_WORKBOOKS):
        yield "\ufffd"  # refused once as not text, rather than mined for lines that look like it
        return
    decoder = codecs.getincrementaldecoder("utf-16" if wide else "utf-8")("replace")
    rest = ""
    while data:
        *whole, rest = re.split(r"\r\n|\r|\n", rest + decoder.decode(data))
        # Files that were joined together have a byte-order mark at the start of each.
        yield from (line.lstrip("\ufeff") for line in whole)
        rest = rest.lstrip()[:_CHUNK]  # an endless line is refused all the same
        data = read(_CHUNK) or b""
    if rest := (rest + decoder.decode(b"", final=True)).lstrip("\ufeff"):
        yield rest


def feed_from_terminal(source: Iterator[str], offer: Callable[[str], object]) -> None:
    before = -_SECOND_ENTER
    for line in source:
        now = time.monotonic()
        if line.strip() or now - before > _SECOND_ENTER:
            offer(line)
        before = now


class SerialRule:
    def __init__(self, pattern: str | None, reference: str | None) -> None:
        self.reference = None if reference is None else clean_text("reference serial", reference)
        if pattern == "":
            raise UsageError("The serial pattern is empty. Give one, or leave the option out.")
        try:
            self.pattern = None if pattern is None else re.compile(pattern)
        except (re.error, OverflowError) as error:
            raise UsageError(
                f"--serial-pattern is not a regular expression ({error}). "
                "Write it like 'SN[0-9]{6}'."
            ) from None

    def serial(self, text: str) -> str:
        """Empty for a unit that is to be numbered. Raises UsageError for a misread."""
        if not text.strip():
            if self.pattern:
                raise UsageError("With a serial pattern, every unit needs a serial. Scan it.")
            return ""
        serial = clean_text("serial", text)
        # Tab and three separators (EOT, GS, RS) are a 2D barcode's own; other controls are not.
        if re.search("[\0-\3\5-\b\n-\x1c\x1f\x7f-\x9f\ufffd\ud800-\uf8ff]", serial):
            raise UsageError(
                "The serial is not one line of UTF-8 text. Scan again, or save the list as UTF-8."
            )
        if self.reference and folded(serial) == folded(self.reference):
            return self.reference
        if self.pattern and self.pattern.fullmatch(serial):
            return serial
        serial = serial.translate(_FULL_WIDTH)
        if _CHANGED_SIGNS.fullmatch(serial):
            raise UsageError(
                "The serial has Chinese punctuation. Switch the input method to English, and "
                "scan again."
            )
        if self.pattern and not self.pattern.fullmatch(serial):
            hint = " Caps Lock may be on." * bool(self.pattern.fullmatch(serial.swapcase()))
            raise UsageError(f"The serial does not match {self.pattern.pattern}.{hint} Scan again.")
        return serial
