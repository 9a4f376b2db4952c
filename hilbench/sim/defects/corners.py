"""A parameter can be good at the nominal supply, and bad at one end of the supply range."""

from collections.abc import Mapping

from hilbench.sim.chip.datasheets import HIGHEST_SUPPLY, TEST_VDD, Datasheet


class Corners:
    """This holds the checked `low_supply` and `high_supply` keys."""

    def __init__(self, sheet: Datasheet, keys: Mapping[str, str]) -> None:
        self._ends: dict[str, list[tuple[float, float]]] = {}
        for key, supply in (("low_supply", sheet.lowest_supply), ("high_supply", HIGHEST_SUPPLY)):
            if key in keys:
                name, value = keys[key].lower().split(":")
                self._ends.setdefault(name, []).append((supply, float(value)))

    def __contains__(self, name: str) -> bool:
        return name in self._ends

    def value(self, name: str, own: float, supply: float) -> float:
        """Return a parameter at this supply. It is assumed to leave `own` in a straight line."""
        for end, there in self._ends.get(name, ()):
            if (share := (supply - TEST_VDD) / (end - TEST_VDD)) > 0:
                return own + (there - own) * min(share, 1.0)
        return own
