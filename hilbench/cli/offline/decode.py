"""hilbench decode: what a firmware's bytes do to a part."""

import itertools
import sys
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Annotated

import typer

from hilbench.cli.terminal import console

if TYPE_CHECKING:
    from hilbench.offline.decode import Explanation

_MOST_ROWS = 200
_SEGS_A_LINE = 20


def decode(
    traffic: Annotated[
        list[str],
        typer.Argument(
            metavar="BYTES|FILE",
            help='Hex bytes without the address, as in "EA BE | E8 00 FF", a C array or an '
            "analyser's log. Or a file of these, or - for standard input.",
        ),
    ],
    chip: Annotated[str, typer.Option(metavar="PART", help="The part that receives them.")],
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON only.")] = False,
) -> None:
    """Explain the bytes that firmware sends: commands, registers, pixels and mistakes."""
    from hilbench.chips.catalog import load_chip
    from hilbench.files.text import decode_text
    from hilbench.offline.decode import explain
    from hilbench.offline.pasted import MOST_BYTES, read_arguments, read_pasted
    from hilbench.reporting.output import json_text, printable

    part = load_chip(chip)
    if traffic == ["-"]:
        text = decode_text(sys.stdin.buffer.read(MOST_BYTES + 1), "Standard input")
        pasted = read_pasted(text, part.address)
    else:
        pasted = read_arguments(traffic, part.address)
    explanation = explain(part, pasted.transfers)
    if as_json:
        typer.echo(json_text(pasted.as_json() | explanation.as_json()), nl=False)
        return
    shown = [transfer.text for transfer in pasted.transfers[:_MOST_ROWS]]
    more = ["..."] * (len(pasted.transfers) > _MOST_ROWS)
    for line in (f"Read as: {' | '.join(shown + more)}", *pasted.notes, ""):
        console().print(printable(line), soft_wrap=True)
    print_explanation(explanation)


def print_explanation(explanation: "Explanation") -> None:
    """Print the commands, the final registers, the pixels and the warnings."""
    out = console()
    rows = [step.cells() for step in explanation.steps]
    print_rows(["#", "Bytes", "Command", "Fields", "Meaning"], rows)
    out.print("Registers:", *(f"{name}={value}" for name, value in explanation.registers.items()))
    print_pixels(explanation.pixels)
    if explanation.warnings:
        out.print()
    for warning in explanation.warnings:
        out.print(f"Warning: {warning}", style="yellow", soft_wrap=True)


def print_rows(headings: Sequence[str], rows: Sequence[Sequence[str]]) -> None:
    """Print a table without its empty columns. A narrow terminal folds cells, and cuts none."""
    from rich.table import Column, Table

    used = [any(cells) for cells in zip(*rows, strict=True)]
    columns = [Column(heading, overflow="fold") for heading in itertools.compress(headings, used)]
    table = Table(*columns, box=None, pad_edge=False)
    for row in rows[:_MOST_ROWS]:
        table.add_row(*itertools.compress(row, used))
    out = console()
    if not out.is_terminal:
        out.width = 200  # keeps a row on one line for grep
    out.print(table)
    if rows[_MOST_ROWS:]:
        out.print(f"... and {len(rows) - _MOST_ROWS:,} more. Use --json for all.")
    out.print()


def print_pixels(pixels: Mapping[str, Sequence[int]]) -> None:
    """Print a map with a column for each SEG and a row for each COM."""

    def line(label: str, cells: Iterable[str]) -> None:
        console().print(f"{label:<5}" + "".join(f"{cell:>3}" for cell in cells))

    pins = list(pixels)
    for first in range(0, len(pins), _SEGS_A_LINE):
        group = pins[first : first + _SEGS_A_LINE]
        console().print()
        line("SEG", (pin.removeprefix("SEG") for pin in group))
        for com, lit in enumerate(zip(*(pixels[pin] for pin in group), strict=True)):
            line(f"COM{com}", (".#"[pixel] for pixel in lit))
