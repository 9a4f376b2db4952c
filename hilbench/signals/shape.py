"""What can be said of any waveform: whether it moves, its levels, its edges and its period."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Indices = NDArray[np.intp]

_SEARCH_POINTS = 2048


def thin(volts: Floats, most: int = 50_000) -> Floats:
    """Return a fair sample for statistics. A fixed stride could lock to the signal's period."""
    if len(volts) <= most:
        return volts
    golden = np.arange(most) * 0.6180339887498949
    places: Indices = np.sort(((golden - np.floor(golden)) * len(volts)).astype(np.intp))
    return volts[places]


def roughness(volts: Floats) -> float:
    """Change from sample to sample against the variance: 1 for white noise, near 0 if smooth."""
    change = np.diff(volts)
    variance = float(volts.var())
    return float(np.square(change).mean()) / (2 * variance) if variance else 0.0


def is_static(volts: Floats) -> bool:
    """Return whether a pin is steady but for noise. A COM at 1.5 V of drive has 0.43 V rms."""
    rms = float(thin(volts, 8192).std())
    return rms < 0.04 or (rms < 0.2 and roughness(volts[:50_000]) > 0.25)


def state_levels(volts: Floats) -> tuple[float, float]:
    """Base and top: the commonest value in each half of the range, as in IEEE 181."""
    volts = thin(volts, 200_000)
    least, most = float(volts.min()), float(volts.max())
    if least == most:
        return least, most
    bins = np.minimum(((volts - least) * (64 / (most - least))).astype(np.intp), 63)
    counts = np.bincount(bins, minlength=64)
    base, top = counts[:32].argmax(), 32 + counts[32:].argmax()
    return (
        float(np.median(volts[abs(bins - base) <= 2])),
        float(np.median(volts[abs(bins - top) <= 2])),
    )


def passages(volts: Floats, low: float, high: float) -> tuple[bool, Indices, Indices]:
    """Return each passage through the band from low to high, either way.

    Returns whether the signal starts high, each passage's last sample on the side that it
    leaves, and its first sample on the other.
    """
    side = (volts >= high).view(np.int8) - (volts <= low).view(np.int8)
    starts = np.concatenate(([0], np.flatnonzero(side[1:] != side[:-1]) + 1))
    ends = np.append(starts[1:], len(side)) - 1
    outside = side[starts] != 0
    starts, ends = starts[outside], ends[outside]
    sides = side[starts]
    turns = np.flatnonzero(sides[1:] != sides[:-1])
    return bool(len(sides) and sides[0] > 0), ends[turns], starts[turns + 1]


def crossing(volts: Floats, before: Indices, level: Floats | float) -> Floats:
    """Return where, in samples, the line from each given sample to the next meets the level."""
    return before + (level - volts[before]) / (volts[before + 1] - volts[before])


def zooms(volts: Floats) -> Iterator[tuple[Floats, int]]:
    """Yield about 2,000 block means and the block size, of the record and then of less of it."""
    length = len(volts)
    while True:
        block = -(-length // _SEARCH_POINTS)
        whole = length // block * block
        yield np.add.reduceat(volts[:whole], np.arange(0, whole, block)) / block, block
        if block == 1:
            return
        length = max(length // 4, _SEARCH_POINTS)


def repeat_length(volts: Floats) -> float | None:
    """Return the least shift, in samples, that lays the waveform on itself. None if there is none.

    Counting edges would not do: a multiplexed waveform has many in one period.
    """
    count = len(volts)
    centred = volts - volts.mean()
    lags = np.arange(int(count * 0.55))
    size = 3 << (int(count * 1.55 / 3)).bit_length()
    spectrum = np.fft.rfft(centred, size)
    product = np.fft.irfft(spectrum.real**2 + spectrum.imag**2, size)[: len(lags)]
    energy = np.concatenate(([0.0], np.cumsum(centred**2)))
    both = energy[count - lags] + energy[count] - energy[lags]
    mismatch = 1 - 2 * product / np.maximum(both, 1e-30)

    apart = np.flatnonzero(mismatch > 0.8)
    if not len(apart):
        return None
    mismatch[: apart[0]] = 1
    best = float(mismatch.min())
    if best > 0.3:
        return None
    first = int(np.argmax(mismatch < best + 0.12))
    lag = first + int(mismatch[first : first + first // 4 + 2].argmin())
    if lag == len(lags) - 1:
        return None
    # Steps make a V-shaped dip, so fit two lines rather than a parabola.
    left, centre, right = mismatch[lag - 1 : lag + 2]
    return lag + float((left - right) / (2 * (max(left, right) - centre) + 1e-30))


def common_slope(cycles: Floats, times: Floats, kinds: Indices) -> tuple[float, float, float]:
    """Fit time = slope × cycle + one constant for each kind of event.

    Returns the slope, the scatter of the events about the fit, and the leverage: the slope's
    standard uncertainty is the scatter over the leverage, which is 0 if no kind occurs twice.
    """
    counts = np.bincount(kinds)
    x = cycles - np.bincount(kinds, cycles)[kinds] / counts[kinds]
    y = times - np.bincount(kinds, times)[kinds] / counts[kinds]
    moment = float(x @ x)
    if moment == 0:
        return 0.0, 0.0, 0.0
    slope = float(x @ y) / moment
    freedom = max(len(x) - int(np.count_nonzero(counts)) - 1, 1)
    return slope, float(np.sqrt(np.square(y - slope * x).sum() / freedom)), moment**0.5
