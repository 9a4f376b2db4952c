"""The lot in progress: its yield, its retests and its unit numbers."""

import hashlib
import json
import time
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import astuple

from filelock import FileLock

from hilbench.results.identity import station_number
from hilbench.results.records import Run
from hilbench.results.store import sqlite_file
from hilbench.results.store.local import Store
from hilbench.results.yields import LotCounts, count_lot, counts_in_yield

_RECOUNT_AFTER = 10.0  # seconds
_RECOUNT_SHARE = 0.002  # of the line's time, however large the lot


class Lot:
    counts: LotCounts
    _recount_at: float

    def __init__(self, store: Store, chip: str, name: str, *, simulated: bool) -> None:
        self.chip, self.name, self.simulated = chip, name, simulated
        self._store = store
        self._timed, self._seconds = 0, 0.0
        self.recount()

    @property
    def mean_seconds(self) -> float | None:
        """Of the units that this process judged."""
        return self._seconds / self._timed if self._timed else None

    def earlier(self, serial: str) -> list[Run]:
        runs = self._store.history(self.chip, serial, simulated=self.simulated, lot=self.name)
        return [run for run in runs if not run.reference]

    def count(self, run: Run, earlier: Sequence[Run]) -> None:
        """Add a stored run. `earlier` are its serial's runs before it."""
        if counts_in_yield(run):
            self._timed += 1
            self._seconds += run.duration_s
        before, now = (count_lot([runs], self._store.clears) for runs in (earlier, [*earlier, run]))
        totals = zip(*map(astuple, (self.counts, before, now)), strict=True)
        self.counts = new = LotCounts(*(total - old + share for total, old, share in totals))
        # Only a recount sees what other lines have added to the lot, or what has been voided.
        impossible = new.first_pass < 0 or not 0 <= new.final_pass <= new.units
        if impossible or time.monotonic() > self._recount_at:
            self.recount()

    def next_serial(self, station: str) -> str:
        """Return a number that no line on this folder has had."""
        key = json.dumps([self.chip, self.name, self.simulated]).encode()
        file = self._store.path.parent / ".numbers" / hashlib.sha256(key).hexdigest()[:20]
        with sqlite_file.explained(file):
            file.parent.mkdir(exist_ok=True)
            with FileLock(file.with_suffix(".lock"), timeout=sqlite_file.BUSY_WAIT_S):
                number = 1
                with suppress(FileNotFoundError, ValueError):
                    number += int(file.read_text(encoding="ascii"))
                # The store has the last word: the file may be lost, or the serial typed by hand.
                while self.earlier(serial := station_number(station, number)):
                    number += 1
                file.write_text(str(number), encoding="ascii")
        return serial

    def recount(self) -> None:
        began = time.monotonic()
        self.counts = self._store.lot_counts(self.chip, self.name, simulated=self.simulated)
        took = time.monotonic() - began
        self._recount_at = began + max(_RECOUNT_AFTER, took / _RECOUNT_SHARE)
