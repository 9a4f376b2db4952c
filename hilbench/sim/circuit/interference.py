"""Mains hum and the scope's ground add to what every probe sees."""

import cmath
import math
import random
from dataclasses import dataclass

import numpy as np

from hilbench.sim.circuit.source import Floats
from hilbench.sim.circuit.wiring import PROBE_OHMS
from hilbench.sim.conditions import Conditions

_LANDMARKS = np.arange(65) / 32  # in periods of the mains


@dataclass(frozen=True)
class Interference:
    """The amplitudes are complex peak values, whose phases are those at the time `origin`."""

    hz: float
    origin: float
    pickup_amps: complex  # through a probe's stray capacitance to the mains
    loop_volts: complex
    offset_volts: float

    @classmethod
    def draw(cls, conditions: Conditions, origin: float, dice: random.Random) -> "Interference":
        def wave(rms: float) -> complex:
            return cmath.rect(math.sqrt(2) * rms, dice.uniform(0, math.tau))

        pickup, loop = wave(conditions.hum / PROBE_OHMS), wave(conditions.ground_loop)
        return cls(conditions.mains, origin, pickup, loop, conditions.ground_offset)

    def hum(self, probes: int, siemens: float, farads: float) -> complex:
        """Return the hum on a node that has this many probes and this load to ground."""
        return probes * self.pickup_amps / complex(siemens, math.tau * self.hz * farads)

    def add_to(self, volts: Floats, times: Floats, hum: complex) -> None:
        """Add the node's hum, the ground loop and the ground offset to these samples."""
        if wave := hum + self.loop_volts:
            first = math.tau * (self.hz * (times[0] - self.origin) % 1) + cmath.phase(wave)
            # Single precision is many times faster, and errs by under 0.1 % in a 10 s record.
            angles = (times - times[0]).astype(np.float32)
            angles *= np.float32(math.tau * self.hz)
            angles += np.float32(first)
            volts += np.float32(abs(wave)) * np.cos(angles, out=angles)
        if self.offset_volts:
            volts += self.offset_volts

    def landmarks(self, start: float) -> Floats:
        """Return times that show the crossings of the first two mains periods."""
        return start + _LANDMARKS / self.hz if self.pickup_amps or self.loop_volts else np.empty(0)
