"""The columns of every table of measurements: the DataFrame, CSV, JSON and Excel."""

from collections.abc import Iterator, Sequence

from hilbench.results.records import Run, TestResult, conditions_text

RUN_COLUMNS = (
    *("run_id", "started", "chip", "serial", "lot", "board_rev", "operator", "station"),
    *("simulated", "run_verdict"),
)
COLUMNS = (
    *RUN_COLUMNS,
    *("test", "parameter", "conditions", "value", "unit", "low", "typical", "high"),
    *("uncertainty", "limit_source", "verdict", "marginal"),
)


def flat_rows(run: Run, tests: Sequence[TestResult]) -> Iterator[dict[str, object]]:
    """Each measurement with its run: COLUMNS, and the rest of both records."""
    shared = vars(run) | {"started": run.started.isoformat(), "run_verdict": str(run.verdict)}
    for test in tests:
        for m in test.measurements:
            own = {"conditions": conditions_text(m.conditions), "verdict": str(m.verdict)}
            yield shared | vars(m) | own | {"test": test.name, "margin": m.margin}
