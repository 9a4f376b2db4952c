"""Tells which tests of a plan a rig can run, from their marks as pytest collects them."""

from dataclasses import replace

from hilbench.plugin.launch import collect
from hilbench.rig.setup import chips_for
from hilbench.rig.wiring import Wiring
from hilbench.run.options import Options

BUNDLED = ("production", "qualification")


def what_tests_lack(options: Options, plan: str, wiring: Wiring) -> dict[str, str]:
    """Return each test that applies to the part, with what the rig lacks for it, or ""."""
    # A rig file names its own part. Only the virtual rig stands for several.
    one_part = replace(options, plan=plan, chip=options.chip or _stand_in(options, wiring))
    lacks: dict[str, str] = {}
    for test in collect(one_part).tests:
        name = test.name.partition("[")[0]
        lacks[name] = lacks.get(name) or test.lacks(wiring)
    return lacks


def _stand_in(options: Options, wiring: Wiring) -> str | None:
    return wiring.chip.name if len(chips_for(options.rig, None)) > 1 else None
