"""Find the frame in one COM's waveform, with no help from a trigger.

The shift that lays the record on itself gives a rough period. The staircase is then recognised
on the first few periods, and its edges are timed across the whole record.
"""

import math
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from hilbench.signals import shape
from hilbench.signals.errors import Flat, NotLcd, SignalError, TooShort, Undersampled, require_sound
from hilbench.signals.lcd.steps import (
    LEAST_SAMPLES_A_STEP,
    Inversion,
    Timing,
    ideal_com,
    plateaus,
    step_order,
    too_few_samples,
)
from hilbench.signals.shape import Floats
from hilbench.signals.trace import Trace

_BIAS = {4: 3, 8: 4}
# Shares of the drive. A part with bad bias levels must be recognised, so that it can be judged.
_LEVEL_TOLERANCE = 0.16
_MOST_SPREAD = 0.08
_FIRST_PERIODS = 3.3
_MOST_PERIODS_TIMED = 32


@dataclass(frozen=True)
class _Staircase:
    levels: Floats  # volts of each step, in time order from the origin
    inversion: Inversion
    frames: int
    first_polarity: int
    origin: float  # samples


def find_timing(com: Trace, coms: int, index: int = 0) -> Timing:
    """Return the frame rate, inversion mode and phase of COM<index>, from 2.2 periods or more.

    At 1/3 bias a SEG with exactly one lit pixel has a COM's very shape, and is taken for one.
    """
    if coms not in _BIAS or not 0 <= index < coms:
        raise SignalError(f"COM{index} of {coms} cannot be analysed: a part has 4 or 8 COMs.")
    require_sound(com)
    if shape.is_static(com.volts):
        raise Flat(
            f"The pin is static at {com.volts.mean():.2f} V. "
            "Check the probe, and that the display is on."
        )
    refusal: SignalError | None = None
    for view, block in shape.zooms(com.volts):
        length = shape.repeat_length(view)
        if length is None or (block > 1 and length < 64):
            continue
        try:
            return _lock(com, length * block, coms, index)
        except SignalError as error:
            # A wide view may show a multiple of the period, so a closer one gets its turn.
            refusal = error if refusal is None or isinstance(error, Undersampled) else refusal
    if not isinstance(refusal, Undersampled) and shape.roughness(com.volts) > 0.25:
        raise Undersampled(
            "The signal jumps from sample to sample: it is noise, or is sampled too slowly. "
            "Check the probe, then sample faster or take a shorter record."
        )
    raise refusal or _why_no_period(com.volts, coms)


def timing_like(com: Trace, earlier: Timing, index: int = 0) -> Timing:
    """Return the timing of COM<index> in a record of 2.1 frames, at an earlier timing's rate."""
    coms = earlier.coms
    for frames in (1, 2):
        seconds = frames / earlier.frame_hz
        period = seconds / com.interval
        if period / (2 * coms) < LEAST_SAMPLES_A_STEP:
            raise too_few_samples(period / (2 * coms))
        volts = com.volts[: int(_FIRST_PERIODS * period)]
        with suppress(NotLcd):
            stairs = _recognise(volts, period, coms, index)
            _require_level_steps(com.volts, stairs.origin, period, coms)
            if stairs.frames == frames:
                return replace(
                    earlier,
                    inversion=stairs.inversion,
                    period=seconds,
                    origin=com.start + stairs.origin % period * com.interval,
                    first_polarity=stairs.first_polarity,
                )
    raise _not_com(coms, "it does not run at the rate that it had")


def _why_no_period(volts: Floats, coms: int) -> SignalError:
    view, _ = next(shape.zooms(volts))
    mean, band = float(view.mean()), float(view.std()) / 3
    if len(shape.passages(view, mean - band, mean + band)[1]) <= 10 * coms:
        return _too_short()
    return NotLcd("The signal does not repeat, so it is no COM waveform. Check the probe's pin.")


def _too_short() -> TooShort:
    return TooShort(
        "The capture is too short: the waveform does not repeat in it. Record at least 2.5 "
        "periods; a period is two frames, or one in the commoner form of line inversion."
    )


def _not_com(coms: int, why: str) -> NotLcd:
    return NotLcd(
        f"This is not an LCD COM waveform of a {coms}-COM part: {why}. "
        "Check which pin the probe is on, and look for a short."
    )


