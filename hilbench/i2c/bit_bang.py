"""Writes in which every time of the timing table is set by itself, to come near its minimum.

The FT232H's clock makes set-up and hold as long as the high time. Here each level is held by
repeating the "set pins" command instead. FTDI does not say how long that takes, so the scope must
measure it first.
"""

import math
from collections.abc import Mapping, Sequence

from hilbench.chips.model import BusTiming
from hilbench.i2c.batch import SCL, SDA

_CLOCK_ROWS = ("cycle", "high", "low", "data_setup", "data_hold")
ROWS = (*_CLOCK_ROWS, "bus_free", "start_hold", "start_setup", "stop_setup")
# For each row of the table, how many "set pins" commands it lasts.
Counts = Mapping[str, int]
# The lines that are released, and for how many commands.
Levels = list[tuple[int, int]]


def safe_counts(table: BusTiming, command: float, rise: float) -> dict[str, int]:
    """Return counts that meet the table, with commands and edges that last these seconds."""
    edges = dict.fromkeys(ROWS, table.fall + rise) | {"cycle": 0.0}
    return {row: math.ceil((getattr(table, row) + edges[row]) / command) for row in ROWS}


def bit_counts(counts: Counts, *, short_high: bool) -> tuple[int, int, int]:
    """Return a bit's hold, set-up and high counts. One clock cannot have every minimum.

    It has the shortest high time and data hold, or else the shortest low time and data set-up.
    """
    low = max(counts["low"], counts["data_hold"] + counts["data_setup"])
    if short_high:
        low = max(low, counts["cycle"] - counts["high"])
        return counts["data_hold"], low - counts["data_hold"], counts["high"]
    high = max(counts["high"], counts["cycle"] - low)
    return low - counts["data_setup"], counts["data_setup"], high


def levels_of(messages: Sequence[bytes], counts: Counts) -> Levels:
    """Return the levels that send these writes, each of which begins with its address byte.

    They go in threes: a repeated START follows the first, a STOP and a START the second, and a
    STOP and nine idle clocks the third. A part that misses that STOP takes those clocks for data.
    Each three has the other shape of clock. No ACK is read.
    """
    levels: Levels = [(SCL | SDA, counts["cycle"])]

    def clock(sda: int, shape: tuple[int, int, int]) -> None:
        levels.extend(zip((levels[-1][0] & SDA, sda, SCL | sda), shape, strict=True))

    for number, message in enumerate(messages):
        hold, setup, high = shape = bit_counts(counts, short_high=number // 3 % 2 == 0)
        levels += [(SCL, counts["start_hold"]), (0, high)]
        for byte in message:
            for place in range(7, -2, -1):
                clock(SDA * (place < 0 or byte >> place & 1), shape)
        last = number == len(messages) - 1
        if number % 3 == 0 and not last:
            clock(SDA, (hold, setup, counts["start_setup"]))
            continue
        clock(0, (hold, setup, counts["stop_setup"]))
        levels.append((SCL | SDA, counts["bus_free"]))
        if number % 3 == 2:
            for _ in range(9):
                clock(SDA, shape)
            levels.append((SCL | SDA, counts["cycle"]))
    return levels
