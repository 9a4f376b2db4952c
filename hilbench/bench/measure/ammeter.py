"""One rail's mean current: on a range that does not starve the part, and only once settled."""

import math
import statistics
from dataclasses import dataclass

import numpy as np

from hilbench.errors import RigError
from hilbench.instruments.roles import Sample
from hilbench.rig.supplies import QUICK_APERTURE, Supplies
from hilbench.units import show

_HEADROOM = 4  # a running part draws pulses several times its mean
_APERTURES = (0.04, 0.12)
_LONGEST_APERTURE = 0.16
_MOST_READINGS = 12
# Two readings this close are settled: a share of the current, and the meter's own noise.
_AGREE_SHARE, _AGREE_AMPS = 0.004, 2e-9
_WINDOW_ERROR = 0.002  # the part's clock moves a little between the capture and the reading


class Unsettled(RigError):
    """Successive readings do not agree."""


@dataclass(frozen=True)
class Current:
    amps: float
    uncertainty: float

    def less(self, amps: float, uncertainty: float) -> "Current":
        return Current(self.amps - amps, math.hypot(self.uncertainty, uncertainty))


def aperture_for(period: float, line_frequency: float) -> float:
    """Whole waveform periods, so that no pulse is cut; of those, the one with least mains hum."""
    while period > _LONGEST_APERTURE:
        period /= 2  # whole slots, at least
    fewest = math.ceil(_APERTURES[0] / period)
    counts = np.arange(fewest, max(int(_APERTURES[1] / period), fewest) + 1)
    hum = np.abs(np.sinc(counts * period * line_frequency))
    # The shortest that keeps out nine tenths of the hum will do.
    return float(counts[np.argmin(np.maximum(hum, 0.1))] * period)


class Ammeter:
    def __init__(self, supplies: Supplies, role: str, *, running: bool) -> None:
        self._supplies = supplies
        self._role = role
        self._lowest = 100e-6 if running else 10e-6
        self._range = self._top = supplies.limits[role]
        self.starved = False  # a low range held the output, so the part may have been reset

    async def choose_range(self) -> None:
        """Step down from the top, so that no range is tried before the current is known to fit."""
        while self._range > self._lowest:
            sample = await self._sample(QUICK_APERTURE)
            needed = max(_HEADROOM * abs(sample.value) + sample.uncertainty, self._lowest)
            fitting = 10.0 ** math.ceil(math.log10(needed) - 1e-9)
            if fitting >= self._range:
                return
            await self._use(fitting)

    async def read(self, aperture: float, *, cut: bool = False) -> Current:
        """`cut` says that the aperture is less than a period, so that readings may well differ."""
        samples = [await self._sample(aperture)]
        while len(samples) < _MOST_READINGS:
            samples.append(await self._sample(aperture))
            before, last = samples[-2:]
            mean, change = (before.value + last.value) / 2, abs(last.value - before.value)
            if change <= _AGREE_SHARE * abs(mean) + _AGREE_AMPS + last.uncertainty / 2:
                return Current(mean, math.hypot(last.uncertainty, change, _WINDOW_ERROR * mean))
        late = [sample.value for sample in samples[_MOST_READINGS // 2 :]]
        mean, spread = statistics.mean(late), 2 * statistics.stdev(late)
        if spread > 0.1 * abs(mean) + 50e-9 and not cut:
            raise Unsettled(
                f"The {self._role.upper()} current does not settle: {show(mean, 'A')} ± "
                f"{show(spread, 'A', 2)}. Check the shielding, and that the SMU is stable with "
                "the rail's capacitance."
            )
        return Current(mean, math.hypot(samples[-1].uncertainty, spread))

    async def release(self) -> None:
        await self._use(self._top)

    async def _sample(self, aperture: float) -> Sample:
        while True:
            sample = await self._supplies.rails[self._role].measure(aperture)
            if not sample.limited and math.isfinite(sample.value):
                return sample
            if self._range < self._top:
                self.starved |= sample.limited
                self._lowest = min(10 * self._range, self._top)
                await self._use(self._lowest)
            elif sample.limited:
                raise self._supplies.in_compliance(self._role)
            else:
                raise RigError(
                    f"The {self._role.upper()} SMU reads over range although it is inside its "
                    "limit. Run its self-test, and check what else is joined to the rail."
                )

    async def _use(self, amps: float) -> None:
        await self._supplies.set_range(self._role, amps)
        self._range = amps
