"""Multiplexed LCD waveforms: find the frame on one COM, then fold any pin onto it."""

from hilbench.signals.errors import Clipped, Flat, NotLcd, SignalError, TooShort, Undersampled
from hilbench.signals.lcd.framing import find_timing, timing_like
from hilbench.signals.lcd.steps import Steps, Timing, fold, ideal_com, ideal_seg, pixels, rms

__all__ = [
    "Clipped",
    "Flat",
    "NotLcd",
    "SignalError",
    "Steps",
    "Timing",
    "TooShort",
    "Undersampled",
    "find_timing",
    "fold",
    "ideal_com",
    "ideal_seg",
    "pixels",
    "rms",
    "timing_like",
]
