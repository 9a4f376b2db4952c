"""`hilbench line`."""

from pathlib import Path
from typing import Annotated

import typer

from hilbench.cli import options as option


def line(
    rig: option.Rig,
    pytest_args: option.PytestArgs = None,
    chip: option.Chip = None,
    plan: option.Plan = "production",
    serial_pattern: Annotated[
        str | None, typer.Option(metavar="REGEX", help="reject a serial that it does not match")
    ] = None,
    reference: Annotated[
        str | None, typer.Option(metavar="SERIAL", help="the known good unit, kept out of yield")
    ] = None,
    web: Annotated[
        int | None,
        typer.Option(metavar="PORT", min=0, max=65535, help="serve the operator page; 0 picks one"),
    ] = None,
    handler: Annotated[
        str | None,
        typer.Option(metavar="modbus|tcp:[HOST:]PORT", help="let a handler or a PLC start units"),
    ] = None,
    hooks: Annotated[
        Path | None, typer.Option(metavar="FILE.py", help="the functions that talk to the MES")
    ] = None,
    lot: option.Lot = None,
    board_rev: option.BoardRev = None,
    operator: option.Operator = None,
    temperature: option.Temperature = None,
    step: option.Step = None,
    limits: option.Limits = None,
    decision: option.Decision = "guarded",
    strict: Annotated[bool, typer.Option("--strict", help="a line is always strict")] = True,
    require_hardware: option.RequireHardware = False,
    results: option.Results = Path("reports"),
    trace: option.Trace = False,
    lock_wait: option.LockWait = 0.0,
    sim: option.Sim = None,
) -> None:
    """Test unit after unit, with serials from a scanner, a pipe, the page or a handler."""
    given = dict(locals())
    from hilbench.line.loop import Line
    from hilbench.line.scans import SerialRule
    from hilbench.run.options import Options

    rule = SerialRule(serial_pattern, reference)
    raise typer.Exit(Line(Options.pick(given), rule, web, handler, hooks).run(pytest_args or ()))
