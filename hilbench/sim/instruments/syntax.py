"""The grammar of IEEE 488.2 and SCPI-99: messages, headers and parameter types."""

import re
from dataclasses import dataclass
from functools import cache, lru_cache
from typing import NamedTuple

STANDARD_ERRORS = {
    -102: "Syntax error",
    -104: "Data type error",
    -108: "Parameter not allowed",
    -109: "Missing parameter",
    -113: "Undefined header",
    -131: "Invalid suffix",
    -221: "Settings conflict",
    -222: "Data out of range",
    -224: "Illegal parameter value",
    -230: "Data corrupt or stale",
    -350: "Queue overflow",
    -363: "Input buffer overrun",
    -410: "Query INTERRUPTED",
    -420: "Query UNTERMINATED",
}


class CommandError(Exception):
    """An entry for the error queue."""

    def __init__(self, code: int, text: str | None = None) -> None:
        self.code = code
        self.text = text or STANDARD_ERRORS[code]
        super().__init__(code, self.text)


class Node(NamedTuple):
    short: str
    long: str
    suffix: str
    optional: bool

    def accepts(self, word: str) -> bool:
        stem = word.rstrip("0123456789")
        if stem != self.short and stem != self.long:
            return False
        suffix = word[len(stem) :]
        return suffix == self.suffix or (not suffix and self.suffix == "1")


@cache
def nodes(pattern: str) -> tuple[Node, ...]:
    """Read a header as manuals print it: `[:SENSe1]:CURRent[:DC]`. A suffix of 1 is optional."""
    return tuple(
        Node(short, (short + rest).upper(), suffix, bool(bracket) and suffix in ("", "1"))
        for bracket, short, rest, suffix in re.findall(r"(\[?):?([*A-Z]+)([a-z]*)(\d*)", pattern)
    )


def matches(pattern: tuple[Node, ...], words: tuple[str, ...]) -> bool:
    if not pattern:
        return not words
    if words and pattern[0].accepts(words[0]) and matches(pattern[1:], words[1:]):
        return True
    return pattern[0].optional and matches(pattern[1:], words)


class Unit(NamedTuple):
    """One command of a message, with its header made absolute."""

    words: tuple[str, ...]
    query: bool
    arguments: tuple[str, ...]


_PIECE = re.compile(r""""[^"]*"|'[^']*'|\([^)]*\)|[^"'(;,]+|.""", re.DOTALL)
_HEADER = re.compile(r"(\*[A-Z]+|:?[A-Z]\w*(?::[A-Z]\w*)*)(\?)?(?:\s+(.*))?", re.I | re.DOTALL)


def _split(text: str, separator: str) -> list[str]:
    parts = [""]
    for piece in _PIECE.findall(text):
        if piece == separator:
            parts.append("")
        else:
            parts[-1] += piece
    return [part.strip() for part in parts]


@lru_cache(maxsize=2048)
def parse(message: str) -> tuple[Unit, ...]:
    """Split at `;`. A header with no leading colon goes on from the last one's parent."""
    units = []
    path: tuple[str, ...] = ()
    for text in filter(None, _split(message, ";")):
        found = _HEADER.fullmatch(text)
        if not found:
            units.append(Unit((), False, ()))  # no header matches this
            break
        header, query, arguments = found.groups()
        words = tuple(header.upper().lstrip(":").split(":"))
        if header[0] != "*":
            words = words if header[0] == ":" else path + words
            path = words[:-1]
        units.append(Unit(words, bool(query), tuple(_split(arguments, ",")) if arguments else ()))
    return tuple(units)


_NUMBER = re.compile(r"([+-]?(?:\d+\.?\d*|\.\d+)(?:E[+-]?\d+)?)\s*([A-Z]*)")
_MULTIPLIERS = {"": 1.0, "K": 1e3, "M": 1e-3, "U": 1e-6, "N": 1e-9, "P": 1e-12}


@dataclass(frozen=True)
class Number:
    low: float = -1e30
    high: float = 1e30
    default: float | None = None
    unit: str = ""  # where the instrument takes suffixes such as mV
    whole: bool = False

    def named(self, text: str) -> float | None:
        """Return the value of MINimum, MAXimum or DEFault."""
        word = text.upper()
        if word in ("MIN", "MINIMUM"):
            return self.low
        if word in ("MAX", "MAXIMUM"):
            return self.high
        return self.default if word in ("DEF", "DEFAULT") else None

    def __call__(self, text: str) -> float:
        found = _NUMBER.fullmatch(text.upper())
        if not found:
            if (value := self.named(text)) is None:
                raise CommandError(-104)
            return value
        multiplier = found[2].removesuffix(self.unit)
        if found[2] and not (self.unit and multiplier in _MULTIPLIERS):
            raise CommandError(-131)
        value = within(float(found[1]) * _MULTIPLIERS[multiplier], self.low, self.high)
        return round(value) if self.whole else value


def within(value: float, low: float, high: float) -> float:
    """Refuse a value outside the span, forgiving the rounding of its ends."""
    if not low - abs(low) * 1e-9 <= value <= high + abs(high) * 1e-9:
        raise CommandError(-222)
    return value


class Choice:
    """One of some mnemonics, given back in short form as a query would answer it."""

    def __init__(self, *patterns: str) -> None:
        self._patterns = patterns

    def __call__(self, text: str) -> str:
        words = tuple(text.upper().split(":"))
        for pattern in map(nodes, self._patterns):
            if matches(pattern, words):
                return pattern[0].short + pattern[0].suffix
        raise CommandError(-224)


def flag(text: str) -> bool:
    word = text.upper()
    if word in ("ON", "OFF"):
        return word == "ON"
    if not _NUMBER.fullmatch(word):
        raise CommandError(-224)
    return Number(whole=True)(word) != 0


def string(text: str) -> str:
    if len(text) < 2 or text[0] not in "'\"" or text[-1] != text[0]:
        raise CommandError(-104)
    return text[1:-1].replace(text[0] * 2, text[0])


def channel_list(text: str) -> list[int]:
    """Read `(@101,103:105)`."""
    found = re.fullmatch(r"\(\s*@(.*)\)", text)
    if not found:
        raise CommandError(-104)
    channels: list[int] = []
    for item in found[1].split(",") if found[1].strip() else ():
        span = re.fullmatch(r"\s*(\d{1,4})\s*(?::\s*(\d{1,4})\s*)?", item)
        if not span:
            raise CommandError(-102)
        first, last = int(span[1]), int(span[2] or span[1])
        channels += range(first, last + 1) if first <= last else range(first, last - 1, -1)
    return channels


def keithley_event(entry: str) -> str:
    """Add the event's type and time to an error entry, as Keithley's touchscreen models do."""
    stamp = ";0;0 0" if entry.startswith("+0,") else ";1;1970/01/01 00:00:00.000"
    return entry.removeprefix("+")[:-1] + stamp + '"'


def block(data: bytes, digits: int) -> bytes:
    """Return a definite-length block."""
    return b"#%d%0*d" % (digits, digits, len(data)) + data
