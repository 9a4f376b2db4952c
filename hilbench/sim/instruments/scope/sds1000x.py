"""Siglent SDS1000X-E, whose dialect is not SCPI.

The commands are those of scopehal's, libsigrok's and PyMeasure's drivers for this dialect.
"""

from collections.abc import Sequence
from functools import partial
from typing import ClassVar

from hilbench.sim.instruments.scope.record import Converter, Input, Record
from hilbench.sim.instruments.scope.siglent import Siglent, data_block, on_off
from hilbench.sim.instruments.scpi import Reply
from hilbench.sim.instruments.syntax import Choice, CommandError, Number, Unit, flag
from hilbench.sim.instruments.traits import Traits
from hilbench.sim.ports import Clock, ProbePort

NEW_RECORD, TRIGGER_READY = 1, 8192  # the bits of INR?
CODES_PER_DIVISION = 25
PROBES = (0.1, 0.2, 0.5, 1, 2, 5, 10, 20, 50, 100, 200, 500, 1000, 2000, 5000, 10_000)
# Each header's short form, with its long form and the unit of its reply.
_CHANNEL_HEADERS = {
    "TRA": ("TRACE", ""),
    "ATTN": ("ATTENUATION", ""),
    "VDIV": ("VOLT_DIV", "V"),
    "OFST": ("OFFSET", "V"),
    "CPL": ("COUPLING", ""),
    "INVS": ("INVERTSET", ""),
    "UNIT": ("UNIT", ""),
    "TRLV": ("TRIG_LEVEL", "V"),
    "TRSL": ("TRIG_SLOPE", ""),
    "TRCP": ("TRIG_COUPLING", ""),
    "WF": ("WAVEFORM", ""),
}
_HEADERS = _CHANNEL_HEADERS | {
    "CHDR": ("COMM_HEADER", ""),
    "TDIV": ("TIME_DIV", "S"),
    "TRDL": ("TRIG_DELAY", "S"),
    "MSIZ": ("MEMORY_SIZE", ""),
    "SARA": ("SAMPLE_RATE", "Sa/s"),
    "SANU": ("SAMPLE_NUM", "pts"),
    "SAST": ("SAMPLE_STATUS", ""),
    "ACQW": ("ACQUIRE_WAY", ""),
    "AVGA": ("AVERAGE_ACQUIRE", ""),
    "BWL": ("BANDWIDTH_LIMIT", ""),
    "XYDS": ("XY_DISPLAY", ""),
    "TRMD": ("TRIG_MODE", ""),
    "TRSE": ("TRIG_SELECT", ""),
    "ARM": ("ARM_ACQUISITION", ""),
    "FRTR": ("FORCE_TRIGGER", ""),
    "WFSU": ("WAVEFORM_SETUP", ""),
    **{name: (name, "") for name in ("STOP", "INR", "CMR", "EXR")},
}
_SHORT = {long: short for short, (long, _) in _HEADERS.items()}
_COUPLINGS = {"D1M": "DC", "A1M": "AC", "GND": "GND"}
_ACQUIRE_TYPES = {"SAMPLING": "NORM", "PEAK_DETECT": "PEAK", "AVERAGE": "AVER", "HIGH_RES": "HRES"}
_SWEEPS = {"AUTO": "AUTO", "NORM": "NORM", "SINGLE": "SING", "STOP": "STOP"}
_TRANSFER = {"SP": "stride", "NP": "most", "FP": "first"}
# Assumption: the two error registers have the codes of the LeCroy dialect that this one follows.
_COMMAND_ERRORS = {-113: 1, -104: 3, -131: 4, -224: 5}
_EXECUTION_ERRORS = {-109: 27}
_PARAMETER_ERROR = 25


