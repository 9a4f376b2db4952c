"""Keysight 34461A and 34465A. Commands: the Truevolt operating and service guide."""

from collections import deque
from collections.abc import Callable
from functools import partial
from typing import ClassVar

from hilbench.sim.instruments.dmm import specs
from hilbench.sim.instruments.dmm.meter import HEADERS, OVERLOAD, Function, Meter
from hilbench.sim.instruments.syntax import Choice, CommandError, Number, flag, string
from hilbench.sim.instruments.traits import Traits
from hilbench.sim.ports import Clock, MeterPort

AUTO_DELAY_SECONDS = 1.5e-3  # before each reading; an assumption
COUNT = Number(1, 1e6, 1, whole=True)


class Truevolt(Meter):
    real_format = "{:+.8E}"
    whole_format = "{:+d}"
    default_nplc = 10.0
    resolutions: ClassVar[dict[float, float]]  # each NPLC, with its share of the range (QCoDeS)
    memory: ClassVar[int]  # readings

    def __init__(
        self, port: MeterPort, clock: Clock, traits: Traits, idn: str, hookup: str
    ) -> None:
        super().__init__(port, clock, traits, idn, hookup)
        self.on("*OPT?", lambda: "0,0,0")
        self.on(":SYSTem:LICense:CATalog?", lambda: '""')
        self.on("[:SENSe]:FUNCtion[:ON]?", lambda: f'"{self.function.name}"')
        self.on(":CONFigure?", self._configuration)
        for function in self.functions.values():
            self._add_function(function)
        self.attribute(":SAMPle:COUNt", COUNT, self, "samples")
        self.attribute(":TRIGger:COUNt", Number(1, 1e6, 1), self, "triggers")
        self.attribute(":TRIGger:SOURce", Choice("IMMediate", "BUS", "EXTernal"), self, "source")
        self.setting(":TRIGger:DELay", Number(0, 3600, 1, "S"), self.delay, self._set_delay)
        self.setting(
            ":TRIGger:DELay:AUTO",
            flag,
            lambda: self._delay is None,
            lambda on: self._set_delay(None if on else self.delay()),
        )
        self.keep(":TRIGger:SLOPe", Choice("POSitive", "NEGative"), "NEG")
        self.keep(":DISPlay[:STATe]", flag, True)
        self.keep(":DISPlay:TEXT[:DATA]", lambda text: f'"{string(text)}"', '""')
        self.on(":DISPlay:TEXT:CLEar", partial(self.kept.__setitem__, ":DISPlay:TEXT[:DATA]", '""'))
        self.keep(":FORMat[:DATA]", Choice("ASCii"), "ASC,9")
        self.attribute(":CALCulate:SCALe[:STATe]", flag, self, "scaled")
        self.attribute(":CALCulate:SCALe:GAIN", Number(default=1), self, "gain")
        self.on(":INITiate[:IMMediate]", self._initiate)
        self.on("*TRG", self._bus_trigger)
        self.on(":ABORt", self._abort)
        self.on(":FETCh?", self._fetch)
        self.on(":READ?", self._read)
        self.on(":DATA:POINts?", lambda: len(self._finished()))

    def _add_function(self, function: Function) -> None:
        header = HEADERS[function.name]
        root = f"[:SENSe]{header}"
        self.on(f":CONFigure{header}", partial(self._configure, function), str, str, required=0)
        self.on(f":MEASure{header}?", partial(self._measure, function), str, str, required=0)
        self.attribute(f"{root}:NULL[:STATe]", flag, function, "null_on")
        self.setting(
            f"{root}:NULL:VALue",
            Number(-1200, 1200, 0),
            lambda: function.null,
            partial(self._set_null, function),
        )
        self.setting(
            f"{root}:NULL:VALue:AUTO",
            flag,
            lambda: function.name not in self._null_given,
            lambda on: (self._null_given.discard if on else self._null_given.add)(function.name),
        )
        if function.is_current:
            self.setting(
                f"{root}:TERMinals",
                Number(3, 10, whole=True),
                lambda: 10 if function.on_high_socket else 3,
                partial(self._set_socket, function),
            )
        if function.is_ac:
            return
        self.setting(
            f"{root}:NPLCycles",
            Number(min(self.resolutions), 100, 10),
            lambda: function.nplc,
            partial(self._set_nplc, function),
        )
        self.setting(
            f"{root}:RESolution",
            Number(0),
            lambda: self._resolution(function),
            lambda size: self._set_nplc(function, self._nplc_for(size / function.range.top)),
        )
        self.on(f"{root}:ZERO:AUTO", partial(self._set_autozero, function), str)
        self.on(f"{root}:ZERO:AUTO?", lambda: function.autozero)

    def reset(self) -> None:
        self._null_given: set[str] = set()
        self._reset_trigger()
        super().reset()

    def _reset_trigger(self) -> None:
        self.samples, self.triggers, self.source = 1, 1.0, "IMM"
        self.scaled, self.gain = False, 1.0
        self._delay: float | None = None
        self._awaited = 0  # triggers
        self._readings: deque[float] = deque(maxlen=self.memory)
        # Each reading under way, as the time at which it ends and the call that converts it.
        self._running: deque[tuple[float, Callable[[], float]]] = deque(maxlen=self.memory)

    # Settings.

    def range_parser(self, function: Function) -> Number:
        """Only CONFigure and TERMinals reach the 10 A socket."""
        top = 3 if function.is_current else function.ranges[-1].top
        return Number(0, top, function.ranges[0].top, "A" if function.is_current else "V")

    def set_range(self, function: Function, value: float) -> None:
        """On the 10 A socket, a lower range has no effect."""
        if not function.on_high_socket:
            super().set_range(function, value)

    def _set_socket(self, function: Function, amps: float) -> None:
        if amps not in (3, 10):
            raise CommandError(-224)
        if (amps == 10) != function.on_high_socket:
            function.range = function.range_for(amps)
            self.connect_shunt()

    def _set_nplc(self, function: Function, cycles: float) -> None:
        """A value that is not in the model's list takes the next larger one."""
        function.nplc = min(each for each in self.resolutions if each >= cycles * (1 - 1e-9))
        function.aperture, function.zeroed = None, False

    def _resolution(self, function: Function) -> float:
        return self.resolutions[function.nplc] * function.range.top

    def _nplc_for(self, share: float) -> float:
        fine = [nplc for nplc, step in self.resolutions.items() if step <= share * (1 + 1e-9)]
        if not fine:
            raise CommandError(532, "Cannot achieve requested resolution")
        return min(fine)

    def _set_autozero(self, function: Function, text: str) -> None:
        once = text.upper() == "ONCE"
        function.autozero = not once and flag(text)
        if once:
            self.zero_once(function)

    def _set_null(self, function: Function, value: float) -> None:
        function.null = value
        self._null_given.add(function.name)

    def delay(self) -> float:
        return AUTO_DELAY_SECONDS if self._delay is None else self._delay

    def _set_delay(self, seconds: float | None) -> None:
        self._delay = seconds

    def _configure(self, function: Function, span: str = "AUTO", resolution: str = "DEF") -> None:
        """Restore the function's and the trigger's defaults, which include 10 PLC."""
        auto = span.upper() in ("AUTO", "DEF", "DEFAULT")
        values = Number(0, function.ranges[-1].top, unit=self.range_parser(function).unit)
        chosen = function.range if auto else function.range_for(values(span))
        word, nplc = resolution.upper()[:3], self.default_nplc
        if word in ("MIN", "MAX"):
            nplc = (max if word == "MIN" else min)(self.resolutions)
        elif word != "DEF" and not function.is_ac:
            if auto:
                raise CommandError(-221)
            nplc = self._nplc_for(Number(0)(resolution) / chosen.top)
        if auto and function.on_high_socket:
            chosen = function.range_for(3)
        self.restore(function)
        self._null_given.discard(function.name)
        self._reset_trigger()
        function.range, function.auto = chosen, auto
        function.nplc, function.autozero = nplc, nplc >= 1
        self.select(function)

    def _configuration(self) -> str:
        function = self.function
        return (
            f'"{function.name} {self.join(float(function.range.top), self._resolution(function))}"'
        )

    # Triggers and readings.

    def sample_seconds(self) -> float:
        """Return the time from the start of one sample to the start of the next."""
        return self.delay() + self.reading_seconds(self.function)

    def _initiate(self) -> None:
        self._finished()
        if self._awaited or self._running:
            raise CommandError(-213, "Init ignored")
        self._readings.clear()
        if self.source == "IMM":
            self._sample(int(self.samples * round(self.triggers)))
        else:
            self._awaited = round(self.triggers)

    def _bus_trigger(self) -> None:
        if self.source != "BUS" or not self._awaited:
            raise CommandError(-211, "Trigger ignored")
        self.complete()
        self._awaited -= 1
        self._sample(int(self.samples))

    def _sample(self, count: int) -> None:
        """Start readings. On a fixed range they go on while other commands are taken."""
        function, period = self.function, self.sample_seconds()
        if function.null_on and function.name not in self._null_given:
            function.null = 0.0
            first = self.take_reading()  # the first reading becomes the null
            self._set_null(function, first if abs(first) < OVERLOAD else 0.0)
        lost = max(0, count - self.memory)  # newer readings overwrite these
        if function.auto:
            self.spend(lost * period)
            for _ in range(count - lost):
                self.spend(period - self.reading_seconds(function))
                self._store(self.take_reading())
            return
        convert, begins = self.converter(), self.clock.now() + self.delay()
        for index in range(lost, count):
            start = begins + index * period
            self._running.append((start + self.reading_seconds(function), partial(convert, start)))

    def _store(self, value: float) -> None:
        self._readings.append(value * self.gain if self.scaled and abs(value) < OVERLOAD else value)

    def _finished(self) -> deque[float]:
        """Return the reading memory, with every reading that has ended by now."""
        while self._running and self._running[0][0] <= self.clock.now():
            self._store(self._running.popleft()[1]())
        return self._readings

    def complete(self) -> bool:
        if self._running:
            self.clock.wait_until(self._running[-1][0])
        self._finished()
        return True

    def _abort(self) -> None:
        self._finished()
        self._running.clear()
        self._awaited = 0

    def device_clear(self) -> None:
        self._abort()

    def _fetch(self) -> str:
        if self._awaited:
            raise CommandError(-214, "Trigger deadlock")
        self.complete()
        if not self._readings:
            raise CommandError(-230)
        return self.join(*self._readings)

    def _read(self) -> str:
        if self.source == "BUS":
            raise CommandError(-214, "Trigger deadlock")
        self._abort()
        self._initiate()
        return self._fetch()

    def _measure(self, function: Function, *arguments: str) -> str:
        self._configure(function, *arguments)
        return self._read()


