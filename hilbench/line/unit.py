"""What the operator is told about a tested unit."""

from dataclasses import dataclass

from hilbench.line.reference import Comparison
from hilbench.results.records import Run
from hilbench.run.unit_run import Finished


@dataclass(frozen=True)
class Tested:
    finished: Finished
    previous: Run | None  # the serial's last run of this plan in this lot, if this is a retest
    retried: bool
    comparison: Comparison | None  # for the reference unit
