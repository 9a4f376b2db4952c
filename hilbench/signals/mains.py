"""Mains hum in a record: how large it is, and the record without it."""

import math
from dataclasses import dataclass, replace

import numpy as np

from hilbench.signals.lcd.steps import Timing, ideal_com, settled_windows
from hilbench.signals.shape import Floats, Indices
from hilbench.signals.trace import Trace

WHOLE_PERIODS = 0.1  # seconds: five periods of 50 Hz, and six of 60 Hz
_MAINS = (50.0, 60.0)
_BLOCKS = 200
# A fit that leaves more of the scatter than this has found some other pattern.
_MOST_LEFT = 0.4
# Hum this small can be lost in the noise of one step, and still be fitted well over so many.
_FAINT, _MANY_STEPS = 0.03, 40


@dataclass(frozen=True)
class Hum:
    """A sine wave, as the volts of its cosine and sine parts at the start of the record."""

    hz: float = 50.0
    cosine: float = 0.0
    sine: float = 0.0

    @property
    def rms(self) -> float:
        return math.hypot(self.cosine, self.sine) / math.sqrt(2)

    def taken_from(self, trace: Trace) -> Trace:
        if not self.rms:
            return trace
        angles = np.arange(len(trace.volts)) * (math.tau * self.hz * trace.interval)
        wave = math.sqrt(2) * self.rms * np.cos(angles - math.atan2(self.sine, self.cosine))
        return replace(trace, volts=trace.volts - wave)


def level_of(trace: Trace) -> float:
    """Return the mean of a record of `WHOLE_PERIODS` or more, in which any hum cancels."""
    return float(trace.volts[: round(WHOLE_PERIODS / trace.interval)].mean())


def hum_on_steady_pin(trace: Trace) -> Hum:
    """Return the mains wave that best fits a record of two mains periods or more."""
    edges = np.linspace(0, len(trace.volts), _BLOCKS + 1).astype(np.intp)
    return _fit(trace, edges[:-1], edges[1:], np.zeros(_BLOCKS, np.intp))[0]


def hum_on_com(trace: Trace, timing: Timing, index: int, bias: int) -> Hum:
    """Return the mains wave on a running COM, or none if its steps differ in some other way.

    A COM comes back to each of its four levels, so whatever sets those visits apart is not its own.
    """
    count = 2 * timing.coms
    step, origin = timing.period / count, timing.origin - trace.start
    numbers, bounds = settled_windows(
        len(trace.volts), origin / trace.interval, step / trace.interval
    )
    levels = np.empty(count, np.intp)
    levels[timing.order()] = np.rint(ideal_com(index, timing.coms, bias) * bias)
    hum, left = _fit(trace, bounds[:, 0], bounds[:, 1], levels[numbers % count])
    faint = hum.rms < _FAINT and len(numbers) >= _MANY_STEPS
    return hum if left <= _MOST_LEFT or faint else Hum()


def _fit(trace: Trace, starts: Indices, ends: Indices, groups: Indices) -> tuple[Hum, float]:
    """Fit a wave to the means of some windows, with one free level for each group of them.

    Returns the wave, and the share of the windows' rms scatter that it leaves.
    """

    def about_levels(values: Floats) -> Floats:
        means = np.bincount(groups, values) / np.maximum(np.bincount(groups), 1)
        scatter: Floats = values - means[groups]
        return scatter

    totals = np.concatenate(([0.0], np.cumsum(trace.volts)))
    volts = about_levels((totals[ends] - totals[starts]) / (ends - starts))
    middles, widths = (starts + ends - 1) / 2 * trace.interval, (ends - starts) * trace.interval
    best, scatter = (Hum(), 1.0), float(np.linalg.norm(volts))
    for hz in _MAINS if scatter else ():
        waves = (np.sinc(hz * widths) * f(math.tau * hz * middles) for f in (np.cos, np.sin))
        terms = np.column_stack([about_levels(wave) for wave in waves])
        parts, _, _, strengths = np.linalg.lstsq(terms, volts)
        left = float(np.linalg.norm(volts - terms @ parts)) / scatter
        # Windows that all meet the wave at one phase cannot show its size.
        if strengths.min() > 0.25 * math.sqrt(len(volts)) and left < best[1]:
            best = Hum(hz, float(parts[0]), float(parts[1])), left
    return best
