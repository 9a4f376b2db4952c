"""Naming what is wrong with a pin, from what every pin showed and should have shown.

A table holds one pin's plateaus as shares of the drive: [picture, slot, polarity].
"""

from collections.abc import Mapping

import numpy as np

from hilbench.signals.shape import Floats

Tables = Mapping[str, Floats]
# Under half of the smallest gap between two levels, a quarter of the drive.
_ALIKE = 0.1
RESEAT = "One insertion cannot tell a bad contact from a bad part: reseat and retest"


def deviation(seen: Floats, ideal: Floats) -> float:
    return float(np.abs(seen - ideal).max())


def best_shift(seen: Tables, ideal: Tables) -> int:
    """Return the slots by which to roll every table. It is 0 for the right reference COM."""
    coms = next(iter(seen.values())).shape[1]

    def wrong(shift: int) -> int:
        return sum(deviation(np.roll(seen[pin], shift, 1), ideal[pin]) > _ALIKE for pin in seen)

    return min(range(coms), key=wrong) if wrong(0) else 0


def explain(pin: str, seen: Tables, ideal: Tables) -> str:
    """Empty for a pin that shows what it should. `ideal` also holds pins that were not seen."""
    table = seen[pin]
    if deviation(table, ideal[pin]) <= _ALIKE:
        return ""
    # A driven pin's mean is half the drive. An open one only copies its neighbours' edges.
    if table.mean() < _ALIKE:
        return f"{pin} is open, or shorted to ground. {RESEAT}"
    # A fault between two pins shows on both, so a pin that looks right is not the partner.
    suspects = [
        other
        for other in ideal
        if other != pin and (other not in seen or deviation(seen[other], ideal[other]) > _ALIKE / 2)
    ]
    order = list(ideal)
    suspects.sort(key=lambda other: (other not in seen, abs(order.index(other) - order.index(pin))))
    swapped = next((other for other in suspects if deviation(table, ideal[other]) <= _ALIKE), None)
    slots = _flipped_slots(table, ideal[pin]) if pin.startswith("SEG") else []
    if swapped and (swapped in seen or len(slots) != 1):
        return f"{pin} carries the signal of {swapped}: the two are swapped{_doubt(swapped, seen)}"
    if slots:
        return f"{pin} shows the wrong pixel on {', '.join(f'COM{slot}' for slot in slots)}"
    for other in suspects:
        if _is_mix(table, ideal[pin], ideal[other]):
            return f"{pin} is shorted to {other}{_doubt(other, seen)}"
    return f"{pin} is not at its levels"


def _doubt(other: str, seen: Tables) -> str:
    return "" if other in seen else f" (a guess, since no probe reaches {other})"


def _flipped_slots(table: Floats, ideal: Floats) -> list[int]:
    """The slots that are wrong, if each wrong one is a clean pixel of the other state."""
    wrong = np.abs(table - ideal).max(axis=2) > _ALIKE
    states = np.unique(ideal.reshape(-1, 2), axis=0)
    clean = np.abs(table[wrong][:, None] - states).max(axis=2).min(axis=1) <= _ALIKE / 2
    return np.flatnonzero(wrong.any(axis=0)).tolist() if clean.all() else []


def _is_mix(table: Floats, own: Floats, other: Floats) -> bool:
    """Two shorted pins divide each difference between them by their on-resistances."""
    # The shares of a short may have been scaled to its own span, so fit gain and offset too.
    terms = np.column_stack([own.ravel(), other.ravel(), np.ones(own.size)])
    weights = np.linalg.lstsq(terms, table.ravel())[0]
    return bool(
        weights[:2].min() > _ALIKE and deviation(terms @ weights, table.ravel()) <= _ALIKE / 2
    )
