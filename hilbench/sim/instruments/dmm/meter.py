"""What every multimeter does: put a shunt in the circuit, choose a range and convert."""

import math
import statistics
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import ClassVar

from hilbench.sim.instruments.dmm.specs import (
    HIGH_SOCKET_OHMS,
    VOLTS,
    VOLTS_INPUT_OHMS,
    Range,
)
from hilbench.sim.instruments.scpi import Instrument
from hilbench.sim.instruments.syntax import CommandError, Number, flag, matches, nodes, string
from hilbench.sim.instruments.traits import Traits
from hilbench.sim.ports import Clock, MeterPort

OVERLOAD = 9.9e37
AUTORANGE_DOWN = 0.1  # of the range
# These are assumptions.
BREAK_SECONDS = 5e-3  # the circuit is open for this long between two shunts
READING_SECONDS = 0.3e-3  # between two conversions
RANGING_SECONDS = 1e-3  # autorange looks at the input for this long
NOISE_SHARE = 0.05  # rms at 1 PLC, of the range's offset error
UNZEROED_SHARE = 1.5  # of the range's offset error, which adds when there is no fresh zero
AC_SECONDS, AC_SLICES = 0.2, 200

# Each way to connect the meter, with the resistance that replaces the shunt, if any.
HOOKUPS = {
    "amps": None,
    "reversed": None,
    "blown_fuse": math.inf,
    "rear": math.inf,  # the leads are in front, and the front/rear switch is on rear
    "volts_socket": VOLTS_INPUT_OHMS,
    "high_socket": HIGH_SOCKET_OHMS,
}
HEADERS = {
    "CURR": ":CURRent[:DC]",
    "CURR:AC": ":CURRent:AC",
    "VOLT": ":VOLTage[:DC]",
    "VOLT:AC": ":VOLTage:AC",
}


@dataclass
class Function:
    """These are the settings of one measurement function."""

    name: str
    ranges: tuple[Range, ...]
    range: Range
    nplc: float
    auto: bool = True
    aperture: float | None = None  # in seconds, where it replaces nplc
    autozero: bool = True
    zeroed: bool = False
    null: float = 0.0
    null_on: bool = False

    @property
    def is_current(self) -> bool:
        return self.name.startswith("CURR")

    @property
    def is_ac(self) -> bool:
        return self.name.endswith("AC")

    @property
    def on_high_socket(self) -> bool:
        return self.range.ohms == HIGH_SOCKET_OHMS

    def range_for(self, value: float) -> Range:
        """Return the lowest range that holds the value."""
        for candidate in self.ranges:
            if abs(value) <= candidate.top * (1 + 1e-9):
                return candidate
        raise CommandError(-222)


