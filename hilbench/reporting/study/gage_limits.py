"""Finds the specification limits of a gage study, in columns of their own or above its table."""

import math
import re
from collections.abc import Callable, Collection, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise, zip_longest

from hilbench.errors import UsageError
from hilbench.files.quantities import NUMBER, Quantity, Unreadable, read_quantity, read_span
from hilbench.files.table import Heading, Row, Table, read_heading
from hilbench.files.text import plain, quoted
from hilbench.files.vocabulary import meaning_of, read_unit

# "Max" may be an appraiser or the largest reading. "Value" and "Range" head readings.
_NO_LIMIT = re.compile(
    r"\s*(?:(?:min|max)(?:imum)?\.?|最[大小][值値]?|ul|ll|values?|range|wert|数值|範囲|范围|误差)"
    r"\s*(?:[(\[].*|[_/, ]+(?:in )?(?!spec|limit|value)\S{1,3})?",
    re.IGNORECASE,
)
_MEANT = re.compile(
    r"(?:toleran[cz]e?|\b[lu]sl|limits?|grenz\w{0,9}|公差|[上下]限)[ :=,]+[-+±≤≥<>]*[.,]?\d", re.I
)
_LENGTH = re.compile("[nuμmc]m|mils?|inch")  # gage forms come from mechanical work


@dataclass(frozen=True)
class Limits:
    """What a file says of the specification. A figure that it does not give is NaN."""

    low: float = math.nan
    high: float = math.nan
    width: float = math.nan


@dataclass(frozen=True)
class WrittenLimit:
    """One cell that gives a limit, with the heading or label that names its side."""

    row: Row
    label: Heading
    text: str
    form_unit: str = ""  # from a field called Unit above the table


def take_limits(table: Table) -> tuple[Table, list[WrittenLimit]]:
    """Return the table without its columns of limits, and every limit that the file gives."""
    fields = (pair for row in table.titles for pair in pairwise(_pieces(row)))
    units = (text for name, text in fields if meaning_of(name, ["unit"]) and read_unit(text))
    form_unit = next(units, "")
    found = [replace(each, form_unit=form_unit) for each in _in_titles(table.titles)]
    _check_unread(table.titles, found)
    labels = {n: label for n, each in enumerate(table.headings) if (label := _label(each.text))}
    if not labels:
        return table, found
    found += [
        WrittenLimit(row, label, row.cells[place])
        for row in table.rows
        for place, label in labels.items()
        if row.cells[place] and not row.cells[0].startswith("# ")
    ]
    headings = [each for n, each in enumerate(table.headings) if n not in labels]
    rows = [
        replace(row, cells=[cell for n, cell in enumerate(row.cells) if n not in labels])
        for row in table.rows
    ]
    return replace(table, headings=headings, rows=rows), found


def read_limits(
    written: list[WrittenLimit], unit: str, factors: Collection[float], decimal: str
) -> Limits:
    """Return the limits in `unit`. Raises UsageError.

    `factors` are those of the units in which the readings are written.
    """
    found: dict[str, float] = {}
    for each in written:
        try:
            stated = each.label.unit or (each.form_unit if unit else "")
            size = partial(_in_unit, stated=stated, unit=unit, factors=factors)
            for name, value in _figures(each, decimal, size).items():
                if not math.isclose(found.setdefault(name, value), value):
                    raise Unreadable("differs from an earlier one. Give a study one set of limits.")
            width = found.get("high", math.nan) - found.get("low", math.nan)
            if width <= 0 or found.get("width", 1) <= 0:
                raise Unreadable("leaves no room between the limits. Give the lower one as LSL.")
            if width > 0 and not math.isclose(found.get("width", width), width, rel_tol=1e-6):
                raise Unreadable("makes the tolerance differ from USL less LSL. Remove one.")
        except Unreadable as problem:
            raise UsageError(
                f"{each.row.where}: {quoted(each.label.text)} is {quoted(each.text)}, "
                f"which {problem}"
            ) from None
    return Limits(**found)


