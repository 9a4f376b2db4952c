"""`hilbench chips`."""

from typing import Annotated

import typer
from rich import box
from rich.table import Table

from hilbench.cli.terminal import console


def chips(
    part: Annotated[str | None, typer.Argument(help="a part's name or TOML file")] = None,
) -> None:
    """List the parts, or one part's datasheet rows with the tests that cover them."""
    from hilbench.chips.catalog import load_chip, part_names
    from hilbench.results.coverage import coverage

    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True)
    if part is None:
        for heading in ("Part", "COM × SEG", "Bias", "VDD", "I2C", "Packages"):
            table.add_column(heading)
        for chip in map(load_chip, part_names()):
            table.add_row(
                chip.name,
                f"{chip.coms} × {chip.segs}",
                f"1/{chip.bias}",
                "{:g} to {:g} V".format(*chip.supply.vdd),
                f"{1e-3 / chip.timing.cycle:.0f} kHz",
                ", ".join(chip.packages),
            )
        console().print(table)
        return
    chip = load_chip(part)
    rows = coverage(chip)
    table.add_column("Datasheet row", overflow="fold", ratio=5)
    table.add_column("Limit and source", overflow="fold", ratio=5)
    table.add_column("Test, or why none can", overflow="fold", ratio=8)
    table.expand = True
    for row in rows:
        covered = (
            "\n".join([*row["tests"], row["only"]]).strip() or f"Not covered. {row['why_not']}"
        )
        table.add_row(row["row"], f"{row['limit']} ({row['source']})", covered)
    console().print(table)
    console().print(
        f"{chip.name}: {sum(bool(r['tests']) for r in rows)} of {len(rows)} rows are tested."
    )
