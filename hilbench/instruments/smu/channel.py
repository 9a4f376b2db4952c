"""One SMU channel, for any model that a `Commands` table and an `Accuracy` table describe."""

import math
from collections import deque
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

from hilbench.instruments.link import Session
from hilbench.instruments.roles import Sample
from hilbench.instruments.scpi_session import Expected, confirm, not_taken
from hilbench.instruments.smu.tables import Commands, HighCapacitance

if TYPE_CHECKING:
    from hilbench.instruments.smu.source_meter import SourceMeter

_HIGHEST_VOLTS = 6.0
_NO_READING = 9e37  # overflow is 9.9e37, and "not measured" 9.91e37
_FULL_SCALE = 1.05  # where a fixed range ends, and where some models clamp the output
_READINGS_PER_ZERO = 200
_LEAST_LIMIT = 0.107  # of its range: a 2450 raises a limit that is under 10.6 %


@dataclass(frozen=True)
class _Setup:
    """What the channel was told to do. Unlike the caches, it outlives a failure."""

    commands: Commands
    sources_volts: bool
    level: float
    source_range: float
    limit: float
    top_range: float
    measure_range: float
    high_capacitance: HighCapacitance | None = None  # if the user has that mode on

    @property
    def expected_level(self) -> Expected:
        # The slack is the coarsest programming step among the models.
        return Expected("the level", self.commands.level, self.level, 0, 5e-5 * self.source_range)

    @property
    def expected_range(self) -> Expected:
        return _expected_range("the measure range", self.commands.measure_range, self.measure_range)

    def expected_limit(self, limit: float) -> Expected:
        return Expected("the limit", self.commands.limit, limit)


