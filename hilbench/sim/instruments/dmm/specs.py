"""The ranges of each multimeter, with their one-year errors and their resistance.

The DMM6500's two largest shunts are from a public script. Every other figure is an assumption,
because no data sheet's DC table was at hand.
"""

from dataclasses import dataclass

from hilbench.sim.instruments.traits import Accuracy

VOLTS_INPUT_OHMS = 10e6
HIGH_RANGE = 10.0  # amperes; it has a socket of its own
HIGH_SOCKET_OHMS = 0.05


@dataclass(frozen=True)
class Range:
    """`ohms` is the whole path between the sockets. Ranges with equal ohms share a shunt."""

    top: float
    ohms: float
    accuracy: Accuracy

    @property
    def largest(self) -> float:
        """Return the largest reading. The highest ranges have 1 % of overrange, the rest 20 %."""
        return self.top * (1.01 if self.top in (3, 1000) or self.ohms == HIGH_SOCKET_OHMS else 1.2)


def _ranges(*rows: tuple[float, float, float, float]) -> tuple[Range, ...]:
    """Each row gives the range, its ohms, and its error in % of reading and % of range."""
    return tuple(Range(top, ohms, Accuracy(a, top * b / 100)) for top, ohms, a, b in rows)


VOLTS = _ranges(*((top, VOLTS_INPUT_OHMS, 0.005, 0.0035) for top in (0.1, 1, 10, 100, 1000)))
KEYSIGHT_34461A = _ranges(
    (100e-6, 110, 0.05, 0.025),
    (1e-3, 110, 0.05, 0.006),
    (10e-3, 5, 0.05, 0.02),
    (100e-3, 5, 0.05, 0.005),
    (1, 0.7, 0.1, 0.01),
    (3, 0.7, 0.2, 0.02),
    (HIGH_RANGE, HIGH_SOCKET_OHMS, 0.12, 0.01),
)
KEYSIGHT_34465A = _ranges(
    (1e-6, 1100, 0.05, 0.005),
    (10e-6, 1100, 0.05, 0.002),
    (100e-6, 1100, 0.05, 0.001),
    (1e-3, 110, 0.05, 0.005),
    (10e-3, 2.7, 0.05, 0.02),
    (100e-3, 2.7, 0.05, 0.005),
    (1, 0.7, 0.08, 0.01),
    (3, 0.7, 0.2, 0.02),
    (HIGH_RANGE, HIGH_SOCKET_OHMS, 0.12, 0.01),
)
KEITHLEY_DMM6500 = _ranges(
    (10e-6, 10.1e3, 0.045, 0.005),
    (100e-6, 1.04e3, 0.045, 0.005),
    (1e-3, 170, 0.045, 0.005),
    (10e-3, 17, 0.02, 0.005),
    (100e-3, 2, 0.02, 0.005),
    (1, 0.57, 0.04, 0.005),
    (3, 0.57, 0.05, 0.004),
    (HIGH_RANGE, HIGH_SOCKET_OHMS, 0.22, 0.025),
)