class Sds1000x(Siglent):
    IDN: ClassVar = {
        2: "Siglent Technologies,SDS1202X-E,{},7.1.1.3.23",
        4: "Siglent Technologies,SDS1104X-E,{},8.2.6.1.37R9",
    }
    divisions = 14
    fastest_rate = 1e9
    depths = tuple(tuple(first * 10**n for n in range(4)) for first in (14_000, 7000))
    time_scales = (1e-9, 100)

    def __init__(self, ports: Sequence[ProbePort], clock: Clock, traits: Traits, idn: str) -> None:
        self.header = "SHORT"  # a reset leaves it
        self._registers = dict.fromkeys(("INR", "CMR", "EXR"), 0)
        self._told_ready: object = None
        super().__init__(ports, clock, traits, idn)
        self.attribute(":CHDR", Choice("SHORT", "LONG", "OFF"), self, "header")
        for name in self._registers:
            self.on(f":{name}?", partial(self._read_register, name))
        for number, source in self.inputs.items():
            self._add_channel(number, source)
        self.on(":BWL", self._limit_bandwidth, *[str] * 8, required=2)
        self.on(":BWL?", self._bandwidth_limits)
        scales = Number(*self.time_scales, unit="S")
        self.control(":TDIV", scales, lambda: self.time_scale, self.set_time_scale)
        # The delay is the time at the screen's centre, as scopehal's driver has it.
        self.control(
            ":TRDL",
            Number(unit="S"),
            lambda: self.position,
            lambda delay: setattr(self, "position", delay),
        )
        self.control(":MSIZ", self.depth_named, lambda: self.depth_text().upper(), self.set_depth)
        self.on(":SARA?", lambda: self.depth() / self.span)
        self.on(":SANU?", lambda _: float(self.depth()), self.source_named)
        self.on(":SAST?", self.status)
        averages = Number(4, 1024, whole=True)
        self.on(
            ":ACQW", self._set_acquire_type, partial(_word, _ACQUIRE_TYPES), averages, required=1
        )
        self.on(":ACQW?", lambda: _key(_ACQUIRE_TYPES, self.acquire_type))
        self.knob(":AVGA", averages, self, "average_count")
        self.control(
            ":XYDS",
            flag,
            lambda: on_off(self.time_mode == "XY"),
            lambda on: setattr(self, "time_mode", "XY" if on else "MAIN"),
        )
        self.setting(
            ":TRMD",
            partial(_word, _SWEEPS),
            lambda: "STOP" if self.stopped else _key(_SWEEPS, self.sweep),
            self.set_sweep,
        )
        self.on(":ARM", partial(self.set_sweep, "SING"))
        self.on(":FRTR", self._force)
        kinds = Choice("EDGE", "GLIT", "SLEW")
        self.on(
            ":TRSE", self._select, kinds, Choice("SR"), self.source_named, *[str] * 4, required=3
        )
        self.on(":TRSE?", lambda: f"{self.trigger_mode},SR,C{self.trigger_source[4:]},HT,OFF")
        self.on(":WFSU", self._set_transfer, *[str] * 6, required=2)
        self.on(":WFSU?", lambda: f"SP,{self.stride},NP,{self.most},FP,{self.first}")

    def _add_channel(self, number: int, source: Input) -> None:
        root, name, volts = f":C{number}", f"CHAN{number}", Number(unit="V")
        self.add_switch(f"{root}:TRA", source, "shown")
        self.add_switch(f"{root}:INVS", source, "inverted")
        self.control(
            f"{root}:ATTN", _probe, lambda: f"{source.probe:g}", partial(setattr, source, "probe")
        )
        self.control(
            f"{root}:VDIV",
            volts,
            lambda: source.scale * source.probe,
            lambda scale: self.set_scale(root, source, scale / source.probe),
        )
        self.control(
            f"{root}:OFST",
            volts,
            lambda: 0.0 - source.centre * source.probe,
            partial(self.set_offset, source),
        )
        self.control(
            f"{root}:CPL",
            partial(_word, _COUPLINGS),
            lambda: _key(_COUPLINGS, source.coupling),
            partial(setattr, source, "coupling"),
        )
        self.control(
            f"{root}:TRLV",
            volts,
            partial(self.trigger_level, name),
            lambda level: self.set_trigger_level(level, name),
        )
        self.knob(f"{root}:TRSL", Choice("POS", "NEG", "WINDOW"), self, "slope")
        self.keep(f"{root}:TRCP", Choice("AC", "DC", "HFREJ", "LFREJ"), "DC")
        self.keep(f"{root}:UNIT", Choice("V", "A"), "V")
        self.on(f"{root}:WF?", partial(self._waveform, name), Choice("DAT2", "DESC", "ALL"))

    def run(self, unit: Unit) -> Reply:
        """Accept either form of a header, and repeat it before the reply unless CHDR is OFF."""
        if unit.words and unit.words[0].startswith("*"):
            return super().run(unit)
        *path, name = unit.words or ("",)
        name = _SHORT.get(name, name)
        if name not in _HEADERS:
            raise CommandError(-113)
        # A header with no channel means the last one named, or else the trigger's.
        path = (path[-1:] or [f"C{self.trigger_source[4:]}"]) if name in _CHANNEL_HEADERS else []
        reply = super().run(unit._replace(words=(*path, name)))
        if not unit.query or self.header == "OFF":
            return reply
        long, suffix = _HEADERS[name]
        header = ":".join([*path, long if self.header == "LONG" else name]) + " "
        if isinstance(reply, bytes):
            return header.encode() + reply
        return header + self.show(reply) + suffix

    def log(self, error: CommandError) -> None:
        """There is no error queue. Each register holds only its last error."""
        super().log(error)
        self.errors.clear()
        if error.code in _COMMAND_ERRORS:
            self._registers["CMR"] = _COMMAND_ERRORS[error.code]
        else:
            self._registers["EXR"] = _EXECUTION_ERRORS.get(error.code, _PARAMETER_ERROR)

    def clear_status(self) -> None:
        super().clear_status()
        self._registers = dict.fromkeys(self._registers, 0)

    def _read_register(self, name: str) -> int:
        """Reading clears a register, so the bit of an older record stays until it is read."""
        if name == "INR":
            self._keep_live_record()
        value, self._registers[name] = self._registers[name], 0
        if name == "INR":
            self.hurry()
        return value

    def advance(self) -> None:
        pending = self.pending
        if pending and pending is not self._told_ready and self.clock.now() >= pending.armed:
            self._told_ready = pending
            self._registers["INR"] |= TRIGGER_READY
        super().advance()

    def on_record(self, record: Record) -> None:
        self._registers["INR"] |= NEW_RECORD

    def converter(self) -> Converter:
        """The noise and the gain error are assumptions."""
        return Converter(8, CODES_PER_DIVISION, 0.6 / CODES_PER_DIVISION, gain_error=0.03)

    @property
    def sharing(self) -> int:
        """Channels 1 and 2 share a converter and its memory, and so do 3 and 4."""
        shown = [source.shown for source in self.inputs.values()]
        return int(any(all(shown[first : first + 2]) for first in range(0, len(shown), 2)))

    def set_sweep(self, sweep: str) -> None:
        """Asking for a single acquisition again forces the one that waits (scopehal)."""
        if sweep == "STOP":
            self.stop()
        elif sweep == "SING" and self.pending:
            self._force()
        else:
            super().set_sweep(sweep)

    def _force(self) -> None:
        """Every trigger is ignored until the pre-trigger memory is full."""
        if not self.rolling() and (self.ready or self.running_since is not None):
            self.force()

    def _select(self, kind: str, _keyword: str, source: str, *_holdoff: str) -> None:
        self.trigger_mode, self.trigger_source = kind, source

    def _set_acquire_type(self, kind: str, averages: int | None = None) -> None:
        self.acquire_type, self.average_count = kind, int(averages or self.average_count)

    def _limit_bandwidth(self, *words: str) -> None:
        for name, state in _pairs(words):
            self.inputs[int(self.source_named(name)[4:])].band_limited = flag(state)

    def _bandwidth_limits(self) -> str:
        return ",".join(f"C{n},{on_off(each.band_limited)}" for n, each in self.inputs.items())

    def _set_transfer(self, *words: str) -> None:
        for name, value in _pairs(words):
            setattr(self, _word(_TRANSFER, name), Number(0, self.depths[0][-1], whole=True)(value))
        self.stride = max(1, self.stride)

    def _waveform(self, name: str, part: str) -> bytes:
        self.wave_source, data = name, b""
        if part != "DAT2":
            fields: list[tuple[int, str, float]] = []
            if found := self.readable():
                record, source = found
                fields = [
                    (156, "f", source.scale * source.probe / CODES_PER_DIVISION),
                    (160, "f", -source.centre * source.probe),
                    (180, "d", record.origin),
                ]
            data += self.descriptor(False, fields)
        if part != "DESC":
            data += self.samples(False, self.depths[0][-1])
        return f"{part},".encode() + data_block(data)


def _word(words: dict[str, str], text: str) -> str:
    if text.upper() not in words:
        raise CommandError(-224)
    return words[text.upper()]


def _key(words: dict[str, str], value: str) -> str:
    return next(key for key in words if words[key] == value)


def _probe(text: str) -> float:
    if (factor := Number()(text)) not in PROBES:
        raise CommandError(-222)
    return factor


def _pairs(words: Sequence[str]) -> list[tuple[str, str]]:
    if len(words) % 2:
        raise CommandError(-109)
    return list(zip(words[::2], words[1::2], strict=True))
