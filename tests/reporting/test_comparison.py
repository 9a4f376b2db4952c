import json

import numpy as np
import pytest

from hilbench.errors import UsageError
from hilbench.reporting import compare_revisions
from hilbench.reporting.stats.equivalence import tost
from hilbench.results.records import Bin, Measurement, Verdict, Waveform
from tests.reporting.commands import hilbench
from tests.reporting.reading_pages import page_text
from tests.results.store.made import keep_unit, reading


def verdicts(folder, **options):
    table = compare_revisions("A", "B", folder, **options).parameters
    return dict(zip(table["parameter"], table["verdict"], strict=True))


def test_a_third_more_current_is_the_only_difference_among_hundreds(store, tmp_path):
    normal = np.random.default_rng(1).normal
    for revision, gain in (("A", 1.0), ("B", 1.3)):
        for board in range(30):
            readings = [reading("operating_current", gain * normal(6e-6, 5e-7), high=2e-5)]
            for pin in range(75):
                at = {"conditions": {"pin": f"SEG{pin}"}}
                readings += [
                    reading("on_resistance", normal(3e3, 2e2), high=9e3, unit="Ω", **at),
                    reading("dc_offset", normal(0, 0.005), -0.05, 0.05, "V", **at),
                    reading("leakage", normal(0, 1e-9), **at),
                    reading("level_error", abs(normal(0, 0.002)), high=0.03, unit="", **at),
                ]
            wave = Waveform("COM0", {}, 1e-3, [0, 3.3 / gain, 1.1], [0, 3.3])
            keep_unit(store, *readings, waveforms=[wave], serial=str(board), board_rev=revision)
    page = tmp_path / "compare.html"
    found = json.loads(hilbench("compare", "A", "B", "--results", tmp_path, "--json", "-o", page))
    assert (found["verdict"], found["different"], found["boards_b"]) == ("different", 1, 30)
    first = found["parameters"][0]
    assert (first["parameter"], first["verdict"]) == ("operating_current", "different")
    assert first["shift_percent"] == pytest.approx(30, abs=6)
    assert first["share_of_limit"] == pytest.approx(first["shift"] / 2e-5)
    assert page_text(page).startswith("DIFFERENT Of 301 parameters: 1 different")
    assert "COM0 ideal levels A (29) B (29)" in page_text(page)


def test_noise_alone_rarely_makes_a_difference_even_with_no_margin():
    normal = np.random.default_rng(2).normal
    shifts = [tost(normal(size=30), normal(size=30), 0.0) for _ in range(2000)]
    assert sum(s.verdict(0.0) == "different" for s in shifts) == pytest.approx(200, abs=45)
    assert sum(s.verdict(0.0, among=500) == "different" for s in shifts) <= 1


def test_retests_of_one_board_a_side_are_compared_within_uncertainty(store, tmp_path):
    for revision, values in (("A", (10, 10, 10, 10)), ("B", (10.5, 11, 13, 13))):
        for retest in range(5):
            doubts = {"same": 0.1, "near": 0.1, "far": 0.1, "vague": 4}
            readings = [
                reading(name, value + retest / 1000, uncertainty=doubt)
                for (name, doubt), value in zip(doubts.items(), values, strict=True)
            ]
            keep_unit(store, *readings, serial="1", board_rev=revision)
    assert verdicts(tmp_path) == {
        "far": "different",
        "near": "inconclusive",
        "vague": "inconclusive",
        "same": "equivalent",
    }
    assert verdicts(tmp_path, margin_percent=50)["far"] == "equivalent"
    assert "With one board a side" in hilbench("compare", "A", "B", "--results", tmp_path)


def test_a_lone_board_is_judged_against_the_scatter_of_the_others(store, tmp_path):
    for value in (7, 10, 13):
        keep_unit(store, reading("wide", value), reading("tight", 10 + value / 99), board_rev="A")
    keep_unit(store, reading("wide", 13), reading("tight", 13), board_rev="B", verdict="partial")
    assert verdicts(tmp_path) == {"tight": "different", "wide": "inconclusive"}


def test_a_yes_or_no_check_that_fails_on_one_side_is_not_equivalence(store, tmp_path):
    for revision, verdict in (("A", Verdict.PASS), ("B", Verdict.FAIL)):
        check = Measurement("ddram", None, verdict, kind="equal")
        keep_unit(store, reading("i", 1.0), check, board_rev=revision)
    summary = compare_revisions("A", "B", tmp_path).summary
    assert summary["verdict"] == "inconclusive"
    assert "Failed on one revision only: ddram." in summary["notes"]


