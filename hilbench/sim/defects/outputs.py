"""These are the defects of a part's single pixels and pins, and of its operating current."""

from collections.abc import Mapping
from dataclasses import dataclass

from hilbench.sim.chip.datasheets import Datasheet
from hilbench.sim.defects.bits import pixel_bit


@dataclass(frozen=True)
class Leak:
    """A leak is a resistor between two nodes, or from one node to ground."""

    ends: tuple[str, ...]
    ohms: float


class OutputDefects:
    """Each attribute holds the checked key of the same name, and is false on a good part."""

    def __init__(self, sheet: Datasheet, keys: Mapping[str, str]) -> None:
        def by_name(key: str) -> dict[str, str]:
            name, _, value = keys.get(key, "").partition(":")
            return {name: value} if name else {}

        self.stuck_pixel = pixel_bit(sheet, keys.get("stuck_pixel"))
        self.pin_offset = {pin: float(volts) for pin, volts in by_name("pin_offset").items()}
        self.dead_on_pin = by_name("dead_on_pin")
        leaks = by_name("pin_leak").items()
        self.pin_leak = next((Leak(tuple(at.split("+")), float(ohms)) for at, ohms in leaks), None)
        # The factor by which a field moves the current is raised to this power.
        self.current_order = {
            field: {"FLAT": 0, "REVERSED": -1}[order]
            for field, order in by_name("current_order").items()
        }
