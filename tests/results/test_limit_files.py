"""Limits files: the examples, the ways they are saved, and their mistakes."""

import csv
import io

import openpyxl
import pytest

from hilbench.chips.catalog import load_chip
from hilbench.errors import UsageError
from hilbench.results.limits_file import load_limits
from hilbench.run.options import bundled
from tests.files.saving import SAVED

EXAMPLES = {
    kind: (bundled("fixtures") / f"limits.{kind}").read_text(encoding="utf-8")
    for kind in ("toml", "csv")
}
CSV = EXAMPLES["csv"]
ROWS = list(csv.reader(io.StringIO(CSV)))
MEANT = [
    ("operating_current", None, 6e-6, 12e-6, "A", {}),
    ("frame_frequency", 61.5, None, 82.5, "Hz", {}),
    ("standby_current", None, None, 0.8e-6, "A", {}),
    ("on_resistance", None, None, 4500, "Ω", {"pin": "COM*"}),
    ("on_resistance", None, None, 6500, "Ω", {"pin": "SEG*"}),
]


@pytest.fixture
def load(tmp_path):
    def load(content, kind="csv", part="CN91C4S96"):
        path = tmp_path / f"limits.{kind}"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        limits = load_limits(path, load_chip(part), ["divider"])
        return [(x.parameter, x.low, x.typical, x.high, x.unit, x.when) for x in limits]

    return load


def workbook(*sheets):
    book = openpyxl.Workbook()
    for rows in sheets:
        sheet = book.create_sheet()
        for row in rows:
            sheet.append(row)
    return saved(book)


@pytest.mark.parametrize("how", SAVED)
@pytest.mark.parametrize("kind", EXAMPLES)
def test_an_example_reads_the_same_however_it_is_saved(load, kind, how):
    assert load(SAVED[how](EXAMPLES[kind]), kind) == MEANT


LAYOUTS = {
    "semicolons and decimal commas": CSV.replace(",", ";").replace(".", ","),
    "excel's sep line": "sep=;\n" + CSV.replace(",", ";"),
    "tabs": CSV.replace(",", "\t"),
    "title row": "Limits, revision B\n,,,\n" + CSV,
    "empty rows": CSV.replace("\n", "\n,,,,,,,\n"),
    "capitals": CSV.upper(),
    "blanks": CSV.replace(",", " , "),
    "other headings": CSV.replace("part,parameter,low,typical,high", "Device,Name,Min,Typ.,Max"),
    "chinese headings": CSV.replace(
        "part,parameter,low,typical,high", "型号,参数,下限,典型值,上限"
    ),
    "full-width letters": CSV.replace("all,", "ａｌｌ,").replace("=", "＝").replace("12", "１２"),
    "more columns": CSV.replace("note\n", "note,Comments,Owner\n"),
    "names with blanks": CSV.replace("_", " "),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_table_reads_the_same_however_it_is_laid_out(load, layout):
    assert load(LAYOUTS[layout]) == MEANT


def test_a_workbook_is_read_from_the_sheet_that_has_the_table(load):
    rows = [[float(c) if c[:1].isdigit() else c or None for c in row] for row in ROWS]
    assert load(workbook([["Cover"]], [["Limits"], [], *rows]), "xlsx") == MEANT


def test_a_formula_with_no_stored_result_is_not_an_open_limit(load):
    rows = [["parameter", "low", "high", "unit"], ["frame_frequency", 60, "=B2*1.4", "Hz"]]
    with pytest.raises(UsageError, match=r'row 2: high is "=B2\*1.4", which is not a number'):
        load(workbook(rows), "xlsx")


@pytest.mark.parametrize(
    ("parameter", "written", "value"),
    [
        *(("standby_current", f"0.5{u}", 5e-7) for u in ("uA", " \u00b5A", " \u03bcA", " UA")),
        ("standby_current", "500 nA", 5e-7),
        ("standby_current", "5e-4 mA", 5e-7),
        *(("on_resistance", f"4.5 {u}", 4500) for u in ("k\u03a9", "k\u2126", "kOhm", "KOHMS")),
        ("dc_offset", "30 mV", 0.03),
        ("bias_level", "3 %", 0.03),
        ("divider", "1.7 V", 1.7),
    ],
)
def test_units_become_base_units(load, parameter, written, value):
    assert load(f"parameter,high\n{parameter},{written}\n")[0][3] == value
    assert load(f'[all.{parameter}]\nhigh = "{written}"\n', "toml")[0][3] == value


def test_a_heading_may_give_its_columns_unit(load):
    assert load("Parameter,Max (µA)\nstandby_current,0.5\n")[0][3] == 5e-7


def test_another_parts_rows_are_left_out(load):
    assert load(CSV, part="CN91C4S48") == MEANT[2:]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("standby_current", "standby_curent", 'line 2: "standby_curent" .*mean "standby_current"'),
        ("61.5,,82.5", "82.5,,61.5", "line 4: the low limit .* above its high one. Swap them"),
        ("0.8,µA", "0.8,mV", 'line 2: standby_current is measured in "A", .* "mV". Give a unit'),
        ("0.8,µA", "0.8,", 'line 2: standby_current is measured in "A"'),
        ("0.8,µA", "0.8,MA", 'line 2: "MA" is 1e.06 A.*For milli, write "mA"'),
        ("0.8", "NaN", 'line 2: high is "NaN", which is not a number'),
        ("0.8", "1e999", "line 2: high is not finite"),
        ("0.8", "", "line 2: standby_current has neither a low nor a high limit"),
        ("4.5,kΩ", '"4,500",Ω', 'line 5: high is "4,500", which could hold a decimal mark'),
        ("0.8", "0,8", "line 2 has more cells than the header"),
        ("CN91C4S96", "CN91C4S69", 'line 3: there is no part "CN91C4S69". Did you mean'),
        ("pin=SEG*", "pin=COM*", "line 6: on_resistance already has a limit"),
        ("pin=SEG*", "on SEGs", 'line 6: conditions are "on SEGs". Write them like'),
        ("pin=SEG*", "pin=SEG0; pin=SEG9", "line 6: conditions give pin twice"),
        ("high", "hihg", 'the column "hihg" is unknown. Did you mean "high"'),
        ("typical", "max", 'has two "high" columns'),
        ("parameter", "what", "has no header row. Add one that names: parameter"),
    ],
)
def test_a_mistake_in_a_table_is_named_with_file_line_and_remedy(load, old, new, message):
    with pytest.raises(UsageError, match=rf"limits\.csv[,:]? {message}"):
        load(CSV.replace(old, new, 1))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("all.standby_current", "all.standby", 'line 5: "standby" .*mean "standby_current"'),
        ("low = 61.5", "low = 91.5", "line 13: the low limit .* Swap them"),
        ('"12 uA"', '"12 V"', 'line 9: operating_current is measured in "A"'),
        ("low = 61.5", "lwo = 61.5", 'line 13: the key "lwo" is unknown. Did you mean "low"'),
        ("low = 61.5", "max = 90", "line 13: high is given twice"),
        ("low = 61.5", "low = nan", 'line 13: low is "nan", which is not a number'),
        ("low = 61.5", "low = 61,5", "not valid TOML: .*line 14"),
        ("all.standby_current", "standby_current", "line 6: a limit is a table named by part"),
    ],
)
def test_a_mistake_in_toml_is_named_with_file_line_and_remedy(load, old, new, message):
    with pytest.raises(UsageError, match=rf"limits\.toml[,:] {message}"):
        load(EXAMPLES["toml"].replace(old, new, 1), "toml")


