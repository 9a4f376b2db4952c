"""Siglent SDS800X HD.

The commands are those of PyMeasure's and scopehal's drivers. A trap marked "seen" is from the
notes of a public driver that was run on an SDS824X HD.
"""

import math
from collections.abc import Sequence
from functools import partial
from typing import ClassVar

from hilbench.sim.instruments.scope.record import Converter, Input
from hilbench.sim.instruments.scope.siglent import Siglent, data_block
from hilbench.sim.instruments.scpi import Reply
from hilbench.sim.instruments.syntax import Choice, CommandError, Number, Unit, block
from hilbench.sim.instruments.traits import Traits
from hilbench.sim.ports import Clock, ProbePort

MOST_POINTS = 5_000_000  # of the record in one transfer; seen
TIMEBASE_SECONDS = 0.5  # the next command may be lost for this long; seen
_LONG_FORMS = {
    "NORM": "NORMal",
    "SING": "SINGle",
    "POS": "RISing",
    "NEG": "FALLing",
    "ALT": "ALTernate",
    "FSR": "FSRate",
    "FMD": "FMDepth",
    "MAIN": "YT",
    "PULS": "PULSe",
    "SLOP": "SLOPe",
}
_SHORT_FORMS = {"RIS": "POS", "FALL": "NEG", "YT": "MAIN"}


