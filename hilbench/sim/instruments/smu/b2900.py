"""Keysight B2902A. Commands: the SCPI command references of the B2900 and its sibling B2961A."""

from collections.abc import Sequence
from functools import partial

from hilbench.sim.instruments.scpi import Instrument
from hilbench.sim.instruments.smu.channel import LINE_HZ, NOT_MEASURED, Channel, Quantity
from hilbench.sim.instruments.smu.scpi_commands import SENSE_WORDS, ScpiSmu, word
from hilbench.sim.instruments.smu.specs import CURR, KEYSIGHT_B2902A, VOLT
from hilbench.sim.instruments.syntax import Choice, CommandError, Number, channel_list, flag
from hilbench.sim.ports import Clock, Drive, SourcePort

ELEMENTS = ("VOLT", "CURR", "RES", "TIME", "STAT", "SOUR")
OFF_LIMIT_AMPS = 100e-6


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
        self.data = dict.fromkeys(ELEMENTS, NOT_MEASURED)

    def off_drive(self) -> Drive:
        """User's guide, table 6-1: the normal state opens the output relay too."""
        return Drive("voltage", 0.0, OFF_LIMIT_AMPS) if self.off_mode == "ZERO" else Drive("open")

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
    channels: list[KeysightChannel]

    def __init__(self, ports: Sequence[SourcePort], clock: Clock, seed: int, idn: str) -> None:
        super().__init__(clock, idn)
        self.channels = [KeysightChannel(self, p, f"{seed} {n}") for n, p in enumerate(ports)]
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
            self.keep(f"{sense}:{node}:NPLCycles:AUTO", flag, False)
            self.keep(f"{sense}:{node}:APERture:AUTO", flag, False)
            self.setting(
                f"{sense}:{node}:APERture",
                Number(8e-6, 2, 0.1 / LINE_HZ),
                lambda: channel.amps.nplc / LINE_HZ,
                lambda seconds: setattr(channel.amps, "nplc", seconds * LINE_HZ),
            )
        self.keep(f"{sense}:REMote", flag, False)
        self.attribute(f"{output}:OFF:MODE", Choice("NORMal", "HIZ", "ZERO"), channel, "off_mode")
        self.attribute(f"{output}:ON:AUTO", flag, channel, "auto_on")
        self.attribute(f"{output}:OFF:AUTO", flag, channel, "auto_off")
        self.attribute(f"{output}:PROTection[:STATe]", flag, channel, "protected")
        self.keep(f"{output}:HCAPacitance[:STATe]", flag, False)
        self.keep(f"{output}:FILTer[:LPASs][:STATe]", flag, True)
        self.keep(f"{output}:FILTer:AUTO", flag, False)
        self.keep(f"{output}:LOW", Choice("FLOat", "GROund"), "GRO")

    def reset(self) -> None:
        super().reset()
        self._elements: Sequence[str] = ELEMENTS

    def function_name(self, name: str) -> str:
        return f'"{name}"'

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

    def _measure(self, name: str, channels: Sequence[KeysightChannel] = ()) -> str:
        for channel in channels or self.channels[:1]:
            channel.functions.update([name] if name else [])
            channel.take()
        return self._fetch(name, channels)

    def _read(self, name: str, channels: Sequence[KeysightChannel] = ()) -> str:
        self._initiate(channels)
        return self._fetch(name, channels)

    def _fetch(self, name: str, channels: Sequence[KeysightChannel] = ()) -> str:
        names = [name] if name else self._elements
        return self.join(*(float(c.data[n]) for c in channels or self.channels[:1] for n in names))
