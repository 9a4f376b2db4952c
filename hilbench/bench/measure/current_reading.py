"""From the rails' currents to the reading that a plan judges."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

from hilbench.bench.measure.ammeter import Current
from hilbench.errors import RigError
from hilbench.reading import Conditions, Reading
from hilbench.rig.wiring import Wiring
from hilbench.units import show

_MOST_DOUBT = 1 / 3  # of a limit: with more, neither a pass nor a failure would mean much


@dataclass(frozen=True)
class _SupplyReading(Reading):
    """Part of its uncertainty is the fixture's, which errs the same way in every reading."""

    harness_doubt: float = 0.0

    def __add__(self, other: Reading | float) -> Reading:
        return self._correlated(super().__add__(other), other, 1)

    def __sub__(self, other: Reading | float) -> Reading:
        return self._correlated(super().__sub__(other), other, -1)

    def _correlated(self, result: Reading, other: Reading | float, sign: int) -> Reading:
        if not isinstance(other, _SupplyReading):
            return result
        own = math.hypot(*(each.uncertainty - each.harness_doubt for each in (self, other)))
        shared = abs(self.harness_doubt + sign * other.harness_doubt)
        return replace(result, uncertainty=own + shared)


def supply_reading(rails: Sequence[Current], conditions: Conditions, state: Conditions) -> Reading:
    """Return the sum of some rails' currents."""
    amps, doubt = abs(sum(rail.amps for rail in rails)), sum(rail.harness_doubt for rail in rails)
    uncertainty = math.hypot(*(rail.uncertainty for rail in rails)) + doubt
    return _SupplyReading(amps, "A", uncertainty, conditions, state, harness_doubt=doubt)


def held_against_harness(
    reading: Reading, rails: Sequence[Current], wiring: Wiring, parameter: str
) -> Reading:
    """Return a reading that the datasheet limits, or raise RigError if the wiring drowns it."""
    highs = [limit.high for limit in wiring.chip.limits if limit.parameter == parameter]
    most = min((high for high in highs if high is not None), default=math.inf)
    doubt, file = sum(rail.harness_doubt for rail in rails), wiring.file
    if doubt > _MOST_DOUBT * most:
        raise RigError(
            f"The wiring draws {show(sum(rail.harness for rail in rails), 'A', 3)} ± "
            f"{show(doubt, 'A', 2)}, too uncertain for a limit of {show(most, 'A')} on "
            f"{parameter}. Shorten and separate the COM and SEG wires, or measure them more "
            "closely and lower fixture.tolerance."
        )
    if reading.value > most and file.roles.switch and not file.fixture.pin_capacitance:
        return replace(reading, note="the wiring's own current is in it: see `hilbench doctor`")
    return reading
