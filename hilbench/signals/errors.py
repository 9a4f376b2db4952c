"""Why a record cannot be analysed. A caller can often mend the cause and capture again."""

import numpy as np

from hilbench.errors import UsageError
from hilbench.signals.trace import Trace


class SignalError(UsageError):
    """The record does not hold the signal that was asked for."""


class Flat(SignalError):
    """The pin is static."""


class TooShort(SignalError):
    """The pin varies, but for too few periods. A longer record may help."""


class Undersampled(SignalError):
    """Too few samples fall in one step. A shorter record may help."""


class Clipped(SignalError):
    """The signal left the converter's range."""


class NotLcd(SignalError):
    """The pin varies, but not as an LCD driver's output does."""


def require_sound(trace: Trace) -> None:
    """Refuse a record whose samples cannot be believed."""
    if trace.clipped:
        raise Clipped(
            "The capture is clipped. Choose more volts a division, or move the offset, "
            "so that the whole waveform is on the screen."
        )
    if len(trace.volts) < 16:
        raise TooShort(f"The capture has only {len(trace.volts)} samples. Take a longer record.")
    if not (np.isfinite(trace.volts.sum()) and trace.interval > 0):
        raise SignalError("The capture holds samples that are not numbers. Capture it again.")
