"""The SMU role, for any model that a `Commands` table and an `Accuracy` table describe."""

import math
from collections import deque
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date

from hilbench.instruments.link import Link, Session
from hilbench.instruments.roles import Sample
from hilbench.instruments.scpi_session import Language, read_back
from hilbench.instruments.smu.tables import Accuracy, Commands

_HIGHEST_VOLTS = 6.0
_NO_READING = 9e37  # overflow is 9.9e37, and "not measured" 9.91e37
_FULL_SCALE = 1.05  # where a fixed range ends, and where some models clamp the output
_READINGS_PER_ZERO = 200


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


class SourceMeter:
    """An instrument of one or more channels."""

    def __init__(
        self,
        link: Link,
        language: Language,
        accuracy: Accuracy,
        channels: Sequence[tuple[Commands, Commands]],
        *,
        line_frequency: str,
        calibration_due: Callable[[Session], date | None] | None = None,
    ) -> None:
        """`channels` holds each one's commands for sourcing voltage and for sourcing current."""
        self.link = link
        self.language = language
        self.accuracy = accuracy
        self.channels = tuple(Channel(self, *commands) for commands in channels)
        self._line_query = line_frequency
        self._calibration_due = calibration_due
        self._line = (-1, 0.0)

    async def line_frequency(self) -> float:
        return await self.link.run(self.read_line_frequency)

    async def calibration_due(self) -> date | None:
        return await self.link.run(self._calibration_due) if self._calibration_due else None

    def read_line_frequency(self, session: Session) -> float:
        if self._line[0] != session.failures:
            [reply] = self.language.ask(session, [], [self._line_query])
            if session.number(reply) not in (50, 60):
                raise session.garbled(reply)
            self._line = (session.failures, float(reply))
        return self._line[1]


