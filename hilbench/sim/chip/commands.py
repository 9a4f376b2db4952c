"""These tables name each bit of each command ("Command Registers Description")."""

from functools import cache

from hilbench.sim.chip.datasheets import Datasheet

# D6 to D0. A digit is part of the opcode, P is the address, and "/" has no meaning.
_FOUR_COM = {
    "ADSET": "0 0 P4 P3 P2 P1 P0",
    "DISCTL": "0 1 FR1 FR0 LF SR1 SR0",
    "MODSET": "1 0 ULP EN / / /",
    "EVRSET": "1 1 0 0 EVR2 EVR1 EVR0",
    "ICSET": "1 1 0 1 P5 RST P6",
    "BLKCTL": "1 1 1 0 BLK2 BLK1 BLK0",
    "APCTL": "1 1 1 1 EVR3 AON AOFF",
}
_EIGHT_COM = {
    "ADSET": "0 P5 P4 P3 P2 P1 P0",
    "EVRSET": "1 0 EVR4 EVR3 EVR2 EVR1 EVR0",
    "DISCTL": "1 1 0 FR1 FR0 SR1 SR0",
    "ICSET": "1 1 1 0 LF RST EN",
    "APCTL": "1 1 1 1 0 AON AOFF",
}


@cache
def command_bits(sheet: Datasheet) -> dict[str, dict[int, str]]:
    """Return each command's bits from D6 to D0, by number, without those that mean nothing."""
    unused = ("/",) if sheet.has_p6 else ("/", "P6")
    return {
        command: {6 - n: name for n, name in enumerate(layout.split()) if name not in unused}
        for command, layout in (_EIGHT_COM if sheet.eight_com else _FOUR_COM).items()
    }


def command_name(sheet: Datasheet, byte: int) -> str | None:
    """Return the name of the command in this byte, or None if its opcode is not defined."""
    for command, bits in command_bits(sheet).items():
        if all(byte >> n & 1 == int(name) for n, name in bits.items() if name.isdigit()):
            return command
    return None


@cache
def register_bits(sheet: Datasheet) -> dict[str, tuple[str, int]]:
    """Return each bit that the command registers hold, with its field and its mask there."""
    names = sorted(name for bits in command_bits(sheet).values() for name in bits.values())
    return {
        name: (name[:-1], 1 << int(name[-1])) if name[-1].isdigit() else (name, 1)
        for name in names
        if not name.startswith(("0", "1", "P", "RST"))
    }


def field_codes(sheet: Datasheet) -> dict[str, range]:
    """Return each register field with the codes that it can hold."""
    # The bits are in rising order, so a field's top bit is the one that remains.
    return {field: range(2 * mask) for field, mask in register_bits(sheet).values()}
