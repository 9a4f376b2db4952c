"""Work out from the top of a CSV where its samples are, and what its columns mean."""

import csv
import re
import unicodedata
from collections import Counter
from dataclasses import dataclass, replace
from pathlib import Path

from hilbench.errors import UsageError
from hilbench.offline.readers.channel import parse_rate
from hilbench.units import parse_unit

# The comma comes late because it may be the decimal mark. A space stands for any white space.
_DELIMITERS = ";\t|, "
_DECIMAL = r"[-+]?(?:\d+[.,]?\d*|[.,]\d+)(?:e[-+]?\d+)?"
_NUMBER = re.compile(rf"{_DECIMAL}|[-+]?(?:inf(?:inity)?|∞)", re.IGNORECASE)
_STAMP = re.compile(r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d:\d\d.*")
_UNIT_AT_END = re.compile(r"(.*?)\s*(?:[(\[](.*)[)\]]|(?:[_/ ]|(?<=\d))([^\W\d_]+))")
_UNIT_WORDS = re.compile(r"(nano|micro|milli|[nμum])?(?:(sec)(?:ond)?|(volt)|(amp)(?:ere)?)s?")
_TIME_NAMES = {"time", "t", "x", "x-axis", "timestamp", "zeit", "时间"}
_INDEX_NAMES = {"#", "index", "sample", "samples", "sequence", "n", "no", "number", "point"}

Rows = list[list[str]]


@dataclass(frozen=True)
class Column:
    place: int
    name: str
    unit: str

    @property
    def scale(self) -> float:
        """To seconds or volts."""
        return _unit(self.unit)[0]


@dataclass(frozen=True)
class Layout:
    delimiter: str
    decimal: str
    skip: int  # lines above the first sample
    time: Column | None  # None where each row is one `interval` on
    channels: list[Column]
    stamped: bool  # times are ISO 8601 dates
    interval: float | None  # from the settings, where rows are counted rather than timed
    start: float
    declared_rows: float


def split(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        line = " ".join(line.lstrip("#").split())
    cells = next(csv.reader([line[:100_000]], delimiter=delimiter, skipinitialspace=True), [])
    return [unicodedata.normalize("NFKC", c).replace("\u2212", "-").strip(" \t'") for c in cells]


def find_layout(path: Path, lines: list[str]) -> Layout:
    delimiter, rows, places = _split_rows(path, lines)
    skip = _first_samples(path, rows, places)
    above = [row for row in rows[:skip] if any(row) and not _is_samples(row, places, 1)]
    samples = [row for row in rows[skip:] if len(row) > places[-1]]
    columns = _columns(above, places)
    interval, start = _stated_timebase(above, lines[:skip])
    time, counted = _time_column(path, columns, interval)

    def is_channel(column: Column) -> bool:
        if column is time or _base(column.unit) not in ("V", ""):
            return False
        if time is None:
            return True
        if column.name.lower().strip(".") in _INDEX_NAMES:
            return False
        # Tektronix repeats the times beside each channel; pandas numbers the rows before them.
        repeats = all(row[column.place] == row[time.place] for row in samples)
        return not repeats and (bool(column.name) or column.place > time.place)

    channels = [
        replace(column, name=column.name or _setting(rows, "source", column.place - 4) or f"CH{n}")
        for n, column in enumerate(filter(is_channel, columns), 1)
    ]
    length = _setting(rows, "record length", 0).replace(",", ".")
    return Layout(
        delimiter=delimiter,
        decimal=_decimal_mark(path, samples, places),
        skip=skip,
        time=time,
        channels=channels,
        stamped=bool(time and samples and _STAMP.fullmatch(samples[0][time.place])),
        interval=interval if counted else None,
        start=start,
        declared_rows=float(length) if re.fullmatch(_DECIMAL, length.lower()) else 0,
    )


def _time_column(
    path: Path, columns: list[Column], interval: float | None
) -> tuple[Column | None, bool]:
    """The column that orders the rows, if any, and whether it counts samples, not time."""
    timed = [c for c in columns if c.name.lower() in _TIME_NAMES or _base(c.unit) == "s"]
    first = (timed or columns)[0]
    name, unit = first.name.lower().strip("."), first.unit.lower()
    counts = unit == "sequence" or (not timed and name in _INDEX_NAMES)
    if counts or (not timed and (interval or len(columns) == 1 or _base(unit) == "V")):
        if not interval:
            raise UsageError(
                f"{path} has no time column and states no sample interval. "
                "Save it with times, or add a first column of seconds."
            )
        return first if counts else None, True
    if unit and _base(unit) != "s":
        raise UsageError(
            f"{path}: the times are in {first.unit[:20]!r}, which is no known unit. "
            "Give them in s, ms, µs or ns."
        )
    return first, False


def _numeric(row: list[str]) -> set[int]:
    return {n for n, cell in enumerate(row) if _NUMBER.fullmatch(cell) or _STAMP.fullmatch(cell)}


def _is_samples(row: list[str], places: list[int], least: int) -> bool:
    """Keysight's header is "x-axis,1,2", so one cell of text rules a row out."""
    filled = {place for place in places if place < len(row) and row[place]}
    return len(filled) >= min(least, len(places)) and filled <= _numeric(row)


def _first_samples(path: Path, rows: Rows, places: list[int]) -> int:
    for number, row in enumerate(rows):
        if _is_samples(row, places, 2):
            return number
    raise _no_samples(path)


def _no_samples(path: Path) -> UsageError:
    return UsageError(
        f"{path} is in no known capture format: it has no rows of samples. "
        "A CSV needs a column of times and a column of volts for each channel."
    )


def _split_rows(path: Path, lines: list[str]) -> tuple[str, Rows, list[int]]:
    """The delimiter, the cells, and the columns of samples.

    These are the columns that keep holding numbers. Settings, whether above the samples or
    beside them as Tektronix and Siglent put them, stop after a few rows.
    """
    for least in (2, 1):
        for delimiter in _DELIMITERS if least == 2 else ",":
            rows = [split(line, delimiter) for line in lines]
            filled = [found for row in rows if len(found := _numeric(row)) >= least]
            later = filled[len(filled) // 2 :]
            counts = Counter(place for found in later for place in found)
            places = sorted(place for place, count in counts.items() if count > len(later) / 2)
            if len(places) >= least and len(filled) >= max(2, sum(map(any, rows)) // 10):
                return delimiter, rows, places
    raise _no_samples(path)


def _columns(above: Rows, places: list[int]) -> list[Column]:
    """Each column's name and unit, from the one or two rows over the samples."""
    blank = [""] * len(places)
    rows = [[row[p] if p < len(row) else "" for p in places] for row in above]
    # A title fills one cell, and a header all but the first at least.
    upper, lower = [row if all(row[1:] or row) else blank for row in [blank, blank, *rows][-2:]]
    names, units = lower, blank
    bare = [cell.strip("()[]") for cell in lower]
    # Siglent may write "Source,CH1" over "Second,Value".
    if (upper[0].lower(), bare[0].lower()) == ("source", "second"):
        names, units = upper, [cell if _base(cell) else "" for cell in bare]
    elif all(_base(cell) or cell.lower() == "sequence" for cell in bare):
        names, units = upper, bare
    # Rigol's PC software names the channels further up, and heads each "Voltage (V)".
    elif named := [row for row in rows if row[0].lower() == "channel data"]:
        names, units = named[0], [_column(0, cell, "").unit for cell in lower]
    return [_column(*each) for each in zip(places, names, units, strict=True)]


def _column(place: int, name: str, unit: str) -> Column:
    name = name.lstrip("#; ") or name
    if found := _UNIT_AT_END.fullmatch(name):
        stem, bracketed, suffix = found.groups("")
        # "Channel A" is a name, and "Time (min)" has a unit that must not pass for seconds.
        is_time = bracketed and stem.lower() in _TIME_NAMES
        if is_time or _base(bracketed) or _base(suffix) in ("s", "V"):
            name, unit = stem.removesuffix(" in"), bracketed or suffix
    # sigrok heads a column with its kind.
    return Column(place, "" if name == "logic" else name, unit)


def _unit(text: str) -> tuple[float, str]:
    if word := _UNIT_WORDS.fullmatch(text.lower()):
        prefix = {"micro": "u"}.get(word[1], (word[1] or "")[:1])
        text = prefix + (word[2] or word[3] or word[4])[0]
    # No capture is in megaseconds or megavolts, so "MS" and "MV" are milli.
    return (parse_unit(text.lower()) if text != "%" else None) or (1.0, "")


def _base(text: str) -> str:
    return _unit(text)[1]


def _setting(rows: Rows, name: str, place: int) -> str:
    """The cell after a setting's name. Tektronix puts them four columns left of the volts."""
    pairs = (row[place : place + 2] for row in rows[:60] if 0 <= place < len(row) - 1)
    return next((value for key, value in pairs if key.lower() == name), "")


def _stated_timebase(above: Rows, lines: list[str]) -> tuple[float | None, float]:
    """The interval and the start, as Rigol's scopes and sigrok write them over the samples."""
    text = "\n".join(lines)
    stated = dict(re.findall(rf"\b(t0|tinc) *= *({_DECIMAL.replace(',', '')})", text.lower()))
    if len(above) >= 2:
        stated |= {key.lower(): value for key, value in zip(*above[-2:], strict=False)}

    def number(*keys: str) -> float:
        values = [stated[k] for k in keys if re.fullmatch(_DECIMAL, stated.get(k, "").lower())]
        return float(values[0].replace(",", ".")) if values else 0.0

    rate = parse_rate(text.partition("Samplerate:")[2])
    return 1 / rate if rate else number("increment", "tinc") or None, number("start", "t0")


def _decimal_mark(path: Path, rows: Rows, places: list[int]) -> str:
    cells = [cell for row in rows for n, cell in enumerate(row) if n in places]
    numbers = [cell for cell in cells if _NUMBER.fullmatch(cell)]
    examples = {mark: number for number in numbers for mark in ".," if mark in number}
    if len(examples) > 1:
        raise UsageError(
            f"{path} has numbers with a point ({examples['.']}) and with a comma "
            f"({examples[',']}). Use one decimal mark, and no thousands separator."
        )
    return next(iter(examples), ".")
