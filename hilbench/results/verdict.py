"""From the tests of a run to its verdict and bin."""

from collections.abc import Sequence

from hilbench.errors import NoAck, SupplyInCompliance, WrongPart
from hilbench.results.records import Bin, Outcome, RunVerdict, TestResult, Verdict

_FAULT_BINS = {
    NoAck: Bin.NO_ACK,
    SupplyInCompliance: Bin.SUPPLY_IN_COMPLIANCE,
    WrongPart: Bin.WRONG_PART,
}


def decide(
    tests: Sequence[TestResult],
    *,
    aborted: str,
    errors: Sequence[str],
    fault: BaseException | None,
    dropped_limits: Sequence[str] = (),
) -> tuple[RunVerdict, Bin, str]:
    """Return the verdict, the bin and the reason.

    `errors` are those outside any test, and `dropped_limits` tell of each of the user's limits
    that should have applied to a reading and did not. An error outranks a failure: once the rig
    has gone wrong, no reading condemns the part.
    """

    def having(outcome: Outcome) -> list[TestResult]:
        return [test for test in tests if test.outcome is outcome]

    problems = list(dict.fromkeys([*errors, *(test.message for test in having(Outcome.ERROR))]))
    if aborted:
        return RunVerdict.ABORTED, Bin.ABORTED, "\n".join([aborted, *errors])
    if problems:
        return RunVerdict.ERROR, Bin.RIG_ERROR, "\n".join(problems)
    if failed := having(Outcome.FAIL):
        readings = [m for test in failed for m in test.measurements if m.verdict is Verdict.FAIL]
        functional = not readings or any(m.kind == "equal" for m in readings)
        bins = [number for kind, number in _FAULT_BINS.items() if isinstance(fault, kind)]
        bins.append(Bin.FUNCTIONAL if functional else Bin.PARAMETRIC)
        why = str(fault) if fault else f"Failed: {_names(failed)}."
        return RunVerdict.FAIL, bins[0], why
    if missing := having(Outcome.SKIPPED) + having(Outcome.ABORTED):
        why = f"Nothing failed, but not run in full: {_names(missing)}."
        return RunVerdict.PARTIAL, Bin.PARTIAL, why
    if dropped_limits and tests:
        return RunVerdict.PARTIAL, Bin.PARTIAL, "\n".join(dropped_limits)
    if judged_anything(tests):
        return RunVerdict.PASS, Bin.PASS, ""
    if having(Outcome.PASS):
        why = "Nothing was judged, since the datasheet leaves every reading of this run open."
        return RunVerdict.PARTIAL, Bin.PARTIAL, why
    if having(Outcome.RECORDED):
        return RunVerdict.RECORDED, Bin.RECORDED, "The plan only records. Nothing was judged."
    return RunVerdict.ERROR, Bin.RIG_ERROR, "No test ran, so nothing was judged."


def judged_anything(tests: Sequence[TestResult]) -> bool:
    """Return whether any check passed, other than in an attempt that a retry replaced."""
    kept = (test for test in tests if test.outcome is not Outcome.RETRIED)
    return any(m.verdict is Verdict.PASS for test in kept for m in test.measurements)


def _names(tests: Sequence[TestResult]) -> str:
    return ", ".join(test.name for test in tests)
