"""What tells one virtual instrument from another of the same model."""

import random
from dataclasses import dataclass
from functools import cache

from hilbench.sim.instruments.timing import Timing

ERROR_SHARE = 0.7  # of the data sheet's figure


@cache
def error_shares(key: str) -> tuple[float, float]:
    """Return the shares of its gain error and of its offset error that the named range has."""
    rng = random.Random(key)
    return rng.uniform(-ERROR_SHARE, ERROR_SHARE), rng.uniform(-ERROR_SHARE, ERROR_SHARE)


@dataclass(frozen=True)
class Accuracy:
    """A data sheet allows this percentage of the value, plus this offset."""

    percent: float
    offset: float

    def apply(self, value: float, key: str) -> float:
        """Return the value with the error that is drawn for this key."""
        gain, offset = error_shares(key)
        return value * (1 + gain * self.percent / 100) + offset * self.offset


@dataclass(frozen=True)
class Traits:
    """The seed fixes an instrument's errors and, in the field, its quirks."""

    seed: int
    field: bool
    timing: Timing
    mains: float = 50.0  # hertz

    def draw(self, topic: str) -> random.Random:
        """Return a generator that depends only on the seed and the topic."""
        return random.Random(f"{self.seed} {topic}")

    def has(self, quirk: str, share: float = 0.5) -> bool:
        """Return whether this instrument is among the `share` in the field with that quirk."""
        return self.field and self.draw(quirk).random() < share
