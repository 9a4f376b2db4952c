"""Stores and stations of the released version, which is taken from this repository's history."""

import shutil
import sqlite3
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from pathlib import Path
from types import SimpleNamespace

import pandas as pd
import pytest

from hilbench import load_results
from hilbench.errors import StoreError
from hilbench.reporting import lot_report
from hilbench.results.store import Store, migration, query_source
from hilbench.results.store.query_source import load_run
from hilbench.results.store.sync import sync
from hilbench.results.yields import LotCounts
from tests.processes import ENVIRONMENT, HILBENCH, call, write_plan
from tests.results.store.cluster import PASSWORD, sql
from tests.results.store.made import CHIP, a_run, keep

pytestmark = pytest.mark.slow

ROOT = Path(__file__).parents[3]
RELEASE = "b0a7aab"
KILLED = """
import os, sys, sqlalchemy
from hilbench.results.store import Store

@sqlalchemy.event.listens_for(sqlalchemy.Engine, "after_cursor_execute")
def die(connection, cursor, statement, *_):
    if statement.startswith(sys.argv[2]):
        os._exit(9)

Store(sys.argv[1])
"""


@pytest.fixture(scope="module")
def released(tmp_path_factory):
    """Runs a command of the released version."""
    source = tmp_path_factory.mktemp("released")
    git = subprocess.run(["git", "archive", "-o", source / "all.zip", RELEASE], cwd=ROOT)
    if git.returncode:
        pytest.skip(f"needs a clone that has the commit {RELEASE}")
    shutil.unpack_archive(source / "all.zip", source)
    return lambda *words: call([*HILBENCH, *words], source, env=ENVIRONMENT | {"PYTHONPATH": "."})


@pytest.fixture(scope="module")
def original(released, tmp_path_factory):
    """One unit that failed when hot, and then passed at room temperature."""
    folder = tmp_path_factory.mktemp("original")
    body = """
    async def test_it(dut, bench, check):
        check("standby_current", await bench.supply_current())
        await dut.display_on()
        check.plot(await bench.waveforms())
    """
    run = ["run", "--rig", "sim", "--chip", CHIP, "--plan", write_plan(folder, body)]
    run += ["--results", folder / "reports", "--lot", "L1", "--serial"]
    assert released(*run, "SN1", "--temperature", 85, "--sim", "standby_current=9e-6")[0] == 1
    assert released(*run, "sn1", "--temperature", 25)[0] == 0
    return folder / "reports" / "results.db"


@pytest.fixture
def old(original, tmp_path):
    shutil.copy(original, tmp_path)
    return tmp_path


def dump(path):
    with closing(sqlite3.connect(path)) as database:
        return [*database.execute("PRAGMA user_version").fetchone(), *database.iterdump()]


def whole(source):
    table = load_results(source)
    return table, [load_run(source, run_id) for run_id in table["run_id"]]


def assert_same(one, other):
    pd.testing.assert_frame_equal(one[0], other[0])
    assert one[1] == other[1]


@pytest.mark.parametrize("writable", [True, False])
def test_reading_leaves_format_1_as_it_is(old, original, monkeypatch, writable):
    # File permissions do not stop root, so the folder is only said to be read-only.
    monkeypatch.setattr(query_source.os, "access", lambda *_: writable)
    assert load_results(old, serial="ＳＮ１")["temperature"].tolist() == [85, 25]
    assert len(load_results(old, temperature=85)) == 1
    assert lot_report(old).summary.loc[0, ["units", "final_pass"]].tolist() == [1, 0]
    assert (old / "results.db").read_bytes() == original.read_bytes()
    assert [path.name for path in old.iterdir()] == ["results.db"]


def test_the_first_writer_migrates_after_a_backup_and_loses_nothing(old, released):
    before, rows = whole(old), dump(old / "results.db")

    def open_it(_):
        with Store(old) as store:
            return store.backup

    with ThreadPoolExecutor(3) as pool:
        [backup] = filter(None, pool.map(open_it, range(3)))
    assert dump(backup) == rows
    assert_same(whole(old), before)
    with Store(old) as store, closing(sqlite3.connect(store.path)) as database:
        assert store.lot_counts(CHIP, "L1", simulated=True) == LotCounts(1, 0, 0, 0)
        assert store.count_runs(CHIP, "Sn1") == 2
        columns = database.execute("SELECT temperature, pins_seen, pins_total FROM runs")
        assert columns.fetchall() == [(85, 4, 100), (25, 4, 100)]
    code, said = released("report", "--results", old, "-o", old / "lot.csv")
    assert (code, "Upgrade hilbench" in said) == (3, True)
    assert released("report", "--results", backup, "-o", old / "lot.csv")[0] == 0


@pytest.mark.parametrize("after", ["ALTER TABLE", "UPDATE runs", "PRAGMA user_version = 2"])
def test_a_kill_in_mid_migration_leaves_format_1_whole(old, after):
    before, rows = whole(old), dump(old / "results.db")
    assert subprocess.run([sys.executable, "-c", KILLED, old, after], cwd=ROOT).returncode == 9
    assert dump(old / "results.db") == rows
    Store(old).close()
    assert dump(old / "results.db")[0] == 2
    assert_same(whole(old), before)


def test_with_no_room_for_a_backup_nothing_is_changed(old, original, monkeypatch):
    monkeypatch.setattr(shutil, "disk_usage", lambda path: SimpleNamespace(free=1e6))
    with pytest.raises(StoreError, match="backed up"):
        Store(old)
    assert (old / "results.db").read_bytes() == original.read_bytes()


def test_a_server_is_read_as_it_is_then_migrated_by_its_owner(old, url, released, monkeypatch):
    assert released("sync", url, "--results", old)[0] == 0
    sql(
        url,
        f"CREATE USER \"Line 1\" PASSWORD '{PASSWORD}';"
        'GRANT USAGE ON SCHEMA hilbench TO "Line 1";'
        'GRANT USAGE ON ALL SEQUENCES IN SCHEMA hilbench TO "Line 1";'
        'GRANT SELECT, INSERT ON ALL TABLES IN SCHEMA hilbench TO "Line 1"',
    )
    station, before = url.replace("//bench", "//Line%201"), whole(old)
    assert_same(whole(station), before)
    with pytest.raises(StoreError, match="once as that user"):
        sync(old, station)
    with monkeypatch.context() as patch:
        patch.setattr(migration, "_fill_new_columns", lambda shared: shared.exec_driver_sql("?"))
        with pytest.raises(StoreError):
            sync(old, url)
    assert released("sync", url, "--results", old)[0] == 0

    assert sync(old, url).already_there == 2
    assert_same(whole(station), before)
    code, said = released("sync", url, "--results", old)
    assert (code, "Upgrade hilbench" in said) == (3, True)
    with Store(old) as store:
        store.void(
            [keep(store, a_run(serial="wrong", station=before[1][0][0].station)).run_id],
            by="Li",
            why="a wrong scan",
        )
    assert sync(old, station).copied == 1
    assert_same(whole(station), whole(old))


def test_a_store_of_format_1_syncs_to_a_new_server_unchanged(old, original, url):
    assert sync(old, url).copied == 2
    assert_same(whole(url), whole(old))
    assert len(load_results(url, serial="SN1")) == 2
    assert (old / "results.db").read_bytes() == original.read_bytes()
