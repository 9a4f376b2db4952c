"""A scripted PLC sorts a lot while its connection is dropped and the line is killed at random.

    python -m benchmarks.handler [--units 1000] [--protocol modbus|tcp] [--seed N]

The example hooks post each run to a local MES that fails at random. Exits 1 unless the PLC's bins,
the store and the MES agree on every unit.
"""

import argparse
import os
import random
import socket
import sqlite3
import subprocess
import sys
import tempfile
import threading
import time
from collections import Counter
from contextlib import closing
from pathlib import Path

from benchmarks.lot import defects
from hilbench.sim.rig import VirtualRig
from tests.line.factory import EXAMPLE_HOOKS, Plc, flaky_mes

KILLS_PER_UNIT = 0.025
DROPS_PER_MESSAGE = {"modbus": 0.002, "tcp": 0.1}  # Modbus polls, so it sends far more
ATTEMPTS = 3  # for a unit that gets no verdict


class Station:
    """Keeps a line running, as a service manager would."""

    def __init__(self, folder: Path, protocol: str, mes_url: str) -> None:
        with socket.create_server(("127.0.0.1", 0)) as free:
            self.port = free.getsockname()[1]
        self._command = [sys.executable, "-m", "hilbench", "line", "--rig", "rig.toml"]
        self._command += ["--handler", f"{protocol}:{self.port}", "--hooks", str(EXAMPLE_HOOKS)]
        self._command += ["--lock-wait", "30"]
        self._folder, self._stopping, self.starts = folder, False, 0
        self._environment = os.environ | {"MES_URL": mes_url, "no_proxy": "127.0.0.1"}
        self._thread = threading.Thread(target=self._keep_running)
        self._thread.start()

    def _keep_running(self) -> None:
        with (self._folder / "log.txt").open("wb") as log:
            while not self._stopping:
                self.starts += 1
                self._process = subprocess.Popen(
                    self._command,
                    cwd=self._folder,
                    env=self._environment,
                    stdin=subprocess.DEVNULL,
                    stdout=log,
                    stderr=log,
                )
                self._process.wait()

    def kill(self) -> None:
        self._process.kill()

    def close(self) -> None:
        self._stopping = True
        while self._thread.is_alive():
            self._process.terminate()
            self._thread.join(10)


def sort_lot(station: Station, given: argparse.Namespace) -> dict[str, tuple[str, int]]:
    chance, events = random.Random(given.seed), Counter[str]()

    def disturb() -> None:
        if chance.random() < DROPS_PER_MESSAGE[given.protocol]:
            events["dropped connections"] += 1
            raise ConnectionError

    bins, kills, timers = {}, random.Random(given.seed + 1), []
    with closing(Plc(given.protocol, station.port, disturb)) as plc:
        for number in range(1, given.units + 1):
            serial = f"SN{number:05}" + "held" * (number % 100 == 50)
            if number > 1 and kills.random() < KILLS_PER_UNIT:
                timers.append(threading.Timer(kills.uniform(0, 1.5), station.kill))
                timers[-1].start()
            for _ in range(ATTEMPTS):
                bins[serial] = plc.sort(serial)
                if bins[serial] != ("ERROR", 90):
                    break
    for timer in timers:
        timer.join()
    print(f"{len(timers)} kills, {station.starts} starts, {events.total()} dropped connections")
    return bins


def stored_runs(folder: Path) -> list[tuple[str, str, str, int]]:
    with closing(sqlite3.connect(folder / "reports" / "results.db")) as store:
        return store.execute("SELECT run_id, serial, verdict, bin FROM runs ORDER BY id").fetchall()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--units", type=int, default=1000)
    parser.add_argument("--protocol", choices=DROPS_PER_MESSAGE, default="modbus")
    parser.add_argument("--seed", type=int, default=0)
    given = parser.parse_args()
    keys = {"seed": str(given.seed), "wiring": "four-probes", "defect_rate": "0.1"}
    with (
        tempfile.TemporaryDirectory() as name,
        VirtualRig("CN90C4S40", keys) as rig,
        flaky_mes(given.seed, failure_rate=0.3) as mes,
    ):
        folder = Path(name)
        (folder / "rig.toml").write_text(rig.rig_file(), encoding="utf-8")
        print(f"SIMULATED CN90C4S40, {keys}, over {given.protocol}")
        with closing(Station(folder, given.protocol, mes.url)) as station:
            bins = sort_lot(station, given)
            deadline = time.monotonic() + 120
            while len(mes.runs) < len(stored_runs(folder)) and time.monotonic() < deadline:
                time.sleep(0.5)
        runs, truth = stored_runs(folder), defects(rig, list(bins))

    in_store = {serial: (verdict.upper(), number) for _, serial, verdict, number in runs}
    in_mes = {run["serial"]: (run["verdict"].upper(), run["bin"]) for run in mes.runs.values()}
    refused = {serial: ("ERROR", 94) for serial in bins if "held" in serial}
    in_store, in_mes = refused | in_store, refused | in_mes
    differ = [s for s in bins if not bins[s] == in_store.get(s) == in_mes.get(s)]
    unsent = {run[0] for run in runs} ^ set(mes.runs)
    wronged = [s for s in bins.keys() - refused.keys() if not truth[s] and bins[s][0] != "PASS"]
    print(f"{len(bins)} units sorted: {dict(Counter(bins.values()))}")
    print(f"{len(runs)} runs stored: {dict(Counter(run[2] for run in runs))}")
    print(f"{len(mes.runs)} runs in the MES after {mes.posts} posts; {len(unsent)} missing")
    print(f"Units on which the PLC, the store and the MES differ: {len(differ)}")
    for serial in differ:
        print(f"  {serial}: {bins[serial]}, {in_store.get(serial)}, {in_mes.get(serial)}")
    print(f"Good parts that did not pass: {len(wronged)} {wronged}")
    print(f"Defective parts: {sum(map(bool, truth.values()))}")
    sys.exit(1 if differ or unsent or wronged else 0)


if __name__ == "__main__":
    main()
