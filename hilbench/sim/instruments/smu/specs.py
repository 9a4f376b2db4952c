"""Ranges and one-year accuracy of the source-measure units, from their data sheets.

Each row is `range: (percent of reading, offset)`. All were checked against the data sheets but
the source rows of the B2902A, and of the 2400 other than 10 µA and 20 V, which are estimates.
"""

from collections.abc import Mapping
from dataclasses import dataclass

VOLT, CURR = "VOLT", "CURR"
Table = Mapping[float, tuple[float, float]]


@dataclass(frozen=True)
class Spec:
    measure: Mapping[str, Table]
    source: Mapping[str, Table]
    largest_level: float  # as a share of the range
    largest_reading: float
    default_limit: Mapping[str, float]
    default_range: Mapping[str, float]
    nplc: tuple[float, float]
    overshoot: float = 0.0  # volts, when the source range changes
    overflow: float = 9.9e37


def _decades(percent: float, share: float, *ranges: float) -> Table:
    return {span: (percent, span * share) for span in ranges}


KEITHLEY_2400 = Spec(
    measure={
        VOLT: {0.2: (0.012, 3e-4), 2.0: (0.012, 3e-4), 20.0: (0.015, 1.5e-3), 200.0: (0.015, 0.01)},
        CURR: {
            1e-6: (0.029, 300e-12),
            1e-5: (0.027, 700e-12),
            1e-4: (0.025, 6e-9),
            1e-3: (0.027, 60e-9),
            1e-2: (0.035, 600e-9),
            0.1: (0.055, 6e-6),
            1.0: (0.22, 570e-6),
        },
    },
    source={
        VOLT: {0.2: (0.02, 6e-4), 2.0: (0.02, 6e-4), 20.0: (0.02, 2.4e-3), 200.0: (0.02, 0.024)},
        CURR: _decades(0.033, 2e-4, 1e-6, 1e-5, 1e-4, 1e-3, 1e-2, 0.1, 1.0),
    },
    largest_level=1.05,
    largest_reading=1.055,
    default_limit={VOLT: 21.0, CURR: 105e-6},
    default_range={VOLT: 20.0, CURR: 1e-4},
    nplc=(0.01, 10.0),
)

KEITHLEY_2450 = Spec(
    measure={
        VOLT: {
            0.02: (0.1, 150e-6),
            0.2: (0.012, 200e-6),
            2.0: (0.012, 300e-6),
            20.0: (0.015, 1e-3),
            200.0: (0.015, 0.01),
        },
        CURR: {
            1e-8: (0.1, 50e-12),
            1e-7: (0.06, 100e-12),
            1e-6: (0.025, 300e-12),
            1e-5: (0.025, 700e-12),
            1e-4: (0.02, 6e-9),
            1e-3: (0.02, 60e-9),
            1e-2: (0.02, 600e-9),
            0.1: (0.025, 6e-6),
            1.0: (0.03, 500e-6),
        },
    },
    source={
        VOLT: {
            0.02: (0.1, 200e-6),
            0.2: (0.015, 200e-6),
            2.0: (0.02, 300e-6),
            20.0: (0.015, 2.4e-3),
            200.0: (0.015, 0.024),
        },
        CURR: {
            1e-8: (0.1, 100e-12),
            1e-7: (0.06, 150e-12),
            1e-6: (0.025, 400e-12),
            1e-5: (0.025, 1.5e-9),
            **_decades(0.02, 1.5e-4, 1e-4, 1e-3, 1e-2),
            0.1: (0.025, 15e-6),
            1.0: (0.067, 900e-6),
        },
    },
    largest_level=1.05,
    largest_reading=1.055,
    default_limit={VOLT: 21.0, CURR: 105e-6},
    default_range={VOLT: 20.0, CURR: 1e-4},
    nplc=(0.01, 10.0),
    overshoot=0.25,
)

# The B2902A and the 2602B measure these currents equally well.
_AMPS = {
    1e-6: (0.025, 500e-12),
    1e-5: (0.025, 1.5e-9),
    1e-4: (0.02, 25e-9),
    1e-3: (0.02, 200e-9),
    1e-2: (0.02, 2.5e-6),
    0.1: (0.02, 20e-6),
    1.0: (0.03, 1.5e-3),
}
_B2902A = {
    VOLT: {0.2: (0.015, 225e-6), 2.0: (0.02, 350e-6), 20.0: (0.015, 5e-3), 200.0: (0.015, 0.05)},
    CURR: {1e-7: (0.06, 100e-12), **_AMPS, 1.5: (0.05, 3.5e-3), 3.0: (0.4, 7e-3)},
}
KEYSIGHT_B2902A = Spec(
    measure=_B2902A,
    source=_B2902A,
    largest_level=1.05,
    largest_reading=1.06,
    default_limit={VOLT: 2.0, CURR: 100e-6},
    default_range={VOLT: 2.0, CURR: 1e-4},
    nplc=(4e-4, 100.0),
    overshoot=0.25,
)

_2602B = {
    VOLT: {0.1: (0.015, 150e-6), 1.0: (0.015, 200e-6), 6.0: (0.015, 1e-3), 40.0: (0.015, 8e-3)},
    CURR: {1e-7: (0.05, 100e-12), **_AMPS, 3.0: (0.05, 3.5e-3)},
}
KEITHLEY_2602B = Spec(
    measure=_2602B,
    source={
        VOLT: {0.1: (0.02, 250e-6), 1.0: (0.02, 400e-6), 6.0: (0.02, 1.8e-3), 40.0: (0.02, 12e-3)},
        CURR: {
            1e-7: (0.06, 100e-12),
            1e-6: (0.03, 800e-12),
            1e-5: (0.03, 5e-9),
            1e-4: (0.03, 60e-9),
            1e-3: (0.03, 300e-9),
            1e-2: (0.03, 6e-6),
            0.1: (0.03, 30e-6),
            1.0: (0.05, 1.8e-3),
            3.0: (0.06, 4e-3),
        },
    },
    largest_level=1.01,
    largest_reading=1.02,
    default_limit={VOLT: 40.0, CURR: 1.0},
    default_range={VOLT: 0.1, CURR: 0.1},
    nplc=(0.001, 25.0),
    overflow=9.91e37,
)
