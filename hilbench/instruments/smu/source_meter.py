"""The SMU role: an instrument of one or more channels."""

from collections.abc import Callable, Sequence
from datetime import date

from hilbench.instruments.link import Link, Session
from hilbench.instruments.roles import SettingsFound
from hilbench.instruments.scpi_session import Language
from hilbench.instruments.smu.channel import Channel
from hilbench.instruments.smu.tables import Accuracy, Commands
from hilbench.links.clock import Clock

_TERMINALS = {"front": "FRON", "rear": "REAR"}


class SourceMeter:
    def __init__(
        self,
        link: Link,
        clock: Clock,
        language: Language,
        accuracy: Accuracy,
        channels: Sequence[tuple[Commands, Commands]],
        *,
        line_frequency: str,
        calibration_due: Callable[[Session], date | None] | None = None,
    ) -> None:
        """`channels` holds each one's commands for sourcing voltage and for sourcing current."""
        self.link = link
        self.clock = clock
        self.language = language
        self.accuracy = accuracy
        self.terminals: str | None = None  # as the instrument spells them
        self.channels = tuple(Channel(self, *commands) for commands in channels)
        self._commands = [voltage for voltage, _ in channels]
        self._line_query = line_frequency
        self._calibration_due = calibration_due
        self._line = (-1, 0.0)

    async def line_frequency(self) -> float:
        return await self.link.run(self.read_line_frequency)

    async def calibration_due(self) -> date | None:
        return await self.link.run(self._calibration_due) if self._calibration_due else None

    async def use_terminals(self, wired: str | None) -> str | None:
        if not (name := self._commands[0].terminals):
            return None
        if wired:
            # They are chosen as a channel is set up, since a change switches the output off.
            self.terminals = _TERMINALS[wired]
            return wired
        [found] = await self.link.run(lambda session: self._get(session, [name]))
        return "rear" if found.upper() == _TERMINALS["rear"] else "front"

    async def settings_found(self) -> SettingsFound:
        def job(session: Session) -> SettingsFound:
            found = SettingsFound({}, [])
            for number, each in enumerate(self._commands, 1):
                where = f" on channel {number}" * (len(self._commands) > 1)
                unusual = self._survey(session, each, found.values)
                found.unusual.extend(text + where for text in unusual)
            return found

        return await self.link.run(job)

    def read_line_frequency(self, session: Session) -> float:
        if self._line[0] != session.failures:
            [reply] = self.language.ask(session, [], [self._line_query])
            if session.number(reply) not in (50, 60):
                raise session.garbled(reply)
            self._line = (session.failures, float(reply))
        return self._line[1]

    def _survey(self, session: Session, channel: Commands, values: dict[str, str]) -> list[str]:
        """Add one channel's settings to `values`, and name those that would change a reading."""
        switches = dict(channel.switches)
        if channel.high_capacitance:
            switches["high-capacitance mode"] = channel.high_capacitance.name
        protection = channel.protection[0] if channel.protection else ""
        names = [channel.output, channel.level, channel.limit, channel.measure_range, channel.nplc]
        names += filter(None, [protection, channel.terminals, *switches.values()])
        values.update(zip(names, self._get(session, names), strict=True))
        unusual = [label for label, name in switches.items() if session.number(values[name])]
        if values.get(protection) in ("PROT2", "PROT5"):
            unusual.append(f"over-voltage protection at {values[protection][4:]} V")
        return unusual

    def _get(self, session: Session, names: Sequence[str]) -> list[str]:
        return self.language.ask(session, [], [self.language.getting(name) for name in names])
