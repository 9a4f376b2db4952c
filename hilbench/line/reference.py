"""The known good unit against its own history. The unit does not change, so a move is the rig's."""

import math
import statistics
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from hilbench.results.records import (
    Measurement,
    Outcome,
    Run,
    RunVerdict,
    TestResult,
    conditions_text,
)
from hilbench.results.store import Store
from hilbench.results.yields import stage

# The oldest runs, not the latest: a history that moved along would follow a slow drift.
_FIRST_RUNS = 20
_SHARE = 0.05

_Readings = dict[tuple[str, str, str, int], Measurement]


@dataclass(frozen=True)
class Drift:
    reading: Measurement
    usual: float
    allowed: float


@dataclass(frozen=True)
class Comparison:
    runs: int  # in the history
    compared: int  # readings
    drifts: list[Drift]


def compare(store: Store, run: Run, tests: Sequence[TestResult]) -> Comparison:
    earlier = [
        each
        for each in store.history(run.chip, run.serial, simulated=run.simulated)
        if each.reference
        and each.verdict is RunVerdict.PASS
        and stage(each) == stage(run)
        and each.run_id != run.run_id
    ]
    history: list[_Readings] = []
    for each in earlier[:_FIRST_RUNS]:
        readings = _readings(store.load(each.run_id)[1])
        if not _against(history, readings).drifts:
            history.append(readings)
    return _against(history, _readings(tests))


def _against(history: Sequence[_Readings], readings: _Readings) -> Comparison:
    compared, drifts = 0, []
    for key, now in readings.items():
        values = [v for past in history if key in past and (v := past[key].value) is not None]
        if values and now.value is not None:
            compared += 1
            usual = statistics.median(values)
            # Both readings carry the uncertainty.
            allowed = max(math.sqrt(2) * now.uncertainty, _SHARE * _scale(now, usual))
            if abs(now.value - usual) > allowed:
                drifts.append(Drift(now, usual, allowed))
    return Comparison(len(history), compared, drifts)


def _scale(reading: Measurement, usual: float) -> float:
    """Half the window, or a lone limit's size, as for a margin."""
    if reading.low is not None and reading.high is not None:
        return (reading.high - reading.low) / 2
    return abs(reading.high or reading.low or usual)


def _readings(tests: Sequence[TestResult]) -> _Readings:
    found: _Readings = {}
    seen: Counter[tuple[str, str, str]] = Counter()
    for test in (each for each in tests if each.outcome is not Outcome.RETRIED):
        for reading in test.measurements:
            if reading.kind == "value":
                name = test.name, reading.parameter, conditions_text(reading.conditions)
                seen[name] += 1
                found[(*name, seen[name])] = reading
    return found