class Channel:
    """Each call is one job, and all state changes inside jobs, so cancelling cannot split it."""

    def __init__(self, meter: SourceMeter, voltage: Commands, current: Commands) -> None:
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
        top = self._range(accuracy.amps, limit, "A")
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
            name = setup.commands.level
            [reply] = self._set_and_get(session, [(name, level)], [name])
            _level_read_back(session, reply, setup)
            self._setup = setup

        await self._link.run(job)

    async def set_current_range(self, amps: float) -> None:
        def job(session: Session) -> None:
            setup = self._configured(session)
            if not setup.sources_volts:
                raise session.error("a current range needs a voltage source. Set that up first.")
            span = self._range(self._meter.accuracy.amps, min(abs(amps), setup.limit), "A")
            known = self._cache(session)
            if known.get("range") == span:
                return
            names = setup.commands
            found, limit = self._set_and_get(
                session, [(names.measure_range, span)], [names.measure_range, names.limit]
            )
            _range_read_back(session, "the current range", found, span)
            # A 2450 bends its limit to suit the range, and does not bend it back.
            least = min(span, setup.limit)
            if not 0.999 * least <= session.number(limit) <= 1.001 * setup.limit:
                [limit] = self._set_and_get(session, [(names.limit, least)], [names.limit])
                read_back(session, "the limit", limit, least)
            self._setup = replace(setup, measure_range=span)
            self._held_limit = session.number(limit)
            known["range"] = span

        await self._link.run(job)

    async def measure(self, aperture: float) -> Sample:
        self._check_aperture(aperture)
        return await self._link.run(lambda session: self._measure(session, aperture))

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
            names = setup.commands
            limit, level = self._set_and_get(session, [], [names.limit, names.level])
            read_back(session, "the limit", limit, self._held_limit)
            _level_read_back(session, level, setup)
            [state] = self._set_and_get(session, [(names.output, 1)], [names.output])
            if session.number(state) != 1:
                raise session.error("the output did not switch on. Check the interlock.")
            self._switched_on = True

        await self._link.run(job)

    async def off(self) -> None:
        output = self._voltage.output

        def confirm(session: Session) -> None:
            self._switched_on = False
            if self._is_on(session):
                raise session.error("the output is still on. Switch it off at the front panel.")

        await self._link.make_safe(self._language.setting(output, 0), confirm)

    def _configure(self, session: Session, setup: _Setup) -> None:
        _check_level(session, setup)
        if setup.limit <= 0:
            raise session.error(f"a limit of {setup.limit:g} cannot be set. It must be above 0.")
        known = self._cache(session)
        if self._is_on(session):
            raise session.error("the output is on, so it cannot be set up. Switch it off first.")
        self._setup, self._switched_on = None, False
        names, setting = setup.commands, self._language.setting
        commands = [names.off_at_zero if setup.sources_volts else names.off_floating]
        shape = (setup.sources_volts, setup.source_range, setup.limit)
        if known.get("shape") != shape:
            known.clear()
            commands += [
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
        checked = [names.level, names.source_range, names.limit, names.measure_range]
        level, source_range, limit, measure_range = self._language.ask(
            session, commands, [self._language.getting(name) for name in checked], extra=0.5
        )
        read_back(session, "the limit", limit, setup.limit)
        _level_read_back(session, level, setup)
        _range_read_back(session, "the source range", source_range, setup.source_range)
        _range_read_back(session, "the measure range", measure_range, setup.top_range)
        self._setup, self._held_limit = setup, setup.limit
        known.update(shape=shape, range=setup.top_range)

    def _measure(self, session: Session, aperture: float) -> Sample:
        setup = self._configured(session)
        names = setup.commands
        if not self._switched_on or (names.reading_switches_on and not self._is_on(session)):
            raise session.error("the output is off, so nothing can be measured. Switch it on.")
        nplc, (output, *reading) = self._ask_at(
            session, aperture, [self._language.getting(names.output), *names.reading]
        )
        if session.number(output) != 1:
            raise session.error("the output has gone off. Check the interlock and the display.")
        self._readings += 1
        return self._sample(setup, nplc, *names.parse(session, reading))

    def _ask_at(
        self, session: Session, aperture: float, queries: Sequence[str]
    ) -> tuple[float, list[str]]:
        """The aperture in line cycles, and the replies to queries made with it set and zeroed."""
        setup = self._configured(session)
        names, getting = setup.commands, self._language.getting
        nplc = aperture * self._meter.read_line_frequency(session)
        known = self._cache(session)
        commands, checked = [], []
        # The converter has separate references for each aperture.
        zero = [] if nplc in self._zeroed else names.zero
        if zero or known.get("nplc") != nplc or "range" not in known:
            commands += [self._language.setting(names.nplc, nplc), *zero]
            checked += [names.nplc, names.measure_range]
        # A reading may take up to three apertures, with the references that go with it.
        replies = self._language.ask(
            session, commands, [*map(getting, checked), *queries], extra=3 * aperture
        )
        if commands:
            # Some models show only two decimals.
            read_back(session, "the aperture in line cycles", replies[0], nplc, slack=0.0051)
            _range_read_back(session, "the measure range", replies[1], setup.measure_range)
            known.update(nplc=nplc, range=setup.measure_range)
            self._zeroed.extend([nplc] if zero else [])
        return nplc, replies[len(checked) :]

    def _check_aperture(self, aperture: float) -> None:
        if not 1.999e-3 <= aperture <= 0.1666:
            raise self._link.error(f"an aperture of {aperture:g} s is not 2 ms to 160 ms.")

    def _sample(self, setup: _Setup, nplc: float, value: float, limited: bool) -> Sample:
        if abs(value) >= _NO_READING:
            return Sample(math.nan, math.nan, limited)
        accuracy, span = self._meter.accuracy, setup.measure_range
        percent, offset = (accuracy.amps if setup.sources_volts else accuracy.volts)[span]
        bound = abs(value) * percent / 100 + offset
        if nplc < 1 - 1e-9:
            bound += span * accuracy.short_aperture / 100
        # Not every model flags the range's clamp, and a flag may have cleared since the reading.
        limited |= abs(value) >= 0.995 * min(self._held_limit, _FULL_SCALE * span)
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

    def _set_and_get(
        self, session: Session, settings: Sequence[tuple[str, float]], names: Sequence[str]
    ) -> list[str]:
        commands = [self._language.setting(name, value) for name, value in settings]
        return self._language.ask(session, commands, [self._language.getting(n) for n in names])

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


def _level_read_back(session: Session, reply: str, setup: _Setup) -> None:
    # The slack is the coarsest programming step among the models.
    read_back(session, "the level", reply, setup.level, share=0, slack=5e-5 * setup.source_range)


def _range_read_back(session: Session, what: str, reply: str, span: float) -> None:
    # Some models give the range's name, others its full scale.
    read_back(session, what, reply, span, share=0.06)