class Meter(Instrument):
    IDN: ClassVar[str]
    current_ranges: ClassVar[tuple[Range, ...]]
    default_nplc: ClassVar[float]

    def __init__(
        self, port: MeterPort, clock: Clock, traits: Traits, idn: str, hookup: str
    ) -> None:
        super().__init__(clock, traits, idn)
        self._port, self._hookup = port, hookup
        self._ohms: float | None = None
        self.terminals = "REAR" if hookup == "rear" else "FRON"
        self.functions = {name: self.defaults(name) for name in HEADERS}
        self.reset()
        self.on(":ROUTe:TERMinals?", lambda: self.terminals)  # only a hand can move the switch
        self.on(":SYSTem:LFRequency?", lambda: round(self.line_hz))
        self.on("[:SENSe1]:FUNCtion[:ON]", self.select, self._function_named)
        for name, function in self.functions.items():
            root = f"[:SENSe1]{HEADERS[name]}"
            self.setting(
                f"{root}:RANGe[:UPPer]",
                self.range_parser(function),
                partial(_top, function),
                partial(self.set_range, function),
            )
            self.on(f"{root}:RANGe:AUTO", partial(self._set_auto, function), str)
            self.on(f"{root}:RANGe:AUTO?", partial(getattr, function, "auto"))

    def defaults(self, name: str) -> Function:
        """Return a function's settings after a reset. Assumption: it starts on its lowest range."""
        ranges = self.current_ranges if name.startswith("CURR") else VOLTS
        if name == "CURR:AC":
            ranges = tuple(each for each in ranges if each.top >= 100e-6)
        return Function(name, ranges, ranges[0], self.default_nplc)

    def restore(self, function: Function) -> None:
        vars(function).update(vars(self.defaults(function.name)))

    def reset(self) -> None:
        super().reset()
        for function in self.functions.values():
            self.restore(function)
        self.select(self.functions["VOLT"])

    # What a model defines.

    def breaks_circuit(self) -> bool:
        """Return whether a change of shunt opens the circuit for a moment."""
        raise NotImplementedError

    def range_parser(self, function: Function) -> Number:
        return Number(0, function.ranges[-1].top, function.ranges[0].top)

    # Settings.

    def _function_named(self, text: str) -> Function:
        words = tuple(string(text).upper().split(":"))
        for name, header in HEADERS.items():
            if matches(nodes(header), words):
                return self.functions[name]
        raise CommandError(-224)

    def select(self, function: Function) -> None:
        self.function = function
        self.connect_shunt()

    def set_range(self, function: Function, value: float) -> None:
        function.range, function.auto = function.range_for(value), False
        self.connect_shunt()

    def _set_auto(self, function: Function, text: str) -> None:
        once = text.upper() == "ONCE"
        function.auto = not once and flag(text)
        if once and function is self.function:
            self.autorange()

    def connect_shunt(self) -> None:
        """Assumption: while no low current range is in use, the 3 A shunt closes the circuit."""
        function = self.function
        in_use = function.is_current and not function.on_high_socket
        ohms = HOOKUPS[self._hookup] or (function.range if in_use else self.current_ranges[-2]).ohms
        if ohms == self._ohms:
            return
        if self._ohms is not None:
            breaks = self.breaks_circuit()
            # Truevolt guide: a low resistance bridges the change, which takes up to 3 times longer.
            self._port.set_ohms(math.inf if breaks else self.current_ranges[-2].ohms)
            self.spend(BREAK_SECONDS * (1 if breaks else 3))
        self._ohms = ohms
        self._port.set_ohms(ohms)

    # Readings.

    def aperture(self, function: Function) -> float:
        return AC_SECONDS if function.is_ac else function.aperture or function.nplc / self.line_hz

    def reading_seconds(self, function: Function) -> float:
        """Return the time from one reading to the next. Auto-zero converts a zero after each."""
        zeroes = function.autozero and not function.is_ac
        return self.aperture(function) * (1 + zeroes) + READING_SECONDS

    def zero_once(self, function: Function) -> None:
        self.spend(self.aperture(function))
        function.zeroed = True

    def _input(self, function: Function, start: float, seconds: float) -> float:
        """Return the true mean that the function's own sockets see."""
        true, hookup = self._port.integrate(start, seconds), self._hookup
        if not function.is_current:
            return true.volts if hookup == "volts_socket" else 0.0
        if function.on_high_socket:
            return true.amps if hookup == "high_socket" else 0.0
        return true.amps * {"amps": 1, "reversed": -1}.get(hookup, 0)

    def autorange(self) -> None:
        """Step through the ranges one by one. The 10 A socket takes no part."""
        function = self.function
        ranges = [each for each in function.ranges if each.ohms != HIGH_SOCKET_OHMS]
        for _ in range(0 if function.on_high_socket else 2 * len(ranges)):
            start = self.clock.now()
            self.spend(RANGING_SECONDS)
            size = abs(self._input(function, start, RANGING_SECONDS))
            step = (size > function.range.largest) - (size < function.range.top * AUTORANGE_DOWN)
            index = ranges.index(function.range) + step
            if not step or not 0 <= index < len(ranges):
                return
            function.range = ranges[index]
            self.connect_shunt()

    def converter(self) -> Callable[[float], float]:
        """Return a call that gives the reading begun at a past time, with the present settings."""
        return partial(self._convert, replace(self.function))

    def take_reading(self) -> float:
        """Take one reading now, less any null. Autorange goes up and repeats after an overload."""
        function = self.function
        if function.auto:
            self.autorange()
        while True:
            start = self.clock.now()
            self.spend(self.reading_seconds(function))
            value = self._convert(function, start)
            higher = [each for each in function.ranges[:-1] if each.top > function.range.top]
            if abs(value) < OVERLOAD or not function.auto or not higher or self.fault:
                return value
            function.range = higher[0]
            self.connect_shunt()

    def _convert(self, function: Function, start: float) -> float:
        aperture, accuracy = self.aperture(function), function.range.accuracy
        if function.is_ac:
            step = aperture / AC_SLICES
            slices = (self._input(function, start + n * step, step) for n in range(AC_SLICES))
            true = statistics.pstdev(slices)
        else:
            true = self._input(function, start, aperture)
        if self.fault == "overload" or abs(true) > function.range.largest:
            return math.copysign(OVERLOAD, true)
        value = accuracy.apply(true, f"{self.traits.seed} {function.name} {function.range.top}")
        drift = 0.0 if function.autozero or function.zeroed else UNZEROED_SHARE
        noise = self.noise.normal(drift, NOISE_SHARE / math.sqrt(aperture * self.line_hz))
        return float(value + noise * accuracy.offset - function.null * function.null_on)


def _top(function: Function) -> float:
    return function.range.top
