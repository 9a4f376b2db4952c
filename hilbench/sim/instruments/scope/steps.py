"""The knobs of a scope turn in steps of 1, 2 and 5."""

import math


def steps(low: float, high: float) -> tuple[float, ...]:
    """Return the 1-2-5 sequence from `low` to `high`."""
    every = (float(f"{digit}e{power}") for power in range(-10, 5) for digit in (1, 2, 5))
    return tuple(step for step in every if low <= step <= high)


def nearest_step(value: float) -> float:
    """Return the step that is nearest to a positive value, by ratio."""
    return min(steps(1e-10, 5e4), key=lambda step: abs(math.log(step / value)))
