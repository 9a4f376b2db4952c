"""Keysight B2902A. Commands: the SCPI command references of the B2900 and its sibling B2961A."""

import math
from collections.abc import Sequence
from functools import partial
from typing import ClassVar

from hilbench.sim.instruments.scpi import Instrument
from hilbench.sim.instruments.smu.channel import NOT_MEASURED, Channel, Quantity
from hilbench.sim.instruments.smu.scpi_commands import SENSE_WORDS, ScpiSmu, word
from hilbench.sim.instruments.smu.specs import CURR, KEYSIGHT_B2902A, VOLT
from hilbench.sim.instruments.syntax import Choice, CommandError, Number, block, channel_list, flag
from hilbench.sim.instruments.traits import Traits
from hilbench.sim.ports import Clock, Drive, SourcePort

ELEMENTS = ("VOLT", "CURR", "RES", "TIME", "STAT", "SOUR")
OFF_LIMIT_AMPS = 100e-6
# High-capacitance mode (user's guide, pages 2-24 and 2-25): the least range and limit, and the
# seconds in which a current reading settles to 0.1 %, by range.
LEAST_HIGH_CAPACITANCE_AMPS = 1e-6
SETTLING_SECONDS = {1e-6: 0.23, 1e-5: 0.023, 1e-4: 0.023, 1e-3: 0.23e-3, 1e-2: 0.23e-3}
FASTEST_SETTLING_SECONDS = 100e-6


class KeysightChannel(Channel):
    def __init__(self, owner: Instrument, port: SourcePort, seed: str) -> None:
        self.functions: set[str] = set()
        super().__init__(owner, port, KEYSIGHT_B2902A, seed)

    def reset(self) -> None:
        super().reset()
        self.functions.clear()
        self.functions.update((VOLT, CURR))
        self.volts.nplc = self.amps.nplc = 0.1
        self.amps.lowest_range = 1e-6
        self.off_mode = "NORM"
        self.auto_on = True
        self.auto_off = False
        self.protected = False
        # The B2961A's reference gives both on (page 4-87) and off (page 4-88) as the default.
        self.auto_nplc = self._owner.traits.has("automatic NPLC after a reset")
        self._settling: object = None
        self._settling_since = 0.0
        self.data = dict.fromkeys(ELEMENTS, NOT_MEASURED)

    def off_drive(self) -> Drive:
        """User's guide, table 6-1: the normal state opens the output relay too."""
        return Drive("voltage", 0.0, OFF_LIMIT_AMPS) if self.off_mode == "ZERO" else Drive("open")

    def cycles(self, timed: Quantity) -> float:
        """Page 4-88: automatic NPLC goes by the range.

        The figures are assumptions, and so is that setting an NPLC leaves it on.
        """
        if not self.auto_nplc:
            return timed.nplc
        return 1.0 if self.measure_range(self.amps) <= 100e-9 else 0.01

    @property
    def _compensated(self) -> bool:
        """High-capacitance mode works only with the voltage source."""
        return self.volts.high_capacitance and self.function == VOLT

    def apply(self) -> None:
        amps = self.amps
        if self._compensated:
            amps.limit = max(amps.limit, LEAST_HIGH_CAPACITANCE_AMPS)
            amps.range, amps.auto = max(amps.range, LEAST_HIGH_CAPACITANCE_AMPS), False
        super().apply()
        state = (self._compensated, self.output, self.volts.level, amps.range)
        if state != self._settling:
            self._settling, self._settling_since = state, self._owner.clock.now()

    def unsettled_amps(self, start: float, aperture: float) -> float:
        """Assumption: after a new level or range the error decays from half of the range."""
        if not (self._compensated and self.output):
            return 0.0
        span = self.amps.range
        tau = SETTLING_SECONDS.get(span, FASTEST_SETTLING_SECONDS) / math.log(1000)
        at_start = span / 2 * math.exp((self._settling_since - start) / tau)
        return at_start * -math.expm1(-aperture / tau) * tau / aperture

    def set_limit(self, quantity: Quantity, limit: float) -> None:
        super().set_limit(quantity, limit)
        quantity.range = min(quantity.range, quantity.limit_range)

    def set_range(self, quantity: Quantity, value: float) -> None:
        """User's guide: the measure range is never above the one that holds the limit."""
        super().set_range(quantity, min(abs(value), quantity.limit_range))

    def tripped(self, quantity: Quantity) -> bool:
        tripped = super().tripped(quantity)
        self._protect(tripped)
        return tripped

    def take(self) -> None:
        reading = self.measure(self.amps)
        self.data = {
            **{n: reading.of(n) if n in self.functions else NOT_MEASURED for n in SENSE_WORDS},
            "TIME": reading.time,
            "STAT": (self.function == CURR) + 2 * reading.limited,
            "SOUR": self.sourced.level,
        }
        self._protect(reading.limited)

    def initiate(self) -> None:
        self.output = self.output or self.auto_on
        self.take()
        self.output = self.output and not self.auto_off
        self.apply()

    def _protect(self, limited: bool) -> None:
        """:OUTPut:PROTection. Compliance is noticed only at a reading or a trip query."""
        if limited and self.protected:
            self.output = False
            self.apply()


