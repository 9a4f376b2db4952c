"""What Rigol's DS1000Z and DHO800 share. Commands: the programming guide of each."""

from collections.abc import Sequence
from typing import ClassVar

import numpy as np
from numpy.typing import NDArray

from hilbench.sim.instruments.scope.acquisition import Scope
from hilbench.sim.instruments.scope.record import Input, Record
from hilbench.sim.instruments.scpi import Parser
from hilbench.sim.instruments.syntax import Choice, CommandError, Number, block, flag, within
from hilbench.sim.instruments.traits import Traits
from hilbench.sim.ports import Clock, ProbePort

# After :SINGle the status still reads STOP, and the old record is still there, for this long.
# Public drivers work round the effect; the figure is an estimate.
REARM_SECONDS = 0.02
FIELD_REARM_SECONDS = 0.06  # long enough to outlast a query


class Rigol(Scope):
    error_format = '{code:d},"{text}"'
    error_texts: ClassVar = {-113: "Undefined header; command cannot be found"}
    offset_sign = -1

    probes: ClassVar[tuple[float, ...]]
    acquire_types: ClassVar[Choice]
    fastest_rate: ClassVar[float]  # with one channel on
    depths: ClassVar[tuple[tuple[int, ...], ...]]  # with one, two and more channels on
    chunks: ClassVar[dict[str, int]] = {}  # the most points in one reply, by format

    def __init__(self, ports: Sequence[ProbePort], clock: Clock, traits: Traits, idn: str) -> None:
        super().__init__(ports, clock, traits, idn)
        for number, source in self.inputs.items():
            self._add_channel(f":CHANnel{number}", source)
        self._add_trigger()
        self._add_waveform()
        self.control(
            ":TIMebase[:MAIN]:SCALe", Number(5e-9, 50), self.stated_time_scale, self.set_time_scale
        )
        self.control(":TIMebase[:MAIN][:OFFSet]", Number(), lambda: self.position, self._position)
        self.control(
            ":TIMebase:MODE",
            Choice("MAIN", "XY", "ROLL"),
            lambda: "ROLL" if self.rolling() and self.time_mode != "XY" else self.time_mode,
            lambda mode: setattr(self, "time_mode", mode),
        )
        self.keep(":TIMebase:DELay:ENABle", flag, False)
        self.knob(":ACQuire:TYPE", self.acquire_types, self, "acquire_type")
        self.knob(":ACQuire:AVERages", Number(2, 65536, whole=True), self, "average_count")
        self.control(":ACQuire:MDEPth", self._depth_step, self.depth_text, self.set_depth)
        self.on(":ACQuire:SRATe?", self.stated_rate)
        self.on(":SINGle", lambda: self._set_sweep("SING"))
        self.on(":TFORce", self._force)
        self.on(":CLEar", lambda: setattr(self, "record", None))

    def _add_channel(self, root: str, source: Input) -> None:
        self.add_input(root, source, Choice("AC", "DC", "GND"))
        self.knob(f"{root}:PROBe", self._probe, source, "probe")
        self.control(
            f"{root}:BWLimit",
            _one_of("20M", "OFF"),
            lambda: "20M" if source.band_limited else "OFF",
            lambda limit: setattr(source, "band_limited", limit == "20M"),
        )
        self.keep(f"{root}:UNITs", Choice("VOLTage", "WATT", "AMPere", "UNKNown"), "VOLT")
        self.keep(f"{root}:TCALibrate", Number(-100e-9, 100e-9), 0.0)

    def _add_trigger(self) -> None:
        sweeps = Choice("AUTO", "NORMal", "SINGle")
        self.knob(":TRIGger:MODE", Choice("EDGE", "PULSe", "SLOPe", "VIDeo"), self, "trigger_mode")
        self.setting(":TRIGger:SWEep", sweeps, lambda: self.sweep, self._set_sweep)
        self.on(":TRIGger:STATus?", self._status)
        sources = Choice(*self.channel_names, "AC", "EXT")
        self.knob(":TRIGger:EDGe:SOURce", sources, self, "trigger_source")
        self.knob(":TRIGger:EDGe:SLOPe", Choice("POSitive", "NEGative", "RFALl"), self, "slope")
        self.control(":TRIGger:EDGe:LEVel", Number(), self.trigger_level, self.set_trigger_level)
        self.keep(":TRIGger:COUPling", Choice("AC", "DC", "LFReject", "HFReject"), "DC")
        self.keep(":TRIGger:HOLDoff", Number(8e-9, 10), 16e-9)
        self.keep(":TRIGger:NREJect", flag, False)

    def _add_waveform(self) -> None:
        modes = Choice("NORMal", "MAXimum", "RAW")
        self.setting(":WAVeform:MODE", modes, lambda: self.wave_mode, self.set_wave_mode)
        point = Number(1, self.depths[0][-1], whole=True)
        self.attribute(":WAVeform:STARt", point, self, "first")
        self.attribute(":WAVeform:STOP", point, self, "last")
        self.add_transfer(self._preamble, self._data)

    def reset(self) -> None:
        super().reset()
        self.depth_step: int | None = None  # an index into the depths; None is AUTO
        self.first, self.last = 1, self.screen_points
        self.stated_points = self.screen_points

    # What a model defines.

    def depth_text(self) -> str:
        raise NotImplementedError

    def scaling(self) -> tuple[float, int]:
        """Codes in a division, and the code at mid-screen, in the present format."""
        raise NotImplementedError

    def transfer_codes(self, codes: NDArray[np.uint16]) -> NDArray[np.uint16]:
        """Return the converter's codes, as the present format sends them."""
        raise NotImplementedError

    def stated_time_scale(self) -> float:
        """Return the answer to :TIMebase:SCALe?, in seconds a division."""
        return self.time_scale

    def stated_rate(self) -> float:
        """Return the answer to :ACQuire:SRATe?, in samples a second."""
        return self.depth() / self.span

    def set_time_scale(self, seconds: float) -> None:
        self.time_scale = seconds

    def set_wave_mode(self, mode: str) -> None:
        """The preamble's point count is refreshed here, and not by a new record."""
        self.wave_mode = mode
        self.stated_points = self._points(self.record or self.describe(0.0))

    # Settings.

    @property
    def screen_points(self) -> int:
        return 100 * self.divisions

    @property
    def sharing(self) -> int:
        """0, 1 or 2 as one, two or more channels share the converter and the memory."""
        return min(2, max(0, sum(source.shown for source in self.inputs.values()) - 1))

    @property
    def memory(self) -> int:
        depths = self.depths[self.sharing]
        return depths[-1 if self.depth_step is None else min(self.depth_step, len(depths) - 1)]

    def depth(self) -> int:
        return min(self.memory, round(self.span * self.fastest_rate / 2**self.sharing))

    def _depth_step(self, text: str) -> int | None:
        word = text.upper()
        if word == "AUTO":
            return None
        points = Number()(word.replace("K", "E3").replace("M", "E6"))
        if points not in self.depths[self.sharing]:
            raise CommandError(-224)
        return self.depths[self.sharing].index(int(points))

    def set_depth(self, step: int | None) -> None:
        self.depth_step = step

    def _probe(self, text: str) -> float:
        if (factor := Number()(text)) not in self.probes:
            raise CommandError(-224)
        return factor

    def _position(self, seconds: float) -> None:
        """The trigger cannot lie beyond the right edge of the screen."""
        self.position = within(seconds, -self.span / 2, max(1.0, 10 * self.span))

    # Acquisition.

    def start(self) -> None:
        if self.sweep == "SING":
            self.sweep = "AUTO"
        super().start()

    def _set_sweep(self, sweep: str) -> None:
        self.sweep = sweep
        if sweep == "SING":
            was_stopped = self.running_since is None and self.pending is None
            latency = FIELD_REARM_SECONDS if self.traits.field else REARM_SECONDS
            self.single(latency if was_stopped else 0.0)
        elif self.pending:
            self.start()

    def _force(self) -> None:
        if self.sweep != "AUTO" and not self.rolling():
            self.force()

    @property
    def _stopped(self) -> bool:
        """Return whether the scope looks stopped, which it still does just after :SINGle."""
        if self.pending:
            return self.clock.now() < self.pending.begins
        return self.running_since is None

    def _status(self) -> str:
        if self._stopped:
            return "STOP"
        pending = self.pending
        if self.rolling():
            return "RUN"
        if pending is None:
            return "AUTO" if self.sweep == "AUTO" else "WAIT"
        armed = self.clock.now() >= pending.armed
        status = "TD" if pending.trigger is not None else "WAIT" if armed else "RUN"
        self.hurry()
        return status

    # Transfer.

    def _points(self, record: Record) -> int:
        return record.depth if self.wave_mode != "NORM" and self._stopped else self.screen_points

    def _preamble(self) -> tuple[float, ...]:
        number = int(self.wave_source[4:])
        record = self.shown_record() or self.describe(0.0)
        source = record.inputs.get(number, self.inputs[number])
        codes_per_division, reference = self.scaling()
        return (
            ("BYTE", "WORD", "ASC").index(self.wave_format),
            ("NORM", "MAX", "RAW").index(self.wave_mode),
            self.stated_points,
            record.averages,
            record.span / self._points(record),
            record.origin,
            0,
            source.scale * source.probe / codes_per_division,
            round(-source.centre / source.scale * codes_per_division),  # in codes, not volts
            reference,
        )

    def _chunk(self) -> NDArray[np.uint16]:
        """Return the points from STARt to STOP, or none when they cannot be read."""
        nothing = np.zeros(0, np.uint16)
        if not self._stopped and (self.pending or self.wave_mode == "RAW"):
            return nothing
        record = self.shown_record()
        if record is None or int(self.wave_source[4:]) not in record.inputs:
            return nothing
        points = self._points(record)
        count = min(self.last, points) - self.first + 1
        if not 0 < count <= self.chunks.get(self.wave_format, count):
            self.log(CommandError(-222))
            return nothing
        return self.transfer_codes(self.codes(record, points, self.first - 1, count))

    def _data(self) -> bytes:
        codes = self._chunk()
        if self.wave_format != "ASC":
            return block(codes.astype("u1" if self.wave_format == "BYTE" else "<u2").tobytes(), 9)
        step, origin, reference = self._preamble()[7:]
        volts = (codes - float(origin + reference)) * step
        return self.frame_text(",".join(f"{value:.6e}" for value in volts).encode())

    def frame_text(self, text: bytes) -> bytes:
        return block(text, 9)


def _one_of(*words: str) -> Parser:
    def parse(text: str) -> str:
        if text.upper() not in words:
            raise CommandError(-224)
        return text.upper()

    return parse
