import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hilbench.signals.lcd import Flat, TooShort, Undersampled
from hilbench.signals.lcd.blink import blink_rate
from hilbench.signals.trace import Trace


def blinking(rate, dark, *, frame_hz=72, blinks=2.2, phase=0.1, samples=8000, duty=0.5):
    """`dark` is a static share of the drive, or None for the unlit waveform."""
    interval = blinks / rate / samples
    times = np.arange(samples) * interval + phase / rate
    second = (times * frame_hz).astype(int) % 2
    shares = np.where(
        times * rate % 1 < duty, 1 - second, (1 + second) / 3 if dark is None else dark
    )
    return Trace(3.3 * shares + np.random.default_rng(0).normal(0, 0.066, samples), interval)


@settings(derandomize=True, deadline=None, database=None, max_examples=150)
@given(
    st.sampled_from([0.25, 0.3, 1, 2]),
    st.sampled_from([None, 0, 0.5, 1]),
    st.floats(45, 150),
    st.floats(0, 1),
)
def test_the_rate_lies_within_its_uncertainty(rate, dark, frame_hz, phase):
    found, uncertainty = blink_rate(blinking(rate, dark, frame_hz=frame_hz, phase=phase), frame_hz)
    assert abs(found - rate) <= uncertainty < 0.1 * rate


@pytest.mark.parametrize(("duty", "dark"), [(1, None), (0, None), (0, 0)])
def test_a_pin_that_never_blinks_is_flat(duty, dark):
    with pytest.raises(Flat):
        blink_rate(blinking(1, dark, duty=duty), 72)


def test_one_blink_is_too_short():
    with pytest.raises(TooShort):
        blink_rate(blinking(1, None, blinks=1.1), 72)


def test_under_three_samples_a_frame_is_undersampled():
    with pytest.raises(Undersampled):
        blink_rate(blinking(1, None, samples=300), 72)
