"""The columns of every table of measurements: the DataFrame, CSV, JSON and Excel."""

from collections.abc import Iterator, Sequence

from hilbench.results.records import Run, TestResult, conditions_text

_FIRST = (
    *("run_id", "started", "chip", "serial", "lot", "board_rev", "operator", "station"),
    *("simulated", "run_verdict"),
)
_LAST = ("temperature", "step", "plan", "bin", "reference")
RUN_COLUMNS = (*_FIRST, *_LAST)
COLUMNS = (
    *_FIRST,
    *("test", "parameter", "conditions", "value", "unit", "low", "typical", "high"),
    *("uncertainty", "limit_source", "verdict", "marginal"),
    *_LAST,
)


def run_cells(run: Run) -> dict[str, object]:
    """Return RUN_COLUMNS. They alone make the row of a run that has no measurement."""
    cells = vars(run) | {
        "started": run.started.isoformat(),
        "run_verdict": str(run.verdict),
        "temperature": run.temperature,
        "bin": run.bin and int(run.bin),
    }
    return {name: cells[name] for name in RUN_COLUMNS}


def flat_rows(run: Run, tests: Sequence[TestResult]) -> Iterator[dict[str, object]]:
    """Yield each measurement with its run: COLUMNS, and the rest of the measurement's record."""
    shared = run_cells(run)
    for test in tests:
        for m in test.measurements:
            own = {"conditions": conditions_text(m.conditions), "verdict": str(m.verdict)}
            yield shared | vars(m) | own | {"test": test.name, "margin": m.margin}