@pytest.mark.parametrize("kind", ["csv", "toml", "xlsx"])
def test_a_file_over_a_megabyte_is_refused(load, kind):
    with pytest.raises(UsageError, match="over the 1 MB allowed"):
        load(CSV + " " * 1_000_000, kind)


def test_a_table_renamed_to_xlsx_is_refused(load):
    with pytest.raises(UsageError, match="is not an xlsx workbook"):
        load(CSV, "xlsx")


def test_limits_on_a_second_sheet_are_not_passed_over(tmp_path):
    book = openpyxl.Workbook()
    for sheet in (book.active, book.create_sheet("More")):
        for row in ROWS:
            sheet.append(row)
    book.save(tmp_path / "limits.xlsx")
    with pytest.raises(UsageError, match="on sheet Sheet and on sheet More"):
        load_limits(tmp_path / "limits.xlsx", load_chip("CN91C4S96"), [])


def test_a_pin_that_no_part_has_is_refused(tmp_path):
    path = tmp_path / "limits.csv"
    path.write_text("parameter,max,conditions\non_resistance,4 kΩ,pin=SEG999\n", encoding="utf-8")
    with pytest.raises(UsageError, match="line 2: no pin is called SEG999"):
        load_limits(path, load_chip("CN91C4S96"), [])


@pytest.mark.parametrize("delimiter", [",", ";"])
@pytest.mark.parametrize(
    ("first", "second"), [('"per spec', "tight"), ('"', '"'), ('"5 uA', '"tight"')]
)
def test_a_stray_quote_does_not_swallow_the_rows_after_it(load, first, second, delimiter):
    text = f"parameter,max,note\noperating_current,15 uA,{first}\nstandby_current,1 nA,{second}\n"
    with pytest.raises(UsageError, match=r"line 2: a quote opens a cell .*standby_current"):
        load(text.replace(",", delimiter))


def test_a_note_may_have_several_lines(load):
    text = (
        'parameter,max,note\nstandby_current,1 nA,"tight,\n5 lots agree\nsee A, B"\ndivider,2 V,\n'
    )
    assert [limit[0] for limit in load(text)] == ["standby_current", "divider"]


def saved(book):
    book.save(content := io.BytesIO())
    return content.getvalue()


def test_a_part_merged_down_several_rows_holds_for_each(load):
    book = openpyxl.Workbook()
    for row in (
        ["part", "parameter", "max"],
        ["CN91C4S96", "operating_current", "15 uA"],
        [None, "standby_current", "5 uA"],
        [],
        [None, "divider", "2 V"],
    ):
        book.active.append(row)
    for cells in ("A2:A4", "B3:B4", "C3:C4"):
        book.active.merge_cells(cells)
    assert len(load(saved(book), "xlsx")) == 3
    assert [limit[0] for limit in load(saved(book), "xlsx", "CN91C4S48")] == ["divider"]


@pytest.mark.parametrize(
    ("value", "style", "unit"), [(0.05, "0%", "%"), (0.05, "0.0%", None), (5, '0"%"', "%")]
)
def test_a_cell_that_shows_five_per_cent_is_five_per_cent(load, value, style, unit):
    book = openpyxl.Workbook()
    book.active.append(["parameter", "max", "unit"])
    book.active.append(["pin_levels", value, unit])
    book.active["B2"].number_format = style
    assert load(saved(book), "xlsx")[0][3] == 0.05
