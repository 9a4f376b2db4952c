"""hilbench sync."""

from pathlib import Path
from typing import Annotated

import typer


def sync(
    url: Annotated[str, typer.Argument(help="postgresql://USER@HOST/DATABASE")],
    results: Annotated[
        Path, typer.Option(metavar="DIR", help="This station's results folder.")
    ] = Path("reports"),
) -> None:
    """Copy this station's finished runs to a shared PostgreSQL. Safe to repeat or interrupt."""
    from hilbench.reporting.output import counted
    from hilbench.results.store.query_source import source_name
    from hilbench.results.store.sync import sync as copy_runs

    done = copy_runs(results, url)
    typer.echo(
        f"Copied {counted(done.copied, 'run')} to {source_name(url)}; "
        f"{done.already_there:,} already there, {done.running:,} still running."
        + f" Voided {counted(done.voids, 'earlier run')}."
        * bool(done.voids)
    )
