"""`hilbench grade`, as a user runs it."""

import json

import pytest

from hilbench.grade.campaign import Campaign, Part
from hilbench.grade.report import summarise, write_grade_page
from hilbench.grade.trial import Result
from hilbench.results.records import RunVerdict
from hilbench.run.options import Options
from tests.processes import HILBENCH, call, write_plan

RIG = ["--chip", "CN90C4S40", "--sim", "wiring=minimal", "--sim", "realism=ideal"]
PLAN = """
async def test_ddram(dut, chip, check):
    for inverse in (False, True):
        await dut.write_pixels(picture := chip.checkerboard(inverse=inverse))
        check.pixels("ddram", await dut.read_pixels(), picture)

async def test_identity(bench, chip, check):
    check.equal("part", await bench.identify(), chip.name)
"""


@pytest.mark.slow
def test_each_escape_is_a_setting_that_passes_again(tmp_path):
    plan = ["--plan", write_plan(tmp_path, PLAN)]
    command = [*HILBENCH, "grade", *RIG, *plan, "--faults", "58", "--good", "2", "-o", "g.json"]
    code, said = call(command, tmp_path)
    grade = json.loads((tmp_path / "g.json").read_text(encoding="utf-8"))
    assert (code, grade["faults"], grade["false_rejects"]) == (0, 58, [])
    assert grade["caught"] + len(grade["escaped"]) == 58
    classes = {each["name"]: each for each in grade["classes"]}
    assert {each["faults"] for each in classes.values()} == {1}
    assert (classes["cell stuck"]["caught"], classes["pin open"]["caught"]) == (1, 0)
    [escape] = classes["pin open"]["escaped"]
    assert f"--sim {escape}" in said
    assert call([*HILBENCH, "run", "--rig", "sim", *RIG, *plan, "--sim", escape], tmp_path)[0] == 0


@pytest.mark.slow
@pytest.mark.parametrize(
    ("words", "said"),
    [
        (["--sim", "standby_current=1"], "give a plain number"),
        (["--sim", "fitted=none", "--faults", "1"], "stops every good part"),
        (["--faults", "-1"], "0 or more faults"),
        (["-o", "grade.txt"], "End it in .html or .json"),
        (["--plan", "nothing.py"], "There is no plan"),
    ],
)
def test_a_grade_that_cannot_be_made_says_why(tmp_path, words, said):
    code, output = call([*HILBENCH, "grade", *RIG, *words], tmp_path)
    assert (code, said in output, "Traceback" in output) == (2, True, False), output


def ran(verdict, *stopping):
    tests = {name: name in stopping for name in ("test_a", "test_b")}
    return Result(RunVerdict(verdict), "<b>why</b>", tests, (2, 44))


def test_the_figures_of_a_campaign(tmp_path):
    faulty = [(Part("open", f"open_pin=SEG{n}", ""), ran("fail", "test_a")) for n in range(8)]
    faulty += [
        (Part("open", "open_pin=COM0", ""), ran("error", "test_a", "test_b")),
        (Part("open", "open_pin=COM1", "seed=7"), ran("partial")),
    ]
    good = [(Part("", "", "seed=1"), ran("pass")), (Part("", "", "seed=2"), ran("fail", "test_b"))]
    campaign = Campaign({"open": ("", 44), "short": ("", 43)}, good, faulty)
    grade = summarise(campaign, Options("sim", "CN90C4S40", "<i>.py"), 0)
    assert (grade["faults"], grade["caught"], grade["escaped"]) == (10, 9, ["open_pin=COM1 seed=7"])
    # Clopper and Pearson's interval for 9 of 10, as it is tabled.
    assert grade["classes"][0]["interval"] == pytest.approx([0.555, 0.9975], abs=5e-4)
    assert grade["classes"][1]["interval"] is None
    assert [each["sim"] for each in grade["false_rejects"]] == ["seed=2"]
    assert [each["sim"] for each in grade["errors"]] == ["open_pin=COM0"]
    assert [(each["caught"], each["alone"]) for each in grade["tests"]] == [(9, 8), (1, 0)]
    write_grade_page(tmp_path / "page.html", grade)
    page = (tmp_path / "page.html").read_text(encoding="utf-8")
    assert ("<b>why" in page, "<i>.py" in page, "SIMULATED" in page) == (False, False, True)
