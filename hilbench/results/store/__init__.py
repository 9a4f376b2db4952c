"""Where results are kept: a station's SQLite file, and the shared PostgreSQL."""

from hilbench.results.store.local import Store

__all__ = ["Store"]
