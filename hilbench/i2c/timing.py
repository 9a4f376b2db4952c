"""A clock and START/STOP padding that meet a part's timing table."""

import math
from dataclasses import dataclass

from hilbench.chips.model import BusTiming

_TICK = 1 / 60e6  # one phase lasts (divisor + 1) of these
# FTDI does not document how long "set pins" takes. Reports give 150 to 550 ns; this is a floor.
_SET_PINS = 50e-9
_TO_80_PERCENT = 1.61  # time constants: the highest VIH is 0.8 VDD
_CRYSTAL_MARGIN = 1.002


@dataclass(frozen=True)
class Pace:
    """With three-phase clocking, a bit is set up, clocked high and held for one phase each."""

    divisor: int
    table: BusTiming
    rise: float  # comes out of every high time
    stretch: float = 1.0

    @property
    def phase(self) -> float:
        return (self.divisor + 1) * _TICK

    @property
    def frequency(self) -> float:
        return 1 / (3 * self.phase)

    def repeats(self, seconds: float) -> int:
        """Return how often to repeat "set pins" to hold a level at least that long."""
        return math.ceil(seconds * self.stretch * _CRYSTAL_MARGIN / _SET_PINS)

    def applied(self) -> dict[str, float]:
        """The least that the part is given of each time. Padding may last ten times as long."""
        padded = ("bus_free", "start_hold", "start_setup", "stop_setup")
        return {
            "cycle": 3 * self.phase,
            "high": self.phase - self.rise,
            "low": 2 * self.phase,
            "data_setup": self.phase - self.rise,
            "data_hold": self.phase,
        } | {name: self.repeats(getattr(self.table, name)) * _SET_PINS for name in padded}


def fastest_pace(table: BusTiming, time_constant: float) -> Pace:
    """`time_constant` is a line's pull-up times its capacitance."""
    rise = _TO_80_PERCENT * time_constant
    phase = max(
        table.cycle / 3, table.low / 2, table.data_hold, rise + max(table.high, table.data_setup)
    )
    return Pace(_divisor(phase * _CRYSTAL_MARGIN), table, rise)


def usual_pace(table: BusTiming, time_constant: float) -> Pace:
    """Three quarters of the table's clock (75 or 300 kHz), or less on a slow bus."""
    fastest = fastest_pace(table, time_constant)
    return Pace(max(fastest.divisor, _divisor(table.cycle / 0.75 / 3)), table, fastest.rise)


def slow_pace(table: BusTiming, time_constant: float) -> Pace:
    """Return a pace for pull-ups right at VIH, which a line takes long to reach."""
    rise = 12 * time_constant
    return Pace(_divisor(2 * table.cycle / 3 + rise), table, rise, stretch=2)


def _divisor(phase: float) -> int:
    return math.ceil(phase / _TICK) - 1
