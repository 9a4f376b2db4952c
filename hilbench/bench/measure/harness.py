"""The current that the part spends on charging the fixture's wires and a panel.

At each step, wire i takes the charge q = Σ C(i, j) · Δ(vi − vj), with ground as one of the j. The
LCD rail pays for every positive q. That is half of all the charge that moves in one period.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from hilbench.chips.codec import cell_to_pixels
from hilbench.chips.driver import LcdDriver
from hilbench.chips.model import Chip, Pixels
from hilbench.rig.wiring import Wiring
from hilbench.signals import lcd
from hilbench.signals.lcd.steps import step_order

Scheme = tuple[int, int]  # the LF code, and the frames in one period

_DRIVE_TOLERANCE = 0.03  # the part's real drive against its datasheet's formula


@dataclass(frozen=True)
class Capacitances:
    """Farads: from each wire to ground, between neighbouring wires, and in each pixel."""

    to_ground: float = 0.0
    between: float = 0.0
    pixel: float = 0.0


def charge_per_period(
    chip: Chip,
    picture: Pixels,
    scheme: Scheme,
    farads: Capacitances,
    *,
    wired: Sequence[str],
    bonded: Sequence[str],
) -> float:
    """Return the coulombs that the LCD rail gives in one period, for each volt of drive."""
    tables = [lcd.ideal_com(n, chip.coms, chip.bias) for n in range(chip.coms)]
    tables += [lcd.ideal_seg(pixels, chip.bias) for pixels in picture]
    levels = np.empty((len(tables), 2 * chip.coms))
    levels[:, step_order(chip.coms, "frame" if scheme[0] else "line", scheme[1])] = tables
    numbers = {pin: number for number, pin in enumerate(chip.pins())}
    rows = [numbers[pin] for pin in wired]
    coupling = np.zeros((len(tables), len(tables)))
    coupling[: chip.coms, chip.coms : len(bonded)] = farads.pixel
    for one, other in pairwise(rows):
        coupling[one, other] += farads.between
    coupling += coupling.T
    matrix = np.diag(coupling.sum(axis=1)) - coupling
    matrix[rows, rows] += farads.to_ground
    return float(np.abs(matrix @ (levels - np.roll(levels, 1, axis=1))).sum() / 2)


class Harness:
    """The capacitances that the rig file states, on the pins that the rig reaches."""

    def __init__(self, wiring: Wiring) -> None:
        self._chip = wiring.chip
        self._bonded = wiring.bonded
        self._wired = [pin for pin in wiring.bonded if pin in (*wiring.probed, *wiring.forceable)]
        fixture, pixel = wiring.file.fixture, wiring.file.board.panel_capacitance
        self.stated = Capacitances(fixture.pin_capacitance, fixture.crosstalk, pixel)
        # Where the datasheet's limit is for a part with its panel, the panel's share stays in.
        self._allowed = Capacitances(pixel=pixel * self._chip.limit_includes_panel)
        # The true value may be this much under the stated one.
        self._doubt = fixture.tolerance / (1 - fixture.tolerance) + _DRIVE_TOLERANCE

    async def current(
        self, dut: LcdDriver, scheme: Scheme, drive: float, period: float
    ) -> tuple[float, float]:
        """Return the amperes that the picture on show costs, and their uncertainty."""
        if self.stated == self._allowed:
            return 0.0, 0.0
        each = [self.amps(picture, scheme, drive, period) for picture in await _pictures(dut)]
        # Taking too much away could pass a bad part, so the least stands.
        return min(each), self._doubt * max(each) + max(each) - min(each)

    def amps(
        self,
        picture: Pixels,
        scheme: Scheme,
        drive: float,
        period: float,
        farads: Capacitances | None = None,
    ) -> float:
        """Return the current for one picture, with the stated capacitances or with others."""
        allowed = Capacitances() if farads else self._allowed
        with_wires, without = (
            charge_per_period(
                self._chip, picture, scheme, each, wired=self._wired, bonded=self._bonded
            )
            for each in (farads or self.stated, allowed)
        )
        return (with_wires - without) * drive / period


async def _pictures(dut: LcdDriver) -> list[Pixels]:
    """Return the picture on show, or the several that it may be."""
    chip, mode = dut.chip, dut.mode
    if mode["aoff"]:
        return [chip.blank()]
    shown: list[Pixels]
    if mode["aon"]:
        shown = [chip.blank(lit=True)]
    elif dut.reads_ddram:
        shown = [await dut.read_pixels()]
    else:
        known = {seg: cell_to_pixels(chip, cell) for seg, cell in dut.cells_written.items()}
        fills = (chip.blank(), chip.checkerboard())
        shown = [[known.get(seg, row) for seg, row in enumerate(fill)] for fill in fills]
    return [*shown, chip.blank()] if mode.get("blk") else shown
