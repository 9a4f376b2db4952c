"""A plan as the engine knows it: the names of its tests, and what each one declares."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

if TYPE_CHECKING:  # a pytest run with no hil test must not wait for these imports
    from hilbench.rig.wiring import Wiring


@dataclass(frozen=True)
class PlannedTest:
    """One test, with the arguments of its `hil` mark."""

    name: str
    needs: Sequence[str] = ()  # without these the test is skipped
    incomplete_without: Sequence[str] = ()  # without these it runs, but the run is partial
    timeout: float = 60.0  # seconds, for each of set-up, the test and teardown
    retries: int = 0  # further attempts after a failure, each after a power cycle
    record: bool = False  # the test may record readings and judge none

    def lacks(self, wiring: "Wiring") -> str:
        """Return why this test cannot run in full on that wiring, or "" if it can."""
        return wiring.lacks(*self.needs) or wiring.lacks(*self.incomplete_without)


@dataclass(frozen=True)
class Plan:
    """The tests that one part gets, in the order in which they run."""

    name: str
    tests: Sequence[PlannedTest]
    left_out: Sequence[tuple[str, str]] = ()  # each test that will not run, and why
    hash: str = ""  # of the plan's source
    parameters: frozenset[str] = frozenset()  # the names that a limits file may use
