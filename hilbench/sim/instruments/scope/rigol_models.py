"""Where the Rigol DS1000Z and the DHO models differ."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import ClassVar

import numpy as np
from numpy.typing import NDArray

from hilbench.sim.instruments.scope.record import Converter, Input, Record
from hilbench.sim.instruments.scope.rigol import REARM_SECONDS, Rigol
from hilbench.sim.instruments.scope.steps import nearest_step, steps
from hilbench.sim.instruments.syntax import Choice, Number, flag, within
from hilbench.sim.instruments.traits import Traits
from hilbench.sim.ports import Clock, ProbePort

DHO_IDENTIFY_SECONDS = 0.13  # a DHO802's log shows 120 to 145 ms for *IDN?
DHO_RESET_SECONDS = 1.5  # an assumption
FIFTY_OHM_LOADING = 50 / 0.9e6  # behind the 9 MΩ of a 10x probe


@dataclass(frozen=True)
class _OldTimebase:
    """What a DS1000Z still reports after a change of timebase, and what ends that."""

    scale: float
    record_ends: float
    queries: int  # answered before the change


class Ds1000z(Rigol):
    """MSO1000Z/DS1000Z programming guide."""

    IDN: ClassVar = {
        2: "RIGOL TECHNOLOGIES,DS1202Z-E,{},00.06.02",
        4: "RIGOL TECHNOLOGIES,DS1054Z,{},00.04.02.SP4",
    }
    real_format = "{:.6e}"
    divisions = 12
    level_divisions = 5
    probes = steps(0.01, 1000)
    acquire_types = Choice("NORMal", "AVERages", "PEAK", "HRESolution")
    fastest_rate = 1e9
    depths = tuple(
        tuple(points // share for points in (12_000, 120_000, 1_200_000, 12_000_000, 24_000_000))
        for share in (1, 2, 4)
    )
    chunks: ClassVar = {"BYTE": 250_000, "WORD": 125_000, "ASC": 15_625}

    def reset(self) -> None:
        super().reset()
        for source in self.inputs.values():
            source.probe, source.scale = 10.0, 0.1
        self.time_scale = 1e-6
        self._old: _OldTimebase | None = None

    def converter(self) -> Converter:
        """Assumption: high resolution halves the noise. The codes still have eight bits."""
        noise = 0.3 if self.acquire_type == "HRES" else 0.6
        return Converter(8, 25, noise / 25, gain_error=0.03)

    def largest_offset(self, scale: float) -> float:
        return 2.0 if scale < 0.5 * (1 - 1e-9) else 100.0

    def set_scale(self, root: str, source: Input, scale: float) -> None:
        """Without the vernier there are only the steps of the knob."""
        within(scale, 1e-3, 10)
        if not self.kept.get(f"{root}:VERNier"):
            scale = nearest_step(scale * source.probe) / source.probe
        super().set_scale(root, source, scale)

    def set_time_scale(self, seconds: float) -> None:
        if self.traits.field and nearest_step(seconds) != self.time_scale:
            stopped = self.running_since is None and self.pending is None
            ends = self.clock.now() + (0.0 if stopped else self.span + self.traits.timing.finish)
            self._old = _OldTimebase(self.stated_time_scale(), ends, self.counts["queries"])
        self.time_scale = nearest_step(seconds)

    def stated_time_scale(self) -> float:
        """The old value stands until a query has been answered and the record has ended.

        Writing the memory depth ends that at once (scopehal pull request 1017).
        """
        old = self._old
        if old and (self.counts["queries"] == old.queries or self.clock.now() < old.record_ends):
            return old.scale
        return self.time_scale

    def set_depth(self, step: int | None) -> None:
        super().set_depth(step)
        self._old = None

    def depth_text(self) -> str:
        return "AUTO" if self.depth_step is None else str(self.memory)

    def scaling(self) -> tuple[float, int]:
        return 25, 127

    def transfer_codes(self, codes: NDArray[np.uint16]) -> NDArray[np.uint16]:
        """Mid-screen is 127. A WORD holds the same code, in its low byte."""
        return np.where(codes == 255, codes, np.maximum(codes, 1) - 1).astype(np.uint16)


class Dho800(Rigol):
    """DHO800/DHO900 programming guide; the numbers in comments are its sections."""

    IDN: ClassVar = {
        2: "RIGOL TECHNOLOGIES,DHO802,{},00.01.04",
        4: "RIGOL TECHNOLOGIES,DHO804,{},00.01.04",
    }
    real_format = "{:.6E}"
    level_divisions = 4.5  # 3.27.8.3
    probes = steps(0.001, 50_000)
    acquire_types = Choice("NORMal", "PEAK", "AVERages", "ULTRa")
    fastest_rate = 1.25e9
    depths = tuple(  # 3.3.2
        (1000, 10_000, 100_000, 1_000_000, 5_000_000, 10_000_000, 25_000_000)[:count]
        for count in (7, 6, 5)
    )

    def __init__(self, ports: Sequence[ProbePort], clock: Clock, traits: Traits, idn: str) -> None:
        super().__init__(ports, clock, traits, idn)
        self._busy_until = 0.0  # power-on is long past
        self.keeps_unread = traits.field  # libsigrok pull request 246
        self.on("*IDN?", lambda: self._identify(idn))
        self.knob(":TIMebase:ROLL", flag, self, "_auto_roll")
        self.keep(":TIMebase:VERNier", flag, False)
        self.keep(":TIMebase:HREFerence:MODE", Choice("CENTer", "LB", "RB", "TRIG", "USER"), "CENT")
        self.keep(":TIMebase:HREFerence:POSition", Number(-500, 500, whole=True), 0)
        self.setting(
            ":WAVeform:POINts",
            Number(1, self.depths[0][-1], whole=True),
            lambda: self.last - self.first + 1,
            lambda points: setattr(self, "last", self.first + points - 1),
        )

    def reset(self) -> None:
        super().reset()
        for source in self.inputs.values():
            source.scale = 0.05
        self.time_scale = 2e-6
        self.depth_step = 1
        self._auto_roll = True
        self._last_rate = super().stated_rate()
        seconds = DHO_RESET_SECONDS if self.traits.field else REARM_SECONDS
        # libsigrok gave up waiting for a 1 (pull request 229). That none ever comes is unverified.
        if self.traits.has("*OPC? stays 0 after a reset"):
            seconds = math.inf
        self._busy_until = self.clock.now() + seconds

    def _identify(self, idn: str) -> str:
        if self.traits.field:
            self.spend(DHO_IDENTIFY_SECONDS - self.traits.timing.query)
        return idn

    def on_trigger(self) -> None:
        self._last_rate = super().stated_rate()

    def on_record(self, record: Record) -> None:
        self._last_rate = record.depth / record.span

    def stated_rate(self) -> float:
        """In the field a new rate shows only after a trigger (scopehal pull request 1017)."""
        if not self.traits.field:
            return super().stated_rate()
        self._keep_live_record()
        return self._last_rate

    def complete(self) -> bool:
        """3.12.6: *OPC? answers 0 instead of waiting, here while it resets or re-arms.

        In the field it is also 0 all through a single acquisition, which is an assumption.
        """
        if self.traits.field and self.pending:
            return False
        return self.clock.now() >= max(self._busy_until, self.pending.begins if self.pending else 0)

    def rolling(self) -> bool:
        """3.26.11"""
        return super().rolling() or (self._auto_roll and self.time_scale >= 0.05)

    def converter(self) -> Converter:
        return Converter(12, 7500 / 16, 0.005, gain_error=0.01)

    def largest_offset(self, scale: float) -> float:
        """3.6.5"""
        limits = ((0.065, 1.0), (0.26, 8.0), (2.65, 20.0))
        return next((volts for most, volts in limits if scale <= most * (1 + 1e-9)), 100.0)

    def set_wave_mode(self, mode: str) -> None:
        """Only a change of mode refreshes the preamble (the scopehal driver: NORM, then RAW)."""
        if mode != self.wave_mode:
            super().set_wave_mode(mode)

    def depth_text(self) -> str:
        points = self.depth() if self.depth_step is None else self.memory
        return f"{points:.3E}".replace("E+0", "E+")

    def scaling(self) -> tuple[float, int]:
        """3.28.9"""
        return (7500 / 256, 128) if self.wave_format == "BYTE" else (7500, 32768)

    def transfer_codes(self, codes: NDArray[np.uint16]) -> NDArray[np.uint16]:
        if self.wave_format == "BYTE":
            return np.asarray(np.minimum((codes + 8) >> 4, 255), np.uint16)
        return (codes << 4).astype(np.uint16)

    def frame_text(self, text: bytes) -> bytes:
        """3.28: ASCII data has no block header."""
        return text


def _dho_depths(most: int) -> tuple[tuple[int, ...], ...]:
    """Return the depths with one, two and four channels on, as the scopehal driver has them."""
    every = (1000, 10_000, 100_000, *(n * 10**6 for n in (1, 10, 25, 50, 100, 250)))
    return tuple(tuple(n for n in every if n <= most / channels) for channels in (1, 2, 4))


class Dho1000(Dho800):
    """It speaks the DHO800's dialect. That it has the same quirks is an assumption."""

    IDN: ClassVar = {
        2: "RIGOL TECHNOLOGIES,DHO1072,{},00.02.12",
        4: "RIGOL TECHNOLOGIES,DHO1074,{},00.02.12",
    }
    fastest_rate = 2e9
    depths = _dho_depths(50_000_000)
    timebase_error = 5e-6  # its verification guide, page 32

    def converter(self) -> Converter:
        """The gain error is an assumption."""
        return replace(super().converter(), gain_error=0.02)


