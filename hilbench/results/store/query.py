"""Stored results as pandas tables."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any, cast

import numpy as np
import pandas as pd
import sqlalchemy as sa

from hilbench.errors import UsageError
from hilbench.results.records import Verdict
from hilbench.results.store import schema
from hilbench.results.store.query_columns import COLUMNS, RUN_COLUMNS
from hilbench.results.store.query_source import Source, reading, source_name

Progress = Callable[[str, int, int], None]  # what is being done, how much is done, out of how much
Filters = Mapping[str, str | tuple[str, ...] | None]  # a column of the runs, and what it may hold

_RUNS_PER_QUERY = 200
_VERDICTS = [str(verdict) for verdict in Verdict]
_NUMBERS = ("value", "low", "typical", "high", "uncertainty")
_ROW = np.dtype(
    [
        ("run", "i8"),
        ("series", "i8"),
        *((name, "f8") for name in _NUMBERS),
        ("marginal", "?"),
        ("verdict", "i1"),
    ]
)


def silent(what: str, done: int, total: int) -> None:
    """The Progress that shows nothing."""


@dataclass(frozen=True)
class Results:
    """Runs, oldest first, and their measurements in the same order.

    A measurement's `run` and `series` are row numbers in those two tables.
    """

    runs: pd.DataFrame
    series: pd.DataFrame
    measurements: pd.DataFrame

    def flat(self) -> pd.DataFrame:
        """One row for each measurement, in the documented columns."""
        runs = self.runs.rename(columns={"verdict": "run_verdict"})
        columns = {}
        for name in COLUMNS:
            if name in RUN_COLUMNS:
                columns[name] = runs[name].array.take(self.measurements["run"].to_numpy())
            elif name in self.series:
                columns[name] = self.series[name].array.take(self.measurements["series"].to_numpy())
            elif name == "verdict":
                codes = self.measurements[name].cat.codes.to_numpy()
                columns[name] = pd.Series(_VERDICTS).array.take(codes)
            else:
                columns[name] = self.measurements[name].array
        return pd.DataFrame(columns, copy=False)


def load_results(
    results: Source = "reports",
    *,
    chip: str | None = None,
    lot: str | None = None,
    board_rev: str | None = None,
    serial: str | None = None,
) -> pd.DataFrame:
    """The measurements in a results folder or at a PostgreSQL URL, in base SI units.

    Every run is there: see the `simulated` and `run_verdict` columns before doing statistics.
    """
    filters = {"chip": chip, "lot": lot, "board_rev": board_rev, "serial": serial}
    with reading(results) as connection:
        return with_measurements(connection, find_runs(connection, filters)).flat()


def find_runs(connection: sa.Connection, filters: Filters) -> pd.DataFrame:
    table = schema.runs
    columns = [column for column in table.c if column.name not in ("details", "documents")]
    query = sa.select(*columns).order_by(table.c.started, table.c.id)
    for name, wanted in _given(filters).items():
        if name == "chip":
            query = query.where(sa.func.upper(table.c.chip).in_([w.upper() for w in wanted]))
        else:
            query = query.where(table.c[name].in_(wanted))
    runs = _frame(connection, query).astype({"simulated": "bool", "reference": "bool"})
    return runs.assign(started=pd.to_datetime(runs["started"], utc=True)).astype({"bin": "Int64"})


def nothing_matches(connection: sa.Connection, source: Source, filters: Filters) -> UsageError:
    """Says what was asked for, and what the store has instead."""
    given = _given(filters)
    if connection.scalar(sa.select(schema.runs.c.id).limit(1)) is None:
        return UsageError(f"{source_name(source)} holds no runs yet. Test a unit first.")
    asked, present = [], []
    for name, wanted in given.items():
        column, label = schema.runs.c[name], name.replace("_rev", " revision")
        newest = sa.select(column).group_by(column).order_by(sa.func.max(schema.runs.c.id).desc())
        values = [f'"{value}"' for value in connection.scalars(newest.limit(9))]
        asked.append(f"{label} " + " or ".join(f'"{value}"' for value in wanted))
        present.append(f"{label} {', '.join(values[:8])}{' and more' if values[8:] else ''}")
    return UsageError(
        f"No run in {source_name(source)} has {' and '.join(asked)}. "
        f"Choose from {'; '.join(present)}."
    )


def with_measurements(
    connection: sa.Connection, runs: pd.DataFrame, progress: Progress = silent
) -> Results:
    table = schema.measurements
    verdict = sa.case({name: code for code, name in enumerate(_VERDICTS)}, value=table.c.verdict)
    query = (
        sa.select(*(table.c[name] for name in ("run", "series", *_NUMBERS, "marginal")), verdict)
        .where(table.c.run.in_(sa.bindparam("keys")))
        .order_by(*table.primary_key)
    )
    series = _frame(connection, sa.select(schema.series)).astype({"looser": "bool"})
    run_keys, series_keys = pd.Index(runs["id"]), pd.Index(series["id"])
    chunks = [np.empty(0, _ROW)]
    for start in range(0, len(runs), _RUNS_PER_QUERY):
        keys = run_keys[start : start + _RUNS_PER_QUERY].tolist()
        # The driver's own tuples go straight into an array, which is far quicker than Rows.
        with connection.execute(query, {"keys": keys}) as result:
            chunk = np.fromiter(cast(Iterable[Any], result.cursor), _ROW)
        chunk["run"] = run_keys.get_indexer(pd.Index(chunk["run"]))
        chunk["series"] = series_keys.get_indexer(pd.Index(chunk["series"]))
        chunks.append(chunk[np.argsort(chunk["run"], kind="stable")])
        progress("Reading runs", start + len(keys), len(runs))
    columns = {name: np.concatenate([chunk[name] for chunk in chunks]) for name in _ROW.names or ()}
    verdicts = pd.Categorical.from_codes(columns["verdict"], pd.Index(_VERDICTS))
    measurements = pd.DataFrame(columns | {"verdict": verdicts}, copy=False)
    return Results(runs.reset_index(drop=True), series, measurements)


def _frame(connection: sa.Connection, query: sa.Select[Any]) -> pd.DataFrame:
    result = connection.execute(query)
    return pd.DataFrame(result.all(), columns=[str(name) for name in result.keys()])  # noqa: SIM118


def _given(filters: Filters) -> dict[str, list[str]]:
    return {
        name: [str(one).strip() for one in (wanted if isinstance(wanted, tuple) else [wanted])]
        for name, wanted in filters.items()
        if wanted is not None
    }
