"""`hilbench doctor`."""

from contextlib import closing
from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from hilbench.cli import options as option
from hilbench.cli.terminal import console


def doctor(
    rig: option.Rig,
    chip: option.Chip = None,
    plan: Annotated[
        str | None, typer.Option(help="the plan to hold the rig against; else the bundled ones")
    ] = None,
    baseline: Annotated[
        bool, typer.Option("--baseline", help="measure and store the empty socket's leakage")
    ] = False,
    results: option.Results = Path("reports"),
    lock_wait: option.LockWait = 0.0,
    sim: option.Sim = None,
) -> None:
    """Check a rig with a good part in it, and say how to mend what is wrong."""
    from hilbench.doctor.checklist import Checklist
    from hilbench.doctor.plans import BUNDLED, what_tests_lack
    from hilbench.doctor.screen import show_finding, show_plans, show_verdict
    from hilbench.doctor.session import DoctorSession
    from hilbench.rig.setup import chips_for, prepare
    from hilbench.run.options import Options
    from hilbench.run.stop_signals import StopSignals
    from hilbench.run.summary import printable

    options = Options(rig, chip, results=results, lock_wait=lock_wait).checked()
    screen, well = console(), True
    for number, part in enumerate(chips_for(rig, chip)):
        with closing(prepare(rig, part, sim or ())) as setup, closing(StopSignals()) as stop:
            title = f"{part.name} on {rig}{' (SIMULATED)' * setup.wiring.file.simulated}"
            screen.print("\n" * bool(number) + printable(title), style="bold", soft_wrap=True)
            checklist = Checklist(partial(show_finding, screen))
            session = DoctorSession(setup, checklist, options.results)
            session.run(stop, baseline=baseline, lock_wait=lock_wait)
        if stop.signal:
            raise typer.Exit(128 + stop.signal)
        if not baseline:
            names = [plan] if plan else BUNDLED
            show_plans(screen, {n: what_tests_lack(options, n, setup.wiring) for n in names})
        show_verdict(screen, checklist)
        well &= checklist.well
    raise typer.Exit(0 if well else 3)