class Channel:
    """Each call is one job, and all state changes inside jobs, so cancelling cannot split it."""

    def __init__(self, meter: "SourceMeter", voltage: Commands, current: Commands) -> None:
        self._meter = meter
        self._link = meter.link
        self._language = meter.language
        self._voltage = voltage
        self._current = current
        self._setup: _Setup | None = None
        self._switched_on = False
        self._held_limit = 0.0
        self._readings = 0
        self._zeroed: deque[float] = deque(maxlen=voltage.zeros_kept)  # apertures, in line cycles
        self._known_at = -1
        self._known: dict[str, object] = {}

    async def source_voltage(self, volts: float, *, limit: float) -> None:
        accuracy = self._meter.accuracy
        span = self._range(accuracy.volts, _HIGHEST_VOLTS, "V")
        # A limit just over a range's end is too small for the next range, so it is lowered.
        top = self._range(accuracy.amps, limit / (10 * _LEAST_LIMIT), "A")
        limit = min(limit, _FULL_SCALE * top)
        setup = _Setup(self._voltage, True, volts, span, limit, top, top)
        await self._link.run(lambda session: self._configure(session, setup))

    async def source_current(self, amps: float, *, limit: float) -> None:
        accuracy = self._meter.accuracy
        span = self._range(accuracy.amps, amps, "A")
        top = self._range(accuracy.volts, limit, "V")
        setup = _Setup(self._current, False, amps, span, limit, top, top)
        await self._link.run(lambda session: self._configure(session, setup))

    async def float_when_off(self) -> None:
        def job(session: Session) -> None:
            self._language.ask(session, [self._configured(session).commands.off_floating], [])

        await self._link.run(job)

    async def set_level(self, level: float) -> None:
        def job(session: Session) -> None:
            setup = replace(self._configured(session), level=level)
            _check_level(session, setup)
            self._set(session, setup.expected_level)
            self._setup = setup

        await self._link.run(job)
        await self._let_settle()

    async def set_current_range(self, amps: float) -> None:
        def job(session: Session) -> bool:
            setup = self._configured(session)
            if not setup.sources_volts:
                raise session.error("a current range needs a voltage source. Set that up first.")
            mode = setup.high_capacitance
            wanted = min(max(abs(amps), mode.lowest_range if mode else 0), setup.top_range)
            span = self._range(self._meter.accuracy.amps, wanted, "A")
            known = self._cache(session)
            if known.get("range") == span:
                return False
            setup = replace(setup, measure_range=span)
            self._held_limit = self._move_range(session, setup)
            self._setup, known["range"] = setup, span
            return True

        if await self._link.run(job):
            await self._let_settle()

    async def measure(self, aperture: float) -> Sample:
        self._check_aperture(aperture)
        return await self._link.run(lambda session: self._measure(session, aperture))

    async def measure_voltage(self, aperture: float) -> Sample:
        def job(session: Session) -> Sample:
            setup = self._switched_on_setup(session)
            how = setup.commands.voltage_reading
            nplc, [reply] = self._ask_at(session, aperture, [how.query], how.before)
            if how.after:
                self._language.ask(session, how.after, [])
            volts = session.number(reply.partition(",")[0])
            table = self._meter.accuracy.volts
            return self._sample(table, setup.source_range, nplc, volts, limited=False)

        self._check_aperture(aperture)
        return await self._link.run(job)

    def expect(self, aperture: float) -> None:
        def job(session: Session) -> None:
            self._ask_at(session, aperture, [])

        self._check_aperture(aperture)
        # With room for one aperture's references, any reading in between would lose them.
        if self._voltage.zero and self._voltage.zeros_kept > 1:
            self._link.start(job)

    async def on(self) -> None:
        def job(session: Session) -> None:
            setup = self._configured(session)
            output = setup.commands.output
            expected = [setup.expected_limit(self._held_limit), setup.expected_level]
            confirm(self._language, session, [], expected)
            [state] = self._language.ask(
                session, [self._language.setting(output, 1)], [self._language.getting(output)]
            )
            if session.number(state) != 1:
                raise session.error("the output did not switch on. Check the interlock.")
            self._switched_on = True

        await self._link.run(job)
        await self._let_settle()

    async def off(self) -> None:
        output = self._voltage.output

        def is_off(session: Session) -> None:
            self._switched_on = False
            if self._is_on(session):
                raise session.error("the output is still on. Switch it off at the front panel.")

        await self._link.make_safe(self._language.setting(output, 0), is_off)

    def _configure(self, session: Session, setup: _Setup) -> None:
        _check_level(session, setup)
        if setup.limit <= 0:
            raise session.error(f"a limit of {setup.limit:g} cannot be set. It must be above 0.")
        known = self._cache(session)
        if self._is_on(session):
            raise session.error("the output is on, so it cannot be set up. Switch it off first.")
        before, self._setup, self._switched_on = self._setup, None, False
        names, setting = setup.commands, self._language.setting
        commands = [names.off_at_zero if setup.sources_volts else names.off_floating]
        expected = []
        shape = (setup.sources_volts, setup.source_range, setup.limit)
        if before and known.get("shape") == shape:
            setup = replace(setup, high_capacitance=before.high_capacitance)
        else:
            known.clear()
            setup = replace(setup, high_capacitance=self._high_capacitance(session, setup))
            if names.protection:
                expected.append(Expected("over-voltage protection", *names.protection))
            if names.terminals and self._meter.terminals:
                expected.append(Expected("the terminals", names.terminals, self._meter.terminals))
            commands += [
                *(setting(each.name, each.value) for each in expected),
                *names.set_up,
                setting(names.level, 0),  # The old level may not fit the new range.
                setting(names.source_range, setup.source_range),
                # A fixed range cannot be set above the one that holds the limit.
                setting(names.limit, setup.limit),
            ]
        if known.get("range") != setup.top_range:
            commands += [
                setting(names.measure_range, setup.top_range),
                setting(names.limit, setup.limit),
            ]
        commands.append(setting(names.level, setup.level))
        if not known or self._readings >= _READINGS_PER_ZERO:
            self._zeroed.clear()
            self._readings = 0
        expected += [
            setup.expected_limit(setup.limit),
            setup.expected_level,
            _expected_range("the source range", names.source_range, setup.source_range),
            setup.expected_range,
        ]
        confirm(self._language, session, commands, expected, extra=0.5)
        self._setup, self._held_limit = setup, setup.limit
        known.update(shape=shape, range=setup.top_range)

    def _high_capacitance(self, session: Session, setup: _Setup) -> HighCapacitance | None:
        """A rail may need this mode, so a voltage source keeps it. A current source does not."""
        if not (mode := setup.commands.high_capacitance):
            return None
        commands = [] if setup.sources_volts else [self._language.setting(mode.name, 0)]
        [on] = self._language.ask(session, commands, [self._language.getting(mode.name)])
        return mode if session.number(on) else None

    def _move_range(self, session: Session, setup: _Setup) -> float:
        """Go to the setup's measure range, and return the limit that then holds."""
        span, mode = setup.measure_range, setup.high_capacitance
        fitting = setup.expected_limit(setup.limit if span == setup.top_range else span)
        if mode and mode.range_follows_limit:
            return session.number(self._set(session, fitting, setup.expected_range))
        # A 2450 bends its limit to suit the range, and does not bend it back.
        anything = replace(fitting, slack=math.inf)
        command = self._language.setting(setup.commands.measure_range, span)
        _, limit = confirm(self._language, session, [command], [setup.expected_range, anything])
        if 0.999 * float(fitting.value) <= session.number(limit) <= 1.001 * setup.limit:
            return session.number(limit)
        return session.number(self._set(session, fitting))

    async def _let_settle(self) -> None:
        mode = self._setup and self._setup.high_capacitance
        if mode and mode.settling:
            await self._meter.clock.sleep(mode.settling)

    def _switched_on_setup(self, session: Session) -> _Setup:
        setup = self._configured(session)
        if not self._switched_on or (
            setup.commands.reading_switches_on and not self._is_on(session)
        ):
            raise session.error("the output is off, so nothing can be measured. Switch it on.")
        return setup

    def _measure(self, session: Session, aperture: float) -> Sample:
        setup = self._switched_on_setup(session)
        names, accuracy, span = setup.commands, self._meter.accuracy, setup.measure_range
        nplc, (output, *reading) = self._ask_at(
            session, aperture, [self._language.getting(names.output), *names.reading]
        )
        if session.number(output) != 1:
            raise session.error("the output has gone off. Check the interlock and the display.")
        self._readings += 1
        value, limited = names.parse(session, reading)
        # Not every model flags the range's clamp, and a flag may have cleared since the reading.
        limited |= 0.995 * min(self._held_limit, _FULL_SCALE * span) <= abs(value) < _NO_READING
        table = accuracy.amps if setup.sources_volts else accuracy.volts
        return self._sample(table, span, nplc, value, limited=limited)

    def _ask_at(
        self, session: Session, aperture: float, queries: Sequence[str], first: Sequence[str] = ()
    ) -> tuple[float, list[str]]:
        """Set and zero the aperture, then ask. Return it in line cycles, with the replies."""
        setup = self._configured(session)
        names, getting = setup.commands, self._language.getting
        nplc = aperture * self._meter.read_line_frequency(session)
        known = self._cache(session)
        commands, checked = [*first], []
        # The converter has separate references for each aperture.
        zero = [] if nplc in self._zeroed else names.zero
        if zero or known.get("nplc") != nplc or "range" not in known:
            commands += [self._language.setting(names.nplc, nplc), *zero]
            # Some models show only two decimals.
            checked.append(Expected("the aperture in line cycles", names.nplc, nplc, slack=0.0051))
            checked.append(setup.expected_range)
        # A reading may take up to three apertures, with the references that go with it.
        replies = self._language.ask(
            session, commands, [*(getting(each.name) for each in checked), *queries], 3 * aperture
        )
        for each, reply in zip(checked, replies, strict=False):
            if problem := each.problem(session, reply):
                raise not_taken(session, problem)
        if checked:
            known.update(nplc=nplc, range=setup.measure_range)
            self._zeroed.extend([nplc] if zero else [])
        return nplc, replies[len(checked) :]

    def _check_aperture(self, aperture: float) -> None:
        if not 1.999e-3 <= aperture <= 0.1666:
            raise self._link.error(f"an aperture of {aperture:g} s is not 2 ms to 160 ms.")

    def _sample(
        self,
        table: Mapping[float, tuple[float, float]],
        span: float,
        nplc: float,
        value: float,
        *,
        limited: bool,
    ) -> Sample:
        if abs(value) >= _NO_READING:
            return Sample(math.nan, math.nan, limited)
        percent, offset = table[span]
        bound = abs(value) * percent / 100 + offset
        if nplc < 1 - 1e-9:
            bound += span * self._meter.accuracy.short_aperture / 100
        # The bound is taken as rectangular, and expanded with k = 2.
        return Sample(value, bound * 2 / math.sqrt(3), limited)

    def _cache(self, session: Session) -> dict[str, object]:
        if self._known_at != session.failures:
            self._known_at, self._known = session.failures, {}
            self._zeroed.clear()
        return self._known

    def _configured(self, session: Session) -> _Setup:
        if not self._setup:
            raise session.error("the source is not set up. Set a voltage or a current first.")
        return self._setup

    def _is_on(self, session: Session) -> bool:
        query = self._language.getting(self._voltage.output)
        return session.number(self._language.peek(session, query)) != 0

    def _set(self, session: Session, setting: Expected, *also: Expected) -> str:
        """Set one value, confirm it and what follows from it, and return it as read back."""
        command = self._language.setting(setting.name, setting.value)
        return confirm(self._language, session, [command], [setting, *also])[0]

    def _range(self, ranges: Mapping[float, object], value: float, unit: str) -> float:
        for span in sorted(ranges):
            if abs(value) <= span * (1 + 1e-9):
                return span
        raise self._link.error(
            f"no range holds {value:g} {unit}. Ask for at most {max(ranges):g} {unit}."
        )


def _check_level(session: Session, setup: _Setup) -> None:
    if not abs(setup.level) <= setup.source_range * (1 + 1e-9):
        raise session.error(
            f"a level of {setup.level:g} is outside the source range of ±{setup.source_range:g}. "
            "Set the source up with the largest level first."
        )


def _expected_range(what: str, name: str, span: float) -> Expected:
    # Some models give the range's name, others its full scale.
    return Expected(what, name, span, share=0.06)
