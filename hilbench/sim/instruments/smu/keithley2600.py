"""Keithley 2602B. Names and constants: Series 2600B reference manual, section 7."""

from calendar import timegm
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

from hilbench.sim.instruments.scpi import Instrument
from hilbench.sim.instruments.smu.channel import (
    AUTOZERO_CONVERSIONS,
    Channel,
    Quantity,
    Reading,
    calibration_dates,
)
from hilbench.sim.instruments.smu.specs import CURR, KEITHLEY_2602B, VOLT
from hilbench.sim.instruments.smu.tsp import Attribute, Interpreter, Value, number, statements
from hilbench.sim.instruments.syntax import CommandError
from hilbench.sim.instruments.traits import Traits
from hilbench.sim.ports import Clock, Drive, SourcePort

HIGH_Z = FOLLOW_LIMIT = AUTOZERO_AUTO = 2
FILTER_TYPES = ("MOV", "REP", "MED")
LEAST_HIGH_CAPACITANCE_AMPS = 1e-6
CONSTANTS = {
    "OUTPUT_DCAMPS": 0,
    "OUTPUT_DCVOLTS": 1,
    "OUTPUT_OFF": 0,
    "OUTPUT_ON": 1,
    "OUTPUT_NORMAL": 0,
    "OUTPUT_ZERO": 1,
    "OUTPUT_HIGH_Z": HIGH_Z,
    "AUTORANGE_OFF": 0,
    "AUTORANGE_ON": 1,
    "AUTORANGE_FOLLOW_LIMIT": FOLLOW_LIMIT,
    "AUTOZERO_OFF": 0,
    "AUTOZERO_ONCE": 1,
    "AUTOZERO_AUTO": AUTOZERO_AUTO,
    "SENSE_LOCAL": 0,
    "SENSE_REMOTE": 1,
    "DISABLE": 0,
    "ENABLE": 1,
    "FILTER_OFF": 0,
    "FILTER_ON": 1,
    "FILTER_MOVING_AVG": 0,
    "FILTER_REPEAT_AVG": 1,
    "FILTER_MEDIAN": 2,
    "REL_OFF": 0,
    "REL_ON": 1,
    "DELAY_OFF": 0,
    "DELAY_AUTO": -1,
}
# Settings kept as plain numbers: the default, the least and the greatest.
PLAIN = {
    "source.offmode": (0, 0, 2),
    "source.offfunc": (1, 0, 1),
    "source.offlimiti": (1e-3, 1e-8, 3),
    "source.offlimitv": (40, 0.01, 40),
    "source.highc": (0, 0, 1),
    "source.limitp": (0, 0, 40),
    "source.delay": (0, -1, 1e4),
    "source.lowrangev": (0.1, 0, 40),
    "source.lowrangei": (1e-7, 0, 3),
    "measure.delay": (0, -1, 1e4),
    "measure.count": (1, 1, 1),
}


class TspChannel(Channel):
    def reset(self) -> None:
        super().reset()
        self.plain: dict[str, float] = {name: row[0] for name, row in PLAIN.items()}
        self.amps.averages = 1
        self.relay_open = False
        self.following: set[str] = set()

    def off_drive(self) -> Drive:
        """Reference manual, "Output-off states"."""
        plain = self.plain
        if self.relay_open or plain["source.offmode"] == HIGH_Z:
            return Drive("open")
        if plain["source.offmode"]:
            return self.zero_drive(0.1 * self.current_range)
        if plain["source.offfunc"]:
            return Drive("voltage", 0.0, plain["source.offlimiti"])
        return Drive("current", 0.0, plain["source.offlimitv"])

    def follows_limit(self, quantity: Quantity) -> bool:
        """High-capacitance mode ties the current range to the limit."""
        high_capacitance = quantity is self.amps and bool(self.plain["source.highc"])
        return high_capacitance or quantity.name in self.following

    def set_range(self, quantity: Quantity, value: float) -> None:
        self.following.discard(quantity.name)
        super().set_range(quantity, value)

    def apply(self) -> None:
        if self.plain["source.highc"]:  # reference manual of the sibling 2657A, page 3-66
            amps, least = self.amps, LEAST_HIGH_CAPACITANCE_AMPS
            amps.limit = max(amps.limit, least)
            amps.source_range = max(amps.source_range, least)
            amps.lowest_range = max(amps.lowest_range, least)
            self.plain["source.lowrangei"] = max(self.plain["source.lowrangei"], least)
        for quantity in (self.volts, self.amps):
            if self.follows_limit(quantity):
                quantity.range, quantity.auto = quantity.limit_range, False
        super().apply()

    def set_output(self, state: float) -> None:
        self.output, self.relay_open = state == 1, state == HIGH_Z

    def set_autorange(self, quantity: Quantity, mode: float) -> None:
        quantity.auto = mode == 1
        self.following.discard(quantity.name)
        self.following.update([quantity.name] if mode == FOLLOW_LIMIT else [])

    def set_autozero(self, mode: float) -> None:
        self.amps.autozero = mode == AUTOZERO_AUTO
        if mode == CONSTANTS["AUTOZERO_ONCE"]:
            self.zero(self.amps)

    def take(self) -> Reading:
        """The zero and the reference are measured once for each aperture, then cached."""
        due = self.amps.autozero and self.amps.nplc not in self.zeroed
        self._owner.spend(max(0.0, self.plain["measure.delay"]))
        raw = self.measure(self.amps, AUTOZERO_CONVERSIONS * due)
        volts, amps = self.volts.less_relative(raw.volts), self.amps.less_relative(raw.amps)
        return replace(raw, volts=volts, amps=amps)

    def condition(self) -> int:
        """Bit 0 is the voltage limit, bit 1 the current limit."""
        return self.tripped(self.volts) + 2 * self.tripped(self.amps)


