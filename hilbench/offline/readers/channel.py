"""What every reader returns, and the limits and refusals that they share."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from hilbench.errors import UsageError
from hilbench.files.text import MEGABYTE
from hilbench.signals import shape
from hilbench.signals.logic import Logic
from hilbench.signals.shape import Floats
from hilbench.signals.trace import Trace
from hilbench.units import parse_unit

MOST_BYTES = 1000 * MEGABYTE
MOST_VALUES = 60_000_000  # analog samples and logic edges, over all channels of a file
_OVERRANGE = 9e37  # instruments write 9.9e37 for a sample off the screen
# No scope samples faster, and no probe on an LCD bench sees more.
_LEAST_INTERVAL = 1e-13
_MOST_VOLTS = 1000


@dataclass(frozen=True)
class Channel:
    """One channel of a file, with sentences on what was assumed or left out in reading it."""

    name: str
    signal: Trace | Logic
    notes: Sequence[str] = ()

    def __post_init__(self) -> None:
        # A name comes from the file and goes to a terminal.
        plain = "".join(c if c.isprintable() else " " for c in self.name)
        object.__setattr__(self, "name", " ".join(plain.split())[:80])


def cut_short(path: Path, sign: str) -> UsageError:
    """Return the error for a damaged file. `sign` says how the damage shows."""
    return UsageError(f"{path} is truncated or damaged: {sign}. Save or copy it again.")


def spectrum_error(path: Path) -> UsageError:
    """Return the error for a file that holds levels against frequency."""
    return UsageError(
        f"{path} is a spectrum: its horizontal axis is frequency, not time. "
        "Save the channel's waveform instead."
    )


def check_count(path: Path, values: float) -> None:
    """Raise UsageError if so many values would take too much memory."""
    if values > MOST_VALUES:
        raise UsageError(
            f"{path} is too large: it holds more than {MOST_VALUES:,} values. "
            "Save a shorter record, or fewer channels."
        )


def analog(
    path: Path, name: str, volts: Floats, interval: float, start: float, notes: Sequence[str] = ()
) -> Channel:
    """Make a channel of samples. Raises UsageError if they cannot be a real measurement."""
    if len(volts) < 2:
        raise cut_short(path, f"{name} has fewer than two samples")
    if np.isnan(volts).any() or not (0 < interval < np.inf and np.isfinite(start)):
        raise cut_short(path, f"{name} has samples or times that are not numbers")
    over = abs(volts) >= _OVERRANGE
    if over.all():
        raise UsageError(f"{path}: {name} is off the screen throughout. Capture it again.")
    if over.any():
        volts = volts.clip(volts[~over].min(), volts[~over].max())
    if not _LEAST_INTERVAL <= interval <= 1e5 or abs(start) > 1e12:
        raise UsageError(
            f"{path}: {name} would have a sample every {interval:.3g} s from {start:.3g} s, which "
            "no scope gives. Check the unit of time. For a CSV, state it with --time-unit."
        )
    if (peak := max(-volts.min(), volts.max())) > _MOST_VOLTS:
        raise UsageError(
            f"{path}: {name} would reach {peak:,.5g} V, which no LCD driver gives. Check the unit. "
            "If a CSV holds millivolts, give --voltage-unit mV."
        )
    # A file does not give the converter's step, so it is estimated.
    steps = np.diff(np.unique(shape.thin(volts)))
    # A clean record has a few levels far apart, and they say nothing of the converter.
    resolution = float(steps.min()) if len(steps) > 8 else 0.0
    return Channel(name, Trace(volts, interval, start, resolution, bool(over.any())), notes)


def parse_rate(text: str) -> float | None:
    """Return the hertz at the start of a text such as "24 MHz", or None."""
    found = re.match(r"\s*(\d+(?:\.\d+)?(?:e[-+]?\d+)?) ?([kmg]?hz)?", text, re.IGNORECASE)
    unit = parse_unit(found[2] or "Hz") if found else None
    rate = float(found[1]) * unit[0] if found and unit else 0.0
    return rate if 1e-5 <= rate <= 1 / _LEAST_INTERVAL else None


def sample_interval(times: Floats, tick: float) -> float:
    """Return the coarsest grid that the transitions lie on, given times rounded to `tick`.

    Times printed to a nanosecond may come from a far slower sampler. Taking the tick for the
    resolution would pass and fail bus timing that the capture cannot show.
    """
    gaps = np.unique(np.round(np.diff(np.unique(times)) / tick))
    gaps = gaps[(gaps > 0) & (gaps < 2**62)][:200]
    if not len(gaps):
        return tick
    exact = float(np.gcd.reduce(gaps.astype(np.int64)))
    for parts in range(1, int(min(gaps[0] / max(exact, 8), 5000)) + 1):
        grid = gaps[0] / parts
        slack = 1 + gaps / gaps[0]
        off = abs(gaps - np.round(gaps / grid) * grid)
        if (off <= slack).all():
            return float(grid * tick)
    return exact * tick
