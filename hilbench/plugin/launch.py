"""Runs a plan for a hilbench command, apart from the caller's own ini and conftest."""

import contextlib
import io
import os
import sys
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import pytest

from hilbench.errors import HilbenchError, RigError, UsageError
from hilbench.plugin.hooks import HilPlugin
from hilbench.run.job import Job
from hilbench.run.options import Options, plan_path
from hilbench.run.plan import Plan
from hilbench.run.runner import Listener

if TYPE_CHECKING:
    from hilbench.plugin.item_runner import ItemRunner

# Is handed the collected job, and tests as many units as it likes with `run_unit`.
UnitLoop = Callable[["ItemRunner", Job], None]


def launch(plugin: HilPlugin, extra: Sequence[str] = (), unit_loop: UnitLoop | None = None) -> None:
    """Run the plan once on each part, or else as `unit_loop` directs.

    Raises HilbenchError if it could not be run at all. The verdicts are left in the plugin.
    """
    command = _Command(plugin, unit_loop)
    status = _pytest(plugin, command, extra)
    if problem := command.problem or (plugin.items and plugin.items.problem):
        raise problem
    if status == pytest.ExitCode.INTERNAL_ERROR:
        raise RigError("pytest failed, as shown above. Try again without other plugins.")
    if status == pytest.ExitCode.INTERRUPTED and plugin.items is None:
        raise KeyboardInterrupt
    if not plugin.jobs and "--collect-only" not in extra and "--co" not in extra:
        plan = plan_path(plugin.options.plan or "qualification")
        raise RigError(f"No test of {plan} was selected, so nothing was judged. Check the plan.")


def collect(options: Options) -> Plan:
    """Return the plan as pytest collects it for one part. Nothing is run or connected to."""
    plugin = HilPlugin(options, Listener())
    command = _Command(plugin, None)
    with contextlib.redirect_stdout(io.StringIO()):
        _pytest(plugin, command, ["--collect-only", "--import-mode=importlib"])
    plans = plugin.selection.plans(command.items)
    return plans[0][1] if plans else Plan(str(options.plan), ())


def _pytest(plugin: HilPlugin, command: "_Command", extra: Sequence[str]) -> int:
    plan = plan_path(plugin.options.plan or "qualification")
    folder = plan if plan.is_dir() else Path(str(plan).partition("::")[0]).parent
    arguments = [
        str(plan),
        *("-c", str(Path(__file__).with_name("plan.ini"))),
        f"--rootdir={folder}",
        f"--confcutdir={folder}",
        *("-p", "hilbench.plugin", "-p", "no:cacheprovider", "-p", "no:logging"),
        *("-qq", "--capture=no", "--no-header", "--no-summary", "--tb=short"),
        *extra,
    ]
    complaints = io.StringIO()
    with contextlib.redirect_stderr(complaints):
        status = pytest.main(arguments, plugins=[plugin, command])
    said = complaints.getvalue().strip()
    if status == pytest.ExitCode.USAGE_ERROR:
        raise UsageError(said.removeprefix("ERROR: "))
    if said:
        os.write(2, f"{said}\n".encode(errors="replace"))
    if errors := plugin.collected and plugin.collected.errors:
        raise UsageError("The plan does not load. Correct it.\n" + "\n".join(errors))
    return status


class _Command:
    """The hooks by which a hilbench command differs from plain pytest."""

    def __init__(self, plugin: HilPlugin, unit_loop: UnitLoop | None) -> None:
        self.items: list[pytest.Item] = []
        self.problem: HilbenchError | None = None
        self._plugin = plugin
        self._unit_loop = unit_loop

    @pytest.hookimpl(tryfirst=True)
    def pytest_report_teststatus(self) -> tuple[str, str, str]:
        """Print nothing for a test, since the command's own listener shows the progress."""
        return "", "", ""

    @pytest.hookimpl(tryfirst=True)
    def pytest_runtestloop(self, session: pytest.Session) -> bool | None:
        self.items, plugin = session.items, self._plugin
        if not self._unit_loop:
            return None
        if plugin.jobs and not (plugin.collected and plugin.collected.errors):
            session.config.option.tbstyle = "no"  # nobody sees them, and they are slow to make
            try:
                # Standard error is being held back, which over a whole shift would only grow.
                with contextlib.redirect_stderr(sys.stdout):
                    self._unit_loop(plugin.start(session), plugin.jobs[0])
            except HilbenchError as error:
                self.problem = error
            except (pytest.exit.Exception, KeyboardInterrupt):
                self.problem = RigError("A test ended the pytest session. Correct the plan.")
        return True
