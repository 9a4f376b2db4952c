"""hilbench compare."""

from typing import Annotated

import typer

from hilbench.cli.results.report import AsJson, Chip, Output, Results, Simulated

_LISTED = 10


def compare(
    rev_a: Annotated[str, typer.Argument(help="The board revision to compare against.")],
    rev_b: Annotated[str, typer.Argument(help="The new board revision.")],
    results: Results = "reports",
    chip: Chip = None,
    margin: Annotated[
        float | None,
        typer.Option(
            metavar="PERCENT",
            help="The shift that matters, of A's mean. By default it is 10 % of that mean, "
            "or of the limit window if that is less.",
        ),
    ] = None,
    simulated: Simulated = None,
    output: Output = None,
    as_json: AsJson = False,
) -> None:
    """Say, for each parameter, whether two board revisions are equivalent or different."""
    from hilbench.reporting.html.pages import number, quantity
    from hilbench.reporting.output import counted
    from hilbench.reporting.selection import label
    from hilbench.reporting.study.comparison import compare_revisions
    from hilbench.reporting.terminal import ShownProgress, present

    found = compare_revisions(
        rev_a,
        rev_b,
        results,
        chip=chip,
        margin_percent=margin,
        simulated=simulated,
        progress=ShownProgress(),
    )
    s = found.summary
    headline = (
        f"{s['verdict'].upper()}: {s['chip']}, {counted(s['boards_a'], 'board')} of {s['rev_a']} "
        f"and {s['boards_b']} of {s['rev_b']}. Parameters: {s['different']} different, "
        f"{s['inconclusive']} inconclusive, {s['equivalent']} equivalent."
    )
    if s["failed_a"] or s["failed_b"]:
        headline += f" Boards that failed: {s['failed_a']} and {s['failed_b']}."
    rows = [
        (
            label(row["parameter"], row["conditions"], row["stage"]),
            *(quantity(row[mean], row["unit"]) for mean in ("mean_a", "mean_b")),
            number(row["shift_percent"] / 100, "+.1%") or quantity(row["shift"], row["unit"], 3),
            row["verdict"],
        )
        for row in found.parameters.head(max(_LISTED, s["different"])).to_dict("records")
    ]
    headings = ("Largest changes", s["rev_a"], s["rev_b"], "Shift", "Verdict")
    present(found, headline, [headings, *rows], output, as_json)
