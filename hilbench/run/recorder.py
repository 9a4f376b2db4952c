"""One test's outcome, gathered over its set-up, call and teardown."""

import time
import traceback
from collections.abc import Iterator
from pathlib import Path

import pytest

from hilbench.errors import BadSignal, HilbenchError, MissingRole, PartFault
from hilbench.results.judge import describe
from hilbench.results.records import Outcome, TestResult, Verdict
from hilbench.run.check import Check, recorded
from hilbench.run.misuse import Conduct
from hilbench.run.stop_signals import Aborted, TimedOut

_WORST_FIRST = [Outcome.ABORTED, Outcome.ERROR, Outcome.FAIL, Outcome.SKIPPED, Outcome.PASS]
_MOST_LINES = 40


class Recorder:
    def __init__(self, name: str, check: Check) -> None:
        self.name = name
        self.check = check
        self.errors: list[BaseException] = []
        self.conduct = Conduct()
        self.called = self.ended = False
        self.shown = ""  # the message that pytest has reported so far
        self._notes: list[tuple[Outcome, str]] = []
        self._began = time.perf_counter()

    def note(self, outcome: Outcome, message: str) -> None:
        self._notes.append((outcome, message))

    def note_error(self, error: BaseException) -> None:
        for each in _leaves(error):
            self.errors.append(each)
            self.note(*_classify(each))

    @property
    def explains_itself(self) -> bool:
        """Whether the message says all, or pytest's traceback is worth showing too."""
        return all(
            isinstance(e, HilbenchError | Aborted | pytest.skip.Exception) for e in self.errors
        )

    def result(self) -> TestResult:
        measurements, waveforms, judged, not_made = recorded(self.check, close=self.ended)
        notes = [
            (Outcome.FAIL if each.verdict is Verdict.FAIL else Outcome.ERROR, describe(each))
            for each in measurements
            if each.verdict in (Verdict.FAIL, Verdict.INVALID)
        ] + self._notes
        # A check that was asked for and could not be made leaves the test short of a pass.
        unmet = [describe(each) for each in not_made]
        if self.called and not notes and not judged:
            advice = " ".join(f"{each}." for each in unmet[:3]) or "Call check() in it."
            notes.append((Outcome.ERROR, f"The test judged nothing. {advice}"))
        elif self.ended and not self.called and not notes:
            notes.append((Outcome.SKIPPED, "the test's body was not run"))
        else:
            notes += [(Outcome.SKIPPED, f"not judged: {each}") for each in unmet]
        outcome = min((each for each, _ in notes), key=_WORST_FIRST.index, default=Outcome.PASS)
        lines = list(dict.fromkeys(message for _, message in notes))
        if len(lines) > _MOST_LINES:
            lines[_MOST_LINES - 2 : -1] = [f"… and {len(lines) - _MOST_LINES + 1} more"]
        return TestResult(
            self.name,
            outcome,
            "\n".join(lines),
            time.perf_counter() - self._began,
            tuple(measurements),
            tuple(waveforms),
        )


def _leaves(error: BaseException) -> Iterator[BaseException]:
    """A TaskGroup wraps what its tasks raise."""
    if isinstance(error, BaseExceptionGroup):
        for inner in error.exceptions:
            yield from _leaves(inner)
    else:
        yield error


def _classify(error: BaseException) -> tuple[Outcome, str]:
    if isinstance(error, Aborted):
        return Outcome.ABORTED, str(error)
    if isinstance(error, MissingRole | pytest.skip.Exception | pytest.xfail.Exception):
        return Outcome.SKIPPED, str(error) or "skipped"
    if isinstance(error, PartFault | BadSignal | AssertionError | pytest.fail.Exception):
        return Outcome.FAIL, str(error) or "an assertion failed"
    if isinstance(error, HilbenchError | TimedOut):
        return Outcome.ERROR, str(error)
    if isinstance(error, pytest.FixtureLookupError):
        return Outcome.ERROR, (
            f'There is no fixture "{error.argname}". The bench has dut, bench, chip and check.'
        )
    return Outcome.ERROR, f"The test raised {type(error).__name__}: {error}{_place(error)}"


def _place(error: BaseException) -> str:
    """The last line of a plan that the error passed through."""
    frames = traceback.extract_tb(error.__traceback__)
    own = [f for f in frames if Path(f.filename).name.startswith(("test_", "conftest"))]
    return f" ({Path(own[-1].filename).name}, line {own[-1].lineno})" if own else ""
