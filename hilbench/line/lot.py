"""The lot in progress: its yield, its retests and its unit numbers."""

import hashlib
import json
import time
from collections.abc import Sequence
from contextlib import suppress

from filelock import FileLock

from hilbench.results.records import Run, RunVerdict
from hilbench.results.store import sqlite_file
from hilbench.results.store.local import LotCounts, Store

_JUDGED = (RunVerdict.PASS, RunVerdict.FAIL)
_RECOUNT_AFTER = 10.0  # seconds
_RECOUNT_SHARE = 0.002  # of the line's time, however large the lot


def failed_plans(runs: Sequence[Run]) -> list[str]:
    """The plans whose latest verdict on a unit is a failure."""
    latest = {run.plan: run.verdict for run in runs if run.verdict in _JUDGED}
    return [plan for plan, verdict in latest.items() if verdict is RunVerdict.FAIL]


def _share(runs: Sequence[Run]) -> tuple[int, int, int]:
    """What one serial's runs add to the lot's units, first passes and final passes."""
    if not any(run.verdict in _JUDGED for run in runs):
        return 0, 0, 0
    # In reverse, each plan's latest verdict is its first.
    return 1, int(not failed_plans(runs[::-1])), int(not failed_plans(runs))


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
        if run.reference:
            return
        old = self.counts
        if run.verdict in _JUDGED:
            self._timed += 1
            self._seconds += run.duration_s
        # Only a recount sees what other lines have added to the lot.
        if time.monotonic() > self._recount_at:
            self.recount()
        elif run.verdict in _JUDGED:
            totals = old.units, old.first_pass, old.final_pass
            shares = zip(totals, _share(earlier), _share([*earlier, run]), strict=True)
            units, first, final = (total - before + now for total, before, now in shares)
            self.counts = LotCounts(units, first, final, old.errors)
            if not (
                first >= 0 and 0 <= final <= units
            ):  # a retest of a unit that another line has just added
                self.recount()
        elif run.verdict is RunVerdict.ERROR:
            self.counts = LotCounts(old.units, old.first_pass, old.final_pass, old.errors + 1)

    def next_serial(self, station: str) -> str:
        """A number that no line on this folder has had. The station's name keeps it apart from
        those of other folders, once they meet in a shared database."""
        key = json.dumps([self.chip, self.name, self.simulated]).encode()
        file = self._store.path.parent / ".numbers" / hashlib.sha256(key).hexdigest()[:20]
        with sqlite_file.explained(file):
            file.parent.mkdir(exist_ok=True)
            with FileLock(file.with_suffix(".lock"), timeout=sqlite_file.BUSY_WAIT_S):
                number = 1
                with suppress(FileNotFoundError, ValueError):
                    number += int(file.read_text(encoding="ascii"))
                # The store has the last word: the file may be lost, or the serial typed by hand.
                while self.earlier(serial := f"{station[:40]}-{number:04}"):
                    number += 1
                file.write_text(str(number), encoding="ascii")
        return serial

    def recount(self) -> None:
        began = time.monotonic()
        self.counts = self._store.lot_counts(self.chip, self.name, simulated=self.simulated)
        took = time.monotonic() - began
        self._recount_at = began + max(_RECOUNT_AFTER, took / _RECOUNT_SHARE)
