"""Read a CSV's samples, as a scope, a logic analyser or a spreadsheet saved them."""

import re
from pathlib import Path

import numpy as np
import pandas as pd

from hilbench.errors import UsageError
from hilbench.offline.readers.channel import (
    Channel,
    analog,
    check_count,
    cut_short,
    sample_interval,
)
from hilbench.offline.readers.csv_layout import Column, Layout, find_layout, split
from hilbench.signals.logic import from_levels
from hilbench.signals.shape import Floats, Indices

_LINE_END = re.compile(r"\r\n|\r|\n")
_LINES_STUDIED = 1000
_ROWS_AT_A_TIME = 250_000


def read_csv(path: Path, head: str, encoding: str, *, whole: bool) -> list[Channel]:
    """`head` is the text of the file's start, or of all of it if `whole`."""
    lines = _LINE_END.split(head)
    layout = find_layout(path, (lines if whole else lines[:-1])[:_LINES_STUDIED])
    if not layout.channels:
        return []
    columns = [*([layout.time] if layout.time else []), *layout.channels]
    share_seen = len(head.encode(encoding, "replace")) / path.stat().st_size
    check_count(path, 0.8 * len(lines) * len(columns) / share_seen)
    _check_ending(path, layout, encoding)

    line_numbers, values = _read_columns(path, layout, columns, encoding)
    if len(line_numbers) < 2:
        raise cut_short(path, "it has fewer than two samples")
    if len(line_numbers) < layout.declared_rows:
        raise cut_short(
            path,
            f"its Record Length is {layout.declared_rows:.0f}, but it has {len(line_numbers)} rows",
        )
    times = values.pop(0) if layout.time else np.arange(len(line_numbers), dtype=np.float64)
    if layout.interval:
        times = layout.start + times * layout.interval
    elif layout.time and not layout.time.unit and (np.diff(times[:1000]) == 1).all():
        raise UsageError(
            f"{path}: the first column counts rows, and no sample interval is stated. "
            'Save it with times; if they are seconds, head the column "Time (s)".'
        )
    backward = ~(np.diff(times) >= 0) | np.isinf(times[1:] - times[0])
    if backward.any() or times[-1] == times[0]:
        raise UsageError(
            f"{path}, line {line_numbers[backward.argmax() + 1]}: the time does not advance. "
            "The file must hold one record, in order of time."
        )
    grid = _even_grid(times)

    is_logic = [bool(((each == 0) | (each == 1)).all()) for each in values]
    if all(is_logic):
        step = grid[0] if grid else sample_interval(times, 1e-9)
        return [
            Channel(column.name, from_levels(each == 1, times, step))
            for column, each in zip(layout.channels, values, strict=True)
        ]
    if grid is None:
        gaps = np.diff(times)
        odd = int(abs(gaps - np.median(gaps)).argmax())
        raise UsageError(
            f"{path}, line {line_numbers[odd + 1]}: the samples are not evenly spaced: this one "
            f"comes after {gaps[odd]:.3g} s, most after {np.median(gaps):.3g} s. "
            "Save one whole record, at a fixed sample rate."
        )
    return [
        _channel(path, column, each, grid, line_numbers)
        for column, each in zip(layout.channels, values, strict=True)
    ]


