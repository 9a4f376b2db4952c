"""Running a plan from a hilbench command, apart from the caller's own ini and conftest."""

import contextlib
import io
import os
from collections.abc import Sequence
from pathlib import Path

import pytest

from hilbench.errors import RigError, UsageError
from hilbench.plugin.hooks import HilPlugin
from hilbench.run.options import plan_path


class _Quiet:
    """The command's own listener shows the progress."""

    @pytest.hookimpl(tryfirst=True)
    def pytest_report_teststatus(self) -> tuple[str, str, str]:
        return "", "", ""


def launch(plugin: HilPlugin, extra: Sequence[str] = (), others: Sequence[object] = ()) -> None:
    """Raises if the plan could not be run at all. The verdicts are left in the plugin."""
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
        status = pytest.main(arguments, plugins=[plugin, _Quiet(), *others])
    said = complaints.getvalue().strip()
    if status == pytest.ExitCode.USAGE_ERROR:
        raise UsageError(said.removeprefix("ERROR: "))
    if said:
        os.write(2, f"{said}\n".encode(errors="replace"))
    if errors := plugin.selection.census.errors:
        raise UsageError("The plan does not load. Correct it.\n" + "\n".join(errors))
    if plugin.problem:
        raise plugin.problem
    if status == pytest.ExitCode.INTERNAL_ERROR:
        raise RigError("pytest failed, as shown above. Try again without other plugins.")
    if status == pytest.ExitCode.INTERRUPTED and plugin.bench is None:
        raise KeyboardInterrupt
    if not plugin.jobs and "--collect-only" not in extra and "--co" not in extra:
        raise RigError(f"No test of {plan} was selected, so nothing was judged. Check the plan.")
