"""Keysight E36312A and E36313A, after the commands of PyMeasure and libsigrok."""

from hilbench.instruments.link import Link, Session
from hilbench.instruments.registry import Family
from hilbench.instruments.roles import OutputSpecs
from hilbench.instruments.scpi_session import Scpi
from hilbench.instruments.supply.output import BenchSupply, Commands, Setting
from hilbench.links.clock import Clock

_CONSTANT_CURRENT = 1  # the whole of an output's questionable condition register


def _is_limited(session: Session, condition: str) -> bool:
    return int(session.number(condition)) & 3 == _CONSTANT_CURRENT


def _commands(n: int) -> Commands:
    def setting(name: str) -> Setting:
        return Setting(f"{name} {{}},(@{n})", f"{name}? (@{n})")

    return Commands(
        output=setting(":OUTP"),
        level=setting(":VOLT"),
        limit=setting(":CURR"),
        protection=setting(":VOLT:PROT"),
        set_up=[
            f":CURR:PROT:STAT OFF,(@{n})",  # The output rises at its limit, which would trip it.
            f":VOLT:SENS INT,(@{n})",
            f":OUTP:PROT:CLE (@{n})",
        ],
        # Coupled outputs switch together, and outputs 2 and 3 can be joined inside.
        untrack=[":OUTP:COUP:CHAN NONE", *[":OUTP:TRAC OFF", ":OUTP:PAIR OFF"] * (n > 1)],
        volts=f":MEAS:VOLT? (@{n})",
        mode=f":STAT:QUES:INST:ISUM{n}:COND?",
        is_limited=_is_limited,
        switches={"over-current protection": f":CURR:PROT:STAT? (@{n})"}
        | ({"tracking": ":OUTP:TRAC?"} if n > 1 else {}),
    )


async def _attach(link: Link, clock: Clock) -> BenchSupply:
    outputs = [
        (
            _commands(n),
            OutputSpecs(
                most_volts=volts,
                least_limit=0.01,  # It takes 2 mA, but its error is larger than that.
                level_error=(0.0003, 0.005),
                reading_error=(0.0004, 0.005),
                response_time=0.03,
                fall_time=0.5,
            ),
        )
        for n, volts in enumerate((6.0, 25.0, 25.0), 1)
    ]
    return BenchSupply(link, clock, Scpi(), outputs)


FAMILY = Family("Keysight E36312A, E36313A", r"^KEYSIGHT[^,]*,\s*E3631[23]A", _attach)
