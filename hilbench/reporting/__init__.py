"""Tables, statistics, plots, pages and exports. The names here are the public ones."""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from hilbench.reporting.lot.report import lot_report
    from hilbench.reporting.stats.process import capability
    from hilbench.reporting.study.comparison import compare_revisions
    from hilbench.reporting.study.gage import gage_rr

__all__ = ["capability", "compare_revisions", "gage_rr", "lot_report"]

_HOMES = {
    "capability": "stats.process",
    "compare_revisions": "study.comparison",
    "gage_rr": "study.gage",
    "lot_report": "lot.report",
}


def __getattr__(name: str) -> object:
    # Lazy, so that writing a run's JUnit file does not wait for pandas and scipy.
    if name in _HOMES:
        return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
