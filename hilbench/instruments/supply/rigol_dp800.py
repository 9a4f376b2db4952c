"""Rigol DP800, after its programming guide and the commands of scopehal and QCoDeS."""

import re

from hilbench.instruments.link import Link, Session
from hilbench.instruments.registry import Family
from hilbench.instruments.roles import OutputSpecs
from hilbench.instruments.scpi_session import Scpi
from hilbench.instruments.supply.output import BenchSupply, Commands, Setting
from hilbench.links.clock import Clock

# The volts of each positive output.
_OUTPUTS = {"821": (60.0, 8.0), "831": (8.0, 30.0), "832": (30.0, 30.0, 5.0)}
_MODEL = rf"^RIGOL[^,]*,\s*DP({'|'.join(_OUTPUTS)})"


def _is_limited(session: Session, mode: str) -> bool:
    if mode not in ("CV", "CC", "UR"):
        raise session.garbled(mode)
    return mode == "CC"


def _commands(n: int, *, tracks: bool) -> Commands:
    source = f":SOUR{n}"
    return Commands(
        output=Setting(f":OUTP CH{n},{{}}", f":OUTP? CH{n}"),
        level=Setting(f"{source}:VOLT {{}}", f"{source}:VOLT?"),
        limit=Setting(f"{source}:CURR {{}}", f"{source}:CURR?"),
        protection=Setting(f"{source}:VOLT:PROT {{}}", f"{source}:VOLT:PROT?"),
        set_up=[
            f"{source}:VOLT:PROT:STAT ON",
            f"{source}:CURR:PROT:STAT OFF",  # The output rises at its limit, which would trip it.
            f":OUTP:OVP:CLEAR CH{n}",
            f":OUTP:OCP:CLEAR CH{n}",
        ],
        untrack=[f":OUTP:TRAC CH{n},OFF"] * tracks,
        volts=f":MEAS:VOLT? CH{n}",
        mode=f":OUTP:CVCC? CH{n}",
        is_limited=_is_limited,
        switches={"over-current protection": f"{source}:CURR:PROT:STAT?"}
        | ({"tracking": f":OUTP:TRAC? CH{n}"} if tracks else {}),
    )


async def _attach(link: Link, clock: Clock) -> BenchSupply:
    [model] = re.findall(_MODEL, link.identity, re.IGNORECASE)
    outputs = [
        (
            _commands(n, tracks=volts == 30),
            OutputSpecs(
                most_volts=volts,
                least_limit=0.02,  # Its error is 10 mA, so a smaller one may give no output.
                level_error=(0.001, 0.025) if model == "821" else (0.0005, 0.02),
                reading_error=(0.001, 0.025) if model == "821" else (0.0005, 0.01),
                response_time=0.15,
                fall_time=0.6,
            ),
        )
        for n, volts in enumerate(_OUTPUTS[model], 1)
    ]
    # The guide shows no message of several commands.
    return BenchSupply(link, clock, Scpi(compound=False), outputs)


FAMILY = Family("Rigol DP821, DP831, DP832", _MODEL, _attach)
