"""Keysight 34461A and 34465A, after the Truevolt operating guide and QCoDeS's commands."""

from hilbench.instruments.dmm.multimeter import Model, Multimeter
from hilbench.instruments.link import Link
from hilbench.instruments.registry import Family
from hilbench.instruments.roles import CurrentRange
from hilbench.links.clock import Clock

_SET_UP = [":SENS:CURR:TERM 3", ":SENS:CURR:ZERO:AUTO ON"]
_SWITCHES = {"a null offset": ":SENS:CURR:NULL:STAT"}
_34461A = Model(
    ranges=[
        CurrentRange(1e-4, 110, 0.05, 0.025),
        CurrentRange(1e-3, 110, 0.05, 0.006),
        CurrentRange(1e-2, 5, 0.05, 0.02),
        CurrentRange(1e-1, 5, 0.05, 0.005),
    ],
    set_up=_SET_UP,
    switches=_SWITCHES,
    cycles=(0.02, 0.2, 1, 10, 100),
)
_34465A = Model(
    ranges=[
        CurrentRange(1e-5, 1100, 0.05, 0.005),
        CurrentRange(1e-4, 1100, 0.05, 0.005),
        CurrentRange(1e-3, 110, 0.05, 0.005),
        CurrentRange(1e-2, 3, 0.05, 0.02),
        CurrentRange(1e-1, 3, 0.05, 0.005),
    ],
    set_up=[*_SET_UP, ":SENS:CURR:SWIT:MODE CONT", ":SENS:CURR:APER:ENAB ON"],
    switches=_SWITCHES,
    switches_without_break=True,
)


async def _attach(link: Link, clock: Clock) -> Multimeter:
    return Multimeter(link, _34461A if "34461A" in link.identity.upper() else _34465A)


FAMILY = Family("Keysight 34461A, 34465A", r"^(?:KEYSIGHT|AGILENT)[^,]*,\s*3446[15]A", _attach)
