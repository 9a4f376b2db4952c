"""What every reader returns, and the limits and refusals that they share."""

import re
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


@dataclass(frozen=True)
class Channel:
    name: str
    signal: Trace | Logic

    def __post_init__(self) -> None:
        # A name comes from the file and goes to a terminal.
        plain = "".join(c if c.isprintable() else " " for c in self.name)
        object.__setattr__(self, "name", " ".join(plain.split())[:80])


def cut_short(path: Path, sign: str) -> UsageError:
    return UsageError(f"{path} is truncated or damaged: {sign}. Save or copy it again.")


def check_count(path: Path, values: float) -> None:
    if values > MOST_VALUES:
        raise UsageError(
            f"{path} is too large: it holds more than {MOST_VALUES:,} values. "
            "Save a shorter record, or fewer channels."
        )


def analog(path: Path, name: str, volts: Floats, interval: float, start: float) -> Channel:
    """A channel from samples. A file does not give the converter's step, so it is estimated."""
    if len(volts) < 2:
        raise cut_short(path, f"{name} has fewer than two samples")
    if np.isnan(volts).any() or not (0 < interval < np.inf and np.isfinite(start)):
        raise cut_short(path, f"{name} has samples or times that are not numbers")
    over = abs(volts) >= _OVERRANGE
    if over.all():
        raise UsageError(f"{path}: {name} is off the screen throughout. Capture it again.")
    if over.any():
        volts = volts.clip(volts[~over].min(), volts[~over].max())
    steps = np.diff(np.unique(shape.thin(volts)))
    # A clean record has a few levels far apart, and they say nothing of the converter.
    resolution = float(steps.min()) if len(steps) > 8 else 0.0
    return Channel(name, Trace(volts, interval, start, resolution, bool(over.any())))


def parse_rate(text: str) -> float | None:
    """Hz from the start of a text such as "24 MHz"."""
    found = re.match(r"\s*(\d+(?:\.\d+)?(?:e[-+]?\d+)?) ?([kmg]?hz)?", text, re.IGNORECASE)
    unit = parse_unit(found[2] or "Hz") if found else None
    return float(found[1]) * unit[0] or None if found and unit else None


def sample_interval(times: Floats, tick: float) -> float:
    """The coarsest grid that a list of transitions lies on, given times rounded to `tick`.

    Times printed to a nanosecond may come from a far slower sampler. Taking the tick for the
    resolution would pass and fail bus timing that the capture cannot show.
    """
    gaps = np.unique(np.round(np.diff(np.unique(times)) / tick))
    gaps = gaps[gaps > 0][:200]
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
