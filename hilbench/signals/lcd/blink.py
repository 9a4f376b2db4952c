"""The blink rate, from the envelope of one SEG."""

import numpy as np

from hilbench.signals import shape
from hilbench.signals.errors import Flat, NotLcd, TooShort, Undersampled, require_sound
from hilbench.signals.trace import Trace


def blinks(seg: Trace, frame: float) -> bool:
    """Return whether a lit SEG in frame inversion goes dark or stops for two frames, and is lit
    for two others. `frame` is in seconds."""
    size = round(2 * frame / seg.interval)
    spreads = seg.volts[: len(seg.volts) // size * size].reshape(-1, size).std(axis=1)
    return bool(spreads.max() > 0.4 and spreads.min() < 0.6 * spreads.max())


def blink_rate(seg: Trace, frame_hz: float) -> tuple[float, float]:
    """Hz and its uncertainty (k=2), from 2.2 blinks of an all-on SEG in frame inversion.

    Lit, the pin is at opposite rails one frame apart. That holds for neither kind of dark phase:
    the unlit waveform, or a static level, even one on a rail.
    """
    require_sound(seg)
    frame = 1 / (frame_hz * seg.interval)
    if frame < 3:
        raise Undersampled(f"A frame has {frame:.1f} samples, and 3 are needed. Sample faster.")
    lag = round(frame)
    if len(seg.volts) < 8 * lag:
        raise TooShort("The capture is only a few frames long. Record at least 2.5 blinks.")
    if shape.is_static(seg.volts):
        raise Flat("The pin is static. Check the probe, and that the display is on.")

    bottom, top = np.quantile(shape.thin(seg.volts), [0.08, 0.92])
    swings = np.cumsum(abs(seg.volts[lag:] - seg.volts[:-lag]) > 0.8 * (top - bottom))
    lit = (swings[lag:] - swings[:-lag]) / lag
    _, left, reached = shape.passages(lit, 0.15, 0.6)
    if not len(left):
        raise Flat("The pin does not blink: its swing is the same throughout the capture.")
    if len(left) < 3:
        raise TooShort("The capture holds less than one whole blink. Record at least 2.5.")

    numbers = np.arange(len(left))
    period, scatter, leverage = shape.common_slope(
        (numbers // 2).astype(np.float64), (left + reached) / 2, numbers % 2
    )
    # A stretch at either end with no change in it means that the blinking stopped.
    idle = max(left[0], len(lit) - reached[-1])
    if scatter > frame + 0.03 * period or idle > period:
        raise NotLcd("The pin's swing changes, but not at a steady rate. Check the probe.")
    # Against a dark level on a rail, a change can hide for a whole frame.
    error = max(scatter, frame / 2) / leverage
    rate = 1 / (period * seg.interval)
    return rate, 2 * rate * error / period
