"""The SOURce, SENSe and OUTPut commands that the three SCPI source-measure units spell alike."""

import struct
from collections.abc import Sequence
from functools import partial
from typing import ClassVar

from hilbench.sim.instruments.scpi import Instrument, Parser, Reply
from hilbench.sim.instruments.smu.channel import Channel, Quantity
from hilbench.sim.instruments.smu.specs import VOLT
from hilbench.sim.instruments.syntax import Choice, CommandError, Number, Unit, flag, string

SOURCE_FUNCTION = Choice("VOLTage", "CURRent")
_SENSE_FUNCTION = Choice("VOLTage[:DC]", "CURRent[:DC]", "RESistance")
FILTER_TYPE = Choice("REPeat", "MOVing")
TERMINALS = Choice("FRONt", "REAR")
SENSE_WORDS = {"VOLT": "VOLTage[:DC]", "CURR": "CURRent[:DC]", "RES": "RESistance"}


def sense_function(text: str) -> str:
    return _SENSE_FUNCTION(string(text))


def word(quantity: Quantity) -> str:
    return "VOLTage" if quantity.name == VOLT else "CURRent"


def signed(quantity: Quantity, default: float) -> Number:
    return Number(-quantity.largest, quantity.largest, default)


class ScpiSmu(Instrument):
    channels: Sequence[Channel]
    binary_formats: ClassVar[dict[str, str]]  # the struct code for each :FORMat:DATA
    default_byte_order: ClassVar[str] = "NORM"

    def run(self, unit: Unit) -> Reply:
        try:
            return super().run(unit)
        finally:
            if not unit.query:
                for channel in self.channels:
                    channel.apply()

    def reset(self) -> None:
        super().reset()
        self.data_format = "ASC"
        self._byte_order = self.default_byte_order
        for channel in self.channels:
            channel.reset()

    def add_system(self) -> None:
        self.attribute(":SYSTem:LFRequency", Number(50, 60, whole=True), self, "line_hz")
        self.on(":SYSTem:VERSion?", lambda: "1996.0")
        self.on(":SYSTem:ERRor:COUNt?", lambda: len(self.errors))
        self.on(":SYSTem:BEEPer[:IMMediate]", lambda *_: None, Number(20, 2e6), Number(0, 100))
        self.on(":STATus:PRESet", lambda: None)
        kinds, bits = Choice("ASCii", "REAL", "SREal"), Number(32, 64, whole=True)
        self.on(":FORMat[:DATA]", self._set_format, kinds, bits, required=1)
        self.on(":FORMat[:DATA]?", lambda: self.data_format)
        self.attribute(":FORMat:BORDer", Choice("NORMal", "SWAPped"), self, "_byte_order")

    def _set_format(self, *parameters: str | int) -> None:
        name = ",".join(map(str, parameters))
        if name != "ASC" and name not in self.binary_formats:
            raise CommandError(-224)
        self.data_format = name

    def show_readings(self, values: Sequence[float]) -> str | bytes:
        """Return readings in the data format. The replies to other queries are always text."""
        if self.data_format == "ASC":
            return self.join(*map(float, values))
        order = ">" if self._byte_order == "NORM" else "<"
        code = self.binary_formats[self.data_format]
        return self.frame(struct.pack(f"{order}{len(values)}{code}", *values))

    def frame(self, data: bytes) -> bytes:
        """Put the header before binary readings. A Keithley's does not give their length."""
        return b"#0" + data

    def add_channel(self, channel: Channel, source: str, sense: str, output: str) -> None:
        """Add a channel's commands under those three root nodes."""
        self.attribute(f"{source}:FUNCtion[:MODE]", SOURCE_FUNCTION, channel, "function")
        self.attribute(f"{output}[:STATe]", flag, channel, "output")
        for quantity in (channel.volts, channel.amps):
            self._add_source(channel, quantity, f"{source}:{word(quantity)}")
            self._add_sense(channel, quantity, f"{sense}:{word(quantity)}[:DC]")
        # Resistance is V / I of a reading; these settings do not steer the source.
        self.keep(f"{sense}:RESistance:RANGe[:UPPer]", Number(0, 2.1e8), 2e5)
        self.keep(f"{sense}:RESistance:RANGe:AUTO", flag, True)

    def add_interrupting(self, pattern: str, parser: Parser, owner: object, name: str) -> None:
        """Add a setting whose change switches the output off, as the Keithley terminals do."""

        def put(value: Reply) -> None:
            if value != getattr(owner, name):
                self.channels[0].output = False
            setattr(owner, name, value)

        self.setting(pattern, parser, partial(getattr, owner, name), put)

    def add_shared_nplc(self, channel: Channel, sense: str) -> None:
        """Add the commands for one aperture that every function shares."""

        def put(nplc: float) -> None:
            channel.volts.nplc = channel.amps.nplc = nplc

        for name in SENSE_WORDS.values():
            span = Number(*channel.spec.nplc, 1.0)
            self.setting(f"{sense}:{name}:NPLCycles", span, lambda: channel.amps.nplc, put)

    def add_functions(self, sense: str, functions: set[str]) -> None:
        """Add the commands that choose which functions are measured together."""
        root, names = f"{sense}:FUNCtion", [sense_function] * 3
        self.on(f"{root}[:ON]", lambda *these: functions.update(these), *names, required=1)
        self.on(
            f"{root}:OFF", lambda *these: functions.difference_update(these), *names, required=1
        )
        self.on(f"{root}[:ON]:ALL", lambda: functions.update(SENSE_WORDS))
        self.on(f"{root}:OFF:ALL", functions.clear)
        self.on(f"{root}[:ON]?", lambda: ",".join(map(self.function_name, sorted(functions))))

    def function_name(self, name: str) -> str:
        return '"RES"' if name == "RES" else f'"{name}:DC"'

    def add_protection(self, channel: Channel, quantity: Quantity, root: str) -> None:
        """Add a limit and its trip flag."""
        span = signed(quantity, channel.spec.default_limit[quantity.name])
        put = partial(channel.set_limit, quantity)
        self.setting(f"{root}[:LEVel]", span, lambda: quantity.limit, put)
        self.on(f"{root}[:LEVel]:TRIPped?", partial(channel.tripped, quantity))

    def show_range(self, span: float) -> float:
        return span

    def _add_source(self, channel: Channel, quantity: Quantity, root: str) -> None:
        self.setting(
            f"{root}[:LEVel][:IMMediate][:AMPLitude]",
            signed(quantity, 0.0),
            lambda: quantity.level,
            partial(channel.set_level, quantity),
        )
        self.setting(
            f"{root}:RANGe",
            signed(quantity, channel.spec.default_range[quantity.name]),
            lambda: self.show_range(quantity.source_range),
            partial(channel.set_source_range, quantity),
        )
        self.attribute(f"{root}:RANGe:AUTO", flag, quantity, "source_auto")

    def _add_sense(self, channel: Channel, quantity: Quantity, root: str) -> None:
        self.setting(
            f"{root}:RANGe[:UPPer]",
            signed(quantity, channel.spec.default_range[quantity.name]),
            lambda: self.show_range(channel.measure_range(quantity)),
            partial(channel.set_range, quantity),
        )
        self.attribute(f"{root}:RANGe:AUTO", flag, quantity, "auto")
        self.setting(
            f"{root}:RANGe:AUTO:LLIMit",
            signed(quantity, quantity.ranges[0]),
            lambda: self.show_range(quantity.lowest_range),
            lambda value: setattr(quantity, "lowest_range", quantity.range_for(value)),
        )
