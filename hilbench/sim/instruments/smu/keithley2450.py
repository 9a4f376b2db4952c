"""Keithley 2450 in its SCPI language. Commands: reference manual 2450-901-01, section 6."""

from collections.abc import Sequence
from functools import partial
from typing import ClassVar

from hilbench.sim.instruments.scpi import Parser
from hilbench.sim.instruments.smu.channel import AUTOZERO_CONVERSIONS, Channel, Quantity
from hilbench.sim.instruments.smu.scpi_commands import SENSE_WORDS, ScpiSmu, sense_function, word
from hilbench.sim.instruments.smu.specs import CURR, KEITHLEY_2450, VOLT
from hilbench.sim.instruments.syntax import Choice, CommandError, Number, flag, string
from hilbench.sim.ports import Clock, Drive, SourcePort

OFF_MODE = Choice("NORMal", "HIMPedance", "ZERO", "GUARd")
ELEMENT = Choice("READing", "SOURce", "RELative", "STATus", "SOURSTATus", "UNIT", "SOURUNIT")
UNITS = {VOLT: "Volt DC", CURR: "Amp DC", "RES": "Ohm"}


class GraphicalChannel(Channel):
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
        # :SYSTem:ERRor? passes over. The least is 0.1 % in the manual of 2013, and 10.6 % in
        # the sibling 2470's of 2019 (page 12-78); this is the stricter.
        limited = self.limited
        if not limited.auto:
            limited.limit = max(limited.limit, 0.106 * limited.range)
        super().apply()


class Keithley2450(ScpiSmu):
    IDN = "KEITHLEY INSTRUMENTS,MODEL 2450,{},1.7.7b"
    real_format = "{:.6E}"
    error_texts: ClassVar = {-222: "Parameter data out of range"}

    def __init__(self, ports: Sequence[SourcePort], clock: Clock, seed: int, idn: str) -> None:
        super().__init__(clock, idn)
        channel = self._channel = GraphicalChannel(self, ports[0], KEITHLEY_2450, str(seed))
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
        self.add_interrupting(":ROUTe:TERMinals", Choice("FRONt", "REAR"), "FRON")
        self.setting(
            "[:SENSe1]:FUNCtion[:ON]",
            sense_function,
            lambda: self.function_name(self._function),
            self._select,
        )
        self.keep("[:SENSe1]:RESistance:NPLCycles", Number(0.01, 10, 1), 1.0)
        self.keep("[:SENSe1]:COUNt", Number(1, 1, 1, whole=True), 1)
        self.on("[:SENSe1]:AZERo:ONCE", lambda: channel.zero(self._timed))
        self.keep(":SOURce1:VOLTage:PROTection[:LEVel]", _protection, "NONE")
        self.on(":SOURce1:VOLTage:PROTection[:LEVel]:TRIPped?", lambda: False)
        self.on(":OUTPut1:INTerlock:TRIPped?", lambda: False)

        reading: tuple[Parser, ...] = (_buffer, *[ELEMENT] * 14)
        self.on(":READ?", self._read, *reading, required=0)
        self.on(":MEASure?", self._read, *reading, required=0)
        self.on(":FETCh?", self._fetch, *reading, required=0)
        for name, node in SENSE_WORDS.items():
            self.on(f":MEASure:{node}?", partial(self._measure, name), *reading, required=0)
            self.add_interrupting(f"[:SENSe1]:{node}:RSENse", flag, False)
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
        self.keep(f"{source}:HIGH:CAPacitance", flag, False)
        self.attribute(f"{sense}:NPLCycles", Number(*KEITHLEY_2450.nplc, 1), quantity, "nplc")
        self.attribute(f"{sense}:AZERo[:STATe]", flag, quantity, "autozero")
        self.attribute(f"{sense}:AVERage[:STATe]", flag, quantity, "averaging")
        count = Number(1, 100, 10, whole=True)
        self.attribute(f"{sense}:AVERage:COUNt", count, quantity, "averages")
        self.keep(f"{sense}:AVERage:TCONtrol", Choice("REPeat", "MOVing"), "REP")
        self.keep(f"{sense}:RELative:STATe", flag, False)
        # :CALCulate[1]:<function>:MATH:STATe and [:SENSe[1]]:<function>:UNIT, at their defaults.
        self.keep(f":CALCulate1:{word(quantity)}[:DC]:MATH:STATe", flag, False)
        unit = "VOLT" if quantity.name == VOLT else "AMP"
        self.keep(f"{sense}:UNIT", Choice(unit), unit)

    def reset(self) -> None:
        super().reset()
        self._function = CURR

    def next_error(self) -> str:
        """The text ends with the event's type and time."""
        stamp = ";1;1970/01/01 00:00:00.000" if self.errors else ";0;0 0"
        return super().next_error().removeprefix("+")[:-1] + stamp + '"'

    def _off_modes(self, mode: str) -> None:
        self._channel.volts.off_mode = self._channel.amps.off_mode = mode

    def _select(self, function: str) -> None:
        self._function = function

    @property
    def _timed(self) -> Quantity:
        return self._channel.volts if self._function == VOLT else self._channel.amps

    def _measure(self, function: str, *arguments: str) -> str:
        self._select(function)
        return self._read(*arguments)

    def _read(self, *arguments: str) -> str:
        extra = AUTOZERO_CONVERSIONS * self._timed.autozero + self._channel.sourced.readback
        self._channel.measure(self._timed, extra)
        return self._fetch(*arguments)

    def _fetch(self, _buffer: str = "", *elements: str) -> str:
        channel = self._channel
        reading, sourced = channel.last, channel.sourced
        if reading is None:
            raise CommandError(-230)
        values: dict[str, float | str] = {
            "READ": reading.of(self._function),
            "SOUR": reading.of(sourced.name) if sourced.readback else float(sourced.level),
            "REL": reading.time,
            "STAT": 8 * (self.kept.get(":ROUTe:TERMinals", "FRON") == "FRON"),
            # buffer.STAT_READBACK, STAT_LIMIT and STAT_OUTPUT
            "SOURSTAT": 8 * sourced.readback + 32 * reading.limited + 128 * channel.output,
            "UNIT": UNITS[self._function],
            "SOURUNIT": UNITS[sourced.name],
        }
        digits = self.kept.get(":FORMat:ASCii:PRECision") or 7
        chosen = (values[element] for element in elements or ["READ"])
        return self.join(*(f"{v:.{digits - 1}E}" if isinstance(v, float) else v for v in chosen))


def _buffer(text: str) -> str:
    if string(text) not in ("defbuffer1", "defbuffer2"):
        raise CommandError(-224)
    return text


def _language(text: str) -> str:
    if text.upper() not in ("SCPI", "TSP", "SCPI2400"):
        raise CommandError(-224)
    return text


_protection = Choice(
    "NONE", *(f"PROTect{volts}" for volts in (2, 5, 10, 20, 40, 60, 80, 100, 120, 140, 160, 180))
)
