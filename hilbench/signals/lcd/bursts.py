"""Finds the stretches of a record in which a COM runs, between pauses with the display off."""

from collections.abc import Sequence

import numpy as np

from hilbench.signals.trace import Trace

# Volts. A COM's smallest step is 0.5 V. Hum and noise move far less in these few samples.
_EDGE, _SAMPLES = 0.3, 3


def find_bursts(com: Trace, pauses: Sequence[float]) -> list[tuple[float, float]] | None:
    """Return the times of each burst's first and last edge, counted from the first sample.

    A burst ends once the COM has had no edge for its number of seconds in `pauses`. The result
    is None unless the record holds exactly as many bursts as that.
    """
    sums = np.cumsum(com.volts)
    means = (sums[_SAMPLES:] - sums[:-_SAMPLES]) / _SAMPLES
    moves = np.abs(means[_SAMPLES:] - means[:-_SAMPLES]) > _EDGE
    edges = (np.flatnonzero(moves) + _SAMPLES) * com.interval
    waits = np.append(np.diff(edges), np.inf)
    bursts, first = [], 0
    for pause in pauses:
        if first >= len(edges):
            return None
        last = first + int(np.argmax(waits[first:] > pause))
        bursts.append((float(edges[first]), float(edges[last]) - 2 * _SAMPLES * com.interval))
        first = last + 1
    return bursts if first == len(edges) else None
