"""A fault class gathers the defects of one nature."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass


@dataclass(frozen=True)
class FaultClass:
    """`settings` holds every member of the class, each as one `key=value` for `--sim`."""

    name: str
    meaning: str
    settings: Sequence[str]


def members(key: str, values: Iterable[object]) -> tuple[str, ...]:
    """Return a setting of this key for each value."""
    return tuple(
        f"{key}={value:.3g}" if isinstance(value, float) else f"{key}={value}" for value in values
    )
