"""One unit through the collected plan, leaving nothing behind in pytest."""

from dataclasses import dataclass

import pytest
from _pytest.runner import runtestprotocol

from hilbench.line.reference import Comparison
from hilbench.plugin.hooks import HilPlugin
from hilbench.results.records import Run
from hilbench.run.stop_signals import Stopped
from hilbench.run.unit_run import Finished, Job

_TEARDOWN_TIME = 60.0


@dataclass(frozen=True)
class Tested:
    """What the operator is told about a unit."""

    finished: Finished
    previous: Run | None  # the serial's last run of this plan in this lot, if this is a retest
    retried: bool
    comparison: Comparison | None  # for the reference unit


def run_plan(plugin: HilPlugin, job: Job, serial: str, *, reference: bool) -> Finished:
    """Returns once the part is powered off and its run is stored."""
    items = job.plan.items
    plugin.begin(job, serial, reference=reference)
    # With no next item pytest tears down every fixture, whatever its scope.
    for item, following in zip(items, [*items[1:], None], strict=True):
        runtestprotocol(item, log=False, nextitem=following)
        _forget(item)
        if plugin.finished:
            break
    finished = plugin.finished.pop()
    try:
        # After an early stop, the fixtures of wider scope are still up.
        with plugin.open_bench().pilot.phase(_TEARDOWN_TIME, abortable=False):
            items[0].session._setupstate.teardown_exact(None)
    except (Exception, Stopped, BaseExceptionGroup, pytest.fail.Exception) as error:
        finished.notices.append(f"A fixture's teardown raised {type(error).__name__}: {error}")
    return finished


def _forget(item: pytest.Item) -> None:
    item._report_sections.clear()
    item.user_properties.clear()
    if isinstance(item, pytest.Function) and item.cls:
        # Or the next unit would find what this one left on `self`.
        vars(item).pop("_instance", None)
        item.obj = None