def _figures(
    limit: WrittenLimit, decimal: str, size: Callable[[Quantity], float]
) -> dict[str, float]:
    """Return the fields of `Limits` that one cell gives."""
    if limit.label.meaning in ("low", "high"):
        return {limit.label.meaning: size(read_quantity(limit.text, decimal))}
    span = read_span(limit.text, decimal)
    middle = size(span.middle) if span.middle else 0.0
    ends = {
        name: middle + (abs(middle) * end.number / 100 if middle and end.unit == "%" else size(end))
        for name, end in (("low", span.low), ("high", span.high))
        if end
    }
    if span.relative and not span.middle:
        return {"width": ends["high"] - ends["low"]}
    # As on AIAG's form, a lone tolerance is the whole width. A lone specification is a nominal.
    return ends or ({"width": middle} if limit.label.meaning == "tolerance" else {})


def _in_unit(quantity: Quantity, stated: str, unit: str, factors: Collection[float]) -> float:
    stated = quantity.unit or stated
    factor, base = read_unit(stated) or (1.0, stated)
    if not stated and len(factors) == 1:
        (factor,), base = factors, unit
    if stated == "%" and factor not in factors:
        raise Unreadable("is a share, but not of a stated value. Give it in the readings' unit.")
    if base != unit:
        raise Unreadable("is not in the unit of the readings. Give both the same unit.")
    return quantity.number * factor


def _label(text: str) -> Heading | None:
    heading = read_heading(text, ("low", "high", "tolerance", "specification"))
    return heading if heading.meaning and not _NO_LIMIT.fullmatch(text) else None


def _in_titles(rows: list[Row]) -> Iterator[WrittenLimit]:
    """Yield limits such as "LSL, 5.9" and "USL = 6.1", and those that stand under their labels."""
    for row in rows:
        pieces = _pieces(row)
        yield from _labelled(row, zip(pieces, pieces[1:], [*pieces[2:], ""], strict=False))
    for above, row in pairwise(rows):
        if not any(re.match(NUMBER, cell) for cell in above.cells):
            pairs = list(zip_longest(above.cells, row.cells, fillvalue=""))
            unit = next((text for name, text in pairs if meaning_of(name, ["unit"])), "")
            yield from _labelled(row, ((name, text, unit) for name, text in pairs))


def _check_unread(titles: list[Row], found: list[WrittenLimit]) -> None:
    """Refuse a row above the table that seems to give limits, of which none was understood."""
    for row in titles:
        own = [each for each in found if each.row is row]
        is_unread = not own and not row.text.startswith("#") and _MEANT.search(plain(row.text))
        if is_unread or (len(own) == 1 and _is_first_of_two(own[0])):
            raise UsageError(
                f"{row.where}: {quoted(row.text)} looks like limits, but is not understood. Write "
                'rows such as "LSL,5.9" and "USL,6.1", or "Tolerance,0.2", or begin it with #.'
            )


def _is_first_of_two(limit: WrittenLimit) -> bool:
    """One number after "Specification" is a nominal value. Two may be the limits."""
    numbers = [piece for piece in _pieces(limit.row) if re.fullmatch(NUMBER, piece)]
    if limit.label.meaning != "specification" or len(numbers) < 2:
        return False
    return limit.text == numbers[0] and ", ".join(numbers[:2]) in limit.row.text


def _pieces(row: Row) -> list[str]:
    cells = (re.split("(?<![<>])=|:", plain(cell)) for cell in row.cells)
    return [piece.strip() for cell in cells for piece in cell if piece.strip()]


def _labelled(row: Row, cells: Iterable[tuple[str, str, str]]) -> Iterator[WrittenLimit]:
    """`cells` are a label, its value, and a text that may be the value's unit."""
    for name, text, beside in cells:
        if re.match(rf"[±≤≥<>=+/ -]*{NUMBER}", text) and (label := _label(name)):
            if beside and (read_unit(beside) or _LENGTH.fullmatch(beside)):
                # Two units that differ make one that is unknown, and so refused.
                label = replace(label, unit=" ".join({label.unit, beside} - {""}))
            yield WrittenLimit(row, label, text)
