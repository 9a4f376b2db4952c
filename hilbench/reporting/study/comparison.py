"""The revision comparison: is rev B the same as rev A?"""

import math
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from hilbench.errors import UsageError
from hilbench.reporting import selection
from hilbench.reporting.html.pages import write_page
from hilbench.reporting.html.plots import SERIES, Axis, Plot, bin_edges
from hilbench.reporting.lot.yields import failure_causes
from hilbench.reporting.output import counted
from hilbench.reporting.run.plots import waveform_name, waveform_plot
from hilbench.reporting.stats.equivalence import tost
from hilbench.reporting.stats.process import limit_size
from hilbench.reporting.study.findings import Findings
from hilbench.results.store.query import Progress, Results, silent
from hilbench.results.store.query_source import Source, load_run

_VERDICTS = ("different", "inconclusive", "equivalent")
_USUAL_MARGIN = 10.0  # per cent
_METHOD_NOTES = {
    "uncertainty": "With one board a side, readings are compared within their measurement "
    "uncertainty. That tells how these two boards differ, not how the revisions do.",
    "prediction": "Where one side has a single board, it is taken to scatter as the other's do.",
}


def compare_revisions(
    rev_a: str,
    rev_b: str,
    results: Source = "reports",
    *,
    chip: str | None = None,
    margin_percent: float | None = None,
    simulated: bool | None = None,
    progress: Progress = silent,
) -> Findings:
    """Each parameter's shift from A to B, judged against `margin_percent` of A's mean.

    By default the margin is 10 % of that mean, or of the window between two limits if that is less.
    """
    by_window = margin_percent is None
    margin_percent = _USUAL_MARGIN if margin_percent is None else margin_percent
    revisions = (rev_a.strip(), rev_b.strip())
    if revisions[0] == revisions[1]:
        raise UsageError(f'Both revisions are "{rev_a}". Name two different ones.')
    if not 0 < margin_percent < math.inf:
        raise UsageError(f"The margin is {margin_percent:g} %. Give a percentage above 0.")
    chosen = selection.select(results, {"chip": chip, "board_rev": revisions}, simulated, progress)
    chip, sides, notes = _sides(chosen, revisions)

    parameters, rows = selection.readings(chosen.results, pd.concat(sides), by_stage=True)
    runs = chosen.results.runs
    in_a = (runs["board_rev"] == revisions[0]).to_numpy()
    samples, lone = {}, []
    for key, both in selection.by_parameter(rows):
        of_a = in_a[both["run"].to_numpy()]
        if of_a.all() or not of_a.any():
            lone.append(parameters["parameter"][key])
        else:
            samples[key] = [selection.latest_per_unit(both[s], runs["unit"]) for s in (of_a, ~of_a)]
    if not samples:
        raise chosen.refuse("The revisions share no measured parameter. Run one plan on both.")
    judged = {
        key: _judge(a, b, margin_percent, len(samples), by_window=by_window)
        for key, (a, b) in samples.items()
    }
    table = parameters[selection.NAME].join(
        pd.DataFrame(judged.values(), list(judged)), how="inner"
    )
    table["stage"] = parameters["stage"]
    order = pd.DataFrame(
        {"plain": table["verdict"] != "different", "size": -table["shift"].abs() / table["margin"]}
    )
    table = table.loc[order.sort_values(["plain", "size"]).index]

    notes += [text for method, text in _METHOD_NOTES.items() if method in set(table["method"])]
    if lone:
        names = ", ".join(dict.fromkeys(lone))
        notes.append(f"Not compared, at conditions measured on one revision only: {names}.")
    boards = [selection.one_per_unit(side) for side in sides]
    counts = {verdict: int((table["verdict"] == verdict).sum()) for verdict in _VERDICTS}
    verdict = next(verdict for verdict in _VERDICTS if counts[verdict])
    doubts = [
        *_unequal_stages(sides),
        *_unequal_failures(chosen.results, boards),
        *_unequal_first_tries(chosen.results, sides),
        *_unmeasured_boards(chosen.results, chip),
    ]
    notes += doubts
    if doubts or lone:
        verdict = "inconclusive" if verdict == "equivalent" else verdict
    summary: dict[str, Any] = {"verdict": verdict, "chip": chip, "simulated": chosen.simulated}
    for letter, revision, side in zip("ab", revisions, boards, strict=True):
        summary[f"rev_{letter}"], summary[f"boards_{letter}"] = revision, len(side)
        summary[f"failed_{letter}"] = int((side["verdict"] == "fail").sum())
    summary |= {"margin_percent": margin_percent, **counts, "notes": notes}

    def page(path: Path) -> None:
        write_page(
            path,
            "comparison.html",
            title=f"{chip}: revision {revisions[1]} against {revisions[0]}",
            simulated=chosen.simulated,
            summary=summary,
            by_window=by_window,
            rows=list(table.itertuples()),
            plots=[_plot(table.loc[k], samples[k], revisions) for k in table.index],
            waveforms=_overlays(results, boards, revisions),
        )

    return Findings(summary, table.reset_index(drop=True), page)


