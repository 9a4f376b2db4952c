"""What tells one virtual instrument from another of the same model."""

import random
from dataclasses import dataclass

from hilbench.sim.instruments.timing import Timing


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
