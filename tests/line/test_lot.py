import random
import secrets
import shutil
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from datetime import UTC, datetime

import pytest

from hilbench.line.lot import Lot
from hilbench.line.reference import compare
from hilbench.results.records import Measurement, Outcome, Run, RunVerdict, TestResult, Verdict
from hilbench.results.store.local import LotCounts, Store
from tests.results.store import made

CHIP = "CN91C4S96"


@pytest.fixture
def store(tmp_path):
    with Store(tmp_path) as opened:
        yield opened


def keep(store, serial, verdict, *, volts=1.5, uncertainty=0.0, reference=False):
    run = Run(
        secrets.token_hex(8),
        datetime.now(UTC),
        CHIP,
        serial,
        "L1",
        reference=reference,
        verdict=RunVerdict(verdict),
    )
    level = Measurement("level", volts, Verdict.PASS, "V", low=1, high=2, uncertainty=uncertainty)
    tests = [TestResult("test_level", Outcome.PASS, measurements=[level])]
    store.begin(run)
    store.add_test(run.run_id, tests[0])
    store.finish(run)
    return run, tests


def test_yield_is_counted_without_reading_the_lot_again(store, monkeypatch):
    keep(store, "A", "fail")
    lot = Lot(store, CHIP, "L1", simulated=False)
    monkeypatch.setattr("hilbench.line.lot.time.monotonic", lambda: 0.0)
    monkeypatch.delattr(Store, "lot_counts")
    runs = "A pass, B error, B pass, C pass, C fail, D aborted, E fail, G pass"
    for serial, verdict in map(str.split, runs.split(", ")):
        earlier = lot.earlier(serial)
        lot.count(keep(store, serial, verdict, reference=serial == "G")[0], earlier)
    assert lot.counts == LotCounts(units=4, first_pass=2, final_pass=2, errors=1)


def test_a_retest_of_another_lines_unit_is_counted(store):
    lot = Lot(store, CHIP, "L1", simulated=False)
    first, _ = keep(store, "A", "fail")
    lot.count(keep(store, "A", "pass")[0], [first])
    assert lot.counts == LotCounts(units=1, first_pass=0, final_pass=1, errors=0)


def test_lines_on_one_folder_never_share_a_number(tmp_path, store):
    def number(_):
        with Store(tmp_path) as own:
            lot = Lot(own, CHIP, "L1", simulated=False)
            return [lot.next_serial("S") for _ in range(10)]

    with ThreadPoolExecutor(3) as pool:
        given = [serial for serials in pool.map(number, range(3)) for serial in serials]
    assert sorted(given) == [f"S-{n:04}" for n in range(1, 31)]
    assert Lot(store, CHIP, "L2", simulated=False).next_serial("S") == "S-0001"


def test_numbering_survives_the_loss_of_its_counter(tmp_path, store):
    lot = Lot(store, CHIP, "L1", simulated=False)
    keep(store, lot.next_serial("S"), "aborted")
    shutil.rmtree(tmp_path / ".numbers")
    assert lot.next_serial("S") == "S-0002"


def drifts(store, volts, uncertainty=0.0):
    run, tests = keep(store, "G", "pass", volts=volts, uncertainty=uncertainty, reference=True)
    return bool(compare(store, run, tests).drifts)


def test_a_drifted_run_never_becomes_the_history(store):
    # 5 % of half the window from 1 V to 2 V is 25 mV.
    found = [drifts(store, volts) for volts in (1.5, 1.53, 1.53, 1.53, 1.48, 1.5)]
    assert found == [False, True, True, True, False, False]


def test_a_move_within_the_readings_uncertainty_is_no_drift(store):
    assert [drifts(store, volts, 0.1) for volts in (1.5, 1.65, 1.6)] == [False, True, False]


def test_the_running_yield_over_several_plans_equals_a_recount(tmp_path, monkeypatch):
    dice = random.Random(3)
    with Store(tmp_path) as store:
        lot = Lot(store, CHIP, "", simulated=True)
        monkeypatch.setattr(lot, "recount", lambda: pytest.fail("the whole lot was read again"))
        monkeypatch.setattr(lot, "_recount_at", float("inf"))
        for _ in range(120):
            earlier = lot.earlier(serial := str(dice.randrange(25)))
            verdict = dice.choice(["pass", "pass", "fail", "error", "partial"])
            run = made.a_run(verdict, serial=serial, plan=dice.choice("ab"))
            lot.count(made.keep(store, run), earlier)
            assert lot.counts == store.lot_counts(CHIP, "", simulated=True)


def test_a_retried_attempt_is_no_part_of_the_reference_units_history(store):
    def with_attempt(volts):
        attempt = made.a_test(made.reading("level", volts, 1, 2), name="test_level (attempt 1)")
        tests = (
            replace(attempt, outcome=Outcome.RETRIED),
            made.a_test(made.reading("level", 1.5, 1, 2)),
        )
        return made.keep(store, made.a_run(serial="G", reference=True), *tests), tests

    with_attempt(2.5)
    found = compare(store, *with_attempt(9.0))
    assert (found.compared, found.drifts) == (1, [])


def test_the_reference_unit_has_a_history_for_each_temperature(store):
    def at(degrees, volts):
        test = made.a_test(made.reading("level", volts, 1, 2))
        run = made.a_run(serial="G", reference=True, details={"temperature": degrees})
        return compare(store, made.keep(store, run, test), [test])

    at(25, 1.2)
    assert at(85, 1.8).compared == 0
    assert [len(at(degrees, 1.8).drifts) for degrees in (85, 25)] == [0, 1]
