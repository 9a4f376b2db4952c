import csv
import json
from datetime import UTC

import openpyxl
import pytest

from hilbench import load_results
from hilbench.errors import UsageError
from hilbench.reporting import lot_report
from hilbench.reporting.export import table_files
from hilbench.results.records import Bin, Measurement, Verdict
from tests.reporting.reading_stdf import read_stdf
from tests.results.store.made import AWKWARD, CHIP, a_run, keep, keep_unit, reading

SERIALS = [*AWKWARD, "{=1+1}", "@x", "-1", "mailto:x", "<r><t>x</t></r>", "_x0041_"]


@pytest.fixture
def awkward(store, tmp_path):
    for serial in [*SERIALS, "a\0\x1d\udc80"]:
        keep_unit(store, reading("=p", -2.5e-7, high=1e-6), serial=serial, lot=serial)
    return lot_report(tmp_path)


def test_excel_gets_text_as_text_and_numbers_as_numbers(awkward, tmp_path, monkeypatch):
    monkeypatch.setattr(table_files, "_SHEET_ROWS", 10)
    awkward.write(tmp_path / "lot.XLSX")
    book = openpyxl.load_workbook(tmp_path / "lot.XLSX")
    cells = [cell for sheet in book for row in sheet for cell in row]
    assert not [cell for cell in cells if cell.data_type == "f" or cell.hyperlink]
    header, *rows = book["Measurements"].values
    rows = [dict(zip(header, row, strict=True)) for row in [*rows, *book["Measurements 2"].values]]
    del rows[10]
    # openpyxl leaves Excel's own escape of an underscore in place.
    serials = [row["serial"].removeprefix("_x005F") for row in rows]
    assert serials == [*SERIALS, r"a\x00\x1d\udc80"]
    assert {(r["value"], r["low"], r["simulated"]) for r in rows} == {(-2.5e-7, None, True)}


def test_csv_guards_formulas_and_json_keeps_text_as_typed(awkward, tmp_path):
    awkward.write(tmp_path / "lot.csv")
    with (tmp_path / "lot.csv").open(encoding="utf-8-sig", newline="") as file:
        rows = list(csv.DictReader(file))
    guarded = {"=1+1": "'=1+1", "@x": "'@x", "-1": "'-1"}
    assert [row["serial"] for row in rows[:-1]] == [guarded.get(s, s) for s in SERIALS]
    assert {(r["parameter"], r["value"], r["low"]) for r in rows} == {("'=p", "-2.5e-07", "")}

    awkward.write(tmp_path / "lot.json")
    found = json.loads((tmp_path / "lot.json").read_text("utf-8"), parse_constant=pytest.fail)
    assert [row["serial"] for row in found["measurements"][:-1]] == SERIALS
    assert (found["simulated"], found["summary"][0]["units"]) == (True, len(SERIALS) + 1)


def test_load_results_gives_each_measurement_with_its_run(store, tmp_path):
    m = reading("i", 2e-6, high=3e-6, typical=1e-6, uncertainty=1e-8, conditions={"vdd": 3.3})
    fields = {"step": "168h", "plan": "p", "details": {"temperature": 85.0}}
    run = keep_unit(
        store, m, serial="007", lot="L", board_rev="A", operator="o", station="s", **fields
    )
    keep_unit(store, m, lot="other")
    [row] = load_results(tmp_path, lot="L").fillna({"low": -1}).values.tolist()
    assert row == [
        *(run.run_id, run.started, CHIP, "007", "L", "A", "o", "s", True, "pass"),
        *("test_currents", "i", "vdd=3.3", 2e-6, "A", -1, 1e-6, 3e-6, 1e-8),
        *("datasheet 9.2", "pass", False, 85.0, "168h", "p", 1, False),
    ]


def test_pystdf_reads_back_values_limits_verdicts_bins_and_retests(store, tmp_path):
    def unit(amps, ohms, **fields):
        both = reading("i", amps, high=2e-6), reading("r", ohms, 1e3, 9e3, "Ω")
        return keep_unit(store, *both, lot="L", **fields)

    first = unit(3e-6, 500, serial="批1")
    unit(1e-6, 3e3, serial="批1")
    odd = Measurement("i", None, Verdict.INVALID, "A"), reading("big", 1e300)
    keep_unit(store, *odd, lot="L", serial="批1", verdict="error")
    nameless = keep(store, a_run("fail", lot="L", bin=Bin.NO_ACK))
    unit(1e-6, 3e3, serial="golden", reference=True)
    found = read_stdf(lot_report(tmp_path), tmp_path / "lot.stdf")

    [mir] = found["MIR"]
    assert (mir.LOT_ID, mir.PART_TYP, mir.USER_TXT) == ("L", CHIP, "SIMULATED")
    assert first.started.replace(tzinfo=UTC).timestamp() == mir.START_T
    tests = found["PTR"]
    assert [t.RESULT for t in tests[:4]] == pytest.approx([3e-6, 500, 1e-6, 3e3], rel=1e-7)
    assert [t.TEST_FLG for t in tests] == [0x80, 0x80, 0, 0, 0x46, 0x40]
    assert [t.PARM_FLG for t in tests[:4]] == [0xC8, 0xD0, 0xC0, 0xC0]
    amps, ohms = tests[:2]
    assert (0x4E, pytest.approx(2e-6), 6) == (amps.OPT_FLAG, amps.HI_LIMIT, amps.RES_SCAL)
    assert (ohms.OPT_FLAG, ohms.LO_LIMIT, ohms.HI_LIMIT) == (0x0E, 1e3, 9e3)
    assert (ohms.TEST_TXT, ohms.UNITS, ohms.RES_SCAL) == ("r", "ohm", -3)
    assert [(p.PART_ID, p.PART_FLG, p.HARD_BIN, p.NUM_TEST) for p in found["PRR"]] == [
        (r"\u62791", 0x08, 2, 2),
        (r"\u62791", 0x01, 1, 2),
        (r"\u62791", 0x14, 90, 2),
        (nameless.run_id, 0x08, 4, 0),
    ]
    assert [(b.HBIN_NUM, b.HBIN_CNT, b.HBIN_PF) for b in found["HBR"]] == [(1, 1, "P"), (4, 1, "F")]
    [count] = found["PCR"]
    assert (count.PART_CNT, count.RTST_CNT, count.ABRT_CNT, count.GOOD_CNT) == (2, 1, 1, 1)
    summaries = {t.TEST_NAM: (t.EXEC_CNT, t.FAIL_CNT) for t in found["TSR"]}
    assert summaries == {"i": (3, 1), "r": (2, 1), "big": (1, 0)}

    keep_unit(store, reading("a", 1.0), reading("r", 2e3, 1e3, 8e3, "Ω"), lot="M")
    other = read_stdf(lot_report(tmp_path, lot="M"), tmp_path / "other.stdf")["PTR"]
    assert other[1].TEST_NUM == ohms.TEST_NUM != other[0].TEST_NUM
    with pytest.raises(UsageError, match="one lot"):
        lot_report(tmp_path).write(tmp_path / "both.stdf")


def test_stdf_keeps_a_part_bad_until_the_plan_that_failed_it_passes(store, tmp_path):
    for plan, value in (("currents", 2), ("other", 0), ("currents", 0)):
        keep_unit(store, reading("i", value, high=1), serial="1", plan=plan)
    parts = read_stdf(lot_report(tmp_path), tmp_path / "lot.stdf")["PRR"]
    assert [(p.PART_FLG, p.HARD_BIN) for p in parts] == [(0x08, 2), (0x09, 2), (0x01, 1)]
