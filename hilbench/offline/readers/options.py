"""What a user may say about a capture whose file does not say it."""

from dataclasses import dataclass
from pathlib import Path
from typing import Self

from hilbench.errors import UsageError
from hilbench.files.quantities import Unreadable, read_quantity
from hilbench.files.text import quoted
from hilbench.files.vocabulary import read_unit


@dataclass(frozen=True)
class ReadOptions:
    """Each is None unless the user gave it."""

    time_unit: float | None = None  # seconds for each unit of the time column
    voltage_unit: float | None = None  # volts for each unit of a channel's column
    interval: float | None = None  # seconds
    segment: int | None = None  # of a sequence record, from 1

    @classmethod
    def from_text(
        cls,
        time_unit: str | None = None,
        voltage_unit: str | None = None,
        interval: str | None = None,
        segment: int | None = None,
    ) -> Self:
        """Read texts such as "ms", "mV" and "2us". Raises UsageError for one that is wrong."""
        return cls(
            _size("--time-unit", time_unit, "s", "s, ms, us or ns"),
            _size("--voltage-unit", voltage_unit, "V", "V or mV, or a step such as 0.8mV"),
            _size("--sample-interval", interval, "s", "a time such as 2us, or a rate such as 1MHz"),
            segment,
        )

    def choose_segment(self, path: Path, count: int) -> int:
        """Return the segment to read, from 0. Segments are apart in time, so never joined."""
        if self.segment is None and count > 1:
            raise UsageError(
                f"{path} is a sequence record of {count:,} segments, each with its own trigger. "
                f"Choose one with --segment, from 1 to {count}."
            )
        if self.segment is not None and not 1 <= self.segment <= count:
            raise UsageError(f"{path} has no segment {self.segment}. Give 1 to {count}.")
        return (self.segment or 1) - 1


def capture_unit(text: str) -> tuple[float, str] | None:
    """Return a unit's factor and base, as `read_unit` does. "MS" and "MV" are milli here."""
    unit = read_unit(text) if text.strip() not in ("", "%") else None
    return (1e-3, unit[1]) if unit in ((1e6, "s"), (1e6, "V"), (1e6, "A")) else unit


def _size(option: str, text: str | None, base: str, accepted: str) -> float | None:
    if text is None:
        return None
    is_interval = option == "--sample-interval"
    try:
        quantity = read_quantity(f"1 {text}" if text[:1].isalpha() and not is_interval else text)
        factor, unit = capture_unit(quantity.unit or base) or (0.0, "")
        size = quantity.number * factor
    except Unreadable:
        size, unit = 0.0, ""
    if not 1e-15 <= size <= 1e12 or unit not in (base, "Hz" if is_interval else base):
        raise UsageError(f"{option} {quoted(text)} is not understood. Give {accepted}.")
    return 1 / size if unit == "Hz" else size
