"""hilbench grr: a gage study, from a table or from the stored runs."""

from pathlib import Path
from typing import Annotated

import typer

from hilbench.cli.results.report import AsJson, Chip, Lot, Output, Results, Simulated
from hilbench.errors import UsageError

_LISTED = 10


def grr(
    file: Annotated[
        Path | None,
        typer.Argument(help="A CSV or xlsx table of the readings. Default: the stored runs."),
    ] = None,
    results: Results = "reports",
    chip: Chip = None,
    lot: Lot = None,
    parameter: Annotated[str | None, typer.Option(help="Only this parameter.")] = None,
    simulated: Simulated = None,
    output: Output = None,
    as_json: AsJson = False,
) -> None:
    """Gage R&R: how much of the variation is the rig's and the operators'."""
    from hilbench.reporting.html.pages import number
    from hilbench.reporting.output import counted
    from hilbench.reporting.selection import label
    from hilbench.reporting.study.gage import gage_rr
    from hilbench.reporting.terminal import ShownProgress, present

    if file and output and file.resolve() == output.resolve():
        raise UsageError(f"-o {output} would overwrite the study. Choose another name.")
    found = gage_rr(
        file,
        results,
        chip=chip,
        lot=lot,
        parameter=parameter,
        simulated=simulated,
        progress=ShownProgress(),
    )
    s = found.summary
    headline = (
        f"{s['verdict'].upper()}: {s['parts']} parts, {counted(s['appraisers'], 'appraiser')}, "
        f"{s['trials']} trials. Judged by the GRR's share of the {s['judged_by']}."
    )
    shares = ("repeatability", "appraiser", "grr", "tolerance")
    rows = [
        (
            label(row["parameter"], row["conditions"]),
            *(number(row[f"percent_{share}"]) for share in shares),
            str(row["ndc"] or ""),
        )
        for row in found.parameters.head(_LISTED).to_dict("records")
    ]
    headings = ("Worst first", "% repeat", "% appraiser", "% GRR", "% of tolerance", "ndc")
    present(found, headline, [headings, *rows], output, as_json)