class Sds800x(Siglent):
    IDN: ClassVar = {
        2: "Siglent Technologies,SDS802X HD,{},3.8.12.1.1.3.8",
        4: "Siglent Technologies,SDS804X HD,{},3.8.12.1.1.3.8",
    }
    error_format = '{code:d},"{text}"'
    fastest_rate = 2e9
    # The largest depths are assumptions.
    depths = tuple((10**4, 10**5, 10**6, 10**7, top * 10**6) for top in (50, 25, 10))
    time_scales = (200e-12, 1000)

    def __init__(self, ports: Sequence[ProbePort], clock: Clock, traits: Traits, idn: str) -> None:
        super().__init__(ports, clock, traits, idn)
        self.keep(":CHDR", Choice("OFF", "SHORT", "LONG"), "OFF")
        for number, source in self.inputs.items():
            self._add_channel(f":CHANnel{number}", source)
        self.control(
            ":TIMebase:SCALe",
            Number(*self.time_scales),
            lambda: self.time_scale,
            self._set_timebase,
        )
        self.knob(":TIMebase:DELay", Number(-5e5, 5e5), self, "position")
        self._choice(":ACQuire:MODE", "time_mode", "YT", "XY", "ROLL")
        self._choice(":ACQuire:TYPE", "acquire_type", "NORMal", "PEAK")
        self._choice(":ACQuire:MMANagement", "management", "AUTO", "FSRate", "FMDepth")
        self.control(":ACQuire:MDEPth", self.depth_named, self.depth_text, self.set_depth)
        self.control(
            ":ACQuire:SRATe",
            Number(1, self.fastest_rate),
            lambda: self.depth() / self.span,
            partial(setattr, self, "_rate"),
        )
        self.on(":ACQuire:POINts?", lambda: float(self.depth()))
        self.keep(":ACQuire:SEQuence", Choice("OFF"), "OFF")
        self._add_trigger()
        self._add_waveform()

    def _choice(self, pattern: str, name: str, *words: str) -> None:
        """Add a setting that answers in its long form."""
        self.control(
            pattern,
            Choice(*words),
            lambda: _LONG_FORMS.get(getattr(self, name), getattr(self, name)),
            lambda word: setattr(self, name, _SHORT_FORMS.get(word, word)),
        )

    def _add_channel(self, root: str, source: Input) -> None:
        self.add_switch(f"{root}:SWITch", source, "shown")
        self.add_switch(f"{root}:INVert", source, "inverted")
        self.knob(f"{root}:COUPling", Choice("DC", "AC", "GND"), source, "coupling")
        self.control(
            f"{root}:BWLimit",
            _bandwidth_limited,
            lambda: "20M" if source.band_limited else "FULL",
            partial(setattr, source, "band_limited"),
        )

        def set_probe(kind: str, factor: float | None = None) -> None:
            if kind == "VAL" and factor is None:
                raise CommandError(-109)
            source.probe = factor or 1.0

        kinds = Choice("DEFault", "VALue")
        self.on(f"{root}:PROBe", set_probe, kinds, Number(1e-6, 1e6), required=1)
        self.on(f"{root}:PROBe?", lambda: source.probe)
        # Seen: a channel that is off drops its scale and offset without an error.
        self.control(
            f"{root}:SCALe",
            Number(),
            lambda: source.scale * source.probe,
            lambda v: self.set_scale(root, source, v / source.probe) if source.shown else None,
        )
        self.control(
            f"{root}:OFFSet",
            Number(),
            lambda: 0.0 - source.centre * source.probe,
            lambda volts: self.set_offset(source, volts) if source.shown else None,
        )
        self.keep(f"{root}:UNIT", Choice("V", "A"), "V")
        self.keep(f"{root}:IMPedance", Choice("ONEMeg"), "ONEMeg")
        self.keep(f"{root}:VISible", Choice("ON", "OFF"), "ON")
        self.keep(f"{root}:SKEW", Number(-100e-9, 100e-9), 0.0)

    def _add_trigger(self) -> None:
        self.setting(
            ":TRIGger:MODE",
            Choice("AUTO", "NORMal", "SINGle", "FTRIG"),
            lambda: _LONG_FORMS.get(self.sweep, self.sweep),
            self.set_sweep,
        )
        self.on(":TRIGger:RUN", lambda: self.set_sweep(self.sweep))
        self.on(":TRIGger:STOP", self.stop)
        self.on(":TRIGger:STATus?", self.status)
        self._choice(":TRIGger:TYPE", "trigger_mode", "EDGE", "PULSe", "SLOPe")
        self._choice(":TRIGger:EDGE:SLOPe", "slope", "RISing", "FALLing", "ALTernate")
        self.control(
            ":TRIGger:EDGE:SOURce",
            lambda text: "LINE" if text.upper() == "LINE" else self.source_named(text),
            lambda: self.trigger_source.replace("CHAN", "C"),
            self._set_trigger_source,
        )
        self.control(":TRIGger:EDGE:LEVel", Number(), self.trigger_level, self.set_trigger_level)
        self.keep(":TRIGger:EDGE:COUPling", Choice("DC", "AC", "LFREJect", "HFREJect"), "DC")
        self.keep(":TRIGger:EDGE:HOLDoff", Choice("OFF", "EVENts", "TIME"), "OFF")
        self.keep(":TRIGger:EDGE:NREJect", Choice("ON", "OFF"), "OFF")

    def _add_waveform(self) -> None:
        self.setting(
            ":WAVeform:SOURce",
            self.source_named,
            lambda: self.wave_source.replace("CHAN", "C"),
            partial(setattr, self, "wave_source"),
        )
        self.attribute(":WAVeform:WIDTh", Choice("BYTE", "WORD"), self, "wave_format")
        self.keep(":WAVeform:BYTeorder", Choice("LSB"), "LSB")
        for word, name, least in (
            ("STARt", "first", 0),
            ("INTerval", "stride", 1),
            ("POINt", "most", 0),
        ):
            self.attribute(f":WAVeform:{word}", Number(least, 10**8, whole=True), self, name)
        self.on(":WAVeform:MAXPoint?", lambda: MOST_POINTS)
        self.on(":WAVeform:PREamble?", self._preamble)
        self.on(":WAVeform:DATA?", self._data)

    def reset(self) -> None:
        super().reset()
        self.management, self._rate = "AUTO", self.fastest_rate
        self._busy_until = -math.inf

    def run(self, unit: Unit) -> Reply:
        """Seen: the command straight after a change of timebase can be lost."""
        busy, self._busy_until = self.clock.now() < self._busy_until, -math.inf
        return None if busy and not unit.query else super().run(unit)

    def converter(self) -> Converter:
        """The noise and the gain error are assumptions."""
        return Converter(12, 30 * 16, 0.005, gain_error=0.015)

    @property
    def sharing(self) -> int:
        return min(2, max(0, sum(source.shown for source in self.inputs.values()) - 1))

    @property
    def memory(self) -> int:
        return super().memory if self.management == "FMD" else self.depths[self.sharing][-1]

    def depth(self) -> int:
        fixed = max(1, round(self._rate * self.span))
        return min(super().depth(), fixed) if self.management == "FSR" else super().depth()

    def set_depth(self, step: int) -> None:
        """Seen: a depth is dropped unless the memory management is by depth."""
        if self.management == "FMD":
            super().set_depth(step)

    def _set_timebase(self, seconds: float) -> None:
        """Seen: a stopped scope drops a new timebase."""
        if self.traits.field and self.stopped:
            return
        self.set_time_scale(seconds)
        if self.traits.has("loses the command after a new timebase"):
            self._busy_until = self.clock.now() + TIMEBASE_SECONDS

    def _set_trigger_source(self, name: str) -> None:
        """Seen: a channel that is off is replaced by the mains."""
        source = self.input_named(name)
        self.trigger_source = name if source and source.shown else "LINE"

    def set_sweep(self, sweep: str) -> None:
        """FTRIG forces the acquisition under way, or else takes one of its own."""
        if sweep != "FTRIG" or not self.pending:
            super().set_sweep(sweep)
        if sweep == "FTRIG":
            self.sweep = sweep
            self.force()

    def status(self) -> str:
        """scopehal also knows the word FStop. That it follows a forced trigger is an assumption."""
        forced = self.stopped and self.sweep == "FTRIG" and self.traits.has("says FStop")
        return "FStop" if forced else super().status()

    def _prefix(self, word: bytes) -> bytes:
        return word if self.traits.has("names its blocks") else b""

    def _preamble(self) -> bytes:
        """The scale and the offset are those at the connector, without the probe's factor."""
        word = self.wave_format == "WORD"
        fields: list[tuple[int, str, float]] = []
        if found := self.readable():
            record, source = found
            fields = [
                (156, "f", source.scale),
                (160, "f", -source.centre),
                (164, "f", 30 * 256 if word else 30),
                (180, "d", record.origin + record.span / 2),
            ]
        return self._prefix(b"DESC,") + block(self.descriptor(word, fields), 9)

    def _data(self) -> bytes:
        """Seen: a start beyond the record's end gets no reply."""
        found = self.readable()
        if found and self.first >= found[0].depth:
            raise CommandError(-222)
        data = self.samples(self.wave_format == "WORD", MOST_POINTS)
        return self._prefix(b"DAT2,") + data_block(data)


def _bandwidth_limited(text: str) -> bool:
    if text.upper() not in ("FULL", "20M"):
        raise CommandError(-224)
    return text.upper() == "20M"
