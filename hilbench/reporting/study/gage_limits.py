"""Finds the specification limits of a gage study, in columns of their own or above its table."""

import math
import re
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import pairwise, zip_longest

from hilbench.errors import UsageError
from hilbench.files.quantities import NUMBER, Unreadable, read_quantity
from hilbench.files.table import Heading, Row, Table, read_heading
from hilbench.files.text import plain, quoted
from hilbench.files.vocabulary import read_unit

# "Max" may be an appraiser, or the largest reading.
_NO_LIMIT = re.compile(r"\s*(?:(?:min|max)(?:imum)?\.?|最[大小][值値]?|ul|ll)\s*(?:[(\[].*)?", re.I)


@dataclass(frozen=True)
class WrittenLimit:
    """One cell that gives a limit, with the heading or label that names its side."""

    row: Row
    label: Heading
    text: str


def take_limits(table: Table) -> tuple[Table, list[WrittenLimit]]:
    """Return the table without its columns of limits, and every limit that the file gives."""
    found = list(_in_titles(table.titles))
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
) -> tuple[float, float]:
    """Return the low and high limit in `unit`, or NaN for one that is not given.

    `factors` are those of the units in which the readings are written. Raises UsageError.
    """
    sides: dict[str, float] = {}
    for each in written:
        try:
            quantity = read_quantity(each.text, decimal)
            stated = quantity.unit or each.label.unit
            factor, base = read_unit(stated) or (1.0, stated)
            if not stated and len(factors) == 1:
                (factor,), base = factors, unit
            if base != unit:
                raise Unreadable("is not in the unit of the readings. Give both the same unit.")
            value = quantity.number * factor
            if not math.isclose(sides.setdefault(each.label.meaning, value), value):
                raise Unreadable("differs from an earlier one. Give a study one pair of limits.")
            if sides.get("low", -math.inf) >= sides.get("high", math.inf):
                raise Unreadable("leaves no room between the limits. Give the lower one as LSL.")
        except Unreadable as problem:
            raise UsageError(
                f"{each.row.where}: {quoted(each.label.text)} is {quoted(each.text)}, "
                f"which {problem}"
            ) from None
    return sides.get("low", math.nan), sides.get("high", math.nan)


def _label(text: str) -> Heading | None:
    heading = read_heading(text, ("low", "high"))
    return heading if heading.meaning and not _NO_LIMIT.fullmatch(text) else None


def _in_titles(rows: list[Row]) -> Iterator[WrittenLimit]:
    """Yield limits such as "LSL, 5.9" and "USL = 6.1", and those that stand under their labels."""
    for row in rows:
        pieces = (piece.strip() for cell in row.cells for piece in re.split("[=:]", plain(cell)))
        pairs = pairwise(filter(None, pieces))
        yield from _labelled(row, pairs)
    for above, row in pairwise(rows):
        if not any(re.match(NUMBER, cell) for cell in above.cells):
            yield from _labelled(row, zip_longest(above.cells, row.cells, fillvalue=""))


def _labelled(row: Row, pairs: Iterable[tuple[str, str]]) -> Iterator[WrittenLimit]:
    for name, text in pairs:
        if re.match(NUMBER, text) and (label := _label(name)):
            yield WrittenLimit(row, label, text)
