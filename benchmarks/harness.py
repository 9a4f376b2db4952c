"""One run on the virtual rig, in this process, with what the rig knows to be true."""

import contextlib
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from hilbench.grade.trial import Witness, run_quietly
from hilbench.results.records import Measurement, Run, TestResult
from hilbench.run.options import Options
from hilbench.sim.client import Control


@dataclass
class Trial:
    run: Run
    tests: list[TestResult]
    truth: dict[str, Any] = field(default_factory=dict)
    state: dict[str, Any] = field(default_factory=dict)
    counters: dict[str, Any] = field(default_factory=dict)

    def readings(self, parameter: str | None = None) -> list[Measurement]:
        every = (each for test in self.tests for each in test.measurements)
        return [each for each in every if parameter in (None, each.parameter)]

    @property
    def complaints(self) -> str:
        """Everything that a user is told about what went wrong."""
        bad = (test.message for test in self.tests if test.outcome in ("fail", "error"))
        return "\n".join([self.run.message, *bad])


class _Witness(Witness):
    trial: Trial

    def run_ended(self, finished: Any) -> None:
        self.trial = Trial(finished.run, finished.tests)
        if virtual := self.plugin.jobs[0].setup.wiring.file.virtual:
            with contextlib.closing(Control(virtual.control)) as rig:
                self.trial.truth, self.trial.state = rig.truth(), rig.state()
                self.trial.counters = rig.counters()


def run_trial(
    chip: str,
    *sim: str,
    only: str = "",
    words: Sequence[str] = (),
    rig: str = "sim",
    **options: Any,
) -> Trial:
    """`only` is for pytest's -k, `words` for pytest, and `options` are those of `hilbench run`."""
    witness = _Witness()
    arguments = ["--disable-plugin-autoload", "--import-mode=importlib", *words]
    arguments += ["-k", only] if only else []
    run_quietly(Options(rig, chip, sim=list(sim), **options), witness, arguments)
    return witness.trial
