"""The statistics against published worked examples."""

import json
import os
from pathlib import Path

import pandas as pd
import pytest

from hilbench.reporting import capability, compare_revisions, gage_rr, lot_report
from hilbench.results.store import Store
from tests.reporting.commands import hilbench
from tests.reporting.reading_pages import page_text
from tests.results.store.made import keep_unit, reading

# AIAG MSA, 4th edition.
AIAG_SQUARES = {"part": 88.3619, "appraiser": 3.1673, "interaction": 0.3590, "error": 2.7589}
AIAG_PERCENT = {"repeatability": 18.42, "appraiser": 20.90, "grr": 27.86, "part": 96.04}


@pytest.fixture
def stats():
    folder = Path(os.environ.get("HILBENCH_REFERENCE", "")) / "stats"
    if not folder.is_dir():
        pytest.skip("HILBENCH_REFERENCE does not name the reference files")
    return folder


def assert_aiag(found):
    assert {name: round(found[f"ss_{name}"], 4) for name in AIAG_SQUARES} == AIAG_SQUARES
    assert {name: round(found[f"percent_{name}"], 2) for name in AIAG_PERCENT} == AIAG_PERCENT
    assert (round(found["interaction_p"], 3), found["pooled"], found["ndc"]) == (0.974, True, 4)


def test_aiag_gage_study_from_a_file(stats, tmp_path):
    page = tmp_path / "grr.html"
    assert_aiag(json.loads(hilbench("grr", stats / "aiag_grr.csv", "--json", "-o", page)))
    assert page_text(page).startswith("MARGINAL Gage R&R is 27.86 %")


def test_aiag_gage_study_from_stored_runs(stats, tmp_path):
    with Store(tmp_path) as store:
        for part, who, _, value in pd.read_csv(stats / "aiag_grr.csv").itertuples(index=False):
            keep_unit(store, reading("x", value, -3, 3), serial=str(part), operator=who)
    assert_aiag(gage_rr(results=tmp_path).summary)


def test_montgomerys_piston_rings(stats):
    rings = pd.read_csv(stats / "pistonrings.csv").query("phase == 1")["diameter_mm"]
    found = capability(rings, 73.95, 74.05, subgroup=5)
    assert (round(found.mean, 5), round(found.sigma_within, 9)) == (74.00118, 0.009785039)
    indices = (found.cp, found.cpk, found.cpk_low, found.cpk_high)
    assert [round(index, 2) for index in indices] == [1.70, 1.66, 1.45, 1.88]
    assert (round(found.pp, 3), round(found.ppk, 3)) == (1.655, 1.616)


def test_nist_individuals_chart(stats, tmp_path):
    with Store(tmp_path) as store:
        for value in pd.read_csv(stats / "nist_flowrate.csv")["flowrate"]:
            keep_unit(store, reading("flow", value, 40, 60))
    [row] = lot_report(tmp_path).parameters.itertuples()
    figures = (row.mean, row.sigma_within * 1.128, row.control_low, row.control_high)
    assert [round(figure, 4) for figure in figures] == [50.81, 1.8778, 45.8159, 55.8041]


def test_ncss_welch_tost(stats, tmp_path):
    table = pd.read_csv(stats / "tost_ncss.csv")
    with Store(tmp_path) as store:
        for group, value in table.itertuples(index=False):
            keep_unit(store, reading("x", value), board_rev=group)
    # The manual's difference is A less B, so B is the revision compared against.
    percent = 100 * 110 / table.query("group == 'B'")["value"].mean()
    [row] = compare_revisions("B", "A", tmp_path, margin_percent=percent).parameters.itertuples()
    assert (round(row.shift, 7), round(row.df, 3)) == (-8.1153846, 19.169)
    assert (round(row.p_lower, 5), round(row.p_upper, 5)) == (0.03628, 0.02002)
    assert row.verdict == "equivalent"
