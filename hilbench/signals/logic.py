"""A two-level signal as its edges, from a logic analyser or from analog samples."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from hilbench.signals import shape
from hilbench.signals.shape import Floats
from hilbench.signals.trace import Trace

# Less than any logic swing, even through a 10× probe on a 1× input.
_LEAST_SWING = 0.15


@dataclass(frozen=True)
class Logic:
    """A logic analyser's channel. Hours of it take no more room than its edges."""

    starts_high: bool
    edges: Floats  # seconds; the level turns at each
    interval: float  # of the samples, or the finest step between the file's times
    start: float
    samples: int

    @property
    def duration(self) -> float:
        return self.samples * self.interval


def from_levels(high: NDArray[np.bool_], times: Floats, interval: float) -> Logic:
    """Return a channel from its level at each of these times."""
    samples = round(float(times[-1] - times[0]) / interval) + 1
    return Logic(
        bool(high[0]), times[1:][high[1:] != high[:-1]], interval, float(times[0]), samples
    )


@dataclass(frozen=True)
class Edges:
    """When each edge leaves one level's threshold, and when it reaches the other's."""

    starts_high: bool
    leaves: Floats
    arrives: Floats

    @property
    def middles(self) -> Floats:
        return (self.leaves + self.arrives) / 2

    @property
    def rising(self) -> NDArray[np.bool_]:
        return _rising(len(self.leaves), self.starts_high)

    def level_at(self, times: Floats) -> NDArray[np.bool_]:
        turns = np.searchsorted(self.middles, times, side="right")
        return np.not_equal(turns % 2, self.starts_high)


def _rising(count: int, starts_high: bool) -> NDArray[np.bool_]:
    return np.equal(np.arange(count) % 2, starts_high)


def edges_of(signal: Trace | Logic, low: float = 0.3, high: float = 0.7) -> Edges:
    """Return the edges between two thresholds, which are shares of an analog signal's swing."""
    if isinstance(signal, Logic):
        return Edges(signal.starts_high, signal.edges, signal.edges)
    volts = signal.volts
    base, top = shape.state_levels(volts) if len(volts) else (0.0, 0.0)
    if top - base < _LEAST_SWING:
        return Edges(top > 1, np.empty(0), np.empty(0))
    low, high = base + low * (top - base), base + high * (top - base)
    starts_high, left, reached = shape.passages(volts, low, high)
    rising = _rising(len(left), starts_high)
    leaves = shape.crossing(volts, left, np.where(rising, low, high))
    arrives = shape.crossing(volts, reached - 1, np.where(rising, high, low))
    return Edges(
        starts_high,
        signal.start + leaves * signal.interval,
        signal.start + arrives * signal.interval,
    )
