"""The figures that any channel has, whatever it was connected to."""

from dataclasses import dataclass

import numpy as np

from hilbench.signals import shape
from hilbench.signals.logic import Logic, edges_of
from hilbench.signals.shape import Floats
from hilbench.signals.trace import Trace


@dataclass(frozen=True)
class Summary:
    """In volts, or 0 and 1 for a logic channel."""

    samples: int
    interval: float
    min: float
    max: float
    levels: list[float]  # where the signal dwells, lowest first
    frequency: float | None  # None unless the signal repeats


def summarise(signal: Trace | Logic) -> Summary:
    if isinstance(signal, Logic):
        levels = [0.0, 1.0] if len(signal.edges) else [float(signal.starts_high)]
        return Summary(
            signal.samples, signal.interval, levels[0], levels[-1], levels, clock_rate(signal)
        )
    volts = signal.volts
    least, most = float(volts.min()), float(volts.max())
    if least == most:
        return Summary(len(volts), signal.interval, least, most, [least], None)
    period = _period(volts)
    frequency = 1 / (period * signal.interval) if period else None
    return Summary(len(volts), signal.interval, least, most, _levels(volts), frequency)


def clock_rate(signal: Trace | Logic) -> float | None:
    """Return the rate from the median period, or None if most periods are unlike it."""
    edges = edges_of(signal)
    periods = np.diff(edges.middles[edges.rising])
    median = float(np.median(periods)) if len(periods) > 1 else 0.0
    if not median or np.mean(abs(periods - median) <= 0.34 * median) < 0.7:
        return None
    return 1 / median


def looks_clipped(volts: Floats) -> bool:
    """True if the signal is noisy, yet rests on its highest or lowest value with no noise at all.

    A saved file does not say where the converter's range ended.
    """
    ends = [volts == volts.min(), volts == volts.max()]
    between = ~(ends[0] | ends[1])[1:-1]
    change = np.diff(volts)
    reversals = (change[1:] * change[:-1] < 0)[between]
    if not len(reversals) or reversals.mean() < 0.2:
        return False
    return any(end.mean() > 0.015 and (end[1:] & end[:-1]).sum() > 0.85 * end.sum() for end in ends)


def _levels(volts: Floats) -> list[float]:
    """The peaks of the histogram that have a valley between them."""
    sample = shape.thin(volts)
    least, span = float(sample.min()), float(np.ptp(sample))
    if not span or shape.roughness(volts) > 0.5:
        return [float(np.median(sample))]
    bins = ((sample - least) * (99 / span)).round().astype(np.intp)
    bell = np.exp(-0.5 * (np.arange(-6, 7) / 2) ** 2)
    density = np.convolve(np.bincount(bins, minlength=100), bell, "same") / len(sample)
    peaks: list[int] = []
    for place in np.argsort(-density):
        valleys = (density[min(place, p) : max(place, p) + 1].min() for p in peaks)
        if density[place] > 0.025 and all(valley < 0.6 * density[place] for valley in valleys):
            peaks.append(int(place))
    nearby = (sample[abs(bins - peak) <= 3] for peak in sorted(peaks))
    return [float(np.median(values)) for values in nearby if len(values)]


def _period(volts: Floats) -> float | None:
    """Return the period in samples, from the edges through the middle of the swing."""
    bottom, top = np.quantile(shape.thin(volts), [0.02, 0.98])
    low, high = bottom + 0.25 * (top - bottom), bottom + 0.75 * (top - bottom)
    starts_high, left, reached = shape.passages(volts, low, high)
    if top == bottom or len(left) < 3:
        return None
    # Timed by the area under it, a slow edge averages its own noise.
    area = np.cumsum(((volts - low) / (high - low)).clip(0, 1))
    above = area[reached] - area[left]
    rising = np.arange(len(left)) % 2 == starts_high
    middles = np.where(rising, reached - above, left + above)
    rises, falls = middles[int(starts_high) :: 2], middles[1 - starts_high :: 2]
    edges = rises if len(rises) > 1 else falls

    # A multiplexed waveform has several edges in a period. Its start shows how many.
    view, block = next(shape.zooms(volts[: int(edges[40]) if len(edges) > 40 else None]))
    repeat = shape.repeat_length(view)
    if repeat is not None:
        period = repeat * block
        if steady := _steady_period(edges, period):
            return steady
    gaps = np.diff(edges)
    usual = float(np.median(gaps))
    if (abs(gaps - usual) > 0.2 * usual).any() or shape.roughness(volts) > 0.25:
        return None
    # A few even edges in a long quiet record are a burst.
    return float(gaps.mean()) if (len(edges) + 2) * usual > len(volts) else None


def _steady_period(edges: Floats, rough: float) -> float | None:
    """Return the mean time between like edges, if nearly every edge has one a period later."""
    early = edges[edges + 0.97 * rough <= edges[-1]]
    if not len(early):
        return None
    nearest = np.searchsorted((edges[1:] + edges[:-1]) / 2, early + rough)
    gaps = edges[nearest] - early
    alike = abs(gaps - rough) <= 0.02 * rough + 1
    unbroken = np.diff(edges).max() < 1.5 * rough
    return float(gaps[alike].mean()) if alike.mean() > 0.7 and unbroken else None
