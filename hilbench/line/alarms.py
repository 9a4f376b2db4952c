"""Notices when unit after unit goes wrong in a way that points at the rig."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from hilbench.line.unit import Tested
from hilbench.results.identity import folded
from hilbench.results.records import Outcome, RunVerdict, TestResult, Verdict

MOST_ERRORS = 3
MOST_FAILURES = 5
MOST_OPENS = 3
_MOST_PINS_NAMED = 4
_OPEN_PIN = re.compile(r"(COM\d+|SEG\d+) (?:is|may be) open")
_TEXTS = {
    "errors": f"{MOST_ERRORS} units in a row could not be tested. Check the rig.",
    "failures": f"{MOST_FAILURES} units in a row failed. Check the socket and the parts.",
    "reference": "The reference unit failed, or has moved from its history. Check the rig.",
    "socket": f"{MOST_OPENS} units in a row were open at {{pins}}, so the socket is the likely "
    "cause. Clean or replace it, then test those units again.",
}


@dataclass(frozen=True)
class Alarm:
    kind: str  # errors, failures, reference or socket
    pins: str = ""  # those that the socket is blamed for

    def __str__(self) -> str:
        return _TEXTS[self.kind].format(pins=self.pins)


class Alarms:
    """Counts what has gone wrong in a row. Each count starts again once it has raised its alarm."""

    def __init__(self) -> None:
        self._errors = self._failures = 0
        self._open_on: dict[str, set[str]] = {}  # the units in a row on which each pin was open

    def after(self, tested: Tested) -> Alarm | None:
        run = tested.finished.run
        if run.verdict is RunVerdict.ABORTED:
            return None
        if run.verdict not in (RunVerdict.PASS, RunVerdict.FAIL):
            self._errors = (self._errors + 1) % MOST_ERRORS
            return None if self._errors else Alarm("errors")
        self._errors = 0
        if tested.comparison:
            wrong = run.verdict is RunVerdict.FAIL or tested.comparison.drifts
            return Alarm("reference") if wrong else None
        # Units are counted, not runs: one bad part that is tried again says nothing of the socket.
        self._open_on = {
            pin: self._open_on.get(pin, set()) | {folded(run.serial)}
            for pin in _open_pins(tested.finished.tests)
        }
        if pins := [pin for pin, units in self._open_on.items() if len(units) >= MOST_OPENS]:
            self._open_on, self._failures = {}, 0
            more = ", …" * (len(pins) > _MOST_PINS_NAMED)
            return Alarm("socket", ", ".join(pins[:_MOST_PINS_NAMED]) + more)
        self._failures = (self._failures + 1) * (run.verdict is RunVerdict.FAIL)
        if self._failures < MOST_FAILURES:
            return None
        self._failures = 0
        return Alarm("failures")


def _open_pins(tests: Sequence[TestResult]) -> list[str]:
    failed = [test for test in tests if test.outcome is Outcome.FAIL]
    details = [m.detail for test in failed for m in test.measurements if m.verdict is Verdict.FAIL]
    return _OPEN_PIN.findall("\n".join([*details, *(test.message for test in failed)]))
