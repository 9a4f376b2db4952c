"""`hilbench run`."""

from pathlib import Path

import typer

from hilbench.cli import options as option
from hilbench.cli.terminal import console


def run(
    rig: option.Rig,
    pytest_args: option.PytestArgs = None,
    chip: option.Chip = None,
    plan: option.Plan = "qualification",
    serial: option.Serial = None,
    lot: option.Lot = None,
    board_rev: option.BoardRev = None,
    operator: option.Operator = None,
    temperature: option.Temperature = None,
    step: option.Step = None,
    limits: option.Limits = None,
    decision: option.Decision = "simple",
    strict: option.Strict = False,
    require_hardware: option.RequireHardware = False,
    results: option.Results = Path("reports"),
    trace: option.Trace = False,
    lock_wait: option.LockWait = 0.0,
    sim: option.Sim = None,
) -> None:
    """Power one part, test it, and leave a report."""
    given = dict(locals())
    from hilbench.plugin.hooks import HilPlugin
    from hilbench.plugin.launch import launch
    from hilbench.run.options import Options
    from hilbench.run.summary import Progress

    plugin = HilPlugin(Options.pick(given), Progress(console()))
    launch(plugin, pytest_args or ())
    raise typer.Exit(plugin.exit_code())
