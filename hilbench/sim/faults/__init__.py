"""The fault model lists the defects of a part by walking its structure."""

from hilbench.sim.faults import memory, outputs, parameters, registers
from hilbench.sim.faults.fault_class import FaultClass
from hilbench.sim.settings import read_settings

__all__ = ["FaultClass", "fault_classes"]


def fault_classes(chip: str) -> list[FaultClass]:
    """Return the classes of fault that this chip can have, in a fixed order.

    No class is empty, and no setting is in two. Raises SettingsError for an unknown chip.
    """
    sheet = read_settings(chip, {}).chip
    walks = (outputs.walk, memory.walk, registers.walk, parameters.walk)
    return [found for walk in walks for found in walk(sheet) if found.settings]