def _sides(
    chosen: selection.Selection, revisions: tuple[str, str]
) -> tuple[str, list[pd.DataFrame], list[str]]:
    """The one chip that both revisions carry, each revision's runs, and what was left out."""
    everything = chosen.results.runs
    runs = selection.sound(everything)
    for revision in revisions:
        if not (runs["board_rev"] == revision).any():
            raise chosen.refuse(
                f'No finished run has board revision "{revision}". '
                "Check its spelling, or test a board with that --board-rev."
            )
    shared = runs[runs.groupby("chip")["board_rev"].transform("nunique") == 2]
    if shared.empty:
        raise chosen.refuse("The revisions were tested with different chips. Test one on both.")
    chip = selection.only_chip(chosen, shared)
    notes = [*chosen.notes, *selection.unsound_note(everything[everything["chip"] == chip])]
    if others := int((everything["chip"] != chip).sum()):
        notes.append(f"Left out: {counted(others, 'run')} of chips that one revision lacks.")
    sides = [shared[shared["board_rev"] == revision] for revision in revisions]
    if any(side["retested"].any() for side in sides):
        notes.append("A retested board counts once, with its latest readings.")
    if any((side["serial"] == "").sum() > 1 for side in sides):
        notes.append("Each run with no serial is counted as a board of its own.")
    return chip, sides, notes


def _unequal_stages(sides: list[pd.DataFrame]) -> list[str]:
    """Equal readings at different steps or temperatures do not show equal boards."""
    both = selection.stages(pd.concat(sides))
    stages = [sorted(set(both[side.index])) for side in sides]
    a, b = ("; ".join(each or "none stated" for each in side) for side in stages)
    return [f"The steps or temperatures differ: {a} against {b}."] * (a != b)


def _unequal_first_tries(results: Results, sides: list[pd.DataFrame]) -> list[str]:
    """The latest readings hide the boards that passed only on a retest."""
    firsts = [side[side["first"]] for side in sides]
    if all(side["final"][side["verdict"] == "fail"].all() for side in firsts):
        return []
    return [f"Before retests: {note}" for note in _unequal_failures(results, firsts)]


def _unmeasured_boards(results: Results, chip: str) -> list[str]:
    """A board that gives no valid reading may be the very one that differs."""
    runs, rows = results.runs, results.measurements
    invalid = runs.index.isin(rows.loc[rows["verdict"] == "invalid", "run"])
    # With no serial, a run that a rig fault ended cannot be told from one that was repeated.
    spoilt = (runs["verdict"] == "error") & (invalid | (runs["serial"] != ""))
    measured = runs["unit"].isin(selection.sound(runs)["unit"])
    lost = runs[spoilt & ~measured & ~runs["reference"] & (runs["chip"] == chip)]
    return [
        f"{counted(boards, 'board')} of revision {revision} gave only errors or invalid readings. "
        "Test again, or void those runs."
        for revision, boards in lost.groupby("board_rev")["unit"].nunique().items()
    ]


