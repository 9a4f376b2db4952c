"""The supply role, for any model whose outputs a `Commands` table describes."""

import contextlib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

from hilbench.errors import RigError
from hilbench.instruments.link import Link, Session
from hilbench.instruments.roles import OutputSpecs, OutputState, Sample, SettingsFound
from hilbench.instruments.scpi_session import Expected, Scpi, not_taken, spelt
from hilbench.links.clock import Clock

_PROTECTION_VOLTS = 6.3  # over any level that the bench sets, and under the parts' 6.5 V rating
_DISCHARGED = 0.1
_MOST_FALL_TIMES = 10
_LARGE_LIMIT = 0.1


@dataclass(frozen=True)
class Setting:
    """A command with `{}` where its value goes, and the query that reads the value back."""

    command: str
    query: str


@dataclass(frozen=True)
class Commands:
    """These commands all name their output, so they never depend on which one is selected."""

    output: Setting
    level: Setting
    limit: Setting
    protection: Setting  # against over-voltage
    untrack: Sequence[str]  # makes the output independent of the others
    set_up: Sequence[str]  # chooses the protections, and clears one that has tripped
    volts: str
    mode: str
    is_limited: Callable[[Session, str], bool]  # reads the reply to `mode`
    # Queries of on/off settings that the set-up switches off, by the name that a user is told.
    switches: Mapping[str, str]


class Output:
    """One output of a supply. The others are left alone, since they may feed the fixture."""

    def __init__(
        self, link: Link, clock: Clock, scpi: Scpi, names: Commands, specs: OutputSpecs
    ) -> None:
        self.specs = specs
        self._link = link
        self._clock = clock
        self._scpi = scpi
        self._names = names
        self._level = self._limit = 0.0
        self._discharged = False  # the terminals are known to be at about 0 V

    async def source_voltage(self, volts: float, *, limit: float) -> None:
        def job(session: Session) -> None:
            names = self._names
            if limit < self.specs.least_limit:
                raise session.error(
                    f"it cannot hold a limit of {limit:g} A. "
                    f"Ask for at least {self.specs.least_limit:g} A."
                )
            self._require_off(session)
            self._limit = 0.0
            protection = min(_PROTECTION_VOLTS, 1.1 * self.specs.most_volts)
            # The level and the limit go first: clearing a protection can switch the output on.
            commands = [
                *names.untrack,
                names.level.command.format(0),
                names.limit.command.format(spelt(limit)),
                names.protection.command.format(spelt(protection)),
                *names.set_up,
            ]
            self._scpi.ask(session, commands, [])
            self._require_off(session)
            self._apply(session, volts, limit)

        await self._link.run(job)

    async def set_level(self, level: float) -> None:
        await self._link.run(lambda session: self._apply(session, level, self._set_limit(session)))

    async def on(self) -> None:
        def job(session: Session) -> None:
            self._confirm(session, [], self._level, self._set_limit(session))
            self._discharged = False
            output = self._names.output
            [state] = self._scpi.ask(session, [output.command.format("ON")], [output.query])
            if not _is_on(session, state):
                raise session.error("the output did not switch on. Check the supply's display.")

        await self._link.run(job)

    async def off(self) -> None:
        def is_off(session: Session) -> None:
            if _is_on(session, session.query(self._names.output.query)):
                raise session.error("the output is still on. Switch it off at the front panel.")

        await self._link.make_safe(self._names.output.command.format("OFF"), is_off)
        # An output that is off may report 0 V at once, so the data sheet's fall time passes too.
        for _ in range(0 if self._discharged else _MOST_FALL_TIMES):
            with contextlib.suppress(RigError):  # A lost clock link must not keep VDD on.
                await self._clock.sleep(self.specs.fall_time)
            if (await self.measure_voltage()).value < _DISCHARGED:
                self._discharged = True
                return
        if not self._discharged:
            raise self._link.error(
                "the output is off, but its voltage does not fall. Check what else feeds the rail."
            )

    async def measure_voltage(self) -> Sample:
        def job(session: Session) -> Sample:
            volts = session.number(self._scpi.ask(session, [], [self._names.volts])[0])
            self._discharged |= not self._level and self._limit > 0 and volts < _DISCHARGED
            share, offset = self.specs.reading_error
            return Sample(volts, (share * abs(volts) + offset) * 2 / 3**0.5, limited=False)

        return await self._link.run(job)

    async def state(self) -> OutputState:
        def job(session: Session) -> OutputState:
            names = self._names
            output, mode = self._scpi.ask(session, [], [names.output.query, names.mode])
            return OutputState(_is_on(session, output), names.is_limited(session, mode))

        return await self._link.run(job)

    def survey(self, session: Session, values: dict[str, str]) -> list[str]:
        """Add this output's settings to `values`, and name those that could harm or mislead."""
        names = self._names
        queries = [each.query for each in (names.output, names.level, names.limit)]
        queries += [names.protection.query, *names.switches.values()]
        values.update(zip(queries, self._scpi.ask(session, [], queries), strict=True))
        unusual = [label for label, q in names.switches.items() if _is_on(session, values[q])]
        if (limit := session.number(values[names.limit.query])) > _LARGE_LIMIT:
            unusual.append(f"a current limit of {limit:g} A")
        return unusual

    def _apply(self, session: Session, level: float, limit: float) -> None:
        if not 0 <= level <= self.specs.most_volts:
            raise session.error(
                f"this output cannot give {level:g} V. Ask for 0 to {self.specs.most_volts:g} V."
            )
        self._discharged &= not level
        self._confirm(session, [self._names.level.command.format(spelt(level))], level, limit)
        self._level, self._limit = level, limit

    def _confirm(self, session: Session, commands: list[str], level: float, limit: float) -> None:
        # The slack is half of the coarsest programming step among the models.
        expected = [
            Expected("the level", self._names.level.query, level, 0, 0.0051),
            Expected("the limit", self._names.limit.query, limit, 0, 0.00051),
        ]
        replies = self._scpi.ask(session, commands, [each.name for each in expected])
        for each, reply in zip(expected, replies, strict=True):
            if problem := each.problem(session, reply):
                raise not_taken(session, problem)

    def _set_limit(self, session: Session) -> float:
        if not self._limit:
            raise session.error("the output is not set up. Set a voltage and a limit first.")
        return self._limit

    def _require_off(self, session: Session) -> None:
        if _is_on(session, session.query(self._names.output.query)):
            raise session.error("the output is on, so it cannot be set up. Switch it off first.")


class BenchSupply:
    """A supply of one or more outputs."""

    def __init__(
        self, link: Link, clock: Clock, scpi: Scpi, outputs: Sequence[tuple[Commands, OutputSpecs]]
    ) -> None:
        self._link = link
        self.outputs = tuple(Output(link, clock, scpi, *each) for each in outputs)

    async def settings_found(self) -> SettingsFound:
        def job(session: Session) -> SettingsFound:
            found = SettingsFound({}, [])
            for number, output in enumerate(self.outputs, 1):
                unusual = output.survey(session, found.values)
                found.unusual.extend(f"{text} on output {number}" for text in unusual)
            return found

        return await self._link.run(job)


def _is_on(session: Session, reply: str) -> bool:
    if reply.upper() not in ("ON", "OFF", "1", "0"):
        raise session.garbled(reply)
    return reply.upper() in ("ON", "1")
