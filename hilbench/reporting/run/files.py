"""The files that a run leaves in its own folder."""

from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path
from xml.etree import ElementTree as xml

from hilbench.reporting.output import csv_text, json_text, printable, write_csv, write_text
from hilbench.results.records import Outcome, Run, RunVerdict, TestResult
from hilbench.results.store.query_columns import COLUMNS, flat_rows, run_cells

_JUNIT_TAGS = {"fail": "failure", "skipped": "skipped", "partial": "skipped"}
_JUNIT_TAGS |= dict.fromkeys(("pass", "recorded", "retried"), "")


def write_run_files(folder: Path, run: Run, tests: Sequence[TestResult]) -> None:
    """Write run.json, measurements.csv, junit.xml and, last because it can do the most wrong,
    report.html."""
    write_text(folder / "run.json", json_text(run_record(run, tests)))
    rows = (
        [csv_text(cell) if isinstance(cell, str) else cell for cell in map(row.get, COLUMNS)]
        for row in [*flat_rows(run, tests)] or [run_cells(run)]
    )
    write_csv(folder / "measurements.csv", COLUMNS, rows)
    write_text(folder / "junit.xml", _junit(run, tests))

    from hilbench.reporting.run.page import write_run_page

    write_run_page(folder / "report.html", run, tests)


def run_record(run: Run, tests: Sequence[TestResult]) -> dict[str, object]:
    """Return what run.json holds."""
    record = asdict(run)
    details = record.pop("details")
    record["tests"] = [
        {
            "name": test.name,
            "outcome": test.outcome,
            "message": test.message,
            "duration_s": test.duration_s,
            "measurements": [
                vars(measurement) | {"margin": measurement.margin}
                for measurement in test.measurements
            ],
            "answers": [vars(answer) for answer in test.answers],
        }
        for test in tests
    ]
    return record | {key: value for key, value in details.items() if key not in record}


def _junit(run: Run, tests: Sequence[TestResult]) -> str:
    name = f"hilbench.{run.chip}" + (".simulated" if run.simulated else "")
    suite = xml.Element("testsuite", name=name)
    properties = xml.SubElement(suite, "properties")
    for key in ("run_id", "chip", "serial", "lot", "board_rev", "step", "simulated", "verdict"):
        xml.SubElement(properties, "property", name=key, value=str(getattr(run, key)))

    def add_case(test: str, ending: Outcome | RunVerdict, message: str, seconds: float) -> None:
        case = xml.SubElement(suite, "testcase", classname=name, name=test, time=f"{seconds:.3f}")
        if tag := _JUNIT_TAGS.get(ending, "error"):
            xml.SubElement(case, tag, message=message.partition("\n")[0] or ending).text = message

    for test in tests:
        add_case(test.name, test.outcome, test.message, test.duration_s)
    # An interrupted run or a failed power-off leaves every finished test green.
    tag = _JUNIT_TAGS.get(run.verdict, "error")
    if tag and suite.find(f"testcase/{tag}") is None:
        add_case("run", run.verdict, run.message or f"The run's verdict is {run.verdict}.", 0.0)

    paths = {"tests": ".", "failures": "failure", "errors": "error", "skipped": "skipped"}
    totals = {key: str(len(suite.findall(f"testcase/{path}"))) for key, path in paths.items()}
    suite.attrib |= totals | {
        "time": f"{run.duration_s:.3f}",
        "timestamp": run.started.isoformat(timespec="seconds"),
    }
    root = xml.Element("testsuites")
    root.append(suite)
    xml.indent(root)
    body = printable(xml.tostring(root, encoding="unicode"))
    return f'<?xml version="1.0" encoding="utf-8"?>\n{body}\n'
