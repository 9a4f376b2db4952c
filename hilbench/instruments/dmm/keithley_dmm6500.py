"""Keithley DMM6500, after the commands of PyMeasure."""

from hilbench.instruments.dmm.multimeter import Model, Multimeter
from hilbench.instruments.link import Link
from hilbench.instruments.registry import Family
from hilbench.instruments.roles import CurrentRange
from hilbench.instruments.scpi_session import require_scpi_command_set
from hilbench.links.clock import Clock

_DMM6500 = Model(
    ranges=[
        CurrentRange(1e-5, 10_100, 0.045, 0.005),
        CurrentRange(1e-4, 1040, 0.045, 0.005),
        CurrentRange(1e-3, 170, 0.045, 0.005),
        CurrentRange(1e-2, 17, 0.02, 0.005),
        CurrentRange(1e-1, 2, 0.02, 0.005),
    ],
    set_up=[":SENS:CURR:AZER ON"],
    switches={"a relative offset": ":SENS:CURR:REL:STAT", "a filter": ":SENS:CURR:AVER:STAT"},
)


async def _attach(link: Link, clock: Clock) -> Multimeter:
    await link.run(require_scpi_command_set)
    return Multimeter(link, _DMM6500)


FAMILY = Family("Keithley DMM6500", r"^KEITHLEY[^,]*,\s*MODEL DMM6500\b", _attach)
