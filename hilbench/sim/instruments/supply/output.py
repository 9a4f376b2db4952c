"""One output of a bench supply has a level, a limit, protection and a coarse meter."""

import math
from dataclasses import dataclass

from hilbench.sim.instruments.scpi import Instrument
from hilbench.sim.instruments.syntax import Number
from hilbench.sim.instruments.traits import Accuracy
from hilbench.sim.ports import SupplyOutput, SupplyPort, Terminals

STATUS_SECONDS = 0.1e-3


@dataclass(frozen=True)
class Rating:
    """These are the figures of one output, in SI units."""

    volts: Number
    amps: Number
    ovp: Number
    set_volts: Accuracy
    set_amps: Accuracy
    read_volts: Accuracy
    read_amps: Accuracy
    volt_step: float
    amp_step: float
    rise_seconds: float  # over the whole range, with no load
    fall_seconds: float  # to within 1 %, with no load
    farads: float  # across the terminals
    low_range: tuple[float, Accuracy, float] | None = None  # its top, accuracy and step


class Unloaded:
    """These terminals have nothing connected. They follow the setting at once."""

    _output = SupplyOutput()

    def set_output(self, output: SupplyOutput) -> None:
        self._output = output

    def integrate(self, start: float, aperture: float) -> Terminals:
        return Terminals(self._output.level, 0.0, False)


def _rounded(value: float, step: float) -> float:
    return round(round(value / step) * step, 9) + 0.0


class Output:
    """Change the settings, then call `apply`."""

    def __init__(
        self, owner: Instrument, port: SupplyPort, rating: Rating, number: int, delay: float
    ) -> None:
        self._owner, self._port, self._delay = owner, port, delay
        self._seed = f"{owner.traits.seed} output {number}"
        self._applied = SupplyOutput()
        self.rating, self.number = rating, number
        self.changed_at = owner.clock.now()
        self.reset()

    def reset(self) -> None:
        self.volts, self.amps = 0.0, self.rating.amps.default or 0.0
        self.on = self.tracking = False
        self.ovp, self.ovp_on, self.ovp_tripped = self.rating.ovp.high, False, False
        self.ocp_on = self.ocp_tripped = False
        self.ocp, self.ocp_delay = 3.3, 0.05  # each model uses one of the two

    def set_volts(self, volts: float) -> None:
        self.volts = _rounded(volts, self.rating.volt_step)

    def set_amps(self, amps: float) -> None:
        if self._owner.fault != "ignored_limit":
            self.amps = _rounded(amps, self.rating.amp_step)

    def apply(self) -> None:
        """Bring the terminals into line with the settings. Tripped protection holds them off."""
        rating = self.rating
        level = max(0.0, rating.set_volts.apply(self.volts, f"{self._seed} set volts"))
        limit = max(0.0, rating.set_amps.apply(self.amps, f"{self._seed} set amps"))
        self.ovp_tripped |= self.on and self.ovp_on and level > self.ovp
        live = self.on and not (self.ovp_tripped or self.ocp_tripped)
        fastest, charging = rating.volts.high / rating.rise_seconds, limit / rating.farads
        output = SupplyOutput(
            level if live else 0.0,
            limit if live else 0.0,
            live,
            rise=min(fastest, charging) if live else 0.0,
            rises_at_limit=live and charging < fastest,
            fall_tau=rating.fall_seconds / math.log(100),
            delay=self._delay,
        )
        if output != self._applied:
            self._applied, self.changed_at = output, self._owner.clock.now() + self._delay
            self._port.set_output(output)

    @property
    def live(self) -> bool:
        return self._applied.on

    def since(self, start: float) -> Terminals:
        """Return the true means from a past time until now."""
        return self._port.integrate(start, self._owner.clock.now() - start)

    def _look(self, seconds: float) -> Terminals:
        start = self._owner.clock.now()
        self._owner.spend(seconds)
        return self._port.integrate(start, seconds)

    def limited(self) -> bool:
        """Return whether the output is in constant current now."""
        return self.live and self._look(STATUS_SECONDS).limited

    def measure(self, seconds: float) -> tuple[float, float]:
        """Return the volts and amperes that the supply's own meter shows."""
        rating, true = self.rating, self._look(seconds)
        accuracy, step = rating.read_amps, rating.amp_step
        if rating.low_range and abs(true.amps) < rating.low_range[0]:
            accuracy, step = rating.low_range[1:]
        volts = rating.read_volts.apply(true.volts, f"{self._seed} read volts")
        amps = accuracy.apply(true.amps, f"{self._seed} read amps")
        return _rounded(volts, rating.volt_step), _rounded(amps, step)