class Keysight34461a(Truevolt):
    IDN = "Keysight Technologies,34461A,{},A.03.03-02.40-03.03-00.52-01-01"
    current_ranges = specs.KEYSIGHT_34461A
    resolutions: ClassVar = {0.02: 100e-6, 0.2: 10e-6, 1.0: 3e-6, 10.0: 1e-6, 100.0: 0.3e-6}
    memory = 10_000

    def breaks_circuit(self) -> bool:
        """Assumption: it always does, because the guide gives it no continuous mode."""
        return True


class Keysight34465a(Truevolt):
    IDN = "Keysight Technologies,34465A,{},A.03.03-02.40-03.03-00.52-02-01"
    current_ranges = specs.KEYSIGHT_34465A
    resolutions: ClassVar = {
        0.001: 30e-6,
        0.002: 15e-6,
        0.006: 6e-6,
        0.02: 3e-6,
        0.06: 1.5e-6,
        0.2: 0.7e-6,
        1.0: 0.3e-6,
        10.0: 0.1e-6,
        100.0: 0.03e-6,
    }
    memory = 50_000

    def __init__(
        self, port: MeterPort, clock: Clock, traits: Traits, idn: str, hookup: str
    ) -> None:
        super().__init__(port, clock, traits, idn, hookup)
        modes = Choice("FAST", "CONTinuous")
        self.attribute("[:SENSe]:CURRent:SWITch:MODE", modes, self, "switch_mode")
        self.attribute(":SAMPle:SOURce", Choice("IMMediate", "TIMer"), self, "sample_source")
        self.attribute(":SAMPle:TIMer", Number(20e-6, 3600, 1, "S"), self, "sample_timer")
        for name in ("CURR", "VOLT"):
            self._add_aperture(self.functions[name])

    def _add_aperture(self, function: Function) -> None:
        root = f"[:SENSe]{HEADERS[function.name]}:APERture"

        def seconds() -> float:
            return self._apertures.get(function.name, 0.1)

        def enable(on: bool) -> None:
            function.aperture, function.zeroed = seconds() if on else None, False

        def put(value: float) -> None:
            self._apertures[function.name] = round(value / 2e-6) * 2e-6  # the guide's precision
            enable(True)

        self.setting(root, Number(20e-6, 1, 0.1, "S"), seconds, put)
        self.setting(f"{root}:ENABled", flag, lambda: function.aperture is not None, enable)

    def reset(self) -> None:
        self.switch_mode = "CONT"
        self._apertures: dict[str, float] = {}
        super().reset()

    def _reset_trigger(self) -> None:
        super()._reset_trigger()
        self.sample_source, self.sample_timer = "IMM", 1.0

    def sample_seconds(self) -> float:
        if self.sample_source == "TIM":
            return max(self.sample_timer, self.reading_seconds(self.function))
        return super().sample_seconds()

    def breaks_circuit(self) -> bool:
        """Page 333 of the guide: only FAST mode opens the circuit."""
        return self.switch_mode == "FAST"
