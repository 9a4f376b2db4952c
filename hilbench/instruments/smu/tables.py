"""The tables that describe an SMU model."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

from hilbench.instruments.link import Session


@dataclass(frozen=True)
class Accuracy:
    """One-year figures: for each range, a percentage of the reading and an offset."""

    amps: Mapping[float, tuple[float, float]]
    volts: Mapping[float, tuple[float, float]]
    short_aperture: float = 0.01  # percent of the range, added from 0.1 up to 1 line cycle


@dataclass(frozen=True)
class HighCapacitance:
    """A mode that keeps a voltage source stable on a large capacitor, and what it costs."""

    name: str  # of the setting
    lowest_range: float = 0.0  # amperes
    range_follows_limit: bool = False
    settling: float = 0.0  # seconds after a new level or range


@dataclass(frozen=True)
class VoltageReading:
    """How a voltage source measures its own output. The reply begins with the volts."""

    query: str
    before: Sequence[str] = ()
    after: Sequence[str] = ()


@dataclass(frozen=True)
class Commands:
    """One channel, while it sources one quantity and measures the other."""

    # Names of settings
    output: str
    level: str
    source_range: str
    limit: str
    measure_range: str
    nplc: str
    # Commands
    set_up: Sequence[str]  # the two functions, and all else that a reading depends on
    off_at_zero: str
    off_floating: str
    zero: Sequence[str]  # refresh the converter's references once, for the present aperture
    # Queries, and how their replies give the value and whether the output was limited
    reading: Sequence[str]
    parse: Callable[[Session, list[str]], tuple[float, bool]]
    voltage_reading: VoltageReading
    zeros_kept: int = 1  # how many apertures' references the instrument holds
    reading_switches_on: bool = False
    high_capacitance: HighCapacitance | None = None
    protection: tuple[str, str] | None = None  # the over-voltage setting, and its value for 6 V
    terminals: str | None = None  # the setting that chooses front or rear
    # On/off settings that `set_up` switches off, by the name under which a user is told of them.
    switches: Mapping[str, str] = field(default_factory=dict)


def value_and_flag(session: Session, replies: list[str]) -> tuple[float, bool]:
    return session.number(replies[0]), session.number(replies[1]) != 0
