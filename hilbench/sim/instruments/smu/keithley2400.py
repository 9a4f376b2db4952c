"""Keithley 2400, as if behind a GPIB-to-LAN bridge: the real one has no LAN.

Commands: 2400 Series user's manual, section 18. Error numbers: its appendix B.
"""

import math
from collections.abc import Sequence
from functools import partial
from typing import ClassVar

from hilbench.sim.instruments.smu.channel import (
    AUTOZERO_CONVERSIONS,
    NOT_MEASURED,
    OVERFLOW,
    Channel,
    Quantity,
    calibration_dates,
)
from hilbench.sim.instruments.smu.scpi_commands import (
    FILTER_TYPE,
    SENSE_WORDS,
    TERMINALS,
    ScpiSmu,
    sense_function,
    word,
)
from hilbench.sim.instruments.smu.specs import CURR, KEITHLEY_2400, VOLT
from hilbench.sim.instruments.syntax import Choice, CommandError, Number, flag
from hilbench.sim.instruments.traits import Traits
from hilbench.sim.ports import Clock, Drive, SourcePort

ELEMENTS = ("VOLT", "CURR", "RES", "TIME", "STAT")
FULL_SCALE = KEITHLEY_2400.largest_level
PROTECTION_VOLTS = (20.0, 40.0, 60.0, 80.0, 100.0, 120.0, 160.0)


class ClampingChannel(Channel):
    range_share = FULL_SCALE

    def off_drive(self) -> Drive:
        """:OUTPut:SMODe. One mode serves both functions; `volts` holds it."""
        small = 0.005 * self.current_range
        match self.volts.off_mode:
            case "HIMP":
                return Drive("open")
            case "GUAR":
                return Drive("current", 0.0, 0.005 * self.measure_range(self.volts))
            case "ZERO":
                return self.zero_drive(small)
        return Drive("voltage", 0.0, small)

    def working_limit(self) -> float:
        """Range compliance: a fixed measure range clamps the output, whatever the limit."""
        limited = self.limited
        return limited.limit if limited.auto else min(limited.limit, limited.range * FULL_SCALE)

    def set_limit(self, quantity: Quantity, limit: float) -> None:
        if not quantity.auto and abs(limit) < quantity.range * 1e-3 * (1 - 1e-9):
            raise CommandError(822, "Too small for sense range")
        super().set_limit(quantity, limit)
        quantity.range = min(quantity.range, quantity.limit_range)

    def set_range(self, quantity: Quantity, value: float) -> None:
        if quantity is self.sourced:
            raise CommandError(823, "Invalid with source read-back on")
        if quantity.range_for(value, FULL_SCALE) > quantity.limit_range:
            raise CommandError(824, "Cannot exceed compliance range")
        super().set_range(quantity, value)


