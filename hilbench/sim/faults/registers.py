"""This walk visits each register bit, each pair of codes of a field and each command bit."""

from collections.abc import Iterator
from itertools import combinations

from hilbench.sim.chip.commands import command_bits, field_codes, register_bits
from hilbench.sim.chip.datasheets import BLINK_HZ, Datasheet
from hilbench.sim.defects.keys import FIELDS
from hilbench.sim.faults.fault_class import FaultClass, members

# ULP is in no group, because a good part may show no effect of it.
_EFFECTS = {
    "mode": ("FR", "LF", "EN", "AON", "AOFF"),
    "contrast": ("EVR",),
    "bias current": ("SR",),
    "blink": ("BLK",),
}


def walk(sheet: Datasheet) -> Iterator[FaultClass]:
    for prefix, blink in (("", False), ("blink ", True)):
        yield from _registers(sheet, prefix, blink)
        yield from _commands(sheet, prefix, blink)
    for effect, fields in _EFFECTS.items():
        yield from _effects(sheet, effect, [name for name in field_codes(sheet) if name in fields])


def _registers(sheet: Datasheet, prefix: str, blink: bool) -> Iterator[FaultClass]:
    bits = [bit for bit, (field, _) in register_bits(sheet).items() if (field == "BLK") == blink]
    yield FaultClass(
        f"{prefix}register bit stuck",
        f"A {prefix}register bit keeps one value, and reads back so.",
        members("stuck_register", (f"{bit}:{level}" for bit in bits for level in (0, 1))),
    )
    # The CN90C8S35 may only be reset with LF and EN at 0, and that command itself clears EN.
    kept = [bit for bit in bits if not (sheet.eight_com and bit == "EN")]
    yield FaultClass(
        f"{prefix}register bit not reset",
        f"The software reset leaves a {prefix}register bit as it was.",
        members("reset_misses", kept),
    )


def _wrong_levels(sheet: Datasheet, bit: str) -> tuple[int, ...]:
    """Return the levels at which a command bit differs from something that a host may send."""
    if bit.isdigit():
        return (1 - int(bit),)
    if bit == "P6" and 6 not in sheet.address_lines:
        return (1,)
    return 0, 1


def _commands(sheet: Datasheet, prefix: str, blink: bool) -> Iterator[FaultClass]:
    commands = {
        name: bits for name, bits in command_bits(sheet).items() if (name == "BLKCTL") == blink
    }
    misread = (
        f"{command}/D{number}:{level}"
        for command, bits in commands.items()
        for number, bit in bits.items()
        for level in _wrong_levels(sheet, bit)
    )
    yield FaultClass(
        f"{prefix}command bit misread",
        f"The decoder takes one bit of a {prefix}command as always 0 or always 1.",
        members("command_bit", misread),
    )
    yield FaultClass(
        f"{prefix}command's C bit misread",
        f"After one {prefix}command, data is taken for a command, or a command for data.",
        members("command_bit", (f"{name}/D7:{level}" for name in commands for level in (0, 1))),
    )
    yield FaultClass(
        f"{prefix}command ignored",
        f"A {prefix}command is acknowledged but not carried out.",
        members("ignored_command", commands),
    )


def _code_pairs(sheet: Datasheet, field: str) -> list[tuple[int, int]]:
    """Return the pairs of codes that a host may use, and that differ in their effect."""
    pairs = list(combinations(field_codes(sheet)[field], 2))
    if field == "BLK":
        return [(one, other) for one, other in pairs if BLINK_HZ[one] != BLINK_HZ[other]]
    if field == "EVR" and sheet.eight_com:  # section 14 forbids code 1 at every VLCD
        return [pair for pair in pairs if 1 not in pair]
    return pairs


def _effects(sheet: Datasheet, effect: str, fields: list[str]) -> Iterator[FaultClass]:
    bits = [bit for bit, (field, _) in register_bits(sheet).items() if field in fields]
    # A dead field of one bit is the same part as a dead bit.
    wide = [name for name in FIELDS if name in fields and name not in bits]
    yield FaultClass(
        f"{effect} field without effect",
        f"A {effect} field reads back right, but all of it or one bit has no effect.",
        members("dead_field", wide)
        + members("dead_bit", (f"{bit}:{level}" for bit in bits for level in (0, 1))),
    )
    swaps = (f"{name}:{one}+{other}" for name in fields for one, other in _code_pairs(sheet, name))
    yield FaultClass(
        f"{effect} codes swapped",
        f"Two codes of a {effect} field read back right, but each acts as the other.",
        members("swapped_codes", swaps),
    )
