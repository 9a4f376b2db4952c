"""A supply rail: an SMU and its limit against the decoupling capacitor and the part."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass

from hilbench.sim.ports import Drive

CAPACITANCE = 100e-9
ABSORPTION = 0.01  # the share of a step's charge that follows as a tail
TAIL_TAU = 1.2e-3
_LONGEST_RAMP = 0.5  # volts, before the load is looked at again

# CN90C8S35 section 19.
SLOWEST_EDGE = 5e-3
SHORTEST_OFF = 20e-3
BOTTOM_VOLTS = 0.3


@dataclass(frozen=True)
class RailRamp:
    """A straight piece of a rail's voltage."""

    start: float = 0.0
    volts: float = 0.0
    tail: float = 0.0  # amperes at the start
    forced: float | None = None  # the SMU's current, when it is not holding a voltage
    until: float = math.inf
    goal: float = 0.0

    def volts_at(self, at: float) -> float:
        if at >= self.until:
            return self.goal
        share = (at - self.start) / (self.until - self.start) if at > self.start else 0.0
        return self.volts + (self.goal - self.volts) * share

    def tail_at(self, at: float) -> float:
        fresh = (self.volts_at(at) - self.volts) * ABSORPTION * CAPACITANCE / TAIL_TAU
        return self.tail * math.exp(min(0.0, self.start - at) / TAIL_TAU) + fresh

    def tail_mean(self, start: float, stop: float) -> float:
        return (self.tail_at(start) - self.tail_at(stop)) * TAIL_TAU / (stop - start)

    def next(
        self, at: float, drive: Drive, load: Callable[[float], float], stops: Iterable[float]
    ) -> "RailRamp":
        """The piece that begins now. It ends at the first of `stops` that it meets."""
        volts, tail = self.volts_at(at), self.tail_at(at)
        if drive.mode == "voltage":
            target, limit = drive.level, abs(drive.limit)
        elif drive.mode == "current":
            target, limit = math.copysign(drive.limit, drive.level), abs(drive.level)
        else:
            target = limit = 0.0
        need = load(volts)
        if volts == target and abs(need) <= limit:
            return RailRamp(at, volts, tail, goal=volts)
        push = math.copysign(limit, target - volts or need)
        spare = push - need
        if abs(spare) <= 1e-3 * limit + 1e-12:
            return RailRamp(at, volts, tail, push, goal=volts)
        goal = volts + math.copysign(_LONGEST_RAMP, spare)
        for stop in (target, *stops):
            if min(volts, goal) < stop < max(volts, goal):
                goal = stop
        if (spare_then := push - load(goal)) * spare < 0:  # load and limit balance on the way
            goal = volts + (goal - volts) * spare / (spare - spare_then)
            if abs(goal - volts) < 1e-4:
                return RailRamp(at, volts, tail, push, goal=volts)
        return RailRamp(at, volts, tail, push, at + (goal - volts) * CAPACITANCE / spare, goal)


class PowerOnReset:
    """Watches whether VDD fell fast enough, stayed low long enough and rose fast enough."""

    def __init__(self) -> None:
        self._peak = 0.0
        self._slept_at = self._last_low = -math.inf
        self._low_since: float | None = -math.inf
        self._fell_well = self._rested = True

    def follow(self, at: float, vdd: float, wakes_at: float) -> None:
        if vdd >= wakes_at:
            self._peak = max(self._peak, vdd)
            self._slept_at, self._rested, self._low_since = at, False, None
        elif vdd <= BOTTOM_VOLTS:
            if self._low_since is None:
                self._low_since = at
                if self._peak:
                    self._fell_well = self._quick(at - self._slept_at, self._peak, wakes_at)
                    self._peak = 0.0
            self._last_low = at
            self._rested = self._rested or at - self._low_since > SHORTEST_OFF
        else:
            self._low_since = None

    def works(self, at: float, target: float, wakes_at: float) -> bool:
        """Asked as VDD reaches `wakes_at` on its way to `target`."""
        rose_well = self._quick(at - self._last_low, target, wakes_at)
        return self._fell_well and self._rested and rose_well

    @staticmethod
    def _quick(took: float, swing: float, wakes_at: float) -> bool:
        # Only the stretch below the reset threshold is timed, and scaled to the whole edge.
        return took * swing / (wakes_at - BOTTOM_VOLTS) < SLOWEST_EDGE
