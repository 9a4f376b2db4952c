"""One source-measure channel: its ranges, errors and noise, whatever language commands it."""

import math
import statistics
from collections import deque
from dataclasses import dataclass
from datetime import date, timedelta

from hilbench.sim.instruments.scpi import Instrument
from hilbench.sim.instruments.smu.specs import CURR, VOLT, Spec
from hilbench.sim.instruments.syntax import within
from hilbench.sim.instruments.traits import Accuracy
from hilbench.sim.ports import Drive, SourcePort, Terminals

NOISE_SHARE = 3e-6  # rms, of the range, at 1 PLC
AUTOZERO_CONVERSIONS = 2  # the zero and the reference, each as long as the signal's
# The Keithley manuals say only that a reading without its aperture's references may be out of
# specification. This share of the range is an estimate that puts it there.
UNZEROED_SHARE = 1e-3
READING_SECONDS = 0.5e-3  # trigger latency and arithmetic
OUTPUT_RELAY_SECONDS = 15e-3  # Keithley 2400 user's manual, output-off states
TRIP_WINDOW_SECONDS = 0.1e-3
NOT_MEASURED = 9.91e37
OVERFLOW = 9e37  # anything larger is a sentinel, not a reading
OPEN = Drive("open")


def calibration_dates() -> tuple[date, date]:
    """Return when the instrument was calibrated, and when it is due. It is never overdue."""
    done = date.today() - timedelta(days=30)
    return done, done + timedelta(days=365)


class Unconnected:
    """Terminals that the rig does not use."""

    _drive = OPEN

    def drive(self, drive: Drive) -> None:
        self._drive = drive

    def overshoot(self, volts: float) -> None:
        """Nothing is there to feel it."""

    def integrate(self, start: float, aperture: float) -> Terminals:
        drive = self._drive
        if drive.mode == "current" and drive.level:
            return Terminals(math.copysign(drive.limit, drive.level), 0.0, True)
        return Terminals(drive.level, 0.0, False)


class Quantity:
    """A channel's settings for voltage, or for current."""

    def __init__(self, name: str, spec: Spec) -> None:
        self.name = name
        self._spec = spec
        self.ranges = sorted(spec.measure[name])
        self.largest = self.ranges[-1] * spec.largest_level
        self.reset()

    def reset(self) -> None:
        self.level = 0.0
        self.source_range = self.ranges[0]
        self.source_auto = True
        self.limit = self._spec.default_limit[self.name]  # holds while the other is sourced
        self.delay = 0.0
        self.off_mode = "NORM"
        self.readback = True
        self.range = self._spec.default_range[self.name]
        self.auto = True
        self.lowest_range = self.ranges[0]
        self.nplc = 1.0
        self.autozero = True
        self.averaging = False
        self.averages = 10
        self.filter_type = "REP"  # repeating, "MOV" for moving, or "MED" for a moving median
        self.relative = 0.0
        self.relative_on = False
        self.remote_sense = False
        self.high_capacitance = False

    def less_relative(self, reading: float) -> float:
        """Return the reading less the relative offset, if that is on."""
        return reading - self.relative if self.relative_on and abs(reading) < OVERFLOW else reading

    def range_for(self, value: float, share: float = 1.0) -> float:
        """The smallest range that holds the value within that share of itself."""
        fits = (span for span in self.ranges if abs(value) <= span * share * (1 + 1e-9))
        return next(fits, self.ranges[-1])

    @property
    def limit_range(self) -> float:
        return self.range_for(self.limit, self._spec.largest_level)


@dataclass(frozen=True)
class Reading:
    volts: float
    amps: float
    limited: bool
    time: float

    def of(self, name: str) -> float:
        if name != "RES":
            return self.volts if name == VOLT else self.amps
        if not self.amps or max(abs(self.volts), abs(self.amps)) > OVERFLOW:
            return 9.9e37
        return self.volts / self.amps


