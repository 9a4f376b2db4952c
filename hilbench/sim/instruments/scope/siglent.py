"""What Siglent's two dialects share: trigger states, memory, thinning and the descriptor.

The trigger states are from Siglent's note "More on Trigger Status Messages".
"""

import struct
from collections.abc import Sequence
from functools import partial
from typing import ClassVar

import numpy as np

from hilbench.sim.instruments.scope.acquisition import Scope
from hilbench.sim.instruments.scope.record import Input, Record
from hilbench.sim.instruments.scope.steps import nearest_step, steps
from hilbench.sim.instruments.syntax import CommandError, Number, block, flag
from hilbench.sim.instruments.traits import Traits
from hilbench.sim.ports import Clock, ProbePort

ROLL_FROM = 0.05  # seconds a division; an assumption
REARM_SECONDS = 0.06  # the status still reads Stop for this long; an estimate
DESCRIPTOR_BYTES = 346


class Siglent(Scope):
    real_format = "{:.2E}"
    offset_sign = -1
    level_divisions = 4.1

    IDN: ClassVar[dict[int, str]]
    fastest_rate: ClassVar[float]  # with one channel on
    depths: ClassVar[tuple[tuple[int, ...], ...]]  # for each value of `sharing`
    time_scales: ClassVar[tuple[float, float]]  # the fastest and the slowest

    def __init__(self, ports: Sequence[ProbePort], clock: Clock, traits: Traits, idn: str) -> None:
        super().__init__(ports, clock, traits, idn)
        self.channel_names = tuple(f"C{number}" for number in self.inputs)

    def reset(self) -> None:
        super().reset()
        self.time_scale = 1e-6
        self.depth_step = len(self.depths[0]) - 1
        self.first, self.stride, self.most = 0, 1, 0  # of a transfer; `most` is 0 for all

    @property
    def sharing(self) -> int:
        """Return how often the enabled channels halve the sample rate."""
        raise NotImplementedError

    # Settings.

    @property
    def memory(self) -> int:
        return self.depths[self.sharing][self.depth_step]

    def depth(self) -> int:
        return max(1, min(self.memory, round(self.span * self.fastest_rate / 2**self.sharing)))

    def add_switch(self, pattern: str, source: Input, name: str) -> None:
        """Add a channel's setting that answers ON or OFF."""
        put = partial(setattr, source, name)
        self.control(pattern, flag, lambda: on_off(getattr(source, name)), put)

    def depth_text(self) -> str:
        return f"{self.memory / 1e6:g}M" if self.memory >= 1e6 else f"{self.memory // 1000}k"

    def depth_named(self, text: str) -> int:
        """Return the step of a depth such as 10k, if the enabled channels allow it."""
        points = round(Number()(text.upper().replace("K", "E3").replace("M", "E6")))
        if points not in self.depths[self.sharing]:
            raise CommandError(-224)
        return self.depths[self.sharing].index(points)

    def set_depth(self, step: int) -> None:
        """A new depth is dropped without an error unless the scope runs in auto mode (scopehal)."""
        if self.running_since is not None and self.sweep == "AUTO":
            self.depth_step = step

    def set_time_scale(self, seconds: float) -> None:
        self.time_scale = nearest_step(seconds)

    def largest_offset(self, scale: float) -> float:
        """These figures are assumptions."""
        return 2.0 if scale <= 0.1 * (1 + 1e-9) else 20.0 if scale <= 1 + 1e-9 else 200.0

    def source_named(self, text: str) -> str:
        """Turn C1 into the name that the shared acquisition code uses."""
        if text.upper() not in self.channel_names:
            raise CommandError(-224)
        return f"CHAN{text[1:]}"

    def set_trigger_level(self, level: float, name: str | None = None) -> None:
        """A level beyond the screen is clamped without an error."""
        if source := self.input_named(name or self.trigger_source):
            reach = self.level_divisions * source.scale
            offset = max(-reach, min(level / source.probe - source.centre, reach))
            source.trigger_level = source.centre + offset

    # Acquisition.

    def rolling(self) -> bool:
        """Assumption: a slow timebase rolls in auto mode, and no other trigger mode does."""
        return super().rolling() or (self.sweep == "AUTO" and self.time_scale >= ROLL_FROM)

    @property
    def stopped(self) -> bool:
        return self.running_since is None and self.pending is None

    def set_sweep(self, sweep: str) -> None:
        """Choose a trigger mode, which also starts the scope."""
        latency = REARM_SECONDS if self.stopped and self.traits.field else 0.0
        self.sweep = sweep
        if sweep in ("AUTO", "NORM"):
            self.start()
        else:
            self.single(latency)

    def stop(self) -> None:
        """A single acquisition that is stopped early leaves no record at all."""
        if self.pending:
            self.record = None
        super().stop()

    @property
    def ready(self) -> bool:
        """Return whether a single acquisition has filled its memory and awaits a trigger."""
        pending = self.pending
        return bool(pending and pending.trigger is None and self.clock.now() >= pending.armed)

    def status(self) -> str:
        pending = self.pending
        if self.stopped or (pending and self.clock.now() < pending.begins):
            return "Stop"
        if self.rolling():
            return "Roll"
        if pending is None:
            return "Auto" if self.sweep == "AUTO" else "Ready"
        status = "Ready" if self.ready else "Arm" if pending.trigger is None else "Trig'd"
        self.hurry()
        return status

    # Transfer.

    def readable(self) -> tuple[Record, Input] | None:
        """Return the record and the channel that a transfer reads, if there are any."""
        record = self.shown_record()
        source = record.inputs.get(int(self.wave_source[4:])) if record else None
        return (record, source) if record and source else None

    def samples(self, word: bool, window: int) -> bytes:
        """Return signed codes from at most `window` points of the record, thinned by the stride."""
        if not (found := self.readable()):
            return b""
        record = found[0]
        count = min(record.depth - self.first, window) // self.stride
        count = min(count, self.most or count)
        if count <= 0:
            return b""
        if record.depth % self.stride or self.first % self.stride:
            codes = self.codes(record, record.depth, self.first, count * self.stride)
            codes = codes[:: self.stride]
        else:
            codes = self.codes(
                record, record.depth // self.stride, self.first // self.stride, count
            )
        bits = record.converter.bits
        words = (codes.astype(np.int32) - 2 ** (bits - 1)) << (16 - bits)
        return bytes((words.astype("<i2") if word else (words >> 8).astype("i1")).tobytes())

    def descriptor(self, word: bool, fields: Sequence[tuple[int, str, float]]) -> bytes:
        """Return the WAVEDESC block. `fields` are the offset, format and value of a model's own."""
        data = bytearray(DESCRIPTOR_BYTES)
        data[:8], data[16:23], data[76:87] = b"WAVEDESC", b"WAVEACE", b"Siglent SDS"
        every = [(32, "h", word), (36, "i", DESCRIPTOR_BYTES), *fields]
        if found := self.readable():
            record, source = found
            scale = nearest_step(record.span / self.divisions)
            every += [
                (60, "i", record.depth * (1 + word)),
                (116, "i", record.depth),
                (120, "i", record.depth),
                (132, "i", self.first),
                (136, "i", self.stride),
                (172, "h", record.converter.bits),
                (176, "f", record.span / record.depth),  # thinning does not show here
                (324, "h", steps(*self.time_scales).index(scale)),
                (326, "h", ("DC", "AC", "GND").index(source.coupling)),
                (328, "f", source.probe),
                (344, "h", int(self.wave_source[4:]) - 1),
            ]
        for offset, form, value in every:
            struct.pack_into(f"<{form}", data, offset, value)
        return bytes(data)


def on_off(state: bool) -> str:
    return "ON" if state else "OFF"


def data_block(data: bytes) -> bytes:
    """Frame waveform data, which ends in a second line feed."""
    return block(data, 9) + b"\n"
