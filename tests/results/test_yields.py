"""The yield rule, what a retest clears, and which runs are one unit's."""

from dataclasses import replace
from datetime import timedelta

import pytest

from hilbench.results.identity import ListedRun, by_unit, is_station_number, station_number
from hilbench.results.records import Measurement, Outcome, Verdict
from hilbench.results.retest import clears
from hilbench.results.yields import LotCounts, UnitHistory, count_lot
from tests.results.store.made import MORNING, a_run, a_test, reading

HOT, ROOM = {"details": {"temperature": 85}}, {"details": {"temperature": 25}}


def always(failed_id, passed_id):
    return True


@pytest.mark.parametrize(
    ("runs", "first", "final", "retested"),
    [
        ([("pass", {})], 0, 0, False),
        ([("fail", {}), ("pass", {})], 0, 1, True),
        ([("pass", {}), ("fail", {})], 0, 1, True),
        ([("fail", HOT), ("pass", ROOM)], 0, 0, False),
        ([("fail", HOT), ("pass", {})], 0, 0, False),
        ([("fail", {"board_rev": "A"}), ("pass", {"board_rev": "B"})], 0, 0, False),
        ([("fail", {"board_rev": "A"}), ("pass", {})], 0, 1, True),
        ([("pass", ROOM), ("fail", HOT), ("pass", HOT), ("pass", {})], 1, 3, True),
        ([("fail", {"step": "168h"}), ("pass", {"step": "incoming"})], 0, 0, False),
        ([("fail", {"step": "168h"}), ("pass", {"step": "168H"})], 0, 1, True),
        ([("fail", {"plan": "a"}), ("fail", {"plan": "b"}), ("pass", {})], 0, 1, False),
        (
            [("error", {}), ("pass", {}), ("partial", {}), ("fail", {"reference": True})],
            1,
            1,
            False,
        ),
    ],
)
def test_which_run_speaks_for_a_unit(runs, first, final, retested):
    made = [a_run(verdict, **fields) for verdict, fields in runs]
    history = UnitHistory(always, made)
    assert (history.first, history.final, history.retested) == (made[first], made[final], retested)


def test_a_unit_with_only_a_rig_error_has_no_verdict():
    history = UnitHistory(always, [a_run("error")])
    assert (history.first, history.final) == (None, None)


def test_each_failure_stands_until_a_retest_clears_that_very_one():
    one, two, weak, strong, last = map(a_run, ["fail", "fail", "pass", "pass", "pass"])
    cleared = {(two.run_id, weak.run_id), (one.run_id, strong.run_id)}
    history = UnitHistory(lambda *pair: pair in cleared, [one, two, weak])
    assert (history.failures, history.final) == ([one], one)
    history.add(strong)
    history.add(last)
    assert (history.failures, history.final) == ([], last)


def test_a_lot_counts_units_and_rig_errors():
    units = ["pass", "pass pass", "fail pass", "error fail", "error error", "pass fail", "partial"]
    runs = [map(a_run, unit.split()) for unit in units] + [[a_run("error", reference=True)]]
    assert count_lot(runs, always) == LotCounts(units=5, first_pass=3, final_pass=3, errors=3)


def cleared(old, new, before=(), after=()):
    return clears(
        (a_run("fail", details=dict(before)), old if isinstance(old, list) else [a_test(old)]),
        (a_run(details=dict(after)), new if isinstance(new, list) else [a_test(new)]),
    )


OPEN = reading("r", 9, 1, 5, conditions={"pin": "SEG30"}, limit_source="user")
MENDED = replace(OPEN, value=3, verdict=Verdict.PASS)
FULL, FEW = ({"pins_checked": pins} for pins in (["COM0", "SEG30"], ["COM0"]))
SAME_FILES = {"limits_hash": "l", "plan_hash": "p"}


@pytest.mark.parametrize(
    ("change", "expected"),
    [
        ({}, True),
        ({"low": 2, "high": 4}, True),
        ({"marginal": True}, True),
        ({"high": 10}, False),
        ({"low": 0}, False),
        ({"high": None}, False),
        ({"conditions": {"pin": "SEG0"}}, False),
        ({"parameter": "other"}, False),
        ({"unit": "V"}, False),
        ({"kind": "equal"}, False),
        ({"verdict": Verdict.INFO}, False),
    ],
)
def test_a_retest_clears_only_the_same_reading_under_limits_as_tight(change, expected):
    assert cleared(OPEN, replace(MENDED, **change)) == expected


def test_every_failure_of_every_test_must_be_measured_again():
    fine, other = reading("i", 0, high=1), reading("v", 2, high=1)
    retried = a_test(other, name="t (attempt 1)", outcome=Outcome.RETRIED)
    assert cleared([retried, a_test(fine, name="t"), a_test(fine, OPEN)], MENDED)
    assert not cleared([a_test(fine, name="t"), a_test(OPEN, other)], MENDED)
    assert not cleared([a_test(OPEN), a_test(other, name="t")], MENDED)
    assert not cleared(OPEN, [a_test(MENDED, name="t")])
    assert not cleared(OPEN, [a_test(MENDED, outcome=Outcome.RETRIED)])
    assert cleared(OPEN, MENDED, FULL, FEW)


