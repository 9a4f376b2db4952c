"""A scope's inputs, and the record that it takes of them."""

import math
import random
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from hilbench.sim.ports import ProbePort

ERROR_SHARE = 0.7  # of the data sheet's figure
OFFSET_ERROR_DIVISIONS = 0.1
BANDWIDTH_LIMIT_HZ = 20e6
PEAK_SAMPLES = 4  # in each point; a real scope looks at every sample that it can take
MEAN_SAMPLES = 997  # a prime, so that they seldom keep step with the signal


@dataclass(frozen=True)
class Converter:
    """An analog-to-digital converter and the amplifier before it."""

    bits: int
    codes_per_division: float
    noise_divisions: float  # rms
    gain_error: float  # the data sheet's figure


@dataclass
class Input:
    """A channel's settings. Volts are at the connector, so a new probe factor rescales them."""

    port: ProbePort
    seed: str
    shown: bool = False
    probe: float = 1.0
    scale: float = 1.0
    centre: float = 0.0
    coupling: str = "DC"
    inverted: bool = False
    band_limited: bool = False
    trigger_level: float = 0.0
    loading: float = 1.0  # the share of the signal that the input's resistance leaves

    def blocked_volts(self, start: float, stop: float) -> float:
        """Return the voltage that AC coupling removes in that span. Its droop is not modelled."""
        if self.coupling != "AC":
            return 0.0
        return float(self.port.sample(start, (stop - start) / MEAN_SAMPLES, MEAN_SAMPLES).mean())

    def divisions(self, volts: NDArray[np.float64], converter: Converter) -> NDArray[np.float64]:
        """Return where the amplifier puts those volts, counted from the middle of the screen."""
        gain = 1 + _share(f"{self.seed} gain") * converter.gain_error
        offset = _share(f"{self.seed} {self.scale:.5g} {self.centre:.5g}") * OFFSET_ERROR_DIVISIONS
        if self.coupling == "GND":
            volts = np.zeros_like(volts)
        volts = volts * self.loading
        per_volt = gain / self.scale
        return volts * (-per_volt if self.inverted else per_volt) + (
            offset - self.centre * per_volt
        )


def _share(key: str) -> float:
    return random.Random(key).uniform(-ERROR_SHARE, ERROR_SHARE)


def clock_ratio(seed: int, error: float) -> float:
    """Return the true seconds in one of the scope's."""
    return 1 + _share(f"{seed} timebase") * error


@dataclass
class Record:
    """A span of the past. Only the points that a client asks for are ever sampled."""

    triggers: tuple[float, ...]  # rig time; an average has one for each sweep
    origin: float  # the first point, in the scope's seconds after the trigger
    span: float
    depth: int
    clock_ratio: float
    converter: Converter
    inputs: dict[int, Input]  # copies of those that were on
    acquire_type: str
    averages: int
    live: bool = False  # taken while the scope was running
    read: dict[tuple[int, int, int, int], NDArray[np.uint16]] = field(default_factory=dict)

    def codes(
        self, channel: int, points: int, first: int, count: int, noise: np.random.Generator
    ) -> NDArray[np.uint16]:
        """Part of the record divided into `points`. Mid-screen is half of full scale."""
        key = (channel, points, first, count)
        if key not in self.read:
            self.read[key] = self._convert(self.inputs[channel], points, first, count, noise)
        return self.read[key]

    def _convert(
        self, source: Input, points: int, first: int, count: int, noise: np.random.Generator
    ) -> NDArray[np.uint16]:
        converter = self.converter
        fine = PEAK_SAMPLES if self.acquire_type == "PEAK" else 1
        sweeps = (
            self._sweep(source, trigger, points * fine, first * fine, count * fine)
            for trigger in self.triggers
        )
        codes = source.divisions(sum(sweeps, np.zeros(())) / len(self.triggers), converter)
        rms = converter.noise_divisions / math.sqrt(self.averages)
        codes += rms * noise.standard_normal(count * fine)
        if fine > 1:  # the points are minima and maxima in turn
            groups = codes.reshape(count, fine)
            codes = np.where(np.arange(first, first + count) % 2, groups.max(1), groups.min(1))
        codes *= converter.codes_per_division
        codes += 2 ** (converter.bits - 1) + 0.5
        return np.clip(codes, 0, 2**converter.bits - 1, out=codes).astype(np.uint16)

    def _sweep(
        self, source: Input, trigger: float, points: int, first: int, count: int
    ) -> NDArray[np.float64]:
        interval = self.span / points * self.clock_ratio
        left = trigger + self.origin * self.clock_ratio
        volts = source.port.sample(left + first * interval, interval, count)
        if source.band_limited:
            volts = _low_pass(volts, interval)
        return volts - source.blocked_volts(left, left + points * interval)


def _low_pass(volts: NDArray[np.float64], interval: float) -> NDArray[np.float64]:
    samples = 1 / (2 * math.pi * BANDWIDTH_LIMIT_HZ * interval)  # in one time constant
    if samples < 0.2:
        return volts
    kernel = np.exp(-np.arange(math.ceil(8 * samples)) / samples)
    padded = np.pad(volts, (len(kernel) - 1, 0), mode="edge")
    return np.asarray(np.convolve(padded, kernel / kernel.sum(), "valid"), dtype=np.float64)
