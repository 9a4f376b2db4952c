"""Sends a bus transfer in which one row of the timing table is close to its minimum."""

from tests.sim.hands import S35, S40, pins

# The datasheets' minima in nanoseconds: the 400 kHz table, then the 100 kHz table.
MINIMA = {
    "cycle": (2500, 10000),
    "high": (600, 4000),
    "low": (1200, 4700),
    "data_setup": (100, 250),
    "data_hold": (100, 250),
    "bus_free": (1300, 4700),
    "start_hold": (600, 4000),
    "start_setup": (600, 4700),
    "stop_setup": (600, 4000),
}
STRONG_PULL_UP = 500  # so that an edge takes little of the time
_TICK_NS = 50  # of the set-pins opcode, at seed 0
_READ_PINS = b"\x81"


def minimum(chip, row):
    return MINIMA[row][chip not in (S35, S40)] * 1e-9


def hurried(rig, row=None):
    """Return SDA at each clock. The last byte follows a STOP, so no part may acknowledge it."""
    ticks = dict.fromkeys(MINIMA, 800)
    if row:
        ticks[row] = short = round((1.1e9 * minimum(rig.chip, row) + 40) / _TICK_NS)
        if row == "cycle":
            ticks["high"] = round(0.45 * short)
            short -= ticks["high"]
        if row in ("cycle", "low"):
            ticks["data_hold"] = ticks["data_setup"] = (short + 1) // 2

    def clock(before, level, high):
        low = pins(0, before, ticks["data_hold"]) + pins(0, level, ticks["data_setup"])
        return low + pins(1, level, ticks[high])

    def put(before, *values):
        bits = [int(bit) for value in values for bit in f"{value:08b}1"]
        steps = zip([before, *bits], bits, strict=False)
        return b"".join(clock(one, other, "high") + _READ_PINS for one, other in steps)

    start = pins(1, 0, ticks["start_hold"])
    stop = clock(1, 0, "stop_setup") + pins(1, 1, ticks["bus_free"])
    commands = pins(1, 1, 800) + start + put(0, 0x7C, 0x80) + clock(1, 1, "start_setup")
    commands += start + put(0, 0x7C) + stop + start + put(0, 0x7C) + stop + put(1, 0xFF)
    commands += clock(1, 0, "low") + pins(1, 0, 800) + pins(1, 1, 800)
    return [reply >> 2 & 1 for reply in rig.mpsse(commands, 45)]
