"""A scope's record: what was asked for, what came, and whether that can be trusted."""

import hashlib
from collections import defaultdict, deque
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hilbench.instruments.link import Session
from hilbench.instruments.roles import Trigger
from hilbench.signals.trace import Trace

_SHORTEST_INTERVAL = 4e-9  # what the slowest model reaches with every channel on
_SLOWEST_BYTES_PER_SECOND = 50e3


@dataclass(frozen=True)
class Window:
    ratios: Mapping[int, float]
    low: float
    high: float


@dataclass(frozen=True)
class Request:
    duration: float
    points: int
    trigger: Trigger | None

    @property
    def lead(self) -> float:
        """Return the share of the record that lies before the trigger."""
        return 0.1 if self.trigger else 0.0


@dataclass(frozen=True)
class Preamble:
    format: float
    type: float
    points: float
    count: float
    x_increment: float
    x_origin: float
    x_reference: float
    y_increment: float
    y_origin: float
    y_reference: float


@dataclass(frozen=True)
class Block:
    """One channel as it was transferred. Volts are `zero + code * preamble.y_increment`."""

    codes: NDArray[np.unsignedinteger[Any]]
    preamble: Preamble
    zero: float
    ends: tuple[int, int]  # codes at or beyond these are clipped
    step: int = 1  # codes for each step of the converter


def parse_preamble(session: Session, reply: str, data_format: int) -> Preamble:
    fields = [session.number(field) for field in reply.split(",")]
    if len(fields) != 10:
        raise session.garbled(reply)
    preamble = Preamble(*fields)
    if preamble.format != data_format or preamble.x_increment <= 0 or preamble.y_increment <= 0:
        raise session.error(f"the waveform preamble {reply!r} is not valid. Run the test again.")
    return preamble


def transfer_seconds(size: int) -> float:
    return size / _SLOWEST_BYTES_PER_SECOND


def check_fit(
    session: Session, channel: int, block: Block, request: Request, length: float, window: Window
) -> None:
    interval, count = block.preamble.x_increment, len(block.codes)
    longest = max(2 * length / request.points, 1.01 * _SHORTEST_INTERVAL)
    if (count + 1) * interval < 0.98 * request.duration or interval > longest:
        raise session.error(
            f"channel {channel} holds {count} samples over {count * interval:.3g} s, not about "
            f"{request.points} over {length:.3g} s. The record is stale or cut short; "
            "check that nobody is operating the scope."
        )
    low, high = (block.zero + code * block.preamble.y_increment for code in block.ends)
    span = window.high - window.low
    if low > window.low + span / 50 or high < window.high - span / 50 or high - low > 4 * span:
        raise session.error(
            f"channel {channel} spans {low:.3g} V to {high:.3g} V, which does not fit the "
            f"{window.low:g} V to {window.high:g} V that were set. Check that nobody is "
            "operating the scope."
        )


def to_trace(block: Block) -> Trace:
    codes, preamble = block.codes, block.preamble
    return Trace(
        volts=codes.astype(np.float64) * preamble.y_increment + block.zero,
        interval=preamble.x_increment,
        start=preamble.x_origin - preamble.x_reference * preamble.x_increment,
        resolution=preamble.y_increment * block.step,
        clipped=bool(codes.min() <= block.ends[0] or codes.max() >= block.ends[1]),
    )


class History:
    """Recent records, by which a stale one is known."""

    def __init__(self) -> None:
        self.record = 0  # counts acquisitions
        # The record, channel and request of the last block that could not repeat by chance.
        self.witness: tuple[int, int, Request] | None = None
        self._seen: dict[int, deque[tuple[int, bytes]]] = defaultdict(lambda: deque(maxlen=16))

    def check(self, session: Session, channel: int, block: Block, request: Request) -> None:
        codes = block.codes
        # A flat, quiet input may truly repeat. Noise and phase keep any other from doing so.
        if np.ptp(codes) <= 2 * block.step and np.count_nonzero(codes[1:] != codes[:-1]) < 32:
            return
        digest = hashlib.sha256(codes.tobytes()).digest()
        if any(old == digest and record != self.record for record, old in self._seen[channel]):
            raise session.error(
                f"the record is stale: channel {channel} repeats an earlier one byte for byte. "
                "Run the test again; if it persists, switch the scope off and on."
            )
        self._seen[channel].append((self.record, digest))
        self.witness = (self.record, channel, request)