def test_a_reading_that_names_no_pin_is_cleared_only_on_the_pins_that_its_test_saw():
    worst, fine = (replace(each, conditions={}) for each in (OPEN, MENDED))
    name = a_test().name
    full, few = ({"pins_by_test": {name: seen["pins_checked"]}} for seen in (FULL, FEW))
    assert cleared(worst, fine, full, full)
    assert cleared(worst, fine, few, full)
    assert not cleared(worst, fine, full, few)
    assert not cleared(worst, fine, full)
    assert cleared(OPEN, MENDED, full, few)
    assert cleared(worst, fine, {"pins_by_test": {"another": ["SEG30"]}}, few)


def test_a_marginal_pass_does_not_clear_a_failure_under_the_guarded_rule():
    guarded = {"decision": "guarded"}
    assert not cleared(OPEN, replace(MENDED, marginal=True), guarded)
    assert cleared(OPEN, MENDED, guarded)


def test_limits_that_follow_another_reading_may_move_while_the_files_stay_the_same():
    def moved(value, source="user", old_source=None, **after):
        old = replace(OPEN, limit_source=old_source or source)
        new = replace(MENDED, value=value, low=0, high=10, limit_source=source)
        return cleared(old, new, SAME_FILES, SAME_FILES | after)

    assert [moved(value) for value in (0.5, 3, 9)] == [False, True, False]
    assert not moved(3, plan_hash="edited")
    assert not moved(3, limits_hash="edited")
    assert moved(9, "bench", plan_hash="edited")
    assert not moved(9, "bench", limits_hash="edited")
    assert not moved(3, "user", old_source="bench")
    assert not cleared(replace(OPEN, limit_source=""), replace(MENDED, high=10, limit_source=""))


def equal(verdict, **conditions):
    return Measurement("picture", 1, Verdict(verdict), conditions=conditions, kind="equal")


def test_a_wrong_pixel_is_cleared_by_the_same_picture_on_the_same_pins():
    wrong = equal("fail", inverse=1, pin="SEG30", com="COM1")
    assert cleared(wrong, equal("pass", inverse=1), FULL, FULL)
    assert not cleared(wrong, equal("pass", inverse=1), FULL, FEW)
    assert not cleared(wrong, equal("pass", inverse=0), FULL, FULL)
    assert not cleared(equal("fail", pin="SEG30"), equal("pass"))
    assert cleared(equal("fail", pin="COM0"), equal("pass", pin="COM0"), FULL, FEW)


def test_a_failure_with_no_reading_is_cleared_by_its_test_on_the_same_pins():
    failed = [a_test(outcome=Outcome.FAIL)]
    assert cleared(failed, MENDED, FEW, FULL)
    assert cleared(failed, MENDED)
    assert not cleared(failed, MENDED, FULL, FEW)
    assert not cleared(failed, [a_test(MENDED, name="other")])


def units(*runs):
    """Each run is given by what is special about it. Returns the units as places in that list."""
    usual = dict.fromkeys(ListedRun._fields, "") | {"station": "PC", "serial": "PC-0001"}
    listed = []
    for n, run in enumerate(runs):
        own = {"id": n, "run_id": f"r{n}", "started": MORNING + timedelta(run.pop("day", n))}
        listed.append(ListedRun(**usual | own | run))
    return sorted([run.id for run in unit] for unit in by_unit(listed[::-1]))


def test_a_unit_is_a_chip_lot_and_serial_in_any_case_or_width():
    alike = [{"serial": serial} for serial in ("SN001", "sn001", "ＳＮ００１")]
    others = [{"serial": "SN001", key: "x"} for key in ("chip", "lot", "simulated")]
    assert units(*alike, *others, {"serial": ""}, {"serial": ""}) == [
        [0, 1, 2],
        [3],
        [4],
        [5],
        [6],
        [7],
    ]


def test_the_clock_orders_runs_only_between_stations():
    assert units({"day": 5}, {"day": 1}) == [[0, 1]]
    a, b = {"origin": "a"}, {"origin": "b"}
    assert units(a | {"day": 5}, a | {"day": 1}, b | {"day": 3}, b | {"day": 9}) == [[2, 0, 1, 3]]
    assert units({"origin": "PC", "day": 5}, a | {"day": 1}) == [[0, 1]]


def test_a_number_is_one_unit_only_at_the_station_that_gave_it():
    by_0, by_1, elsewhere = {"numbered_by": "r0"}, {"numbered_by": "r1"}, {"station": "REPAIR"}
    assert units(by_0, by_1, by_0) == [[0, 2], [1]]
    assert units(by_0, elsewhere) == [[0, 1]]
    assert units(by_0, by_1, elsewhere) == [[0], [1], [2]]
    # Runs that an older version synced do not say who numbered them.
    assert units({}, by_1) == [[0], [1]]
    assert units({}, by_1, by_0) == [[0, 2], [1]]


def test_a_stations_numbers_are_known_by_their_form():
    assert station_number("x" * 50, 7) == "x" * 40 + "-0007"
    assert is_station_number(station_number("a-b" * 20, 12345), "a-b" * 20)
    assert not any(is_station_number(serial, "PC") for serial in ("PC-001", "PC-0001x", "PD-0001"))
