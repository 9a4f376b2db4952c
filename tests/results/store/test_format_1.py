"""format_1.db was written by hilbench 0.1. Never write it again: every release must read it."""

import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest

from hilbench import load_results
from hilbench.results.records import Measurement, Verdict, Waveform
from hilbench.results.store.local import LotCounts, Store
from tests.results.store.made import CHIP, MORNING, a_run, a_test, keep_unit, reading

RUN = a_run(
    "fail",
    run_id="20260302-080000-0001",
    started=MORNING,
    serial="批次/007",
    lot="L1",
    board_rev="A",
    message="Failed: test_currents.",
    details={"temperature": 25.0, "rig_file": "# a rig\n" * 40},
)
TEST = a_test(
    reading("standby_current", 1.5e-6, high=1e-6, uncertainty=1e-9, conditions={"vdd": 3.3}),
    Measurement("part", None, Verdict.PASS, kind="equal", detail="as named"),
    waveforms=(Waveform("COM0", {"lf": 0}, 1e-4, (0.0, 3.3, 1.1), (0.0, 1.1, 2.2, 3.3)),),
)


@pytest.fixture
def folder(tmp_path):
    shutil.copy(Path(__file__).with_name("format_1.db"), tmp_path / "results.db")
    return tmp_path


def test_a_format_1_store_is_read_and_added_to(folder):
    assert load_results(folder)["parameter"].dropna().tolist() == ["standby_current", "part"]
    with Store(folder) as store:
        store.check_writable()
        assert store.load(RUN.run_id) == (RUN, [TEST])
        assert [run.run_id for run in store.abort_abandoned()] == ["killed"]
        again = reading("standby_current", 2e-7, high=1e-6, conditions={"vdd": 3.3})
        keep_unit(store, again, serial=RUN.serial, lot="L1", details={"temperature": 25.0})
        assert store.lot_counts(CHIP, "L1", simulated=True) == LotCounts(1, 0, 1, 0)


def test_a_migrated_store_has_the_tables_of_a_new_one(folder):
    def tables(path):
        with closing(sqlite3.connect(path)) as connection:
            names = connection.execute("SELECT name, type FROM sqlite_master").fetchall()
            return {
                n: connection.execute(f"PRAGMA {kind}_info({n})").fetchall() for n, kind in names
            }

    with Store(folder / "new") as new, Store(folder) as migrated:
        assert tables(new.path) == tables(migrated.path)
