"""The one rule that says whether a unit is good. The store, the line and every report use it.

A unit is good only if, for each plan, step, temperature and board revision that it has had, its
latest run passed and whatever had failed there has been measured again.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Generic, Protocol, TypeVar

from hilbench.results.identity import folded
from hilbench.results.records import RunVerdict

JUDGED = (RunVerdict.PASS, RunVerdict.FAIL)


class JudgedRun(Protocol):
    """What the rule needs to know of a run."""

    @property
    def run_id(self) -> str: ...
    @property
    def plan(self) -> str: ...
    @property
    def step(self) -> str: ...
    @property
    def temperature(self) -> float | None: ...
    @property
    def board_rev(self) -> str: ...
    @property
    def verdict(self) -> str: ...
    @property
    def reference(self) -> bool: ...


R = TypeVar("R", bound=JudgedRun)
# Takes the ids of a failed run and its passing retest, and says whether the failure is cleared.
Clears = Callable[[str, str], bool]
Stage = tuple[str, str, float | None]


def stage(run: JudgedRun) -> Stage:
    """Return a run's plan, step and temperature."""
    return run.plan, folded(run.step), run.temperature


def retest_key(run: JudgedRun) -> tuple[Stage, str]:
    """Return a run's stage and board revision."""
    return stage(run), folded(run.board_rev)


def is_retest(run: JudgedRun, key: tuple[Stage, str]) -> bool:
    """Return whether a run has this stage, and is not known to be of another board revision."""
    own_stage, revision = retest_key(run)
    return own_stage == key[0] and (revision == key[1] or not (revision and key[1]))


def counts_in_yield(run: JudgedRun) -> bool:
    return run.verdict in JUDGED and not run.reference


class UnitHistory(Generic[R]):
    """One unit's runs, which are added in the order in which they were made."""

    def __init__(self, clears: Clears, runs: Iterable[R] = ()) -> None:
        self.failures: list[R] = []  # those that no retest has cleared
        self.retested = False
        self._clears = clears
        self._first_tries: dict[tuple[Stage, str], R] = {}
        self._latest: R | None = None
        for run in runs:
            self.add(run)

    def add(self, run: R) -> None:
        if not counts_in_yield(run):
            return
        if any(is_retest(run, key) for key in self._first_tries):
            self.retested = True
        else:
            self._first_tries[retest_key(run)] = run
        self._latest = run
        if run.verdict == RunVerdict.FAIL:
            self.failures.append(run)
        else:
            self.failures = [
                failed
                for failed in self.failures
                if not is_retest(run, retest_key(failed))
                or not self._clears(failed.run_id, run.run_id)
            ]

    @property
    def first(self) -> R | None:
        """The run that gives the unit's verdict before any retest. None if it has no verdict."""
        tries = list(self._first_tries.values())
        failed = [run for run in tries if run.verdict == RunVerdict.FAIL]
        return next(iter(failed or tries), None)

    @property
    def final(self) -> R | None:
        """The run that gives the unit's verdict now. None if it has no verdict."""
        return self.failures[-1] if self.failures else self._latest


@dataclass(frozen=True)
class LotCounts:
    """Units with a pass or fail verdict, how many of them passed, and runs ended by a rig error."""

    units: int
    first_pass: int
    final_pass: int
    errors: int


def count_lot(units: Iterable[Iterable[JudgedRun]], clears: Clears) -> LotCounts:
    """Return the yield of some units, each of which is given as its runs in order."""
    judged = first_pass = final_pass = errors = 0
    for runs in map(list, units):
        history = UnitHistory(clears, runs)
        errors += sum(run.verdict == RunVerdict.ERROR and not run.reference for run in runs)
        if history.first and history.final:
            judged += 1
            first_pass += history.first.verdict == RunVerdict.PASS
            final_pass += history.final.verdict == RunVerdict.PASS
    return LotCounts(judged, first_pass, final_pass, errors)
