"""This walk visits each pixel, each DDRAM bit and each address line."""

from collections.abc import Iterator

from hilbench.sim.chip.datasheets import Datasheet
from hilbench.sim.faults.fault_class import FaultClass, members

_DIPS = (2.75, 3.0)  # volts, inside every part's supply range


def walk(sheet: Datasheet) -> Iterator[FaultClass]:
    bits = [
        f"SEG{seg}/COM{com}:{level}"
        for seg in range(sheet.segs)
        for com in range(sheet.coms)
        for level in (0, 1)
    ]
    for name, key, meaning in (
        ("pixel stuck", "stuck_pixel", "A pixel is always on or off, but its bit reads back."),
        ("cell stuck", "stuck_bit", "A DDRAM bit keeps one value."),
        ("cell leaky", "leaky_cell", "A DDRAM bit draws 3 µA while it holds one of its values."),
        ("cell forgetful", "forgetful_cell", "A DDRAM bit loses one of its values after 100 ms."),
    ):
        yield FaultClass(name, meaning, members(key, bits))
    lines = sheet.address_lines
    yield FaultClass(
        "address line stuck",
        "A DDRAM address line keeps one value.",
        members("stuck_address", (f"A{line}:{level}" for line in lines for level in (0, 1))),
    )
    yield FaultClass(
        "address carry lost",
        "The address counter never carries into one of its bits.",
        members("lost_carry", (f"A{line}" for line in lines[1:])),
    )
    yield FaultClass(
        "state lost in a supply dip",
        "DDRAM, the registers or both are lost when VDD dips inside its range.",
        members(
            "loses_state_below",
            (f"{volts}{what}" for volts in _DIPS for what in ("", ":DDRAM", ":registers")),
        ),
    )
