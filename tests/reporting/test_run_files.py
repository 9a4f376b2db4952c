import csv
import json
import re
from dataclasses import replace
from xml.etree import ElementTree

import pytest

from hilbench.reporting.run import page as run_page
from hilbench.reporting.run.files import write_run_files
from hilbench.reporting.run.pin_map import pin_map
from hilbench.results.records import Measurement, Outcome, Verdict, Waveform
from tests.reporting.reading_pages import page_text
from tests.results.store.made import AWKWARD, a_run, a_test, reading

PINS = [f"COM{n}" for n in range(4)] + [f"SEG{n}" for n in range(96)]
DETAILS = {
    "software": "hilbench 1",
    "coms": 4,
    "pins_bonded": PINS,
    "pins_checked": PINS[:90],
    "warnings": ["The scope is warm."],
    "baseline": {"taken": "2026-03-01T08:00:00+08:00", "amps": {"vdd": 2e-9}},
    "instruments": [
        {"name": "smu", "identity": "K,2450", "roles": ["vdd"], "calibration_due": "2026-03-01"}
    ],
    "timeline": {"smu": [[0, 0.5], [0.7, 1.0]], "scope": [[0.2, 0.9]]},
    "coverage": [
        {"row": "RON", "limit": "3k", "source": "9.2", "tests": ["test_ron"], "why_not": ""},
        {"row": "V0", "limit": "2%", "source": "9.2", "tests": ["test_evr"], "why_not": ""},
        {"row": "VOL", "limit": "0.4", "source": "9.2", "tests": ["test_vol"], "why_not": ""},
        {"row": "IDD", "limit": "20", "source": "9.2", "tests": ["test_evr", "test_idd"]},
        {"row": "ESD", "limit": "2kV", "source": "9.1", "tests": [], "why_not": "Destructive."},
    ],
}


def qualification():
    ron = [
        reading("ron", 2e4 if pin == "SEG3" else 3e3, high=9e3, unit="Ω", conditions={"pin": pin})
        for pin in PINS[:90]
    ]
    evr = [
        reading("drive_ratio", v, v - 0.02, v + 0.03, "", conditions={"evr": code})
        for code, v in enumerate([1, 0.975, 0.95, 0.925, 0.9])
    ]
    pixel = Measurement("pixel", 0, Verdict.FAIL, kind="equal")
    wave = Waveform("SEG3", {}, 1e-3, [0, 0, 3.3, 3.3, 1.1, 1.1, 2.2, 2.2], [0, 1.1, 2.2, 3.3])
    standby = reading("standby_current", 1.9e-6, high=2e-6, looser=True, marginal=True)
    return [
        a_test(*evr, standby, name="test_evr", waveforms=[wave]),
        a_test(*ron, name="test_ron[all]"),
        a_test(replace(pixel, conditions={"pin": "SEG17", "com": 2}), name="test_pixels"),
        a_test(name="test_vol", outcome=Outcome.SKIPPED, message="The rig has no pin role."),
    ]


def test_the_report_leads_with_the_verdict_and_flags_what_needs_a_look(tmp_path):
    write_run_files(tmp_path, a_run("fail", message="Two bad.", details=DETAILS), qualification())
    text = page_text(tmp_path / "report.html")
    assert text.startswith("FAIL Two bad. SIMULATED")
    assert text.index("20 kΩ") < text.index("drive_ratio")
    for expected in (
        "The scope is warm.",
        "looser than the datasheet's: standby_current",
        "uncertainty of a limit): standby_current",
        "test_vol skipped 0.00 s The rig has no pin role.",
        "90 of 100 pins checked. Failed: SEG3, SEG17 (COM2).",
        "Worst of 90: 1 fail, 89 pass; from 3 kΩ to 20 kΩ",
        "drive_ratio against EVR",
        "SEG3 ideal levels",
        "RON 3k 9.2 fail",
        "V0 2% 9.2 pass",
        "VOL 0.4 9.2 skipped",
        "IDD 20 9.2 partial",
        "ESD 2kV 9.1 not covered Destructive.",
        "2026-03-01 overdue",
        "vdd 2 nA",
        "smu 800 ms",
    ):
        assert expected in text
    page = (tmp_path / "report.html").read_text("utf-8")
    assert not re.search(r"<script|src=|href=|url\(", page)


def test_the_map_marks_bad_pixels_and_leaves_unchecked_pins_grey():
    found = pin_map(a_run(details=DETAILS), [m for t in qualification() for m in t.measurements])
    assert found.segments[17].pixels == ["pass", "pass", "fail", "pass"]
    assert [found.segments[n].state for n in (2, 3, 95)] == ["pass", "fail", "unchecked"]
    assert "pass" not in found.segments[3].pixels + found.segments[95].pixels


@pytest.mark.parametrize("tests", [[], [a_test(reading("i", 1.0, high=2.0))]])
@pytest.mark.parametrize(
    ("verdict", "counts"),
    [
        *[("pass", "000"), ("fail", "100"), ("partial", "001")],
        *[("error", "010"), ("aborted", "010"), ("running", "010")],
    ],
)
def test_junit_is_green_only_for_a_pass(tmp_path, verdict, counts, tests):
    write_run_files(tmp_path, a_run(verdict), tests)
    [suite] = ElementTree.parse(tmp_path / "junit.xml").getroot()
    assert "".join(suite.get(key) for key in ("failures", "errors", "skipped")) == counts
    assert int(suite.get("tests")) == len(tests) + (verdict != "pass")
    assert page_text(tmp_path / "report.html").startswith(verdict.upper())


@pytest.mark.parametrize(
    ("typed", "shown"), [(t, t) for t in AWKWARD] + [("a\0\x1d\udc80", r"a\x00\x1d\udc80")]
)
def test_users_text_stays_text(tmp_path, typed, shown):
    m = reading(typed, -1.5, high=-2.0, unit=typed, conditions={"pin": typed}, detail=typed)
    test = a_test(m, name=typed, message=typed, waveforms=[Waveform(typed, {}, 1, [0, 1], [])])
    write_run_files(tmp_path, a_run("fail", serial=typed, details=DETAILS), [test])
    assert f"Serial {shown} " in page_text(tmp_path / "report.html")
    assert "<b>x" not in (tmp_path / "report.html").read_text("utf-8")
    assert ElementTree.parse(tmp_path / "junit.xml").find(".//testcase").get("name") == shown
    record = json.loads((tmp_path / "run.json").read_text("utf-8"))
    assert (record["serial"], record["verdict"], record["coms"]) == (typed, "fail", 4)
    with (tmp_path / "measurements.csv").open(encoding="utf-8-sig", newline="") as file:
        [row] = csv.DictReader(file)
    assert (row["serial"], row["value"]) == ("'=1+1" if typed == "=1+1" else shown, "-1.5")
    assert ", ".join(row) == (
        "run_id, started, chip, serial, lot, board_rev, operator, station, simulated, "
        "run_verdict, test, parameter, conditions, value, unit, low, typical, high, "
        "uncertainty, limit_source, verdict, marginal, "
        "temperature, step, plan, bin, reference"
    )


def test_a_crash_in_the_page_leaves_the_other_files(tmp_path, monkeypatch):
    monkeypatch.setattr(run_page, "write_run_page", lambda *arguments: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        write_run_files(tmp_path / "new", a_run(), qualification())
    names = {path.name for path in (tmp_path / "new").iterdir()}
    assert names == {"run.json", "measurements.csv", "junit.xml"}
