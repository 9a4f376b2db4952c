"""I2C traffic and timing from SCL and SDA. Terms and reference levels follow NXP UM10204."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from hilbench.signals.logic import Edges, Logic, edges_of
from hilbench.signals.shape import Floats
from hilbench.signals.trace import Trace


@dataclass(frozen=True)
class Message:
    """What follows one START or repeated START."""

    address: int  # 7 bits
    read: bool
    data: bytes
    acks: tuple[bool, ...]  # the address byte's first; the last is absent if its clock is
    time: float  # of the START
    stopped: bool  # ended by a STOP, not by a repeated START or the end of the record
    broken: bool  # a START or STOP came in the middle of a byte


class _Bus:
    """SDA's edges sorted into data changes and conditions, and the bits between conditions."""

    def __init__(self, scl: Edges, sda: Edges) -> None:
        self.scl, self.sda = scl, sda
        # An SDA edge in the same sample as an SCL edge is data: it counts as after a fall and
        # before a rise. A slow fall began well before it left the high threshold, and a device
        # may have answered it by then. `turns` is how many SCL edges precede each SDA edge.
        quiet = scl.leaves - np.append(-np.inf, scl.arrives)[:-1]
        falls = scl.leaves - np.minimum(scl.arrives - scl.leaves, quiet / 4)
        moments = np.where(scl.rising, np.nextafter(scl.middles, np.inf), falls)
        self.turns = np.searchsorted(moments, sda.middles, side="right")
        self.is_condition = np.not_equal(self.turns % 2, scl.starts_high)
        self.conditions = np.flatnonzero(self.is_condition)
        self.is_stop = sda.rising[self.conditions]
        self.clocks = np.flatnonzero(scl.rising)
        self.bits = sda.level_at(scl.middles[self.clocks])
        # Condition n is followed by the clocks from bounds[n] to bounds[n + 1].
        firsts = np.searchsorted(self.clocks, self.turns[self.conditions])
        self.bounds = np.append(firsts, len(self.clocks))

    def master_drives(self) -> NDArray[np.bool_]:
        """Return, for each SCL edge, whether the master owns SDA in the high phase beside it."""
        owned = np.zeros(len(self.scl.leaves) + 1, dtype=np.bool_)
        for number in np.flatnonzero(~self.is_stop):
            first, end = self.bounds[number : number + 2]
            place = np.arange(end - first)
            reading = len(place) > 7 and bool(self.bits[first + 7])
            mine = (place % 9 != 8) ^ (reading & (place > 8))
            owned[self.clocks[first:end]] = owned[self.clocks[first:end] + 1] = mine
        turns = self.turns[self.conditions]
        owned[turns] = owned[turns[turns > 0] - 1] = True
        return owned


def decode(scl: Trace | Logic, sda: Trace | Logic) -> list[Message]:
    """Every message whose START and address are in the record. A byte cut short is dropped."""
    bus = _Bus(edges_of(scl), edges_of(sda))
    times = bus.sda.middles[bus.conditions]
    messages = []
    for number in np.flatnonzero(~bus.is_stop):
        ended = number + 1 < len(bus.conditions)
        # The clock that sets up the next condition carries no bit.
        bits = bus.bits[bus.bounds[number] : max(bus.bounds[number + 1] - ended, 0)]
        count = (len(bits) + 1) // 9
        if not count:
            continue
        values = np.packbits(bits[9 * np.arange(count)[:, None] + np.arange(8)]).tobytes()
        messages.append(
            Message(
                address=values[0] >> 1,
                read=bool(values[0] & 1),
                data=values[1:],
                acks=tuple((~bits[8::9]).tolist()),
                time=float(times[number]),
                stopped=bool(ended and bus.is_stop[number + 1]),
                broken=bool(ended and len(bits) % 9),
            )
        )
    return messages


def measure_timing(
    scl: Trace | Logic, sda: Trace | Logic, *, low: float = 0.3, high: float = 0.7
) -> dict[str, float]:
    """Return the worst of each time in the record, in seconds; a key is absent if its event is.

    "rise" and "fall" are the longest, from 30 to 70 % of the swing, on analog lines only.
    "cycle", "high", "low", "data_setup", "data_hold", "bus_free", "start_hold", "start_setup"
    (of a repeated START) and "stop_setup" are the shortest, between the thresholds `low` and
    `high`, which are shares of the swing.
    """
    bus = _Bus(edges_of(scl, low, high), edges_of(sda, low, high))
    # Before the first START and after the last STOP the lines may be following the supply.
    starts = bus.conditions[~bus.is_stop]
    begin = bus.sda.leaves[starts[0]] if len(starts) else -np.inf
    end = bus.sda.arrives[bus.conditions[-1]] if len(starts) and bus.is_stop[-1] else np.inf

    def in_use(edges: Edges) -> NDArray[np.bool_]:
        return np.logical_and(edges.arrives >= begin, edges.leaves <= end)

    used = in_use(bus.scl)
    leaves, arrives, rising = bus.scl.leaves[used], bus.scl.arrives[used], bus.scl.rising[used]
    widths = leaves[1:] - arrives[:-1]
    spans = {
        "cycle": np.diff(bus.scl.middles[used][rising]),
        "high": widths[rising[:-1]],
        "low": widths[~rising[:-1]],
        **_data_times(bus),
        **_condition_times(bus),
    }
    worst = {name: float(times.min()) for name, times in spans.items() if len(times)}

    for signal, known in ((scl, bus.scl), (sda, bus.sda)):
        if isinstance(signal, Logic):
            continue
        edges = known if (low, high) == (0.3, 0.7) else edges_of(signal)
        for name, way in (("rise", edges.rising), ("fall", ~edges.rising)):
            slopes = (edges.arrives - edges.leaves)[way & in_use(edges)]
            if len(slopes):
                worst[name] = max(worst.get(name, 0.0), float(slopes.max()))
    return worst


def _data_times(bus: _Bus) -> dict[str, Floats]:
    scl, sda = bus.scl, bus.sda
    changes = np.flatnonzero(~bus.is_condition & (bus.turns > 0) & (bus.turns < len(scl.leaves)))
    rise = bus.turns[changes]
    owned = bus.master_drives()
    before, after, released = owned[rise - 1], owned[rise], sda.rising[changes]
    # Where SDA changes hands, a rise is the old owner letting go and a fall is the new one.
    by_master = np.where(released, before, after)
    return {
        "data_setup": (scl.leaves[rise] - sda.arrives[changes])[by_master & after],
        "data_hold": (sda.leaves[changes] - scl.arrives[rise - 1])[by_master & before],
    }


def _condition_times(bus: _Bus) -> dict[str, Floats]:
    scl, stop = bus.scl, bus.is_stop
    leaves, arrives = bus.sda.leaves[bus.conditions], bus.sda.arrives[bus.conditions]
    turns = bus.turns[bus.conditions]
    # NaN stands for an SCL edge that lies outside the record.
    setup = leaves - np.append(np.nan, scl.arrives)[turns]
    hold = np.append(scl.leaves, np.nan)[turns] - arrives
    started = np.append(False, ~stop)[:-1]
    # Both lines rising with the supply look like a STOP, but no clock came before it.
    stopped = stop & (turns >= 2)
    spans = {
        "bus_free": (leaves[1:] - arrives[:-1])[stopped[:-1] & ~stop[1:]],
        "start_hold": hold[~stop],
        "start_setup": setup[~stop & started],
        "stop_setup": setup[stopped],
    }
    return {name: times[~np.isnan(times)] for name, times in spans.items()}
