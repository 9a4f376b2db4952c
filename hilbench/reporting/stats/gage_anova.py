"""Gage R&R of a balanced, crossed study, by analysis of variance (AIAG MSA, 4th edition)."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import fdtrc

POOL_ABOVE = 0.25  # an interaction with a larger p is taken to be repeatability


def anova(values: NDArray[np.float64]) -> dict[str, Any]:
    """`values` is parts × appraisers × trials. Percentages are of the study variation."""
    parts, appraisers, trials = values.shape
    values = values - values.flat[0]  # so that equal readings give exact zeros
    cells, grand = values.mean(axis=2), values.mean()
    of_part = cells.mean(axis=1, keepdims=True) - grand
    of_appraiser = cells.mean(axis=0, keepdims=True) - grand
    squares = {
        "part": appraisers * trials * np.square(of_part).sum(),
        "appraiser": parts * trials * np.square(of_appraiser).sum(),
        "interaction": trials * np.square(cells - of_part - of_appraiser - grand).sum(),
        "error": trials * (values - values[:, :, :1]).var(axis=2).sum(),
    }
    df = {
        "part": parts - 1,
        "appraiser": appraisers - 1,
        "interaction": (parts - 1) * (appraisers - 1),
        "error": parts * appraisers * (trials - 1),
    }
    mean = {name: float(squares[name]) / df[name] if df[name] else 0.0 for name in df}

    p = math.nan
    if df["interaction"] and mean["error"]:
        p = float(fdtrc(df["interaction"], df["error"], mean["interaction"] / mean["error"]))
    pooled = p > POOL_ABOVE or not df["interaction"]
    error, between = mean["error"], mean["interaction"]
    if pooled:
        pool = ("interaction", "error")
        error = between = float(sum(squares[n] for n in pool)) / sum(df[n] for n in pool)
    variance = {
        "repeatability": error,
        "appraiser": max(mean["appraiser"] - between, 0) / (parts * trials),
        "interaction": max(between - error, 0) / trials,
    }
    variance["grr"] = sum(variance.values())
    variance["part"] = max(mean["part"] - between, 0) / (appraisers * trials)
    total = variance["grr"] + variance["part"] or math.nan

    percent = {name: 100 * math.sqrt(share / total) for name, share in variance.items()}
    ratio = variance["part"] / variance["grr"] if variance["grr"] else None
    return {
        "percent_grr": percent["grr"],
        "ndc": None if ratio is None else max(int(1.41 * math.sqrt(ratio)), 1),
        "parts": parts,
        "appraisers": appraisers,
        "trials": trials,
        **{f"percent_{name}": share for name, share in percent.items()},
        **{f"sigma_{name}": math.sqrt(share) for name, share in variance.items()},
        **{f"ss_{name}": float(value) for name, value in squares.items()},
        **{f"df_{name}": value for name, value in df.items()},
        "interaction_p": p,
        "pooled": pooled,
    }
