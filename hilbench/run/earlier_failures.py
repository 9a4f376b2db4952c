"""Tells when a run passes but its unit still counts as bad."""

from collections.abc import Sequence

from hilbench.results import retest
from hilbench.results.identity import folded
from hilbench.results.records import Run, RunVerdict, TestResult, stage_text
from hilbench.results.store import Store
from hilbench.results.yields import UnitHistory, is_retest, retest_key


def earlier_failures(store: Store, run: Run, tests: Sequence[TestResult]) -> list[Run]:
    """Return the failed runs that a passing run leaves standing, before it is stored."""
    if run.verdict is not RunVerdict.PASS or run.reference:
        return []

    def clears(failed_id: str, passed_id: str) -> bool:
        if passed_id == run.run_id:
            return retest.clears(store.load(failed_id), (run, tests))
        return store.clears(failed_id, passed_id)

    earlier = store.history(run.chip, run.serial, simulated=run.simulated, lot=run.lot)
    return UnitHistory(clears, [*earlier, run]).failures


def describe_failures(failures: Sequence[Run], run: Run) -> list[str]:
    """Return a sentence for each stage at which the run's unit still counts as bad."""
    told = {}
    for failed in failures:
        where = f" ({text})" if (text := stage_text(failed.step, failed.temperature)) else ""
        if folded(failed.board_rev) != folded(run.board_rev):
            where += f' on board revision "{failed.board_rev}"'
        told[retest_key(failed)] = (
            f"This unit has failed the plan {failed.plan}{where} in run {failed.run_id}, "
            "and still counts as bad."
        )
        if is_retest(run, retest_key(failed)):
            told[retest_key(failed)] += (
                " This run did not measure the same again, under limits as tight."
            )
    return list(told.values())
