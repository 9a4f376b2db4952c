"""Sequences of commands that try a part's registers, decoder and address lines."""

from collections.abc import Iterable, Sequence
from dataclasses import asdict
from itertools import product

from hilbench.chips import codec
from hilbench.chips.driver import LcdDriver
from hilbench.chips.model import Chip, Pixels

_DATA = 0x16  # taken for a command, it is an address, and harmless


async def field_errors(dut: LcdDriver, name: str, codes: Iterable[int]) -> list[str]:
    """Write each code of one field, and describe every field that then reads back wrong."""
    wrong = []
    for code in codes:
        await dut.configure({name: code})
        found = asdict(await dut.read_registers())
        wrong += [
            f"{field.upper()} reads {found[field]}, not {wanted}, after {name.upper()}={code}"
            for field, wanted in dut.mode.items()
            if found[field] != wanted
        ]
    return wrong


def far_from_default(chip: Chip, contrast_codes: Sequence[int]) -> list[dict[str, int]]:
    """Return modes in which, between them, each field bit differs from its default.

    It can take more than one, since only these EVR codes are permitted.
    """
    defaults = codec.reset_values(chip)
    flipped = {name: codes[-1] ^ defaults[name] for name, codes in chip.fields.items()}
    modes: list[dict[str, int]] = []
    bits_left = chip.fields["evr"][-1]
    while True:
        code = max(contrast_codes, key=lambda code: (code & bits_left).bit_count())
        if modes and not code & bits_left:
            return modes
        modes.append(flipped | {"evr": code})
        bits_left &= ~code


def address_picture(chip: Chip, *, inverse: bool = False) -> Pixels:
    """Return a picture in which two SEGs are opposite if their addresses differ in one bit."""
    return [
        [(seg.bit_count() + com + inverse) % 2 for com in range(chip.coms)]
        for seg in range(chip.segs)
    ]


async def write_after_each_command(dut: LcdDriver) -> Pixels:
    """Follow each command once with data and once with a command. Return what DDRAM should hold.

    The data goes to scattered addresses, which tries every bit of the address commands too.
    """
    chip, cells = dut.chip, [0] * dut.chip.segs
    await dut.write_cells(0, cells)
    written = codec.unpack_cells(chip, bytes([_DATA]))
    for number, (pattern, last) in enumerate(product(chip.commands.values(), (True, False))):
        address = (11 * number + 1) % (chip.segs - 1)
        to_address = codec.encode_address(chip, address, data_follows=False)
        command = codec.layout(pattern).pack(dut.mode | {"p": address}) | codec.CONTINUE
        *first, final = [*to_address, command] if last else [command, *to_address]
        await dut.send(bytes([*first, final & ~codec.CONTINUE, _DATA]))
        cells[address : address + len(written)] = written
    return [codec.cell_to_pixels(chip, cell) for cell in cells]
