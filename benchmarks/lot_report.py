"""Time and memory of `hilbench report` on 10,000 units × 100 measurements, and on ten times that.

python -m benchmarks.lot_report
"""

import itertools
import random
import sqlite3
import subprocess
import sys
import tempfile
import time
from contextlib import closing
from datetime import UTC, datetime, timedelta
from pathlib import Path

from hilbench.results.records import Bin, Measurement, Outcome, Run, RunVerdict, TestResult, Verdict
from hilbench.results.store import Store

STORED = 500  # units that go through the Store; the rest are copies of them, made in SQL
SIZES = (10_000, 100_000)
REPORT = """
import sys, time, psutil, typer
from hilbench.cli.results.report import report
try:
    typer.run(report)
finally:
    if sys.platform == "win32":
        peak = psutil.Process().memory_info().peak_wset
    else:
        from resource import RUSAGE_SELF, getrusage
        peak = getrusage(RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    print(time.process_time(), peak)
"""


def unit(number: int, noise: random.Random) -> tuple[Run, list[TestResult]]:
    tests = []
    for test in range(10):
        values = [noise.gauss(3e3, 300) * (4 if noise.random() < 3e-4 else 1) for _ in range(10)]
        measurements = [
            Measurement(
                f"parameter_{test}",
                value,
                Verdict.PASS if 1e3 <= value <= 9e3 else Verdict.FAIL,
                "Ω",
                {"pin": f"SEG{pin}"},
                low=1e3,
                high=9e3,
                uncertainty=20.0,
                limit_source="bench",
            )
            for pin, value in enumerate(values)
        ]
        failed = any(m.verdict == Verdict.FAIL for m in measurements)
        outcome = Outcome.FAIL if failed else Outcome.PASS
        tests.append(TestResult(f"test_{test}", outcome, measurements=measurements))
    good = all(test.outcome == Outcome.PASS for test in tests)
    return Run(
        f"run-{number}",
        datetime(2026, 1, 1, tzinfo=UTC) + timedelta(seconds=number),
        "CN91C4S96",
        serial=str(number),
        lot="L1",
        simulated=True,
        verdict=RunVerdict.PASS if good else RunVerdict.FAIL,
        bin=Bin.PASS if good else Bin.PARAMETRIC,
        duration_s=1.0,
    ), tests


def store_units(folder: Path) -> None:
    noise = random.Random(1)
    units = [unit(number, noise) for number in range(STORED)]
    with Store(folder) as store:
        start = time.perf_counter()
        for run, tests in units:
            store.begin(run)
            for test in tests:
                store.add_test(run.run_id, test)
            store.finish(run)
        each = (time.perf_counter() - start) / STORED
    size = store.path.stat().st_size / STORED
    print(f"Storing 10 tests of 10 checks: {each * 1000:.1f} ms and {size / 1000:.1f} kB a unit")


def grow(folder: Path, units: int) -> None:
    changes = {
        "id": "id + :n",
        "run": "run + :n",
        "run_id": "run_id || '-' || :n",
        "serial": "CAST(serial + :n AS TEXT)",
        "started": "datetime(started, :n || ' seconds') || '.000000'",
        "value": "value + random() / 1e18",
    }
    with closing(sqlite3.connect(folder / "results.db")) as db:
        [(present,)] = db.execute("SELECT count(*) FROM runs")
        tables = ("runs", "tests", "measurements")
        for offset, table in itertools.product(range(present, units, STORED), tables):
            names = [row[1] for row in db.execute(f"PRAGMA table_info({table})")]
            columns = ", ".join(changes.get(name, name) for name in names)
            copy = f"INSERT INTO {table} SELECT {columns} FROM {table} WHERE {names[0]} <= {STORED}"
            db.execute(copy, {"n": offset})
            db.commit()


def report(folder: Path, units: int) -> tuple[float, float]:
    command = [sys.executable, "-c", REPORT, "--results", folder, "-o", folder / "lot.html"]
    start = time.perf_counter()
    cpu, peak = map(float, subprocess.check_output(list(map(str, command))).split()[-2:])
    wall = time.perf_counter() - start
    print(f"{units:,} units: {wall:.1f} s ({cpu:.1f} s of CPU), {peak / 1e6:.0f} MB", flush=True)
    return wall, cpu


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        folder, times = Path(name), []
        store_units(folder)
        for units in SIZES:
            grow(folder, units)
            times.append(report(folder, units))
    wall, cpu = (large / small for small, large in zip(*times, strict=True))
    print(f"Ten times the units: {wall:.1f} times the time ({cpu:.1f} times the CPU)")


if __name__ == "__main__":
    main()