def _lock(com: Trace, period: float, coms: int, index: int) -> Timing:
    volts, count = com.volts, 2 * coms
    if period / count < LEAST_SAMPLES_A_STEP:
        raise too_few_samples(period / count)
    span = min(len(volts), int(_FIRST_PERIODS * period))
    stairs = _recognise(volts[:span], period, coms, index)
    if len(volts) < 2 * period:
        raise _too_short()
    origin = stairs.origin
    while True:
        # Each fit predicts the edges well enough to find them in a longer stretch.
        period, origin, error = _time_edges(volts[:span], stairs.levels, origin, period)
        if span == len(volts):
            break
        span = min(len(volts), span * 5)
    _require_level_steps(volts, origin, period, coms)
    seconds = period * com.interval
    frame_hz = stairs.frames / seconds
    return Timing(
        coms=coms,
        frame_hz=frame_hz,
        uncertainty=2 * frame_hz * error / period,
        inversion=stairs.inversion,
        period=seconds,
        origin=com.start + origin % period * com.interval,
        first_polarity=stairs.first_polarity,
    )


def _require_level_steps(volts: Floats, origin: float, period: float, coms: int) -> None:
    levels, spread, _ = plateaus(volts, origin, period / (2 * coms), 2 * coms)
    if spread > _MOST_SPREAD * np.ptp(levels):
        raise _not_com(coms, "its steps are not level, or do not last through the record")


def _recognise(volts: Floats, period: float, coms: int, index: int) -> _Staircase:
    count = 2 * coms
    step = period / count
    # The grid that lies on the edges is the one whose step means differ the most.
    totals = np.concatenate(([0.0], np.cumsum(volts - volts.mean())))
    shifts = np.arange(12) / 12
    grid = (shifts[:, None] + np.arange(int(len(volts) / step))) * step
    start = step * shifts[np.square(np.diff(totals[grid.astype(np.intp)])).sum(axis=1).argmax()]
    levels, _, _ = plateaus(volts, start, step, count)

    low, high = int(levels.argmin()), int(levels.argmax())
    # The steps from the low to the high selection leave these inversions, frames and polarities.
    schemes: dict[int, list[tuple[Inversion, int, int]]] = {
        1: [("line", 1, 0)],
        count - 1: [("line", 1, 1)],
        coms: [("frame", 2, 0), ("line", 2, 0)],
    }
    for inversion, frames, first in schemes.get((high - low) % count, ()):
        order = step_order(coms, inversion, frames, first)
        shares = (levels - levels[low]) / (levels[high] - levels[low])
        # Over two frames, the idle levels show where COM0's slot is, which tells the COMs apart.
        for slot in (index, *range(coms)):
            shift = low - int(order[slot, 0])
            ideal = ideal_com(slot, coms, _BIAS[coms])
            if abs(shares[(order + shift) % count] - ideal).max() > _LEVEL_TOLERANCE:
                continue
            if slot != index:
                raise NotLcd(
                    f"This is the waveform of COM{slot}, not of COM{index}. "
                    "Check which pin the probe is on."
                )
            origin = start + shift * step
            return _Staircase(np.roll(levels, -shift), inversion, frames, first, origin)
    raise _not_com(coms, "it is not selected once low and once high between idle levels")


def _time_edges(
    volts: Floats, levels: Floats, origin: float, period: float
) -> tuple[float, float, float]:
    """Return a better period and origin, and the period's standard uncertainty, all in samples."""
    count = len(levels)
    step = period / count
    before = np.roll(levels, 1)
    jumps = levels - before
    edges = np.flatnonzero(abs(jumps) > 0.18 * np.ptp(levels))
    first, last = math.floor(-origin / period), math.floor((len(volts) - origin) / period)
    chosen = np.linspace(first, last, min(last - first + 1, _MOST_PERIODS_TIMED)).round()
    cycles, kinds = np.repeat(chosen, len(edges)), np.tile(edges, len(chosen))

    width = int(0.8 * step)
    starts = (origin + cycles * period + (kinds - 0.4) * step).round().astype(np.intp)
    inside = (starts >= 0) & (starts + width <= len(volts))
    cycles, kinds, starts = cycles[inside], kinds[inside], starts[inside]
    windows = np.lib.stride_tricks.sliding_window_view(volts, width)[starts]
    # An edge is timed by the area under its middle third, which overshoot and noise on the
    # plateaus cannot reach. Its shape adds a delay, but the same one in every period.
    windows -= (before + jumps / 3)[kinds, None]
    windows *= (3 / jumps[kinds])[:, None]
    times = starts + width - 0.5 - windows.clip(0, 1, out=windows).sum(axis=1)

    period, scatter, leverage = shape.common_slope(cycles, times, kinds)
    if not leverage:
        raise _too_short()
    phases = times - (cycles + kinds / count) * period
    # Spikes shift the small edges most, so the large ones count for more.
    origin = float(np.average(phases, weights=jumps[kinds] ** 4))
    if scatter > 0.1 * step or np.sqrt(np.square(phases - origin).mean()) > 0.2 * step:
        raise _not_com(count // 2, "its steps are not equally long")
    # Sharp edges are known only to a sample, and that error may be common to all of them.
    rounding = 0.5 / float(np.ptp(times) / period)
    return period, origin, math.hypot(scatter / leverage, rounding)