class B2900(ScpiSmu):
    IDN = "Keysight Technologies,B2902A,{},3.4.2011.5100"
    binary_formats: ClassVar = {"REAL,32": "f", "REAL,64": "d"}
    channels: list[KeysightChannel]

    def __init__(self, ports: Sequence[SourcePort], clock: Clock, traits: Traits, idn: str) -> None:
        super().__init__(clock, traits, idn)
        self.channels = [
            KeysightChannel(self, p, f"{traits.seed} {n}") for n, p in enumerate(ports)
        ]
        self.reset()
        self.add_system()
        for number, channel in enumerate(self.channels, 1):
            channel.apply()
            self._add_channel(channel, f"[:SOURce{number}]", f":SENSe{number}", f":OUTPut{number}")

        element = Choice("VOLTage", "CURRent", "RESistance", "TIME", "STATus", "SOURce")
        self.on(":FORMat:ELEMents:SENSe", self._choose, *[element] * 6, required=1)
        self.on(":FORMat:ELEMents:SENSe?", lambda: ",".join(self._elements))
        listed = self._listed
        self.on(":INITiate[:IMMediate][:ALL]", self._initiate, listed, required=0)
        self.on(":INITiate[:IMMediate]:ACQuire", self._initiate, listed, required=0)
        self.on(":ABORt[:ALL]", lambda *_: None, listed, required=0)
        for name, node in [("", ""), *((n, f":{node}") for n, node in SENSE_WORDS.items())]:
            self.on(f":MEASure{node}?", partial(self._measure, name), listed, required=0)
            self.on(f":READ[:SCALar]{node}?", partial(self._read, name), listed, required=0)
            self.on(f":FETCh[:SCALar]{node}?", partial(self._fetch, name), listed, required=0)
        self.keep(":SYSTem:BEEPer:STATe", flag, True)
        self.keep(":DISPlay:ENABle", flag, True)
        self.on(":SYSTem:LANGuage?", lambda: '"DEF"')

    def _add_channel(self, channel: KeysightChannel, source: str, sense: str, output: str) -> None:
        self.add_channel(channel, source, sense, output)
        self.add_shared_nplc(channel, sense)
        self.add_functions(sense, channel.functions)
        for quantity in (channel.volts, channel.amps):
            self.add_protection(channel, quantity, f"{sense}:{word(quantity)}[:DC]:PROTection")
            self.keep(f"{source}:{word(quantity)}:MODE", Choice("FIXed"), "FIX")
        self.keep(f"{source}:FUNCtion:SHAPe", Choice("DC"), "DC")
        for node in SENSE_WORDS.values():
            self.attribute(f"{sense}:{node}:NPLCycles:AUTO", flag, channel, "auto_nplc")
            self.attribute(f"{sense}:{node}:APERture:AUTO", flag, channel, "auto_nplc")
            self.setting(
                f"{sense}:{node}:APERture",
                Number(8e-6, 2, 0.1 / self.line_hz),
                lambda: channel.amps.nplc / self.line_hz,
                lambda seconds: setattr(channel.amps, "nplc", seconds * self.line_hz),
            )
        self.attribute(f"{sense}:REMote", flag, channel.amps, "remote_sense")
        self.attribute(f"{output}:OFF:MODE", Choice("NORMal", "HIZ", "ZERO"), channel, "off_mode")
        self.attribute(f"{output}:ON:AUTO", flag, channel, "auto_on")
        self.attribute(f"{output}:OFF:AUTO", flag, channel, "auto_off")
        self.attribute(f"{output}:PROTection[:STATe]", flag, channel, "protected")
        self.attribute(f"{output}:HCAPacitance[:STATe]", flag, channel.volts, "high_capacitance")
        self.keep(f"{output}:FILTer[:LPASs][:STATe]", flag, True)
        self.keep(f"{output}:FILTer:AUTO", flag, False)
        self.keep(f"{output}:LOW", Choice("FLOat", "GROund"), "GRO")

    def reset(self) -> None:
        super().reset()
        self._elements: Sequence[str] = ELEMENTS

    def function_name(self, name: str) -> str:
        return f'"{name}"'

    def frame(self, data: bytes) -> bytes:
        return block(data, len(str(len(data))))

    def _choose(self, *elements: str) -> None:
        self._elements = sorted(set(elements), key=ELEMENTS.index)

    def _listed(self, text: str) -> list[KeysightChannel]:
        """Channel 1 comes first, however the list is written."""
        numbers = set(channel_list(text))
        if not numbers or not numbers <= {1, 2}:
            raise CommandError(-222)
        return [self.channels[number - 1] for number in sorted(numbers)]

    def _initiate(self, channels: Sequence[KeysightChannel] = ()) -> None:
        for channel in channels or self.channels[:1]:
            channel.initiate()

    def _measure(self, name: str, channels: Sequence[KeysightChannel] = ()) -> str | bytes:
        for channel in channels or self.channels[:1]:
            channel.functions.update([name] if name else [])
            channel.take()
        return self._fetch(name, channels)

    def _read(self, name: str, channels: Sequence[KeysightChannel] = ()) -> str | bytes:
        self._initiate(channels)
        return self._fetch(name, channels)

    def _fetch(self, name: str, channels: Sequence[KeysightChannel] = ()) -> str | bytes:
        names = [name] if name else self._elements
        return self.show_readings([c.data[n] for c in channels or self.channels[:1] for n in names])
