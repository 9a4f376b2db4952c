"""What every scope does: arm, wait for an edge or a force, and keep the record.

Only the edge trigger is modelled: the other trigger modes can be chosen, but never fire.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from hilbench.sim.instruments.scope.record import Converter, Input, Record, clock_ratio
from hilbench.sim.instruments.scpi import Instrument, Parser, Reply
from hilbench.sim.instruments.syntax import Choice, Number, Unit, flag, within
from hilbench.sim.instruments.traits import Traits
from hilbench.sim.ports import Clock, ProbePort

AUTO_TRIGGER_SECONDS = 0.05  # how long the auto sweep waits for an edge
MOST_SWEEPS = 16  # that an average really takes; its noise follows the count asked for
SCALING_FIELDS = ("XINCrement", "XORigin", "XREFerence", "YINCrement", "YORigin", "YREFerence")


@dataclass
class Acquisition:
    """A single acquisition under way. Times are the rig's."""

    begins: float
    armed: float  # the pre-trigger part is full: an edge before this is missed
    searched: float
    deadline: float | None = None  # of a forced or automatic trigger
    trigger: float | None = None
    earlier: list[float] = field(default_factory=list)  # the triggers of an average's other sweeps


class Scope(Instrument):
    divisions: ClassVar[int] = 10
    timebase_error: ClassVar[float] = 25e-6
    offset_sign: ClassVar[int]  # of the offset that centres a positive voltage
    level_divisions: ClassVar[float]  # how far from mid-screen the trigger level can lie

    def __init__(self, ports: Sequence[ProbePort], clock: Clock, traits: Traits, idn: str) -> None:
        super().__init__(clock, traits, idn)
        self.counts["records"] = 0
        seed = traits.seed
        self.inputs = {n: Input(port, f"{seed} {n}") for n, port in enumerate(ports, 1)}
        self.channel_names = tuple(f"CHANnel{n}" for n in self.inputs)
        self._clock_ratio = clock_ratio(seed, self.timebase_error)
        self._last_read: Record | None = None
        self.pending: Acquisition | None = None
        self.running_since: float | None = None
        self.time_scale = 1e-6
        self.reset()
        self.on(":RUN", self.start)
        self.on(":STOP", self.stop)

    def reset(self) -> None:
        super().reset()
        for number, source in self.inputs.items():
            vars(source).update(vars(Input(source.port, source.seed, shown=number == 1)))
        self.position = 0.0
        self.time_mode = "MAIN"
        self.acquire_type = "NORM"
        self.average_count = 2
        self.trigger_mode = "EDGE"
        self.sweep = "AUTO"
        self.trigger_source = "CHAN1"
        self.slope = "POS"
        self.wave_source = "CHAN1"
        self.wave_format = "BYTE"
        self.wave_mode = "NORM"
        self.record: Record | None = None
        self.start()

    # What a model defines.

    def converter(self) -> Converter:
        raise NotImplementedError

    def depth(self) -> int:
        raise NotImplementedError

    def largest_offset(self, scale: float) -> float:
        raise NotImplementedError

    def origin(self) -> float:
        """Return the left edge of the screen, in seconds after the trigger."""
        return self.position - self.span / 2

    def rolling(self) -> bool:
        """A rolling trace has no trigger, and neither has an XY display."""
        return self.time_mode in ("ROLL", "XY")

    def on_trigger(self) -> None:
        """Let a model latch the trigger event."""

    def on_record(self, record: Record) -> None:
        """Let a model note something about each record that it keeps."""

    # Settings.

    @property
    def span(self) -> float:
        return self.time_scale * self.divisions

    @property
    def averages(self) -> int:
        """The number of sweeps that are averaged into one record."""
        return self.average_count if self.acquire_type == "AVER" else 1

    def control(
        self, pattern: str, parser: Parser, get: Callable[[], Reply], put: Callable[[Any], None]
    ) -> None:
        """Add a setting whose change starts any acquisition afresh."""

        def change(value: object) -> None:
            put(value)
            if self.running_since is not None:
                self.running_since = self.clock.now()
            elif self.pending:
                self.arm(max(0.0, self.pending.begins - self.clock.now()))

        self.setting(pattern, parser, get, change)

    def knob(self, pattern: str, parser: Parser, owner: object, name: str) -> None:
        self.control(pattern, parser, partial(getattr, owner, name), partial(setattr, owner, name))

    def add_input(self, root: str, source: Input, couplings: Choice, unit: str = "") -> None:
        self.knob(f"{root}:DISPlay", flag, source, "shown")
        self.knob(f"{root}:INVert", flag, source, "inverted")
        self.knob(f"{root}:COUPling", couplings, source, "coupling")
        self.keep(f"{root}:VERNier", flag, False)
        volts = Number(unit=unit)
        self.control(
            f"{root}:SCALe",
            volts,
            lambda: source.scale * source.probe,
            lambda scale: self.set_scale(root, source, scale / source.probe),
        )
        self.control(
            f"{root}:RANGe",
            volts,
            lambda: 8 * source.scale * source.probe,
            lambda span: self.set_scale(root, source, span / 8 / source.probe),
        )
        self.control(
            f"{root}:OFFSet",
            volts,
            lambda: self.offset_sign * source.centre * source.probe + 0.0,
            partial(self.set_offset, source),
        )

    def add_transfer(
        self, preamble: Callable[[], tuple[float, ...]], data: Callable[[], bytes]
    ) -> None:
        self.attribute(":WAVeform:SOURce", Choice(*self.channel_names), self, "wave_source")
        self.attribute(":WAVeform:FORMat", Choice("BYTE", "WORD", "ASCii"), self, "wave_format")
        self.on(":WAVeform:DATA?", data)
        self.on(":WAVeform:PREamble?", lambda: self.join(*preamble()))
        for index, name in enumerate(SCALING_FIELDS, 4):
            self.on(f":WAVeform:{name}?", lambda index=index: preamble()[index])

    def set_scale(self, root: str, source: Input, scale: float) -> None:
        source.scale = within(scale, 500e-6, 10)
        largest = self.largest_offset(scale)
        source.centre = max(-largest, min(source.centre, largest))

    def set_offset(self, source: Input, offset: float) -> None:
        largest = self.largest_offset(source.scale)
        source.centre = within(self.offset_sign * offset / source.probe, -largest, largest)

    def input_named(self, name: str) -> Input | None:
        return self.inputs[int(name[4:])] if name.startswith("CHAN") else None

    def trigger_level(self, name: str | None = None) -> float:
        source = self.input_named(name or self.trigger_source)
        return source.trigger_level * source.probe if source else 0.0

    def set_trigger_level(self, level: float, name: str | None = None) -> None:
        if source := self.input_named(name or self.trigger_source):
            reach = self.level_divisions * source.scale
            low, high = source.centre - reach, source.centre + reach
            source.trigger_level = within(level / source.probe, low, high)

    # Acquisition.

    def run(self, unit: Unit) -> Reply:
        self.advance()
        return super().run(unit)

    def start(self) -> None:
        self.pending = None
        self.running_since = self.clock.now()

    def stop(self) -> None:
        self._keep_live_record()
        self.pending = self.running_since = None

    def arm(self, latency: float = 0.0) -> Acquisition:
        begins = self.clock.now() + latency
        armed = begins + self.traits.timing.arm + self._pre_trigger()
        self.running_since = None
        self.pending = Acquisition(begins, armed, searched=armed)
        return self.pending

    def single(self, latency: float = 0.0) -> None:
        """Start a single acquisition after `latency` seconds, and count it."""
        self.counts["records"] += 1
        self.arm(latency)

    def force(self) -> None:
        if self.pending and self.pending.deadline is None:
            self.pending.deadline = max(self.clock.now(), self.pending.armed)
        elif self.running_since is not None:
            trigger = self.clock.now() + max(0.0, -self.origin())
            self.clock.wait_until(self._end(trigger))
            self._keep([trigger], live=True)

    def advance(self) -> None:
        """Catch up with the clock: the edge that was awaited may lie in the past."""
        pending = self.pending
        if pending is None or self.rolling():
            return
        now = self.clock.now()
        while (trigger := self._search(pending, now)) is not None and now >= self._end(trigger):
            if len(pending.earlier) + 1 >= min(self.averages, MOST_SWEEPS):
                if now >= self._end(trigger) + self.traits.timing.finish:
                    self._keep([*pending.earlier, trigger])
                    self.pending = None
                return
            # Assumption: a single acquisition takes all the sweeps of an average, and after one
            # forced sweep the others trigger automatically.
            pending.earlier.append(trigger)
            pending.trigger = None
            pending.searched = self._end(trigger) + self._pre_trigger()
            if pending.deadline is not None:
                pending.deadline = pending.searched + AUTO_TRIGGER_SECONDS

    def _search(self, pending: Acquisition, now: float) -> float | None:
        """Return the trigger of the present sweep, if it has come."""
        if pending.trigger is None:
            until = now if pending.deadline is None else min(now, pending.deadline)
            if until > pending.searched:
                pending.trigger = self._find_edge(pending.searched, until)
                pending.searched = until
            if pending.trigger is None and until == pending.deadline:
                pending.trigger = max(until, pending.searched)
            if pending.trigger is not None:
                self.on_trigger()
        return pending.trigger

    def hurry(self) -> None:
        """An ideal scope spares a client its polls. In the field each poll takes its time."""
        if not self.traits.field:
            self.skip_ahead()

    def skip_ahead(self) -> None:
        """At the fast pace, move the clock on to what is sure to come."""
        if self.clock.real or self.rolling():
            return
        if self.pending and self.pending.trigger is None:
            self.clock.wait_until(self.pending.searched)
            self.advance()
        self.finish_triggered()

    def finish_triggered(self) -> None:
        if self.pending and self.pending.trigger is not None:
            self.clock.wait_until(self._end(self.pending.trigger) + self.traits.timing.finish)
            self.advance()

    def shown_record(self) -> Record | None:
        """Return the record that a waveform query reads."""
        if self.running_since is not None:
            self.clock.wait_until(self._end(self.running_since + max(0.0, -self.origin())))
            self._keep_live_record()
        if self.fault == "stale_capture" and self._last_read:
            return self._last_read
        return self.record

    def describe(self, *triggers: float) -> Record:
        inputs = {number: replace(source) for number, source in self.inputs.items() if source.shown}
        return Record(
            triggers,
            self.origin(),
            self.span,
            self.depth(),
            self._clock_ratio,
            self.converter(),
            inputs,
            self.acquire_type,
            self.averages,
        )

    def codes(self, record: Record, points: int, first: int, count: int) -> NDArray[np.uint16]:
        if record.live and record is not self._last_read:
            self.counts["records"] += 1  # a running scope's sweeps count when they are read
        self._last_read = record
        self.spend(self.traits.timing.fetch)
        if self.fault == "overload":
            return np.full(count, 2**record.converter.bits - 1, np.uint16)
        return record.codes(int(self.wave_source[4:]), points, first, count, self.noise)

    def _pre_trigger(self) -> float:
        return max(0.0, -self.origin()) * self._clock_ratio

    def _end(self, trigger: float) -> float:
        return trigger + max(0.0, self.origin() + self.span) * self._clock_ratio

    def _keep(self, triggers: Sequence[float], live: bool = False) -> None:
        self.record = replace(self.describe(*triggers), live=live)
        self.on_record(self.record)

    def _keep_live_record(self) -> None:
        """Keep the last sweep that a running scope has finished, if there is one."""
        if self.running_since is None:
            return
        earliest = self.running_since + max(0.0, -self.origin())
        latest = self.clock.now() - self._end(0.0)
        if latest < earliest - 1e-9:
            return
        recent = max(earliest, latest - AUTO_TRIGGER_SECONDS)
        trigger = None if self.rolling() or recent >= latest else self._find_edge(recent, latest)
        if trigger is None and (self.sweep == "AUTO" or self.rolling()):
            trigger = latest
        elif trigger is None and earliest < recent:
            trigger = self._find_edge(earliest, recent)
        if trigger is not None:
            self._keep(self._sweeps_up_to(trigger, earliest), live=True)

    def _sweeps_up_to(self, last: float, earliest: float) -> list[float]:
        """Return the triggers of the sweeps that a running average holds."""
        triggers = [last]
        while len(triggers) < min(self.averages, MOST_SWEEPS):
            stop = triggers[-1] - self.span * self._clock_ratio
            if stop <= earliest:
                break
            edge = self._find_edge(max(earliest, stop - AUTO_TRIGGER_SECONDS), stop)
            triggers.append(stop if edge is None else edge)
        return triggers

    def _find_edge(self, start: float, stop: float) -> float | None:
        source = self.input_named(self.trigger_source)
        # Nothing is wired to the trigger sources that are not channels.
        if source is None or source.coupling == "GND" or self.trigger_mode != "EDGE":
            return None
        level = -source.trigger_level if source.inverted else source.trigger_level
        level = level / source.loading + source.blocked_volts(start, stop)
        slopes = {"POS": [True], "NEG": [False]}.get(self.slope, [True, False])
        edges = (source.port.find_edge(level, up != source.inverted, start, stop) for up in slopes)
        return min((edge for edge in edges if edge is not None), default=None)
