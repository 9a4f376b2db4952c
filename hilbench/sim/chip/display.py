"""A running display gives each output a level at each step, and draws current to do so."""

import math
from collections.abc import Iterable
from functools import cache, cached_property

import numpy as np
from numpy.typing import NDArray

from hilbench.sim.chip.datasheets import BIAS_CURRENT
from hilbench.sim.chip.registers import ControlLogic
from hilbench.sim.circuit.source import Floats

Indexes = NDArray[np.int64]
Transient = tuple[Floats, float]  # volts at the start of each step, and their time constant

EDGE_TAU = 8e-6  # the output buffers at normal bias current
SPIKE_TAU = 20e-6
PULSE_DECAY = 3.0  # time constants of the supply's current pulse in one step
PULSE_PEAK = PULSE_DECAY / (1 - math.exp(-PULSE_DECAY))
_LANDMARKS = np.array([0, 0.01, 0.3, 1, 2, 5, 10, 15, 20, 30, 50, 100, 200]) * 1e-6


@cache
def _pattern(coms: int, bias: int, by_frame: bool, flip: bool, com: int, cell: int) -> Indexes:
    """Return the level numbers of a COM, or with com = -1 those of a SEG."""
    step = np.arange(2 * coms)
    slot, second = (step % coms, step // coms) if by_frame else (step // 2, step % 2)
    if com >= 0:
        first = np.tile(np.where(slot == com, 0, bias - 1), (2, 1))
    else:
        lit = np.array([[cell], [0]]) >> (coms - 1 - slot) & 1
        first = np.where(lit, bias, bias - 2)
    return np.where(second != flip, bias - first, first)


def _decay(transients: Iterable[Transient], entries: Indexes, age: Floats) -> Floats:
    volts = np.zeros(len(age))
    for table, tau in transients:
        alive = np.flatnonzero(age < 15 * tau)
        volts[alive] += table.take(entries[alive]) * np.exp(-age[alive] / tau)
    return volts


class DisplayScan:
    """A scan is the display running with one picture and one set of registers.

    Its tables have a column for each step of a period. Row 0 shows the picture, and row 1 is the
    blank half of a blink.
    """

    def __init__(self, logic: ControlLogic, at: float, before: "DisplayScan | None") -> None:
        self.part = part = logic.part
        self.mode = mode = logic.in_effect()
        coms, segs = part.sheet.coms, part.sheet.segs
        self.steps = 2 * coms
        self.frame = 1 / part.frame_hz[mode.fr]
        self.step = self.frame / (coms if mode.lf else 2 * coms)
        self.origin: float = before.origin if before and before.step == self.step else at
        self.blink_hz = part.blink_hz[mode.blk]
        self.blink_origin: float = (
            before.blink_origin if before and before.mode.blk == mode.blk else at
        )
        if mode.aoff or mode.aon:
            self._cells = [0 if mode.aoff else (1 << coms) - 1] * segs
        else:
            self._cells = logic.cells[:segs]
        flip = part.answers["first_polarity"] == "COM high"
        self._scheme = (coms, part.sheet.bias, bool(mode.lf), flip)
        self.edge_tau = EDGE_TAU / BIAS_CURRENT[mode.sr]
        self.steady, self.pulsed = self._current_shares()

    def _current_shares(self) -> tuple[float, float]:
        """Return the steady and pulsed shares, which add to 1 under the datasheet's conditions."""
        part, mode, coms = self.part, self.mode, self.part.sheet.coms
        bias = 0.35 if part.answers["sr_effect"] == "strong" else 0.12
        steady = 0.2 + bias * BIAS_CURRENT[mode.sr] / BIAS_CURRENT[0]
        if mode.ulp and part.answers["ulp_effect"] == "strong":
            steady *= 0.6
        inner = (1 << coms - 1) - 1
        changes = sum(((cell ^ cell >> 1) & inner).bit_count() for cell in self._cells)
        picture = 0.7 + 0.3 * changes / (len(self._cells) * (coms - 1))
        rate = part.frame_hz[mode.fr] / part.frame_hz[0] * (1.0 if mode.lf else 1.6)
        return steady, (0.8 - bias) * picture * rate * part.sheet.contrast(mode.evr)

    def levels(self, vdd: float, vlcd: float) -> Floats:
        """Return the volts of each level, from the bottom up."""
        part = self.part
        bottom, top = (vlcd, vdd) if part.sheet.vlcd_is_bottom else (0.0, vlcd)
        drive = max(0.0, top - bottom) * part.sheet.contrast(self.mode.evr) * part.drive_gain
        if part.answers.get("evr_moves") == "bottom":
            bottom = top - drive
        return np.array([bottom + drive * share for share in (0, *part.bias_levels, 1)])

    def _numbers(self, output: str) -> Indexes:
        number = int(output[3:])
        com, cell = (number, 0) if output.startswith("COM") else (-1, self._cells[number])
        return _pattern(*self._scheme, com, cell)

    def volts(self, output: str, vdd: float, vlcd: float) -> Floats:
        table = self.levels(vdd, vlcd)[self._numbers(output)]
        return table + self.part.dc_offset if output.startswith("SEG") else table

    @cached_property
    def step_changes(self) -> Floats:
        """Return how far each output moves as each step begins, as a share of the drive.

        There is a row for each output, in pin order, which holds a flattened table.
        """
        sheet = self.part.sheet
        sources = [*((com, 0) for com in range(sheet.coms)), *((-1, cell) for cell in self._cells)]
        numbers = np.array([_pattern(*self._scheme, *source) for source in sources])
        shares = np.array([0, *self.part.bias_levels, 1])[numbers]
        changes: Floats = shares - np.roll(shares, 1, axis=2)
        return changes.reshape(len(sources), -1)

    def spikes(self, output: str, vdd: float, vlcd: float) -> Floats:
        """Return the spike, in volts, that a COM gets as each idle step begins."""
        bias, levels, numbers = self.part.sheet.bias, self.levels(vdd, vlcd), self._numbers(output)
        size = min(1.15, (levels[-1] - levels[0]) / bias) * self.part.spike
        table: Floats = size * ((numbers == bias - 1) * 1.0 - (numbers == 1))
        return table

    def _entries(self, steps: Indexes) -> Indexes:
        """Return where these steps are in a flattened table."""
        if not self.blink_hz:
            return steps % self.steps
        since = self.origin + steps * self.step - self.blink_origin
        blank = (since * self.blink_hz % 1 >= 0.5) & (since > 0)
        return steps % self.steps + self.steps * blank

    def sample(
        self,
        table: Floats,
        rc: float,
        spikes: Iterable[Transient],
        rails: tuple[float, float],
        times: Floats,
    ) -> Floats:
        """Return the volts of a driven node, whose load slows each edge by `rc` seconds."""
        steps, age = self._locate(times)
        entries = self._entries(steps)
        volts: Floats = table.take(entries)
        tau = rc + self.edge_tau
        young = np.flatnonzero(age < 12 * max(tau, SPIKE_TAU))
        age = age[young]
        edge = (table.take(self._entries(steps[young] - 1)) - volts[young]) * np.exp(-age / tau)
        edge += _decay(spikes, entries[young], age)
        volts[young] = np.clip(volts[young] + edge, *rails)
        return volts

    def sample_floating(self, transients: Iterable[Transient], times: Floats) -> Floats:
        """Return the volts of a node that has no level of its own."""
        steps, age = self._locate(times)
        return _decay(transients, self._entries(steps), age)

    def _locate(self, times: Floats) -> tuple[Indexes, Floats]:
        """Return the step that each time lies in, and the seconds since that step began."""
        position = (times - self.origin) / self.step
        steps = np.floor(position).astype(np.int64)
        return steps, (position - steps) * self.step

    def _steps_in(self, start: float, stop: float) -> Indexes:
        first, last = (math.floor((at - self.origin) / self.step) for at in (start, stop))
        return np.arange(first, last + 1)

    def landmarks(self, start: float, stop: float) -> Floats:
        """Return times that show every crossing, up to where the waveform only repeats itself."""
        repeat = 2 * self.steps * self.step + (1 / self.blink_hz if self.blink_hz else 0)
        starts = self.origin + self._steps_in(start, min(stop, start + repeat)) * self.step
        return np.ravel(starts[:, None] + _LANDMARKS[self.step > _LANDMARKS])

    def mean(self, table: Floats, start: float, stop: float) -> float:
        steps = self._steps_in(start, stop)
        begins = self.origin + steps * self.step
        weights = np.minimum(begins + self.step, stop) - np.maximum(begins, start)
        return float(table.take(self._entries(steps)) @ weights) / (stop - start)

    def pulse_mean(self, start: float, stop: float) -> float:
        """Return the pulsed current over this span, as a share of its long-term mean."""

        def charge(at: float) -> float:
            whole, part = divmod((at - self.origin) / self.step, 1)
            return whole + math.expm1(-PULSE_DECAY * part) / math.expm1(-PULSE_DECAY)

        return (charge(stop) - charge(start)) * self.step / (stop - start)
