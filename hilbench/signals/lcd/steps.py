"""The staircase of a multiplexed LCD pin: its ideal levels, and a record folded onto it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from hilbench.signals.errors import TooShort, Undersampled, require_sound
from hilbench.signals.shape import Floats, Indices
from hilbench.signals.trace import Trace

Inversion = Literal["line", "frame"]

LEAST_SAMPLES_A_STEP = 8
# The settled part of a step. Spikes and RC tails come before it. It ends early because steps
# are timed from the middle of a COM's edge, and a faster pin has left by then.
_SETTLED = (0.45, 0.85)


@dataclass(frozen=True)
class Timing:
    """Where the steps lie in a record. One period holds every slot in both polarities."""

    coms: int
    frame_hz: float
    uncertainty: float  # Hz, k=2, from the fit alone: the timebase's error is not in it
    inversion: Inversion
    period: float  # seconds: `frames` frames
    origin: float  # the time at which COM0's slot starts
    first_polarity: int = 0  # of the step at the origin

    @property
    def frames(self) -> int:
        """Return the frames in one period: 1 if each slot holds both polarities, and else 2."""
        return round(self.period * self.frame_hz)

    def order(self) -> Indices:
        """Return, for each [slot, polarity], which step of the period it is."""
        return step_order(self.coms, self.inversion, self.frames, self.first_polarity)


@dataclass(frozen=True)
class Steps:
    """A pin's plateaus. Polarity 0 is where the selected COM is low, 1 where it is high."""

    volts: Floats  # [slot, polarity]
    noise: float  # standard uncertainty of one plateau
    spread: float  # rms of the samples about their plateau; large if the pin ignores the timing


def step_order(coms: int, inversion: Inversion, frames: int, first_polarity: int = 0) -> Indices:
    """Return, for each [slot, polarity], which step of the period it is.

    Line inversion has two forms. The polarity turns within each slot, which takes one frame, or
    it turns from each slot to the next, which takes two.
    """
    slot = np.arange(coms)[:, None]
    second = np.arange(2) ^ first_polarity
    if frames == 1:
        return 2 * slot + second
    return slot + coms * (second ^ slot % 2 if inversion == "line" else second)


def fold(trace: Trace, timing: Timing) -> Steps:
    """Return the plateaus of any pin that was captured in the same record as the timing's COM."""
    require_sound(trace)
    count = 2 * timing.coms
    step = timing.period / count / trace.interval
    if step < LEAST_SAMPLES_A_STEP:
        raise too_few_samples(step)
    origin = (timing.origin - trace.start) / trace.interval
    means, spread, noise = plateaus(trace.volts, origin, step, count)
    if trace.resolution:
        # Averaging beats the converter's step only as far as noise dithers it.
        dither = max((spread / trace.resolution) ** 2 - 1 / 12, 0)
        rounding = trace.resolution / math.sqrt(12) * math.exp(-2 * math.pi**2 * dither)
        noise = math.hypot(noise, rounding)
    return Steps(means[timing.order()], noise, spread)


def too_few_samples(step: float) -> Undersampled:
    return Undersampled(
        f"One step of the waveform has {step:.1f} samples, and {LEAST_SAMPLES_A_STEP} are needed. "
        "Sample faster, or take a shorter record."
    )


def settled_windows(length: int, origin: float, step: float) -> tuple[Indices, Indices]:
    """Return each step's number from the origin, and the [start, end] of its settled samples."""
    first = math.ceil(-origin / step - _SETTLED[0])
    last = math.floor((length - 2 - origin) / step - _SETTLED[1])
    numbers = np.arange(first, last + 1)
    return numbers, np.ceil(origin + (numbers[:, None] + _SETTLED) * step).astype(np.intp)


def plateaus(volts: Floats, origin: float, step: float, count: int) -> tuple[Floats, float, float]:
    """Return each step's mean in time order, the spread and the noise. Positions are in samples."""
    numbers, windows = settled_windows(len(volts), origin, step)
    if len(numbers) < count:
        raise TooShort("The capture is shorter than one period. Take a longer record.")
    bounds = windows.ravel()
    sizes = bounds[1::2] - bounds[::2]
    sums = np.add.reduceat(volts, bounds)[::2]
    squares = float(np.add.reduceat(np.square(volts), bounds)[::2].sum())

    which = numbers % count
    samples = np.bincount(which, sizes)
    means = np.bincount(which, sums) / samples
    spread = math.sqrt(max(squares - float(samples @ means**2), 0) / float(samples.sum()))
    noise = spread / math.sqrt(samples.min())
    if len(numbers) >= 2 * count:
        # Hum and drift do not average out within a step; they show from period to period.
        scatter = float(np.square(sums / sizes - means[which]).sum()) / (len(numbers) - count)
        noise = max(noise, math.sqrt(scatter / (len(numbers) // count)))
    return means, spread, noise


def ideal_com(index: int, coms: int, bias: int) -> Floats:
    """COM<index> as [slot, polarity], in shares of the drive. 1/3 bias is `bias=3`."""
    table = np.tile([1 - 1 / bias, 1 / bias], (coms, 1))
    table[index] = 0, 1
    return table


def ideal_seg(pixels: Sequence[int], bias: int) -> Floats:
    """Return a SEG's [slot, polarity] table for these pixels, COM0 first, in shares of drive."""
    return np.array([(1.0, 0.0) if lit else (1 - 2 / bias, 2 / bias) for lit in pixels])


def pixels(steps: Steps, drive: float = 1.5) -> list[int]:
    """Return the pixels that a SEG shows, COM0 first. `drive` is the least that the drive can be.

    A lit pixel swings by the whole drive against its COM; a dark one swings with it or not at all.
    """
    swing = steps.volts[:, 0] - steps.volts[:, 1]
    return [int(lit) for lit in swing > max(drive, float(swing.max())) / 2]


def rms(com: Floats, seg: Floats) -> float:
    """Return the rms across one pixel, from its COM's and its SEG's [slot, polarity] tables."""
    return float(np.sqrt(np.square(com - seg).mean()))
