"""Yield, the failure Pareto and retests of one chip."""

from dataclasses import dataclass

import pandas as pd

from hilbench.reporting.selection import measurements_of, stages
from hilbench.results.records import Bin
from hilbench.results.store.query import Results


@dataclass(frozen=True)
class Yield:
    summary: dict[str, float]
    lots: pd.DataFrame
    bins: pd.DataFrame
    pareto: pd.DataFrame
    retests: pd.DataFrame
    not_cleared: pd.DataFrame  # the runs that keep a unit bad, although its latest run passed
    unjudged: pd.DataFrame  # the runs outside yield, by cause


def bin_name(number: int) -> str:
    return Bin(number).name.lower().replace("_", " ")


def lot_yield(results: Results, runs: pd.DataFrame) -> Yield:
    judged, first, final = (runs[runs[flag]] for flag in ("in_yield", "first", "final"))
    again, latest = judged[judged["retested"]], judged.drop_duplicates("unit", keep="last")
    seems_good = latest.loc[latest["verdict"] == "pass", "unit"]
    not_cleared = final[(final["verdict"] == "fail") & final["unit"].isin(seems_good)]
    retests = again.groupby("unit", sort=False).agg(
        lot=("lot", "first"), serial=("serial", "first"), verdicts=("verdict", " ".join)
    )
    lots = pd.DataFrame(
        {
            "units": first.groupby("lot", sort=False).size(),
            "first_pass": (first["verdict"] == "pass").groupby(first["lot"]).sum(),
            "final_pass": (final["verdict"] == "pass").groupby(final["lot"]).sum(),
        }
    )
    out = runs.drop(judged.index)
    out = out.assign(
        verdict=out["verdict"].mask(out["reference"], "reference"),
        message=[message.partition("\n")[0] for message in out["message"]],
    )
    unjudged = out.groupby(["verdict", "message"]).agg(
        runs=("run_id", "size"), latest=("run_id", "last")
    )
    summary: dict[str, float] = {name: int(lots[name].sum()) for name in lots.columns}
    units = summary["units"] or float("nan")
    summary |= {
        "first_pass_yield": summary["first_pass"] / units,
        "final_yield": summary["final_pass"] / units,
        "retested": len(retests),
        "runs": len(runs),
    }
    for kind in ("error", "aborted", "partial", "running", "reference", "recorded", "void"):
        summary[f"{kind}_runs"] = int((out["verdict"] == kind).sum())
    bins = pd.DataFrame(
        {"first": first["bin"].value_counts(), "final": final["bin"].value_counts()}
    )
    return Yield(
        summary,
        lots.rename_axis("lot").reset_index(),
        bins.fillna(0).astype("int").sort_index().rename_axis("bin").reset_index(),
        _pareto(results, first, final),
        retests.reset_index(drop=True),
        not_cleared.assign(stage=stages(not_cleared)),
        unjudged.reset_index().sort_values("runs", ascending=False, kind="stable"),
    )


def failure_causes(results: Results, runs: pd.DataFrame) -> "pd.Series[int]":
    """How many of the runs failed each parameter. One with no failed reading counts by its bin."""
    failed = runs[runs["verdict"] == "fail"]
    rows = results.measurements
    rows = rows.loc[measurements_of(results, failed) & (rows["verdict"] == "fail")]
    causes = rows.join(results.series["parameter"], on="series")[["run", "parameter"]]
    others = failed["bin"].drop(causes["run"].unique())
    names = [f"bin {n}: {bin_name(n)}" if pd.notna(n) else "no bin" for n in others]
    return pd.Series([*causes.drop_duplicates()["parameter"], *names], dtype=object).value_counts()


def _pareto(results: Results, first: pd.DataFrame, final: pd.DataFrame) -> pd.DataFrame:
    counts = {"first": failure_causes(results, first), "final": failure_causes(results, final)}
    table = pd.DataFrame(counts).fillna(0).astype("int").rename_axis("cause").reset_index()
    table = table.sort_values(["first", "final", "cause"], ascending=[False, False, True])
    return table.assign(cumulative=table["first"].cumsum() / table["first"].sum())