class Keithley2600(Instrument):
    IDN = "Keithley Instruments Inc., Model 2602B, {}, 3.3.5"

    def __init__(self, ports: Sequence[SourcePort], clock: Clock, traits: Traits, idn: str) -> None:
        super().__init__(clock, traits, idn)
        self._channels = {
            name: TspChannel(self, port, KEITHLEY_2602B, f"{traits.seed} {name}")
            for name, port in zip(("smua", "smub"), ports, strict=True)
        }
        lua = self._lua = Interpreter()
        self._printed: list[str] = []
        self.reset()
        for name, channel in self._channels.items():
            self._add_channel(name, channel)

        lua.functions["print"] = self._print
        lua.functions["delay"] = self._delay
        lua.functions["tostring"] = lambda values: [self._text(value) for value in values[:1]]
        lua.functions["errorqueue.next"] = self._next_error
        self._procedure("reset", self.begin_reset)
        self._procedure("errorqueue.clear", self.errors.clear)
        self._procedure("status.reset", lambda: None)
        self._procedure("waitcomplete", lambda: None)
        lua.attributes["errorqueue.count"] = Attribute(lambda: len(self.errors))
        self._plain("format.asciiprecision", self, "_digits", 1, 16)
        self._plain("localnode.linefreq", self, "line_hz", 50, 60)
        for name in ("autolinefreq", "prompts", "showerrors"):
            self._setting(f"localnode.{name}", lambda: 0, lambda _: None, 0, 0)
        identity = [field.strip().removeprefix("Model ") for field in idn.split(",")[1:]]
        for name, value in zip(("model", "serialno", "revision"), identity, strict=False):
            lua.values[f"localnode.{name}"] = value

    def _procedure(self, name: str, action: Callable[[], None]) -> None:
        def call(_: list[Value]) -> list[Value]:
            action()
            return []

        self._lua.functions[name] = call

    def _setting(
        self,
        name: str,
        get: Callable[[], float],
        put: Callable[[float], None],
        low: float,
        high: float,
    ) -> None:
        def checked(value: float) -> None:
            if value > high:
                raise CommandError(1101, "Parameter too big")
            if not value >= low:
                raise CommandError(1102, "Parameter too small")
            put(value)

        self._lua.attributes[name] = Attribute(lambda: float(get()), checked)

    def _plain(self, name: str, owner: object, attribute: str, low: float, high: float) -> None:
        get, put = partial(getattr, owner, attribute), partial(setattr, owner, attribute)
        self._setting(name, get, put, low, high)

    def _add_channel(self, smu: str, channel: TspChannel) -> None:
        lua, amps = self._lua, channel.amps  # its aperture and filter serve both converters
        lua.values.update({f"{smu}.{name}": value for name, value in CONSTANTS.items()})
        for name, day in zip(("date", "due"), calibration_dates(), strict=True):
            lua.values[f"{smu}.cal.{name}"] = timegm(day.timetuple())
        lua.values[f"{smu}.cal.adjustdate"] = lua.values[f"{smu}.cal.date"]
        for name in PLAIN:
            self._add_plain(smu, channel, name)
        self._setting(f"{smu}.source.output", lambda: channel.output, channel.set_output, 0, 2)
        self._setting(
            f"{smu}.source.func",
            lambda: channel.function == VOLT,
            lambda volts: setattr(channel, "function", VOLT if volts else CURR),
            0,
            1,
        )
        autozero = f"{smu}.measure.autozero"
        self._setting(autozero, lambda: AUTOZERO_AUTO * amps.autozero, channel.set_autozero, 0, 2)
        self._plain(f"{smu}.measure.nplc", amps, "nplc", *KEITHLEY_2602B.nplc)
        self._plain(f"{smu}.measure.filter.enable", amps, "averaging", 0, 1)
        self._plain(f"{smu}.measure.filter.count", amps, "averages", 1, 100)
        self._setting(
            f"{smu}.measure.filter.type",
            lambda: FILTER_TYPES.index(amps.filter_type),
            lambda kind: setattr(amps, "filter_type", FILTER_TYPES[int(kind)]),
            0,
            2,
        )
        self._plain(f"{smu}.sense", amps, "remote_sense", 0, 1)
        self._add_quantity(smu, "v", channel, channel.volts)
        self._add_quantity(smu, "i", channel, amps)

        lua.attributes[f"{smu}.source.compliance"] = Attribute(lambda: bool(channel.condition()))
        lua.attributes[f"status.measurement.instrument.{smu}.condition"] = Attribute(
            channel.condition
        )
        for name, parts in {"v": [VOLT], "i": [CURR], "r": ["RES"], "iv": [CURR, VOLT]}.items():
            lua.functions[f"{smu}.measure.{name}"] = partial(self._measure, channel, parts)
        self._procedure(f"{smu}.reset", channel.reset)
        self._procedure(f"{smu}.abort", lambda: None)

    def _add_plain(self, smu: str, channel: TspChannel, name: str) -> None:
        def put(value: float) -> None:
            channel.plain[name] = value

        self._setting(f"{smu}.{name}", lambda: channel.plain[name], put, *PLAIN[name][1:])

    def _add_quantity(self, smu: str, y: str, channel: TspChannel, quantity: Quantity) -> None:
        top = quantity.largest
        rows: dict[str, tuple[Callable[[], float], Callable[[Quantity, float], None], float]] = {
            "source.level": (lambda: quantity.level, channel.set_level, -top),
            "source.range": (lambda: quantity.source_range, channel.set_source_range, -top),
            "source.limit": (lambda: quantity.limit, channel.set_limit, quantity.ranges[0] / 10),
            "measure.range": (lambda: channel.measure_range(quantity), channel.set_range, -top),
        }
        for name, (get, put, low) in rows.items():
            self._setting(f"{smu}.{name}{y}", get, partial(put, quantity), low, top)
        self._plain(f"{smu}.source.autorange{y}", quantity, "source_auto", 0, 1)
        self._plain(f"{smu}.measure.rel.enable{y}", quantity, "relative_on", 0, 1)
        self._plain(f"{smu}.measure.rel.level{y}", quantity, "relative", -top, top)
        self._setting(
            f"{smu}.measure.lowrange{y}",
            lambda: quantity.lowest_range,
            lambda value: setattr(quantity, "lowest_range", quantity.range_for(value)),
            0,
            top,
        )
        self._setting(
            f"{smu}.measure.autorange{y}",
            lambda: FOLLOW_LIMIT if channel.follows_limit(quantity) else quantity.auto,
            partial(channel.set_autorange, quantity),
            0,
            2,
        )

    def reset(self) -> None:
        super().reset()
        self._digits = 6
        for channel in self._channels.values():
            channel.reset()
            channel.apply()

    def execute(self, message: str) -> bytes | None:
        """A line is either common commands or Lua. Each print() sends a line of its own."""
        if message.startswith("*") and ":" not in message:
            return super().execute(message)
        self._printed = []
        try:
            for statement in statements(message):
                statement(self._lua)
                for channel in self._channels.values():
                    channel.apply()
        except CommandError as error:
            self.log(error)
        return "\n".join(self._printed).encode() if self._printed else None

    def _text(self, value: Value) -> str:
        if isinstance(value, bool):
            return str(value).lower()
        if isinstance(value, int | float):
            return f"{value:.{int(self._digits) - 1}e}"
        return "nil" if value is None else value

    def _print(self, values: list[Value]) -> list[Value]:
        self.clock.wait_until(self.ready_at)
        self._printed.append("\t".join(map(self._text, values)))
        return []

    def _delay(self, values: list[Value]) -> list[Value]:
        self.spend(number(values[0] if values else None))
        return []

    def _measure(self, channel: TspChannel, parts: list[str], _: list[Value]) -> list[Value]:
        reading = channel.take()
        return [reading.of(part) for part in parts]

    def _next_error(self, _: list[Value]) -> list[Value]:
        """Code, message, severity and node."""
        if not self.errors:
            return [0, "Queue Is Empty", 0, 1]
        error = self.errors.popleft()
        return [error.code, error.text, 20, 1]
