"""An async hardware-in-the-loop test bench for Chipnorth segment-LCD drivers."""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from hilbench.results.store.query import load_results
    from hilbench.run.open_bench import open_bench

__all__ = ["load_results", "open_bench"]


def __getattr__(name: str) -> object:
    # Every pytest run imports this package, and pandas takes half a second.
    if name == "load_results":
        from hilbench.results.store.query import load_results

        return load_results
    if name == "open_bench":
        from hilbench.run.open_bench import open_bench

        return open_bench
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
