"""Hum is found at its true size, and nothing else is taken for it."""

import numpy as np
import pytest

from hilbench.signals import lcd, mains
from hilbench.signals.trace import Trace

# A 4-COM part's COM0 in line inversion, in thirds of the drive.
COM0 = np.array([0, 3, 2, 1, 2, 1, 2, 1])


def record(seconds, rms, hz, steps=None, frame_hz=72.0):
    times = np.arange(5000) * seconds / 5000
    volts = np.random.default_rng(1).normal(0, 0.02, len(times))
    volts += rms * 2**0.5 * np.sin(2 * np.pi * hz * times + 1)
    if steps is not None:
        volts += 1.1 * steps[(times * frame_hz * 8).astype(int) % 8]
    return Trace(volts, seconds / 5000)


@pytest.mark.parametrize("hz", [50, 60])
def test_hum_of_either_mains_cancels_in_a_level(hz):
    trace = record(0.12, 0.4, hz)
    assert mains.level_of(trace) == pytest.approx(0, abs=0.002)
    hum = mains.hum_on_steady_pin(trace)
    assert (hum.hz, hum.rms) == (hz, pytest.approx(0.4, rel=0.01))
    assert hum.taken_from(trace).volts.std() == pytest.approx(0.02, rel=0.05)


@pytest.mark.parametrize("frame_hz", [50, 60, 72])
@pytest.mark.parametrize("hz", [50, 60])
def test_a_ground_loop_is_taken_off_a_com_even_at_its_own_frame_rate(hz, frame_hz):
    trace = record(2.5 / frame_hz, 0.03, hz, COM0, frame_hz)
    timing = lcd.find_timing(trace, 4)
    hum = mains.hum_on_com(trace, timing, 0, 3)
    assert hum.rms == pytest.approx(0.03, abs=0.003)
    levels = lcd.fold(hum.taken_from(trace), timing).volts
    assert levels.ravel() == pytest.approx(1.1 * COM0, abs=0.006)


def test_one_wrong_step_is_not_taken_for_hum():
    trace = record(0.04, 0.0, 50, COM0 + np.array([0, 0, 0, 0, 0.2, 0, 0, 0]))
    assert mains.hum_on_com(trace, lcd.find_timing(trace, 4), 0, 3).rms == 0
