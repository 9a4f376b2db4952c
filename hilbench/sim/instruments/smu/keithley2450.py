"""Keithley 2450 in its SCPI language. Commands: reference manual 2450-901-01, section 6."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import ClassVar

from hilbench.sim.instruments.scpi import Instrument, Parser
from hilbench.sim.instruments.smu.channel import (
    AUTOZERO_CONVERSIONS,
    OVERFLOW,
    Channel,
    Quantity,
    Reading,
)
from hilbench.sim.instruments.smu.scpi_commands import (
    FILTER_TYPE,
    SENSE_WORDS,
    TERMINALS,
    ScpiSmu,
    sense_function,
    signed,
    word,
)
from hilbench.sim.instruments.smu.specs import CURR, KEITHLEY_2450, VOLT
from hilbench.sim.instruments.syntax import (
    Choice,
    CommandError,
    Number,
    flag,
    keithley_event,
    string,
)
from hilbench.sim.instruments.traits import Traits
from hilbench.sim.ports import Clock, Drive, SourcePort

OFF_MODE = Choice("NORMal", "HIMPedance", "ZERO", "GUARd")
ELEMENT = Choice("READing", "SOURce", "RELative", "STATus", "SOURSTATus", "UNIT", "SOURUNIT")
UNITS = {VOLT: "Volt DC", "AMP": "Amp DC", "OHM": "Ohm", "WATT": "Watt DC"}
OWN_UNIT = {VOLT: VOLT, CURR: "AMP", "RES": "OHM"}
LOWEST_HIGH_CAPACITANCE_RANGE = 100e-6  # the specifications of 2013, page 4


@dataclass
class Calculation:
    """The unit of one measure function, and the math that is done on its readings."""

    unit: str
    on: bool = False
    kind: str = "PERC"
    factor: float = 1.0
    offset: float = 0.0
    reference: float = 1.0

    def apply(self, value: float) -> float:
        """Return the result of the math, or the value itself if that is off."""
        if not self.on or abs(value) > OVERFLOW:
            return value
        if self.kind == "MXB":
            return self.factor * value + self.offset
        if self.kind == "REC":
            return 1 / value if value else KEITHLEY_2450.overflow
        return 100 * (value / self.reference - 1) if self.reference else KEITHLEY_2450.overflow


class GraphicalChannel(Channel):
    def __init__(self, owner: Instrument, port: SourcePort) -> None:
        super().__init__(owner, port, KEITHLEY_2450, str(owner.traits.seed))
        # The least limit is 0.1 % of a fixed measure range in the manual of 2013 (page 6-71),
        # and 10.6 % in the sibling 2470's of 2019 (page 12-78). That newer 2450 firmware has
        # the stricter rule is an assumption.
        self._least_limit = 0.001 if owner.traits.has("the limit rule of 2013") else 0.106

    def reset(self) -> None:
        super().reset()
        self.measured = CURR
        self.ohms_remote_sense = False

    @property
    def timed(self) -> Quantity:
        """Return the settings of the measure function. Resistance borrows those of current."""
        return self.volts if self.measured == VOLT else self.amps

    def senses_remotely(self) -> bool:
        """Each measure function has its own sense setting."""
        return self.ohms_remote_sense if self.measured == "RES" else self.timed.remote_sense

    def specified_range(self, quantity: Quantity) -> float:
        """Assumption: high-capacitance mode accepts a low range, but it is no more accurate."""
        span = self.measure_range(quantity)
        if quantity is self.amps and self.sourced.high_capacitance:
            return max(span, LOWEST_HIGH_CAPACITANCE_RANGE)
        return span

    def protection_tripped(self) -> bool:
        """Return whether over-voltage protection holds the output now (page 6-74)."""
        if self.function == CURR:
            held = self.senses_remotely() or self.volts.limit >= self.protection
            return held and self.protection < math.inf and self.tripped(self.volts)
        return self.output and abs(self.wanted_volts()) > self.protection

    def off_drive(self) -> Drive:
        """Reference manual, "Output-off state"."""
        small = 0.1 * self.current_range
        match self.sourced.off_mode:
            case "HIMP":
                return Drive("open")
            case "GUAR" if self.function == CURR:
                return Drive("current", 0.0, 0.1 * self.volts.limit_range)
            case "ZERO":
                return self.zero_drive(small)
        return Drive("voltage", 0.0, small)

    def apply(self) -> None:
        # A limit too small for a fixed measure range is raised. That logs a warning, which
        # :SYSTem:ERRor? passes over.
        limited = self.limited
        if not limited.auto:
            limited.limit = max(limited.limit, self._least_limit * limited.range)
        # Page 6-71: protection bounds the voltage limit. Assumption: that is no error either.
        self.volts.limit = min(self.volts.limit, self.protection)
        super().apply()


class Keithley2450(ScpiSmu):
    IDN = "KEITHLEY INSTRUMENTS,MODEL 2450,{},1.7.7b"
    real_format = "{:.6E}"
    error_texts: ClassVar = {-222: "Parameter data out of range"}
    binary_formats: ClassVar = {"REAL": "d", "SRE": "f"}  # page 6-30
    default_byte_order = "SWAP"

    def __init__(self, ports: Sequence[SourcePort], clock: Clock, traits: Traits, idn: str) -> None:
        super().__init__(clock, traits, idn)
        channel = self._channel = GraphicalChannel(self, ports[0])
        self._calculations = {name: Calculation(unit) for name, unit in OWN_UNIT.items()}
        self.channels = [channel]
        self.reset()
        channel.apply()

        self.add_system()
        self.add_channel(channel, ":SOURce1", "[:SENSe1]", ":OUTPut1")
        self.add_protection(channel, channel.amps, ":SOURce1:VOLTage:ILIMit")
        self.add_protection(channel, channel.volts, ":SOURce1:CURRent:VLIMit")
        for quantity in (channel.volts, channel.amps):
            self._add_quantity(quantity)
        self.setting(":OUTPut1:SMODe", OFF_MODE, lambda: channel.sourced.off_mode, self._off_modes)
        self.add_interrupting(":ROUTe:TERMinals", TERMINALS, channel, "terminals")
        self.setting(
            "[:SENSe1]:FUNCtion[:ON]",
            sense_function,
            lambda: self.function_name(channel.measured),
            self._select,
        )
        self.keep("[:SENSe1]:RESistance:NPLCycles", Number(0.01, 10, 1), 1.0)
        self.keep("[:SENSe1]:COUNt", Number(1, 1, 1, whole=True), 1)
        self.on("[:SENSe1]:AZERo:ONCE", lambda: channel.zero(channel.timed))
        self.setting(
            ":SOURce1:VOLTage:PROTection[:LEVel]",
            _protection,
            lambda: "NONE" if channel.protection == math.inf else f"PROT{channel.protection:.0f}",
            partial(setattr, channel, "protection"),
        )
        self.on(":SOURce1:VOLTage:PROTection[:LEVel]:TRIPped?", channel.protection_tripped)
        self.add_interrupting("[:SENSe1]:RESistance:RSENse", flag, channel, "ohms_remote_sense")
        self.on(":OUTPut1:INTerlock:TRIPped?", lambda: False)

        reading: tuple[Parser, ...] = (_buffer, *[ELEMENT] * 14)
        self.on(":READ?", self._read, *reading, required=0)
        self.on(":MEASure?", self._read, *reading, required=0)
        self.on(":FETCh?", self._fetch, *reading, required=0)
        for name, node in SENSE_WORDS.items():
            self.on(f":MEASure:{node}?", partial(self._measure, name), *reading, required=0)
            self._add_math(f":CALCulate1:{node}:MATH", self._calculations[name])
        self.on(":TRACe:CLEar", lambda *_: setattr(channel, "last", None), _buffer, required=0)
        self.on(":ABORt", lambda: None)

        # Another language takes effect only after a reboot.
        self.on("*LANG", lambda _: None, lambda text: _language(text.strip("\"'")))
        self.on("*LANG?", lambda: "SCPI")
        self.on(":SYSTem:CLEar", self.errors.clear)
        self.on(":STATus:CLEar", self.clear_status)
        self.keep(":FORMat:ASCii:PRECision", Number(0, 16, 0, whole=True), 0)

    def _add_quantity(self, quantity: Quantity) -> None:
        source, sense = f":SOURce1:{word(quantity)}", f"[:SENSe1]:{word(quantity)}[:DC]"
        self.attribute(f":OUTPut1:{word(quantity)}[:DC]:SMODe", OFF_MODE, quantity, "off_mode")
        self.attribute(f"{source}:READ:BACK", flag, quantity, "readback")
        self.attribute(f"{source}:DELay", Number(0, 1e4, 0), quantity, "delay")
        self.keep(f"{source}:DELay:AUTO", flag, True)
        self.attribute(f"{source}:HIGH:CAPacitance", flag, quantity, "high_capacitance")
        self.attribute(f"{sense}:NPLCycles", Number(*KEITHLEY_2450.nplc, 1), quantity, "nplc")
        self.attribute(f"{sense}:AZERo[:STATe]", flag, quantity, "autozero")
        self.attribute(f"{sense}:AVERage[:STATe]", flag, quantity, "averaging")
        count = Number(1, 100, 10, whole=True)
        self.attribute(f"{sense}:AVERage:COUNt", count, quantity, "averages")
        self.attribute(f"{sense}:AVERage:TCONtrol", FILTER_TYPE, quantity, "filter_type")
        self.add_interrupting(f"{sense}:RSENse", flag, quantity, "remote_sense")
        self.attribute(f"{sense}:RELative", signed(quantity, 0.0), quantity, "relative")
        self.attribute(f"{sense}:RELative:STATe", flag, quantity, "relative_on")
        self.on(f"{sense}:RELative:ACQuire", partial(self._acquire_relative, quantity))
        units = Choice(OWN_UNIT[quantity.name], "OHM", "WATT")
        self.attribute(f"{sense}:UNIT", units, self._calculations[quantity.name], "unit")

    def _add_math(self, root: str, calculation: Calculation) -> None:
        self.attribute(f"{root}:STATe", flag, calculation, "on")
        self.attribute(
            f"{root}:FORMat", Choice("MXB", "PERCent", "RECiprocal"), calculation, "kind"
        )
        self.attribute(f"{root}:MMFactor", Number(-1e12, 1e12, 1), calculation, "factor")
        self.attribute(f"{root}:MBFactor", Number(-1e12, 1e12, 0), calculation, "offset")
        self.attribute(f"{root}:PERCent", Number(-1e12, 1e12, 1), calculation, "reference")

    def reset(self) -> None:
        super().reset()
        for name, calculation in self._calculations.items():
            vars(calculation).update(vars(Calculation(OWN_UNIT[name])))
        self._result = 0.0

    def next_error(self) -> str:
        return keithley_event(super().next_error())

    def _off_modes(self, mode: str) -> None:
        self._channel.volts.off_mode = self._channel.amps.off_mode = mode

    def _select(self, function: str) -> None:
        self._channel.measured = function

    def _acquire_relative(self, quantity: Quantity) -> None:
        value = self._channel.measure(quantity).of(quantity.name)
        if abs(value) > OVERFLOW:
            raise CommandError(-222)
        quantity.relative = value

    def _measure(self, function: str, *arguments: str) -> str | bytes:
        self._select(function)
        return self._read(*arguments)

    def _read(self, *arguments: str) -> str | bytes:
        channel = self._channel
        extra = AUTOZERO_CONVERSIONS * channel.timed.autozero + channel.sourced.readback
        self._result = self._calculate(channel.measure(channel.timed, extra))
        return self._fetch(*arguments)

    def _calculate(self, reading: Reading) -> float:
        """Apply the relative offset, then the unit, then the math."""
        channel = self._channel
        volts, amps = reading.volts, reading.amps
        if channel.measured == VOLT:
            volts = channel.volts.less_relative(volts)
        elif channel.measured == CURR:
            amps = channel.amps.less_relative(amps)
        calculation = self._calculations[channel.measured]
        values = {
            VOLT: volts,
            "AMP": amps,
            "OHM": replace(reading, volts=volts, amps=amps).of("RES"),
            "WATT": volts * amps if max(volts, amps) < OVERFLOW else KEITHLEY_2450.overflow,
        }
        return calculation.apply(values[calculation.unit])

    def _fetch(self, _buffer: str = "", *elements: str) -> str | bytes:
        channel = self._channel
        reading, sourced = channel.last, channel.sourced
        if reading is None:
            raise CommandError(-230)
        values: dict[str, float | str] = {
            "READ": self._result,
            "SOUR": reading.of(sourced.name) if sourced.readback else float(sourced.level),
            "REL": reading.time,
            "STAT": 8 * (channel.terminals == "FRON"),
            # buffer.STAT_PROTECTION, STAT_READBACK, STAT_SENSE, STAT_LIMIT and STAT_OUTPUT
            "SOURSTAT": 4 * (channel.function == VOLT and channel.protection_tripped())
            + 8 * sourced.readback
            + 64 * channel.senses_remotely()
            + 32 * reading.limited
            + 128 * channel.output,
            "UNIT": UNITS[self._calculations[channel.measured].unit],
            "SOURUNIT": UNITS[OWN_UNIT[sourced.name]],
        }
        chosen = [values[element] for element in elements or ["READ"]]
        if self.data_format != "ASC":
            if not set(elements) <= {"READ", "SOUR", "REL"}:  # page 6-30
                raise CommandError(1133, "Syntax error, expected valid name parameters")
            return self.show_readings([float(value) for value in chosen])
        digits = self.kept.get(":FORMat:ASCii:PRECision") or 7
        return self.join(*(f"{v:.{digits - 1}E}" if isinstance(v, float) else v for v in chosen))


def _buffer(text: str) -> str:
    if string(text) not in ("defbuffer1", "defbuffer2"):
        raise CommandError(-224)
    return text


def _language(text: str) -> str:
    if text.upper() not in ("SCPI", "TSP", "SCPI2400"):
        raise CommandError(-224)
    return text


def _protection(text: str) -> float:
    levels = (2, 5, 10, 20, 40, 60, 80, 100, 120, 140, 160, 180)
    name = Choice("NONE", *(f"PROTect{volts}" for volts in levels))(text)
    return math.inf if name == "NONE" else float(name.removeprefix("PROT"))