class Dho4000(Dho1000):
    """It is a faster DHO1000 with 50 Ω inputs, and it always has four channels."""

    IDN: ClassVar = dict.fromkeys((2, 4), "RIGOL TECHNOLOGIES,DHO4204,{},00.02.12")
    fastest_rate = 4e9
    depths = _dho_depths(250_000_000)

    def __init__(self, ports: Sequence[ProbePort], clock: Clock, traits: Traits, idn: str) -> None:
        super().__init__([*ports, *[_NoProbe()] * (4 - len(ports))], clock, traits, idn)
        for number, source in self.inputs.items():
            self.control(
                f":CHANnel{number}:IMPedance",
                Choice("OMEG", "FIFTy"),
                partial(_impedance, source),
                partial(_set_impedance, source),
            )


class _NoProbe:
    """This input has nothing connected."""

    def sample(self, start: float, interval: float, count: int) -> NDArray[np.float64]:
        return np.zeros(count)

    def find_edge(self, level: float, rising: bool, start: float, stop: float) -> float | None:
        return None


def _impedance(source: Input) -> str:
    return "OMEG" if source.loading == 1 else "FIFT"


def _set_impedance(source: Input, word: str) -> None:
    source.loading = 1.0 if word == "OMEG" else FIFTY_OHM_LOADING
