"""Keithley DMM6500 in its SCPI language. Commands: those of PyMeasure's driver, and the 2450's."""

import statistics
from collections import deque
from dataclasses import dataclass, field
from functools import partial

from hilbench.sim.instruments.dmm import specs
from hilbench.sim.instruments.dmm.meter import HEADERS, OVERLOAD, Function, Meter
from hilbench.sim.instruments.syntax import (
    Choice,
    CommandError,
    Number,
    flag,
    keithley_event,
    string,
)
from hilbench.sim.instruments.traits import Traits
from hilbench.sim.ports import Clock, MeterPort

BUFFER_READINGS = 100_000
LEAST_NPLC, LONGEST_SECONDS = 0.0005, {50: 0.24, 60: 0.25}  # 12 and 15 PLC
_READING = Choice("READing")


@dataclass
class Filter:
    """This is the averaging filter of one function."""

    on: bool = False
    count: int = 10
    kind: str = "REP"
    stack: deque[float] = field(default_factory=deque)


class Dmm6500(Meter):
    IDN = "KEITHLEY INSTRUMENTS,MODEL DMM6500,{},1.7.12b"
    real_format = "{:.6E}"
    current_ranges = specs.KEITHLEY_DMM6500
    default_nplc = 1.0

    def __init__(
        self, port: MeterPort, clock: Clock, traits: Traits, idn: str, hookup: str
    ) -> None:
        self._filters = {name: Filter() for name in HEADERS}
        super().__init__(port, clock, traits, idn, hookup)
        # Another language takes effect only after a restart.
        self.keep("*LANG", Choice("SCPI", "TSP"), "SCPI")
        self.on("[:SENSe1]:FUNCtion[:ON]?", self._function_name)
        self.on("[:SENSe1]:AZERo:ONCE", lambda: self.zero_once(self.function))
        self.attribute("[:SENSe1]:COUNt", Number(1, 1e6, 1, whole=True), self, "count")
        self.keep(":FORMat[:DATA]", Choice("ASCii"), "ASC")
        self.on(":SYSTem:CLEar", self.errors.clear)
        self.on(":SYSTem:ERRor:COUNt?", lambda: len(self.errors))
        for function in self.functions.values():
            self._add_function(function)
        for header in (":READ?", ":MEASure?"):
            self.on(header, self._read, self._buffer, _READING, required=0)
        self.on(":FETCh?", self._last, self._buffer, _READING, required=0)
        self.on(":TRACe:TRIGger", self._fill, self._buffer, required=0)
        self.on(":TRACe:CLEar", lambda b=None: self._or_first(b).clear(), self._buffer, required=0)
        self.on(":TRACe:ACTual?", lambda b=None: len(self._or_first(b)), self._buffer, required=0)
        self.on(":TRACe:STATistics:AVERage?", self._mean, self._buffer, required=0)
        index = Number(1, BUFFER_READINGS, whole=True)
        self.on(":TRACe:DATA?", self._data, index, index, self._buffer, _READING, required=2)

    def _add_function(self, function: Function) -> None:
        header, average = HEADERS[function.name], self._filters[function.name]
        root = f"[:SENSe1]{header}"
        measure = partial(self._measure, function)
        self.on(f":MEASure{header}?", measure, self._buffer, _READING, required=0)
        self.attribute(f"{root}:RELative", Number(-1000, 1000, 0), function, "null")
        self.attribute(f"{root}:RELative:STATe", flag, function, "null_on")
        self.attribute(f"{root}:AVERage[:STATe]", flag, average, "on")
        self.attribute(f"{root}:AVERage:COUNt", Number(1, 100, 10, whole=True), average, "count")
        self.attribute(f"{root}:AVERage:TCONtrol", Choice("REPeat", "MOVing"), average, "kind")
        if function.is_ac:
            return

        def set_nplc(cycles: float) -> None:
            function.nplc, function.zeroed = cycles, False

        hertz = round(self.line_hz)
        longest = LONGEST_SECONDS[hertz]
        cycles = Number(LEAST_NPLC, longest * hertz, 1)
        self.setting(f"{root}:NPLCycles", cycles, lambda: function.nplc, set_nplc)
        self.setting(
            f"{root}:APERture",
            Number(LEAST_NPLC / hertz, longest, 1 / hertz),
            lambda: self.aperture(function),
            lambda seconds: set_nplc(seconds * hertz),
        )
        self.attribute(f"{root}:AZERo[:STATe]", flag, function, "autozero")

    def reset(self) -> None:
        self.count = 1
        self._buffers = {f"defbuffer{n}": deque[float](maxlen=BUFFER_READINGS) for n in (1, 2)}
        for average in self._filters.values():
            vars(average).update(vars(Filter()))
        super().reset()

    def next_error(self) -> str:
        return keithley_event(super().next_error())

    def breaks_circuit(self) -> bool:
        """No source says whether it does, so in the field the seed decides."""
        return self.traits.has("a change of shunt opens the circuit")

    def set_range(self, function: Function, value: float) -> None:
        """The 10 A socket is on the rear panel."""
        if function.is_current and value > 3 and self.terminals != "REAR":
            raise CommandError(-221)
        super().set_range(function, value)

    def _function_name(self) -> str:
        return self.function.name + ("" if self.function.is_ac else ":DC")

    def _buffer(self, text: str) -> deque[float]:
        if string(text) not in self._buffers:
            raise CommandError(-224)
        return self._buffers[string(text)]

    def _or_first(self, buffer: deque[float] | None) -> deque[float]:
        return self._buffers["defbuffer1"] if buffer is None else buffer

    def _filtered(self) -> float:
        """A moving filter takes one new conversion, so its reading lags behind a change."""
        average = self._filters[self.function.name]
        count = int(average.count) if average.on else 1
        kept = average.stack if average.kind == "MOV" else ()
        average.stack = stack = deque(kept, count)
        stack.append(self.take_reading())
        while len(stack) < count:
            stack.append(self.take_reading())
        return OVERLOAD if max(map(abs, stack)) >= OVERLOAD else statistics.fmean(stack)

    def _fill(self, buffer: deque[float] | None = None) -> None:
        self._or_first(buffer).extend(self._filtered() for _ in range(int(self.count)))

    def _stored(self, buffer: deque[float] | None) -> deque[float]:
        if not (readings := self._or_first(buffer)):
            raise CommandError(-230)
        return readings

    def _last(self, buffer: deque[float] | None = None, _element: str = "") -> float:
        return self._stored(buffer)[-1]

    def _read(self, buffer: deque[float] | None = None, _element: str = "") -> float:
        """Take COUNt readings, and return only the last."""
        self._fill(buffer)
        return self._last(buffer)

    def _measure(
        self, function: Function, buffer: deque[float] | None = None, _element: str = ""
    ) -> float:
        self.select(function)
        return self._read(buffer)

    def _mean(self, buffer: deque[float] | None = None) -> float:
        return statistics.fmean(self._stored(buffer))

    def _data(
        self, first: int, last: int, buffer: deque[float] | None = None, _element: str = ""
    ) -> str:
        readings = list(self._or_first(buffer))
        if not first <= last <= len(readings):
            raise CommandError(-222)
        return self.join(*readings[int(first) - 1 : int(last)])