class Keithley2400(ScpiSmu):
    IDN = "KEITHLEY INSTRUMENTS INC.,MODEL 2400,{},C30   Mar 17 2006 09:29:29/A02  /K/J"
    error_format = '{code:d},"{text}"'
    error_texts: ClassVar = {-222: "Parameter data out of range"}
    binary_formats: ClassVar = {"REAL": "f", "REAL,32": "f", "SRE": "f"}
    serial_terminator = "\r"  # a front-panel setting; a basil user's log shows this one
    obeys_break = True  # page 14-14

    def __init__(self, ports: Sequence[SourcePort], clock: Clock, traits: Traits, idn: str) -> None:
        super().__init__(clock, traits, idn)
        channel = self._channel = ClampingChannel(self, ports[0], KEITHLEY_2400, str(traits.seed))
        self.channels = [channel]
        self._functions: set[str] = set()
        self.reset()
        channel.apply()

        self.add_system()
        self.add_channel(channel, ":SOURce1", "[:SENSe1]", ":OUTPut1")
        self.add_shared_nplc(channel, "[:SENSe1]")
        for quantity in (channel.volts, channel.amps):
            self.add_protection(channel, quantity, f"[:SENSe1]:{word(quantity)}[:DC]:PROTection")
            self.keep(f":SOURce1:{word(quantity)}:MODE", Choice("FIXed"), "FIX")
        off_modes = Choice("NORMal", "HIMPedance", "ZERO", "GUARd")
        self.attribute(":OUTPut1:SMODe", off_modes, channel.volts, "off_mode")
        self.attribute(":SOURce1:CLEar:AUTO", flag, self, "_auto_off")
        self.on(":SOURce1:CLEar[:IMMediate]", lambda: setattr(channel, "output", False))
        self.setting(":SOURce1:DELay", Number(0, 9999.999, 0), lambda: self._delay, self._set_delay)
        self.keep(":SOURce1:DELay:AUTO", flag, True)
        self.setting(
            ":SOURce1:VOLTage:PROTection[:LEVel]",
            _protection,
            lambda: min(channel.protection, 210.0),
            partial(setattr, channel, "protection"),
        )
        self.add_interrupting(":ROUTe:TERMinals", TERMINALS, channel, "terminals")
        self.add_interrupting(":SYSTem:RSENse", flag, channel.amps, "remote_sense")
        self._add_sense_settings()
        self._add_readings()
        self._add_calculations()

        self.keep(":SYSTem:LFRequency:AUTO", flag, False)
        self.keep(":SYSTem:BEEPer:STATe", flag, True)
        self.keep(":DISPlay:ENABle", flag, True)
        self.on(":SYSTem:CLEar", self.errors.clear)
        self.on(":SYSTem:MEP[:STATe]?", lambda: True)  # appendix G: the protocol is SCPI
        self.on(":SYSTem:LOCal", lambda: None)
        self.on(":STATus:QUEue[:NEXT]?", self.next_error)
        self.on(":STATus:QUEue:CLEar", self.errors.clear)
        for node, day in zip(("DATE", "NDUE"), calibration_dates(), strict=True):
            self.on(f":CALibration:PROTected:{node}?", partial(self.join, *day.timetuple()[:3]))

    def _add_sense_settings(self) -> None:
        amps = self._channel.amps  # its aperture, filter and autozero serve every function
        self.add_functions("[:SENSe1]", self._functions)
        self.on("[:SENSe1]:FUNCtion[:ON]", self._switch_on, *[sense_function] * 3, required=1)
        self.setting("[:SENSe1]:FUNCtion:CONCurrent", flag, lambda: self._concurrent, self._concur)
        self.keep("[:SENSe1]:RESistance:MODE", Choice("MANual", "AUTO"), "AUTO")
        self.attribute("[:SENSe1]:AVERage[:STATe]", flag, amps, "averaging")
        self.attribute("[:SENSe1]:AVERage:COUNt", Number(1, 100, 10, whole=True), amps, "averages")
        self.attribute("[:SENSe1]:AVERage:TCONtrol", FILTER_TYPE, amps, "filter_type")
        self.setting(":SYSTem:AZERo[:STATe]", str, lambda: amps.autozero, self._autozero)

    def _add_calculations(self) -> None:
        """Appendix C: math and the relative offset have their own queries and spare :READ?."""
        self.attribute(":CALCulate1:STATe", flag, self, "_math")
        self.on(":CALCulate1:DATA?", self._powers)
        feeds = Choice("VOLTage", "CURRent", "RESistance")
        self.attribute(":CALCulate2:FEED", feeds, self, "_feed")
        self.attribute(":CALCulate2:NULL:STATe", flag, self, "_null")
        self.attribute(":CALCulate2:NULL:OFFSet", Number(-1e21, 1e21, 0), self, "_null_offset")
        self.on(
            ":CALCulate2:NULL:ACQuire",
            lambda: setattr(self, "_null_offset", self._stored()[-1][self._feed]),
        )
        self.on(":CALCulate2:DATA?", self._nulled)

    def _add_readings(self) -> None:
        element = Choice("VOLTage", "CURRent", "RESistance", "TIME", "STATus")
        self.on(":FORMat:ELEMents[:SENSe1]", self._choose, *[element] * 5, required=1)
        self.on(":FORMat:ELEMents[:SENSe1]?", lambda: ",".join(self._elements))
        count = Number(1, 2500, 1, whole=True)
        self.attribute(":TRIGger[:SEQuence1]:COUNt", count, self, "_triggers")
        self.attribute(":ARM[:SEQuence1][:LAYer1]:COUNt", count, self, "_arms")
        self.keep(":TRIGger[:SEQuence1]:DELay", Number(0, 999.9999, 0), 0.0)
        self.keep(":TRIGger[:SEQuence1]:SOURce", Choice("IMMediate"), "IMM")
        self.keep(":ARM[:SEQuence1][:LAYer1]:SOURce", Choice("IMMediate"), "IMM")
        self.on(":INITiate[:IMMediate]", self._initiate)
        self.on(":ABORt", lambda: None)
        self.on(":FETCh?", self._fetch)
        self.on(":READ?", self._read)
        self.on(":MEASure?", lambda: self._measure(*self._functions))
        for name, node in SENSE_WORDS.items():
            self.on(f":CONFigure:{node}", partial(self._configure, name))
            self.on(f":MEASure:{node}?", partial(self._measure, name))

    def reset(self) -> None:
        super().reset()
        self._functions.clear()
        self._functions.add(CURR)
        self._concurrent = True
        self._elements: Sequence[str] = ELEMENTS
        self._auto_off = False
        self._delay = 0.0
        self._math = self._null = False
        self._feed = VOLT
        self._null_offset = 0.0
        self._triggers = self._arms = 1
        self._readings: list[dict[str, float]] = []

    def show_range(self, span: float) -> float:
        return span * FULL_SCALE

    def _set_delay(self, seconds: float) -> None:
        self._delay = self._channel.volts.delay = self._channel.amps.delay = seconds

    def _switch_on(self, *names: str) -> None:
        if not self._concurrent:
            if len(names) > 1:
                raise CommandError(-108)
            self._functions.clear()
        self._functions.update(names)

    def _concur(self, concurrent: bool) -> None:
        self._concurrent = concurrent
        if not concurrent:
            self._switch_on(VOLT)

    def _autozero(self, text: str) -> None:
        if text.upper() == "ONCE":
            self._channel.zero(self._channel.amps)
        else:
            self._channel.amps.autozero = flag(text)

    def _choose(self, *elements: str) -> None:
        """Elements are sent in a fixed order, not in the order named."""
        self._elements = [element for element in ELEMENTS if element in elements]

    def _configure(self, *names: str) -> None:
        """Restores the function's defaults, its limit among them, and switches the output on."""
        channel = self._channel
        for quantity in (channel.volts, channel.amps):
            if quantity.name in names:
                quantity.range = KEITHLEY_2400.default_range[quantity.name]
                quantity.auto = True
                quantity.limit = KEITHLEY_2400.default_limit[quantity.name]
            quantity.nplc = 1.0
        self._functions.clear()
        self._functions.update(names)
        self._triggers = self._arms = 1
        channel.amps.autozero = channel.output = True

    def _measure(self, *names: str) -> str | bytes:
        self._configure(*names)
        return self._read()

    def _read(self) -> str | bytes:
        self._initiate()
        return self._fetch()

    def _initiate(self) -> None:
        channel = self._channel
        if not channel.output and not self._auto_off:
            raise CommandError(803, "Not permitted with OUTPUT off")
        if self._triggers * self._arms > 2500:
            raise CommandError(-221)
        channel.output = True
        self._readings = [self._take() for _ in range(self._triggers * self._arms)]
        channel.output = not self._auto_off
        channel.apply()

    def _take(self) -> dict[str, float]:
        channel, functions = self._channel, self._functions
        both = "RES" in functions or {VOLT, CURR} <= functions
        reading = channel.measure(channel.amps, both + AUTOZERO_CONVERSIONS * channel.amps.autozero)
        values = dict.fromkeys(SENSE_WORDS, NOT_MEASURED)
        values[channel.function] = channel.sourced.level
        values.update({name: reading.of(name) for name in functions})
        clamped = channel.working_limit() < channel.limited.limit
        bits = {
            0: any(values[name] > OVERFLOW for name in functions),
            1: channel.amps.averaging,
            2: channel.terminals == "FRON",
            3: reading.limited and not clamped,
            4: channel.function == VOLT and abs(channel.volts.level) > channel.protection,
            5: self._math,
            6: self._null,
            10: self.kept.get("[:SENSe1]:RESistance:MODE", "AUTO") == "AUTO",
            11: VOLT in functions,
            12: CURR in functions,
            13: "RES" in functions,
            14: channel.function == VOLT,
            15: channel.function == CURR,
            16: reading.limited and clamped,
            22: channel.amps.remote_sense,
        }
        status = sum(1 << bit for bit, high in bits.items() if high)
        return {**values, "TIME": reading.time, "STAT": status}

    def _stored(self) -> list[dict[str, float]]:
        if not self._readings:
            raise CommandError(-230)
        return self._readings

    def _fetch(self) -> str | bytes:
        return self.show_readings([row[name] for row in self._stored() for name in self._elements])

    def _powers(self) -> str | bytes:
        """Only the default math expression is modelled, which is POWER."""
        if not self._math:
            raise CommandError(-230)
        powers = [row[VOLT] * row[CURR] for row in self._stored()]
        return self.show_readings([p if abs(p) < 1e3 else NOT_MEASURED for p in powers])

    def _nulled(self) -> str | bytes:
        offset = self._null_offset * self._null
        return self.show_readings([row[self._feed] - offset for row in self._stored()])


def _protection(text: str) -> float:
    """Page 18-81: a value between two levels selects the lower, and one above 160 V none."""
    volts = math.inf if text.upper() == "NONE" else abs(Number(-210, 210, 210)(text))
    if volts > PROTECTION_VOLTS[-1]:
        return math.inf
    return max((level for level in PROTECTION_VOLTS if level <= volts), default=PROTECTION_VOLTS[0])