def test_a_comparison_that_cannot_be_made_says_why(store, tmp_path):
    def refused(message, a="A", b="B", **options):
        with pytest.raises(UsageError, match=message):
            compare_revisions(a, b, tmp_path, **options)

    keep_unit(store, reading("i", 1.0), board_rev="A", simulated=False)
    keep_unit(store, reading("i", 1.0), board_rev="B")
    refused('revision "B".*Left out: 1 simulated run')
    refused("Choose from board revision", "C", "D")
    refused("two different", "A", "A")
    refused("above 0", margin_percent=float("nan"))
    keep_unit(store, reading("v", 1.0), board_rev="A")
    refused("share no measured parameter", simulated=True)
    for revision in "AB":
        keep_unit(store, reading("i", 1.0), board_rev=revision, chip="CN90C4S40")
    refused("Choose one with --chip", simulated=True)


def test_one_wild_board_does_not_widen_the_margin_until_anything_is_equivalent(store, tmp_path):
    for revision, amps in (("A", [6e-6] * 32 + [381e-6]), ("B", [8.4e-6, 8.5e-6] * 3)):
        for board, value in enumerate(amps):
            current = reading("operating_current", value, high=2e-5)
            keep_unit(store, current, serial=str(board), board_rev=revision)
    assert verdicts(tmp_path) == {"operating_current": "inconclusive"}


@pytest.mark.parametrize(("dead", "verdict"), [(2, "equivalent"), (20, "inconclusive")])
def test_many_more_dead_boards_on_one_side_is_not_equivalence(store, tmp_path, dead, verdict):
    for revision, count in (("A", 1), ("B", dead)):
        for n in range(25):
            keep_unit(store, reading("i", 1 + n / 999), board_rev=revision)
        for _ in range(count):
            keep_unit(store, board_rev=revision, verdict="fail", bin=Bin.NO_ACK)
    shown = hilbench("compare", "A", "B", "--results", tmp_path)
    assert f"{verdict.upper()}: " in shown
    assert f"Boards that failed: 1 and {dead}." in shown
    assert ("bin 4: no ack, on 1 of 26 boards against 20 of 45" in shown) == (dead == 20)


def test_a_partial_rerun_does_not_hide_a_boards_failure(store, tmp_path):
    for revision in "AB":
        for n in range(5):
            keep_unit(store, reading("i", 1 + n / 999), board_rev=revision)
    failed = Measurement("ddram", None, Verdict.FAIL, kind="equal")
    keep_unit(store, reading("i", 1.0), failed, board_rev="B", serial="7")
    keep_unit(store, reading("i", 1.0), board_rev="B", serial="7", verdict="partial")
    summary = compare_revisions("A", "B", tmp_path).summary
    assert (summary["verdict"], summary["failed_b"]) == ("inconclusive", 1)


def test_a_parameter_that_one_revision_lacks_is_not_equivalence(store, tmp_path):
    for n in range(5):
        keep_unit(store, reading("i", 1 + n / 999), reading("more", 1.0), board_rev="A")
        keep_unit(store, reading("i", 1 + n / 999), board_rev="B", verdict="partial")
    summary = compare_revisions("A", "B", tmp_path).summary
    assert (summary["verdict"], summary["equivalent"]) == ("inconclusive", 1)


@pytest.mark.parametrize("told", ["", "temperatures differ", "Before retests", "invalid readings"])
def test_equal_readings_are_not_equivalent_if_the_boards_fared_differently(store, tmp_path, told):
    for revision in "AB":
        hot = revision == "B" and told == "temperatures differ"
        for board in range(7):
            unit = {"serial": str(board), "board_rev": revision}
            unit["details"] = {"temperature": 85 if hot else 25}
            if revision == "B" and board < 3 and told == "invalid readings":
                keep_unit(store, Measurement("i", None, Verdict.INVALID), verdict="error", **unit)
                continue
            if revision == "B" and board < 3 and told == "Before retests":
                keep_unit(store, reading("i", 30, high=20), **unit)
            keep_unit(store, reading("i", 10 + board / 100, high=20), **unit)
    summary = compare_revisions("A", "B", tmp_path).summary
    assert summary["verdict"] == ("inconclusive" if told else "equivalent")
    assert told in " ".join(summary["notes"])
