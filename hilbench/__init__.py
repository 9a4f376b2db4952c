"""An async hardware-in-the-loop test bench for Chipnorth segment-LCD drivers."""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from hilbench.results.store.query import load_results

__all__ = ["load_results"]


def __getattr__(name: str) -> object:
    # Every pytest run imports this package, and pandas takes half a second.
    if name == "load_results":
        from hilbench.results.store.query import load_results

        return load_results
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
