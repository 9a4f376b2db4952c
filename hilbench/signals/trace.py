"""A sampled signal."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True)
class Trace:
    """Evenly spaced samples of one channel, in volts at the probe's tip."""

    volts: NDArray[np.float64]
    interval: float
    start: float = 0.0
    resolution: float = 0.0  # volts for each step of the converter; 0 if unknown
    clipped: bool = False  # the converter reached an end of its range

    @property
    def duration(self) -> float:
        return len(self.volts) * self.interval

    def between(self, begin: float, end: float) -> "Trace":
        """Return the samples between two times, which count from the first sample."""
        first, last = (max(round(time / self.interval), 0) for time in (begin, end))
        return replace(self, volts=self.volts[first:last], start=self.start + first * self.interval)
