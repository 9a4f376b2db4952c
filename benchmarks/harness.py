"""One run on the virtual rig, in this process, with what the rig knows to be true."""

import contextlib
import io
import sys
import tempfile
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from hilbench.plugin.hooks import HilPlugin
from hilbench.plugin.launch import launch
from hilbench.results.records import Measurement, Run, TestResult
from hilbench.run.options import Options
from hilbench.run.runner import Listener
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


class _Witness(Listener):
    plugin: HilPlugin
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
    with tempfile.TemporaryDirectory() as folder, contextlib.redirect_stdout(io.StringIO()):
        chosen = Options(rig, chip, sim=list(sim), **{"results": Path(folder), **options})
        witness.plugin = HilPlugin(chosen, witness, run_files=False)
        # pytest would take an earlier plan of the same file name for this one.
        for name in [name for name in sys.modules if name.startswith("test_")]:
            del sys.modules[name]
        arguments = ["--disable-plugin-autoload", "--import-mode=importlib", *words]
        arguments += ["-k", only] if only else []
        launch(witness.plugin, arguments)
    return witness.trial