def _unequal_failures(results: Results, boards: list[pd.DataFrame]) -> list[str]:
    """A dead board or a yes-or-no check has no shift, so would otherwise go unseen."""
    a, b = (failure_causes(results, side) for side in boards)
    size_a, size_b = map(len, boards)
    one_sided = sorted(set(a.index) ^ set(b.index))
    notes = [f"Failed on one revision only: {', '.join(one_sided)}."] * bool(one_sided)
    for cause in sorted(set(a.index) & set(b.index)):
        from scipy.stats import fisher_exact  # slow to load, and seldom needed

        table = np.array([[a[cause], size_a - a[cause]], [b[cause], size_b - b[cause]]])
        if fisher_exact(table).pvalue < 0.05:
            notes.append(
                f"Failed more often on one revision: {cause}, on {a[cause]} of {size_a} boards "
                f"against {b[cause]} of {size_b}."
            )
    return notes


def _judge(
    a: pd.DataFrame, b: pd.DataFrame, percent: float, among: int, *, by_window: bool
) -> dict[str, Any]:
    x, y = a["value"].to_numpy(), b["value"].to_numpy()
    low, high = float(a["low"].iloc[-1]), float(a["high"].iloc[-1])
    doubts = [float(np.median(np.nan_to_num(side["uncertainty"].to_numpy()))) for side in (a, b)]
    sigma_a, sigma_b = (float(v.std(ddof=1)) if len(v) > 1 else math.nan for v in (x, y))
    mean, size = float(x.mean()), limit_size(low, high)
    margins = {"mean": abs(mean) * percent / 100, "uncertainty": max(doubts)}
    # A share of a mean that ought to be zero is no margin at all.
    if low < 0 < high:
        margins["limit"] = size * percent / 100
    elif x.min() < 0 < x.max() and abs(mean) < sigma_a:
        margins["scatter"] = sigma_a
    of_mean = len(margins) == 2
    # A shift that is small beside the mean may still cross the whole window.
    if by_window and (share := (high - low) * percent / 100) < margins["mean"]:
        del margins["mean"]
        margins["window"] = share
    basis = max(margins, key=margins.__getitem__)
    shift = tost(x, y, margins[basis], math.hypot(*doubts))
    return {
        "verdict": shift.verdict(margins[basis], among),
        "boards_a": len(x),
        "mean_a": mean,
        "sigma_a": sigma_a,
        "boards_b": len(y),
        "mean_b": float(y.mean()),
        "sigma_b": sigma_b,
        **asdict(shift),
        "shift_percent": 100 * shift.shift / abs(mean) if mean and of_mean else math.nan,
        "share_of_limit": shift.shift / size,
        "margin": margins[basis],
        "margin_from": basis,
        "low": low,
        "high": high,
    }


def _plot(row: Any, sample: list[pd.DataFrame], revisions: tuple[str, str]) -> Plot:
    title = selection.label(row["parameter"], row["conditions"], row["stage"])
    plot = Plot(title, Axis("Reading", row["unit"]), Axis("Boards", whole=True), height=170)
    values = [side["value"].to_numpy() for side in sample]
    edges = bin_edges(np.concatenate(values))
    for side, style, revision in zip(values, SERIES, revisions, strict=False):
        plot.bars(edges, np.histogram(side, edges)[0], style, revision)
    plot.vertical([row["mean_a"] - row["margin"], row["mean_a"] + row["margin"]], "guide", "margin")
    # A distant limit would squeeze both distributions into a line.
    reach = 2 * max(row["margin"], edges[-1] - edges[0])
    near = [limit for limit in (row["low"], row["high"]) if abs(limit - row["mean_a"]) <= reach]
    plot.vertical(near, "limit", "limit")
    return plot


def _overlays(source: Source, boards: list[pd.DataFrame], revisions: tuple[str, str]) -> list[Plot]:
    """The waveforms of each revision's latest board, a good one if there is any."""
    found, labels = [], []
    for side, revision in zip(boards, revisions, strict=True):
        good = side[side["verdict"] != "fail"]
        run, tests = load_run(source, (side if good.empty else good)["run_id"].iloc[-1])
        found.append({waveform_name(w): w for test in tests for w in test.waveforms})
        labels.append(f"{revision} ({run.serial})" if run.serial else revision)
    a, b = found
    return [waveform_plot(a[name], b[name], labels=labels) for name in a if name in b]
