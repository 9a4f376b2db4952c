"""Reads the limits of a TOML file, whose tables are named [PART.parameter]."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from hilbench.errors import UsageError
from hilbench.files.schema import suggest
from hilbench.files.text import parse_toml, quoted, read_text
from hilbench.files.vocabulary import meaning_of
from hilbench.results.limits_file.entry import Entry
from hilbench.results.limits_file.table_entries import CONDITION_COLUMNS, NUMBER_COLUMNS

_KEYS = (*NUMBER_COLUMNS, "unit", "conditions", *CONDITION_COLUMNS, "note")


def toml_entries(path: Path) -> Iterator[Entry]:
    """Yield each limit. [[PART.parameter]] gives one parameter several of them."""
    text = read_text(path)
    lines = [line.partition("#")[0] for line in text.split("\n")]
    for part, parameters in parse_toml(text, path).items():
        first = next((n for n, line in enumerate(lines) if part in line), 0)
        if not isinstance(parameters, dict):
            raise _misshapen(path, first + 1)
        for parameter, tables in parameters.items():
            # tomllib does not say where a table is written, so its name is looked for.
            word = re.compile(rf"\b{re.escape(parameter)}\b")
            places = [n for n in range(first, len(lines)) if word.search(lines[n])] or [first]
            for nth, table in enumerate(tables if isinstance(tables, list) else [tables]):
                line = 1 + places[min(nth, len(places) - 1)]
                if not isinstance(table, dict):
                    raise _misshapen(path, line)
                yield _entry(path, line, {"chip": part, "parameter": parameter}, table)


def _entry(path: Path, line: int, names: dict[str, str], table: dict[str, Any]) -> Entry:
    cells = dict(names)
    for key, value in table.items():
        name = meaning_of(key, (*_KEYS, "chip", "parameter", "item"))
        if not name:
            hint = suggest(key.lower(), _KEYS)
            raise UsageError(f"{path}, line {line}: the key {quoted(key)} is unknown. {hint}")
        if name in names and _text(value).lower() != names[name].lower():
            raise UsageError(
                f"{path}, line {line}: {key} differs from the table's name. Remove the key."
            )
        if name in cells and name not in (*names, "note"):
            raise UsageError(f"{path}, line {line}: {name} is given twice. Remove one.")
        cells[name] = _text(value)
    written = ", ".join(f"{key} = {_text(value)}" for key, value in table.items())
    return Entry(
        str(path),
        f"line {line}",
        f"[{'.'.join(names.values())}] {written}",
        cells,
        notes=(cells.get("note", ""),),
        bare_is_base=True,
    )


def _text(value: Any) -> str:
    """Return a TOML value as a table's cell would hold it. A list of two numbers is a range."""
    if isinstance(value, dict):
        return "; ".join(f"{key}={_text(each)}" for key, each in value.items())
    if isinstance(value, list) and [type(each) in (int, float) for each in value] == [True, True]:
        return f"{value[0]}~{value[1]}"
    if isinstance(value, list):
        return " | ".join(map(_text, value))
    return str(value).strip()


def _misshapen(path: Path, line: int) -> UsageError:
    return UsageError(
        f"{path}, line {line}: a limit is a table named by part and parameter. Write "
        '[CN91C4S96.standby_current], or [all.standby_current], then high = "0.5 uA".'
    )