def _check_ending(path: Path, layout: Layout, encoding: str) -> None:
    """A last line with no line end is whole only if it is built like those before it."""
    with path.open("rb") as file:
        mark = file.read(4) if encoding in ("utf-16", "utf-32") else b""
        file.seek(max((path.stat().st_size - 8192) // 4 * 4, len(mark)))
        text = (mark + file.read()).decode(encoding, "replace").rstrip("\x1a")
    *before, last = (split(line, layout.delimiter) for line in _LINE_END.split(text)[-30:])
    before = [row for row in before[1:] if any(row)]
    place = layout.channels[-1].place
    if not (before and re.match(r"[-+.,\d]", "".join(last))):
        return
    # Instruments end every number alike, as e-03 or .250. One that ends otherwise was cut.
    *usual, final = (_ending("".join(row[place : place + 1])) for row in (*before, last))
    differs = len(usual) > 10 and len(set(usual)) == 1 and usual[0] not in ("", final)
    if len(last) <= place or (differs and len(last) == place + 1):
        raise cut_short(path, "its last line stops in the middle")


def _ending(number: str) -> str:
    found = re.search(r"[eE].*", number) or re.search(r"[.,].*", number)
    return re.sub(r"[-+\d]", "0", found[0]) if found else ""


def _read_columns(
    path: Path, layout: Layout, columns: list[Column], encoding: str
) -> tuple[Indices, list[Floats]]:
    """The line number of each row of samples, and each column in seconds or volts."""
    places = [column.place for column in columns]
    numbers: list[Indices] = []
    parts: list[list[Floats]] = [[] for _ in columns]
    epoch = None
    with path.open(encoding=encoding, errors="replace") as file:
        for _ in range(layout.skip):
            file.readline()
        try:
            for chunk in pd.read_csv(
                file,
                sep=r"\s+" if layout.delimiter == " " else layout.delimiter,
                decimal=layout.decimal,
                header=None,
                names=range(max(places) + 1),
                usecols=places,
                index_col=False,
                skipinitialspace=True,
                skip_blank_lines=False,
                low_memory=False,
                chunksize=_ROWS_AT_A_TIME,
            ):
                if layout.stamped:
                    stamps = pd.to_datetime(chunk[places[0]], format="ISO8601", utc=True)
                    epoch = stamps.iloc[0] if epoch is None else epoch
                    chunk[places[0]] = (stamps - epoch) / pd.Timedelta(seconds=1)
                kept, arrays = _samples(path, layout, columns, chunk)
                numbers.append(kept)
                for part, array in zip(parts, arrays, strict=True):
                    part.append(array)
                check_count(path, sum(map(len, numbers)) * len(columns))
        except UsageError:
            raise
        except ValueError as error:
            raise cut_short(path, f"its rows cannot be read ({str(error)[:100]!r})") from None
    # Popping frees each column's pieces before the next column is joined.
    return np.concatenate(numbers), [np.concatenate(parts.pop(0)) for _ in columns]


def _samples(
    path: Path, layout: Layout, columns: list[Column], chunk: pd.DataFrame
) -> tuple[Indices, list[Floats]]:
    lines = chunk.index.to_numpy() + layout.skip + 1
    arrays = [_numbers(chunk[column.place], layout.decimal) * column.scale for column in columns]
    # Empty rows, repeated headers and footers have no time. If a row of samples goes the same
    # way, the times show the gap.
    kept = ~np.isnan(arrays[0])
    for column, array in zip(columns, arrays, strict=True):
        cells = chunk[column.place]
        for row in np.flatnonzero(kept & np.isnan(array) & cells.notna().to_numpy()):
            if text := str(cells.iloc[row]).strip():
                raise UsageError(
                    f"{path}, line {lines[row]}: {column.name!r} is {text[:30]!r}, which is not "
                    "a number. Mend that line, or save the capture again."
                )
    return lines[kept], [array[kept] for array in arrays]


def _numbers(cells: "pd.Series[str]", decimal: str) -> Floats:
    """NaN where a cell is no number."""
    if pd.api.types.is_numeric_dtype(cells):
        return cells.to_numpy(np.float64)
    spelling = str.maketrans({decimal: ".", "\u2212": "-", "∞": "inf", "'": None, "\x1a": None})
    text = cells.astype(str).str.translate(spelling).str.strip()
    return pd.to_numeric(text, errors="coerce").to_numpy(np.float64, na_value=np.nan)


def _even_grid(times: Floats) -> tuple[float, float] | None:
    """The interval and the start, if the times lie on a line to within their printed digits."""
    steps = np.arange(len(times)) - (len(times) - 1) / 2
    middle = float(times.mean())
    interval = float(steps @ (times - middle) / (steps @ steps))
    start = middle + float(steps[0]) * interval
    steps *= interval
    steps += middle
    steps -= times
    # With too few digits, neighbours share a time. A spreadsheet's 1.23E-03 is off by 0.5 %.
    rounded = np.count_nonzero(times[1:] == times[:-1]) > len(times) / 100
    slack = max(0.006 * float(times[-1] - times[0]) * rounded, 0.45 * interval)
    return (interval, start) if abs(steps).max() <= slack else None


def _channel(
    path: Path, column: Column, volts: Floats, grid: tuple[float, float], lines: Indices
) -> Channel:
    # Keysight's scopes leave cells empty where a channel's record starts late or ends early.
    present = ~np.isnan(volts)
    first, end = int(present.argmax()), len(volts) - int(present[::-1].argmax())
    if not present[first:end].all():
        raise UsageError(
            f"{path}, line {lines[first + present[first:end].argmin()]}: {column.name!r} has no "
            "value. Mend that line, or save the capture again."
        )
    interval, start = grid
    return analog(path, column.name, volts[first:end], interval, start + first * interval)
