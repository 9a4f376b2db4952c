"""Finds, with the scope, how near the FT232H can come to each minimum of the timing table."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from hilbench.errors import RigError
from hilbench.i2c.bit_bang import ROWS, Counts, bit_counts, levels_of, safe_counts
from hilbench.i2c.master import I2cMaster
from hilbench.i2c.timing import SET_PINS
from hilbench.rig.open_rig import OpenRig
from hilbench.signals.i2c import measure_timing

Times = dict[str, float]

_POINTS = 100_000
_SLOWEST_COMMAND = 700e-9
_MARGIN = 10e-9  # for the noise on an edge; a sample's length comes on top


@dataclass(frozen=True)
class Minima:
    """The counts that are just legal, and the seconds that each row then gets."""

    counts: Counts
    applied: dict[str, float]
    uncertainty: float


async def find_minima(rig: OpenRig, master: I2cMaster, vdd: float) -> Minima:
    """Measure twice with legal times: first how long a command is, then what the edges cost."""
    chip, table = rig.wiring.chip, rig.wiring.chip.timing
    # Only the address is sent. Four of them show every row, in both shapes of clock.
    messages = [bytes([chip.address << 1])] * 4

    async def measure(counts: Counts, seconds: float, rows: Sequence[str]) -> tuple[Times, float]:
        """Return the shortest of each time, and the length of a sample."""
        # A busy computer leaves gaps in what it sends, and then a longer record is needed.
        for stretch in (1.2, 5, 20, 80):
            traces = await rig.scope.capture(
                ["SDA", "SCL"],
                stretch * seconds,
                _POINTS,
                stimulus=lambda: master.bang(messages, counts),
                falling=rig.wiring.bus_high(vdd) / 2,
            )
            low = table.edge_from
            times = measure_timing(traces["SCL"], traces["SDA"], low=low, high=1 - low)
            if not (missing := [row for row in rows if row not in times]):
                return times, traces["SCL"].interval
        raise RigError(
            f"The scope's record of SCL and SDA shows no {missing[0].replace('_', ' ')} time. "
            "Check the probes on both lines with `hilbench doctor`."
        )

    # The edges are given twice the rig file's figure, since the probes add to it.
    rise = 2 * master.pace.rise
    counts = safe_counts(table, SET_PINS, rise)
    cycle = sum(bit_counts(counts, short_high=True))
    times, _ = await measure(counts, 5 * cycle * _SLOWEST_COMMAND, ["cycle"])
    command = times["cycle"] / cycle
    counts = safe_counts(table, 0.99 * command, rise)
    commands = sum(count for _, count in levels_of(messages, counts))
    times, interval = await measure(counts, commands * command, ROWS)
    least, applied, doubt = {}, {}, interval + _MARGIN
    for row, count in _in_effect(counts).items():
        spare = times[row] - getattr(table, row) - doubt
        fewer = min(math.floor(spare / (1.01 * command)), count - 1)
        least[row], applied[row] = count - fewer, times[row] - fewer * command
    for row, count in _in_effect(least).items():
        applied[row] += (count - least[row]) * command
    return Minima(least, applied, doubt)


def _in_effect(counts: Counts) -> dict[str, int]:
    """Return the fewest commands that each row really lasts. Others may lengthen the clock."""
    one, other = (bit_counts(counts, short_high=short) for short in (True, False))
    clock = {"cycle": min(sum(one), sum(other)), "low": sum(other[:2])}
    return {row: clock.get(row, counts[row]) for row in ROWS}