class Channel:
    """Change the settings, then call `apply`. Each model says what "off" and its limit mean."""

    range_share = 1.0  # a range is chosen for any value up to this share of it

    def __init__(self, owner: Instrument, port: SourcePort, spec: Spec, seed: str) -> None:
        self._owner = owner
        self._port = port
        self._seed = seed
        self._rear = Unconnected()
        self._drive: Drive | None = None
        self._driven: SourcePort = port
        self._stack: deque[Terminals] = deque()  # of the moving filter
        self._stack_settings: object = None
        self._live_range: float | None = None
        self._was_limited = False
        self.spec = spec
        self.volts, self.amps = Quantity(VOLT, spec), Quantity(CURR, spec)
        self.reset()

    def reset(self) -> None:
        self.function = VOLT
        self.output = False
        self.terminals = "FRON"
        self.protection = math.inf  # volts
        self.last: Reading | None = None
        self.zeroed: set[float] = set()  # apertures, in line cycles
        self.volts.reset()
        self.amps.reset()

    @property
    def sourced(self) -> Quantity:
        return self.volts if self.function == VOLT else self.amps

    @property
    def limited(self) -> Quantity:
        return self.amps if self.function == VOLT else self.volts

    @property
    def current_range(self) -> float:
        """Return the "present current range", to which the manuals refer their off-state limits."""
        if self.function == CURR:
            return self.amps.source_range
        return self.amps.limit_range if self.amps.auto else self.amps.range

    def off_drive(self) -> Drive:
        raise NotImplementedError

    def zero_drive(self, least: float) -> Drive:
        """Return the Keithley ZERO off state, which keeps the current that the source allowed."""
        amps = self.amps.limit if self.function == VOLT else max(abs(self.amps.level), least)
        return Drive("voltage", 0.0, amps)

    def working_limit(self) -> float:
        return self.limited.limit

    def senses_remotely(self) -> bool:
        """Return whether 4-wire sensing is chosen. It acts only while the output is on."""
        return self.amps.remote_sense

    def cycles(self, timed: Quantity) -> float:
        """Return the length of one conversion, in line cycles."""
        return timed.nplc

    def specified_range(self, quantity: Quantity) -> float:
        """Return the range whose errors and noise a reading has."""
        return self.measure_range(quantity)

    def unsettled_amps(self, start: float, aperture: float) -> float:
        """Return the mean error of a current reading that is taken too soon."""
        return 0.0

    def set_level(self, quantity: Quantity, level: float) -> None:
        if not quantity.source_auto:
            largest = quantity.source_range * self.spec.largest_level
            within(level, -largest, largest)
        quantity.level = level

    def set_source_range(self, quantity: Quantity, value: float) -> None:
        quantity.source_range = quantity.range_for(value, self.range_share)
        quantity.source_auto = False
        largest = quantity.source_range * self.spec.largest_level
        quantity.level = max(-largest, min(quantity.level, largest))

    def set_limit(self, quantity: Quantity, limit: float) -> None:
        if self._owner.fault != "ignored_limit":
            quantity.limit = abs(limit)

    def set_range(self, quantity: Quantity, value: float) -> None:
        quantity.range, quantity.auto = quantity.range_for(value, self.range_share), False

    def measure_range(self, quantity: Quantity) -> float:
        """The sourced quantity is always measured on its source range."""
        return quantity.source_range if quantity is self.sourced else quantity.range

    def apply(self) -> None:
        """Bring the terminals into line with the settings."""
        for quantity in (self.volts, self.amps):
            if quantity.source_auto:
                quantity.source_range = quantity.range_for(quantity.level, self.spec.largest_level)
        sourced = self.sourced
        drive = self._on_drive() if self.output else self.off_drive()
        port = self._port if self.terminals == "FRON" else self._rear
        before, self._drive = self._drive, drive
        if drive != before or port is not self._driven:
            if port is not self._driven:
                self._driven.drive(OPEN)
            self._driven, self._was_limited = port, False
            port.drive(drive)
            if before and (before.mode == "open") != (drive.mode == "open"):
                self._owner.spend(OUTPUT_RELAY_SECONDS)
        live_range = sourced.source_range if self.output and self.function == VOLT else None
        if self.spec.overshoot and live_range and self._live_range not in (None, live_range):
            port.overshoot(math.copysign(self.spec.overshoot, sourced.level))
        self._live_range = live_range
        if not self.output:
            self._stack.clear()

    def wanted_volts(self) -> float:
        """Return the voltage that the source would give without its protection.

        The rig has no sense leads, so 4-wire sensing sees 0 V, and the output rises to
        compensate (2400 user's manual, page 2-7). That it stops at the top of the source range
        is an assumption.
        """
        volts = self.volts
        if volts.level and self.senses_remotely():
            return math.copysign(volts.source_range * self.spec.largest_level, volts.level)
        return volts.level

    def _on_drive(self) -> Drive:
        sourced = self.sourced
        level, limit = sourced.level, self.working_limit()
        if self.function == VOLT:
            level = max(-self.protection, min(self.wanted_volts(), self.protection))
        else:  # a voltage limit cannot act on 0 V at the sense terminals
            limit = min(self.volts.largest if self.senses_remotely() else limit, self.protection)
        level = self._with_error("source", sourced, sourced.source_range, level)
        return Drive("voltage" if self.function == VOLT else "current", level, limit, True)

    def zero(self, timed: Quantity) -> None:
        """Measure the references once, for the aperture of `timed` alone."""
        self._owner.spend(AUTOZERO_CONVERSIONS * timed.nplc / self._owner.line_hz)
        self.zeroed.add(timed.nplc)

    def measure(self, timed: Quantity, extra_conversions: int = 0) -> Reading:
        """Take a reading with the aperture and filter of `timed`."""
        self.apply()
        count = int(timed.averages) if timed.averaging else 1
        moving = count > 1 and timed.filter_type != "REP"
        cycles = count * self.cycles(timed)
        aperture = (self.cycles(timed) if moving else cycles) / self._owner.line_hz
        clock = self._owner.clock
        start = clock.now() + READING_SECONDS + self.sourced.delay
        clock.wait_until(start + aperture * (1 + extra_conversions))
        true = self._driven.integrate(start, aperture)
        sensed = 0.0 if self.output and self.senses_remotely() else true.volts
        true = Terminals(sensed, true.amps + self.unsettled_amps(start, aperture), true.limited)
        if moving:
            true = self._filter(timed, true, count)
        else:
            self._stack.clear()
        if timed.autozero:
            self.zeroed.add(timed.nplc)
        drift = 0.0 if timed.nplc in self.zeroed else UNZEROED_SHARE
        volts = self._convert(self.volts, true.volts, cycles, drift)
        amps = self._convert(self.amps, true.amps, cycles, drift)
        self._was_limited = true.limited and self.output
        self.last = Reading(volts, amps, self._was_limited, start)
        return self.last

    def tripped(self, quantity: Quantity) -> bool:
        """Whether that limit holds the output now, or did in a reading not yet asked about."""
        if not self.output or quantity is not self.limited:
            return False
        was_limited, self._was_limited = self._was_limited, False
        start = self._owner.clock.now()
        self._owner.clock.wait_until(start + TRIP_WINDOW_SECONDS)
        return was_limited or bool(self._driven.integrate(start, TRIP_WINDOW_SECONDS).limited)

    def _filter(self, timed: Quantity, new: Terminals, count: int) -> Terminals:
        """A moving filter takes one new conversion, so a reading lags behind a change.

        Assumption: the first conversion fills the stack, and a new source level does not clear it.
        """
        settings = (timed.name, timed.filter_type, count, self.function)
        if not self._stack or settings != self._stack_settings:
            self._stack, self._stack_settings = deque([new] * count, count), settings
        self._stack.append(new)
        middle = statistics.median if timed.filter_type == "MED" else statistics.fmean
        volts, amps = [old.volts for old in self._stack], [old.amps for old in self._stack]
        return Terminals(middle(volts), middle(amps), new.limited)

    def _convert(self, quantity: Quantity, true: float, cycles: float, drift: float) -> float:
        if quantity.auto and quantity is not self.sourced:
            quantity.range = max(quantity.range_for(true), quantity.lowest_range)
            quantity.range = min(quantity.range, quantity.limit_range)
        span = self.measure_range(quantity)
        if self._owner.fault == "overload" or abs(true) > span * self.spec.largest_reading:
            return self.spec.overflow
        span = self.specified_range(quantity)
        noise = self._owner.noise.normal(span * drift, span * NOISE_SHARE / math.sqrt(cycles))
        return float(self._with_error("measure", quantity, span, true) + noise)

    def _with_error(self, side: str, quantity: Quantity, span: float, value: float) -> float:
        tables = self.spec.source if side == "source" else self.spec.measure
        accuracy = Accuracy(*tables[quantity.name][span])
        return accuracy.apply(value, f"{self._seed} {side} {quantity.name} {span}")
