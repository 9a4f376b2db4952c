"""Chooses the runs and readings that statistics may use."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import Literal

import numpy as np
import pandas as pd

from hilbench.errors import UsageError
from hilbench.reporting.output import counted
from hilbench.results.store import query
from hilbench.results.store.query import Filters, Progress, Results
from hilbench.results.store.query_source import Source, reading

JUDGED = ("pass", "fail")
# A partial run has no verdict, but the readings that it did take are sound.
MEASURED = (*JUDGED, "partial", "recorded")
NAME = ["parameter", "conditions", "unit"]


@dataclass(frozen=True)
class Selection:
    """Hardware runs or simulated ones, never both. Each run has a `unit` number."""

    results: Results
    simulated: bool
    notes: list[str]

    def refuse(self, problem: str) -> UsageError:
        return UsageError(" ".join([problem, *self.notes]))


def select(
    source: Source, filters: Filters, simulated: bool | None, progress: Progress
) -> Selection:
    """Where `simulated` is None, hardware runs are chosen if there are any."""
    with reading(source) as connection:
        runs = query.find_runs(connection, filters)
        if runs.empty:
            raise query.nothing_matches(connection, source, filters)
        if simulated is None:
            simulated = bool(runs["simulated"].all())
        kind, other = ("simulated", "hardware") if simulated else ("hardware", "simulated")
        chosen = runs[runs["simulated"] == simulated]
        left_out = counted(len(runs) - len(chosen), f"{other} run")
        if chosen.empty:
            raise UsageError(f"The selection has no {kind} runs, only {left_out}. Use --{other}.")
        notes = [f"Left out: {left_out}. Choose them with --{other}."] * (len(chosen) < len(runs))
        nameless = chosen["id"].where(chosen["serial"] == "", 0).rename("nameless")
        unit = chosen.groupby(["chip", "lot", "serial", nameless], sort=False).ngroup()
        results = query.with_measurements(connection, chosen.assign(unit=unit), progress)
    return Selection(results, simulated, notes)


def sound(runs: pd.DataFrame) -> pd.DataFrame:
    """The runs whose readings say something about the parts."""
    return runs[runs["verdict"].isin(MEASURED) & ~runs["reference"]]


def standing(runs: pd.DataFrame, keep: Literal["first", "last"]) -> pd.DataFrame:
    """The run that speaks for each unit. Only a retest by the same plan can mend a failure."""
    judged = runs["verdict"].isin(JUDGED)
    # A partial run has no verdict, so it speaks only for a unit that has none.
    runs = runs[judged | ~runs["unit"].isin(runs["unit"][judged])]
    each_plan = runs.drop_duplicates(["unit", "plan"], keep=keep)
    failed = each_plan["verdict"] == "fail"
    outranked = ~failed & each_plan["unit"].isin(each_plan["unit"][failed])
    return each_plan[~outranked].drop_duplicates("unit", keep=keep)


def unsound_note(runs: pd.DataFrame) -> list[str]:
    out = runs.drop(sound(runs).index)
    kinds = out["verdict"].mask(out["reference"], "reference").value_counts()
    listed = ", ".join(counted(count, f"{kind} run") for kind, count in kinds.items())
    return [f"Left out: {listed}."] if listed else []


def only_chip(selection: Selection, runs: pd.DataFrame) -> str:
    chips = sorted(runs["chip"].unique())
    if len(chips) > 1:
        raise selection.refuse(f"The selection holds {', '.join(chips)}. Choose one with --chip.")
    return str(chips[0])


def measurements_of(results: Results, runs: pd.DataFrame) -> "pd.Series[bool]":
    wanted = results.runs.index.isin(runs.index)
    return pd.Series(wanted[results.measurements["run"].to_numpy()])


def readings(results: Results, runs: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The parameters, and each one's valid value in each of `runs`, oldest first.

    A reading's `key` is a row of the parameters. Repeats within a run are averaged.
    """
    all_rows = results.measurements
    is_value = (results.series["kind"] == "value").to_numpy()[all_rows["series"].to_numpy()]
    valid = is_value & np.isfinite(all_rows["value"]) & (all_rows["verdict"] != "invalid")
    used = measurements_of(results, runs) & valid
    rows = all_rows[["run", "series", "value", "low", "high", "uncertainty"]]
    rows = rows.assign(failed=all_rows["verdict"] == "fail")
    rows = rows if used.all() else rows[used]

    series = results.series.loc[rows["series"].unique()]
    series = series.assign(conditions=_told_apart(series, rows))
    grouped = series.groupby(NAME, sort=False)
    keys = grouped.ngroup().reindex(results.series.index, fill_value=0).to_numpy("i4")
    parameters = grouped.agg(limit_source=("limit_source", "last"), looser=("looser", "any"))
    rows = rows.assign(key=keys[rows["series"].to_numpy()]).drop(columns="series")

    # A stable sort of small integers takes linear time, where hashing ten million pairs does not.
    narrow = rows["key"].to_numpy().astype(np.min_scalar_type(len(parameters)))
    rows = rows.take(np.argsort(narrow, kind="stable")).reset_index(drop=True)
    fresh = rows["key"].diff().ne(0) | rows["run"].diff().ne(0)
    if not fresh.all():
        how = dict.fromkeys(rows.columns, "last") | {"value": "mean", "failed": "any"}
        rows = rows.groupby(fresh.cumsum().to_numpy()).agg(how).reset_index(drop=True)
    return parameters.reset_index(), rows


def by_parameter(rows: pd.DataFrame) -> Iterator[tuple[int, pd.DataFrame]]:
    """Each key of `readings`, with its rows."""
    keys = rows["key"].to_numpy()
    edges = [0, *(np.flatnonzero(np.diff(keys)) + 1), len(keys)] if len(keys) else []
    for start, end in pairwise(edges):
        yield int(keys[start]), rows.iloc[start:end]


def latest_per_unit(rows: pd.DataFrame, unit_of_run: "pd.Series[int]") -> pd.DataFrame:
    """A retest is not another sample: of one parameter's rows, each unit keeps its last."""
    units = pd.Index(unit_of_run.to_numpy()[rows["run"].to_numpy()])
    return rows if units.is_unique else rows[~units.duplicated(keep="last")]


def label(parameter: str, conditions: str) -> str:
    return f"{parameter} ({conditions})" if conditions else parameter


def _told_apart(series: pd.DataFrame, rows: pd.DataFrame) -> "pd.Series[str]":
    """Where two tests of one run record the same name, the test becomes a condition."""
    name = series.groupby(NAME, sort=False).ngroup()
    shared = series[series.groupby(name)["test"].transform("nunique") > 1]
    if shared.empty:
        return series["conditions"]
    seen = rows.loc[rows["series"].isin(shared.index), ["run", "series"]]
    seen = seen.join(shared[["test"]].assign(name=name), on="series")
    seen = seen.drop_duplicates(["run", "name", "test"])
    clashing = name.isin(seen.loc[seen.duplicated(["run", "name"]), "name"])
    with_test = (series["conditions"] + ", test=" + series["test"]).str.removeprefix(", ")
    return series["conditions"].mask(clashing, with_test)
