"""The DMM role, for any model that a `Model` table describes."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from hilbench.instruments.link import Link, Session
from hilbench.instruments.roles import CurrentRange, Sample, SettingsFound
from hilbench.instruments.scpi_session import Expected, Scpi, confirm, not_taken

_OVERLOAD = 9e37
_SHORT_APERTURE = 1e-4  # of the range, added to the error under one line cycle
_RESET_SECONDS = 3.0
_FUNCTION, _RANGE = ":SENS:FUNC", ":SENS:CURR:RANG"


@dataclass(frozen=True)
class Model:
    ranges: Sequence[CurrentRange]  # the smallest first
    set_up: Sequence[str]  # what follows a reset and the choice of DC current
    # On/off settings that a reset switches off, by the name under which a user is told of them.
    switches: Mapping[str, str]
    cycles: Sequence[float] = ()  # the only apertures, in line cycles, of a model that has steps
    switches_without_break: bool = False


class Multimeter:
    """A DMM in series with a rail. It is always on a fixed range."""

    def __init__(self, link: Link, model: Model) -> None:
        self.ranges = model.ranges
        self.switches_without_break = model.switches_without_break
        self._link = link
        self._model = model
        self._scpi = Scpi()
        self._range: CurrentRange | None = None
        self._prepared_at = -1
        self._aperture = (-1, 0.0)  # the count of failures at which it was set, and its seconds
        self._line = 0.0

    async def prepare(self, amps: float) -> None:
        def job(session: Session) -> None:
            if self._prepared_at != session.failures:
                self._range, self._aperture = None, (-1, 0.0)
                self._scpi.ask(session, ["*RST"], ["*OPC?"], _RESET_SECONDS)
                self._scpi.ask(session, [f'{_FUNCTION} "CURR:DC"', *self._model.set_up], [])
            self._set_range(session, amps)
            self._prepared_at = session.failures

        await self._link.run(job)

    async def set_current_range(self, amps: float) -> None:
        await self._link.run(lambda session: self._set_range(session, amps))

    async def measure(self, aperture: float) -> Sample:
        return await self._link.run(lambda session: self._measure(session, aperture))

    def expect(self, aperture: float) -> None:
        """Do nothing, since the meter zeroes itself with every reading."""

    async def volts_input(self) -> float:
        def job(session: Session) -> float:
            self._range, self._prepared_at = None, -1
            [reply] = self._scpi.ask(session, [f'{_FUNCTION} "VOLT:DC"'], [":READ?"], 2.0)
            return session.number(reply)

        return await self._link.run(job)

    async def terminals(self) -> str:
        [side] = await self._link.run(lambda session: self._scpi.ask(session, [], [":ROUT:TERM?"]))
        return "rear" if side.upper() == "REAR" else "front"

    async def line_frequency(self) -> float:
        return await self._link.run(self._line_frequency)

    async def settings_found(self) -> SettingsFound:
        def job(session: Session) -> SettingsFound:
            switches = {"autorange": f"{_RANGE}:AUTO", **self._model.switches}
            names = [_FUNCTION, _RANGE, ":SENS:CURR:NPLC", ":ROUT:TERM", *switches.values()]
            replies = self._scpi.ask(session, [], [f"{name}?" for name in names])
            values = dict(zip(names, replies, strict=True))
            unusual = [label for label, name in switches.items() if session.number(values[name])]
            return SettingsFound(values, unusual)

        return await self._link.run(job)

    def _line_frequency(self, session: Session) -> float:
        if not self._line:
            [reply] = self._scpi.ask(session, [], [":SYST:LFR?"])
            if session.number(reply) not in (50, 60):
                raise session.garbled(reply)
            self._line = float(reply)
        return self._line

    def _set_range(self, session: Session, amps: float) -> None:
        fitting = [each for each in self.ranges if amps <= each.amps * (1 + 1e-9)]
        if not fitting:
            raise session.error(
                f"no range holds {amps:g} A. Ask for at most {self.ranges[-1].amps:g} A."
            )
        if fitting[0] != self._range:
            self._range, span = None, fitting[0].amps
            command = self._scpi.setting(_RANGE, span)
            confirm(self._scpi, session, [command], [Expected("the range", _RANGE, span)])
            self._range = fitting[0]

    def _set_aperture(self, session: Session, wanted: float) -> float:
        """Set the aperture, or the next longer one that the model has, and return its seconds."""
        line = self._line_frequency(session)
        if steps := self._model.cycles:
            cycles = next((n for n in steps if n >= 0.999 * wanted * line), steps[-1])
            setting, seconds = Expected("the aperture", ":SENS:CURR:NPLC", cycles), cycles / line
        else:
            setting = Expected("the aperture", ":SENS:CURR:APER", wanted, slack=2e-6)
            seconds = wanted
        if self._aperture != (session.failures, seconds):
            command = self._scpi.setting(setting.name, setting.value)
            confirm(self._scpi, session, [command], [setting])
            self._aperture = (session.failures, seconds)
        return seconds

    def _measure(self, session: Session, aperture: float) -> Sample:
        if not (span := self._range):
            raise session.error("the meter is not set up. Prepare it first.")
        seconds = self._set_aperture(session, aperture)
        # :MEAS? would restore autorange, which can open the circuit. Auto-zero doubles the time.
        queries = [f"{_FUNCTION}?", f"{_RANGE}?", ":READ?"]
        function, found, reply = self._scpi.ask(session, [], queries, 3 * seconds)
        if function.strip('"').upper() not in ("CURR", "CURR:DC"):
            raise not_taken(session, f"the function is {function[:20]}, not DC current.")
        if problem := Expected("the range", _RANGE, span.amps).problem(session, found):
            raise not_taken(session, problem)
        if abs(amps := session.number(reply)) >= _OVERLOAD:
            return Sample(math.nan, math.nan, limited=False)
        bound = span.error(amps) + _SHORT_APERTURE * span.amps * (seconds * self._line < 0.999)
        other = None if math.isclose(seconds, aperture, rel_tol=1e-3) else seconds
        # The bound is taken as rectangular, and expanded with k = 2.
        return Sample(amps, bound * 2 / math.sqrt(3), limited=False, aperture=other)
