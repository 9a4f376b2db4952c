"""Keysight InfiniiVision DSOX1202G and DSOX1204G.

Commands: the InfiniiVision X-Series programmer's guides. The forms of `:CHANnel<n>?` and
`:TIMebase?` are those that PyMeasure's DSOX1102G driver parses.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import ClassVar

import numpy as np

from hilbench.sim.instruments.scope.acquisition import AUTO_TRIGGER_SECONDS, Scope
from hilbench.sim.instruments.scope.record import Converter, Input, Record
from hilbench.sim.instruments.syntax import Choice, CommandError, Number, block, flag, string
from hilbench.sim.instruments.traits import Traits
from hilbench.sim.ports import Clock, ProbePort

CODES_PER_DIVISION = 199 / 8  # a preamble's y increment is 40.2 mV at 1 V/div
CONVERTER = Converter(8, CODES_PER_DIVISION, 0.6 / CODES_PER_DIVISION, gain_error=0.02)
# High resolution averages neighbouring samples: 12 bits at 20 µs/div and slower.
SMOOTHED = Converter(12, 16 * CODES_PER_DIVISION, CONVERTER.noise_divisions / 4, gain_error=0.02)
SAMPLES_PER_SECOND = 1e9
MEMORY_POINTS = 1_000_000
MEASUREMENT_POINTS = 62_500
AVERAGE_POINTS = 1000  # 2000 X-Series programmer's guide, page 631
# Fixate pull request 53: a DSOX1102G misses what follows *RST, and a pause of 20 ms is enough.
DEAF_SECONDS = 0.015
CONNECT_SECONDS = 10.0  # scopehal pull request 1056, on a DSO-X 2024A
RUN_BIT, WAIT_BIT = 8, 32  # of the operation status register


class InfiniiVision(Scope):
    IDN: ClassVar = {
        2: "KEYSIGHT TECHNOLOGIES,DSOX1202G,{},02.10.2019111333",
        4: "KEYSIGHT TECHNOLOGIES,DSOX1204G,{},02.10.2019111333",
    }
    real_format = "{:+.8E}"
    whole_format = "{:+d}"
    offset_sign = 1
    level_divisions = 6

    def __init__(self, ports: Sequence[ProbePort], clock: Clock, traits: Traits, idn: str) -> None:
        super().__init__(ports, clock, traits, idn)
        self._armed = self._triggered = self._digitizing = False
        # Each was seen on one model of the family. Here some instruments have each.
        self.deaf_seconds = DEAF_SECONDS * traits.has("deaf after a reset")
        self.connect_seconds = CONNECT_SECONDS * traits.has("silent after connecting", 1 / 3)
        for number, source in self.inputs.items():
            self._add_channel(number, source)
        self._add_timebase()
        self._add_trigger()
        self._add_waveform()

        types = Choice("NORMal", "AVERage", "HRESolution", "PEAK")
        self.knob(":ACQuire:TYPE", types, self, "acquire_type")
        self.keep(":ACQuire:MODE", Choice("RTIMe", "SEGMented"), "RTIM")
        self.knob(":ACQuire:COUNt", Number(2, 65536, whole=True), self, "average_count")
        self.keep(":ACQuire:COMPlete", Number(100, 100, whole=True), 100)
        self.on(":ACQuire:POINts[:ANALog]?", self.depth)
        self.on(":ACQuire:SRATe[:ANALog]?", lambda: self.depth() / self.span)

        channel = Choice(*self.channel_names)
        self.on(":SINGle", self._single)
        self.on(":DIGitize", self._digitize, *[channel] * len(ports), required=0)
        self.on(":AER?", self._read_armed)
        self.on(":TER?", self._read_triggered)
        self.on(":OPERegister:CONDition?", self._condition)
        self.on(":RSTate?", self._run_state)
        self.on(":VIEW", partial(self._show, True), channel)
        self.on(":BLANk", partial(self._show, False), channel)
        self.on(":STATus?", lambda name: self.inputs[int(name[4:])].shown, channel)
        self.on(":SYSTem:PRESet", self.reset)
        self.keep(":SYSTem:LOCK", flag, False)
        self.on("*OPT?", lambda: "0")

    def _add_channel(self, number: int, source: Input) -> None:
        root = f":CHANnel{number}"
        self.add_input(root, source, Choice("AC", "DC"), unit="V")
        self.knob(f"{root}:PROBe", Number(0.1, 10_000), source, "probe")
        self.knob(f"{root}:BWLimit", flag, source, "band_limited")
        self.keep(f"{root}:UNITs", Choice("VOLT", "AMPere"), "VOLT")
        self.keep(f"{root}:IMPedance", Choice("ONEMeg"), "ONEM")
        self.keep(f"{root}:PROBe:SKEW", Number(-100e-9, 100e-9, unit="S"), 0.0)
        self.keep(f"{root}:PROBe:STYPe", Choice("SINGle", "DIFFerential"), "SING")
        self.keep(f"{root}:LABel", lambda text: f'"{string(text)[:10].upper()}"', f'"{number}"')
        fields = "RANG OFFS COUP IMP DISP BWL INV UNIT PROB PROB:SKEW"
        self.on(f"{root}?", lambda: self._summary(f":CHAN{number}", fields) + ";STYP SING")

    def _add_timebase(self) -> None:
        self.knob(":TIMebase:MODE", Choice("MAIN", "WINDow", "XY", "ROLL"), self, "time_mode")
        self.knob(":TIMebase[:MAIN]:SCALe", Number(2e-9, 50, unit="S"), self, "time_scale")
        self.control(
            ":TIMebase[:MAIN]:RANGe",
            Number(20e-9, 500, unit="S"),
            lambda: self.span,
            lambda span: setattr(self, "time_scale", span / self.divisions),
        )
        for name in ("POSition", "DELay"):
            self.knob(f":TIMebase[:MAIN]:{name}", Number(-500, 500, unit="S"), self, "position")
        self.knob(":TIMebase:REFerence", Choice("LEFT", "CENTer", "RIGHt"), self, "_reference")
        self.keep(":TIMebase:VERNier", flag, False)
        self.on(":TIMebase?", lambda: self._summary(":TIM", "MODE REF MAIN:RANG POS"))

    def _add_trigger(self) -> None:
        sources = Choice(*self.channel_names, "EXTernal", "LINE", "WGEN")
        slopes = Choice("POSitive", "NEGative", "EITHer", "ALTernate")
        self.knob(":TRIGger:MODE", Choice("EDGE", "GLITch", "PATTern", "TV"), self, "trigger_mode")
        self.knob(":TRIGger:SWEep", Choice("AUTO", "NORMal"), self, "sweep")
        self.knob(":TRIGger[:EDGE]:SOURce", sources, self, "trigger_source")
        self.knob(":TRIGger[:EDGE]:SLOPe", slopes, self, "slope")
        level = Number(unit="V")
        self.on(":TRIGger[:EDGE]:LEVel", self.set_trigger_level, level, sources, required=1)
        self.on(":TRIGger[:EDGE]:LEVel?", self.trigger_level, sources, required=0)
        self.keep(":TRIGger[:EDGE]:COUPling", Choice("AC", "DC", "LFReject"), "DC")
        self.keep(":TRIGger[:EDGE]:REJect", Choice("OFF", "LFReject", "HFReject"), "OFF")
        self.keep(":TRIGger:NREJect", flag, False)
        self.keep(":TRIGger:HFReject", flag, False)
        self.keep(":TRIGger:HOLDoff", Number(60e-9, 10, unit="S"), 60e-9)
        self.on(":TRIGger:FORCe", self.force)

    def _add_waveform(self) -> None:
        modes = Choice("NORMal", "MAXimum", "RAW")
        self.attribute(":WAVeform:POINts:MODE", modes, self, "wave_mode")
        self.attribute(":WAVeform:UNSigned", flag, self, "_unsigned")
        self.attribute(":WAVeform:BYTeorder", Choice("LSBFirst", "MSBFirst"), self, "_byte_order")
        self.setting(
            ":WAVeform:POINts",
            Number(100, 8_000_000, whole=True),
            lambda: self._points(self.record or self.describe(0.0)),
            partial(setattr, self, "_asked_points"),
        )
        self.on(":WAVeform:TYPE?", lambda: self.acquire_type)
        self.on(":WAVeform:COUNt?", lambda: self.averages)
        self.add_transfer(lambda: self._preamble(self._readable()), self._data)

    def reset(self) -> None:
        super().reset()
        for source in self.inputs.values():
            source.probe, source.scale = 10.0, 0.5
        self.time_scale = 100e-6
        self.average_count = 8
        self._reference = "CENT"
        self._asked_points = 1000
        self._unsigned = True
        self._byte_order = "MSBF"
        self._arming = False

    def converter(self) -> Converter:
        if self.acquire_type == "HRES" and self.time_scale >= 20e-6:
            return SMOOTHED
        if self.acquire_type == "AVER":
            return replace(SMOOTHED, noise_divisions=CONVERTER.noise_divisions)
        return CONVERTER

    def depth(self) -> int:
        return min(MEMORY_POINTS, round(self.span * SAMPLES_PER_SECOND))

    def largest_offset(self, scale: float) -> float:
        return 2.0 if scale <= 0.2 else 100.0

    def origin(self) -> float:
        """LEFT and RIGHt lie one division inside the screen."""
        return self.position - {"LEFT": 1, "CENT": 5, "RIGH": 9}[self._reference] * self.time_scale

    def on_trigger(self) -> None:
        self._triggered = True

    def clear_status(self) -> None:
        super().clear_status()
        self._note_arming()
        self._armed = self._triggered = False

    def stop(self) -> None:
        self._note_arming()
        self._arming = False
        super().stop()

    def device_clear(self) -> None:
        if self._digitizing:
            self.stop()

    def _summary(self, root: str, fields: str) -> str:
        names = fields.split()
        values = (self.execute(";".join(f"{root}:{name}?" for name in names)) or b"").split(b";")
        pairs = (f"{name} {value.decode()}" for name, value in zip(names, values, strict=True))
        return f"{root}:" + ";".join(pairs)

    def _show(self, shown: bool, name: str) -> None:
        self.inputs[int(name[4:])].shown = shown

    def _single(self) -> None:
        """Whatever the sweep, this waits for an edge or a force."""
        self.record = None
        self._arming = True
        self.single()

    def _digitize(self, *names: str) -> None:
        """Hold up this connection until the record is complete."""
        if self.time_mode != "MAIN":
            raise CommandError(-221)
        if names:
            for number, source in self.inputs.items():
                source.shown = f"CHAN{number}" in names
        self._single()
        pending = self.pending
        if pending and self.sweep == "AUTO":
            pending.deadline = pending.armed + AUTO_TRIGGER_SECONDS
        self._digitizing = True
        while self.pending is pending and not self.switched_off.is_set():
            self.spend(AUTO_TRIGGER_SECONDS / 10)
            self.advance()
            self.skip_ahead()
            if self.pending is pending:
                self.lock.wait(0.002)  # another connection may force or stop it
        self._digitizing = False

    def _note_arming(self) -> None:
        if self._arming and (self.pending is None or self.clock.now() >= self.pending.armed):
            self._armed, self._arming = True, False

    def _read_armed(self) -> int:
        if self.pending and not self.clock.real and not self.traits.field:
            self.clock.wait_until(self.pending.armed)
        self._note_arming()
        armed, self._armed = self._armed, False
        return int(armed or self.running_since is not None)

    def _read_triggered(self) -> int:
        self.hurry()
        triggered, self._triggered = self._triggered, False
        return int(triggered)

    def _condition(self) -> int:
        self.hurry()
        if self.pending:
            waiting = self.pending.trigger is None and self.clock.now() >= self.pending.armed
            return RUN_BIT + WAIT_BIT * waiting
        return RUN_BIT * (self.running_since is not None)

    def _run_state(self) -> str:
        self.hurry()
        return "SING" if self.pending else "STOP" if self.running_since is None else "RUN"

    def _readable(self) -> Record:
        if self.time_mode == "XY":  # an assumption: such a display has no record against time
            raise CommandError(-221)
        self.finish_triggered()
        record = self.shown_record()
        if record is None or int(self.wave_source[4:]) not in record.inputs:
            raise CommandError(109, "No Data For Operation")
        return record

    def _points(self, record: Record) -> int:
        """Every nth point is sent, so there may be fewer than were asked for."""
        raw = self.wave_mode != "NORM" and self.running_since is None
        most = self._asked_points if raw else min(self._asked_points, MEASUREMENT_POINTS)
        if record.acquire_type == "AVER":
            most = min(most, AVERAGE_POINTS)
        return record.depth // math.ceil(record.depth / most)

    def _preamble(self, record: Record) -> tuple[float, ...]:
        source = record.inputs[int(self.wave_source[4:])]
        steps = 1 if self.wave_format == "BYTE" else 256
        points = self._points(record)
        return (
            {"BYTE": 0, "WORD": 1, "ASC": 4}[self.wave_format],
            {"NORM": 0, "PEAK": 1, "AVER": 2, "HRES": 3}[self.acquire_type],
            points,
            record.averages,
            record.span / points,
            record.origin,
            0,
            source.scale * source.probe / CODES_PER_DIVISION / steps,
            source.centre * source.probe,
            128 * steps * self._unsigned,
        )

    def _data(self) -> bytes:
        record = self._readable()
        points = self._points(record)
        codes = self.codes(record, points, 0, points) << (16 - record.converter.bits)
        # Code 0 would mean a hole; 1 and 255 mean clipped.
        words = np.clip(codes, 0x0100, 0xFF00)
        if self.wave_format == "ASC":
            step, centre = self._preamble(record)[7:9]
            volts = (words - 32768.0) * step + centre
            return block(",".join(f"{value: .5e}" for value in volts).encode(), 8)
        if not self._unsigned:
            words = words ^ 0x8000
        if self.wave_format == "BYTE":
            return block((words >> 8).astype(np.uint8).tobytes(), 8)
        return block(words.astype("<u2" if self._byte_order == "LSBF" else ">u2").tobytes(), 8)
