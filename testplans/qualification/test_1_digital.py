"""Commands, registers and DDRAM."""

from dataclasses import asdict

import pytest

from hilbench.chips import codec

pytestmark = pytest.mark.hil


def far_from_default(chip):
    """A code for every field that differs from its default, and is permitted."""
    defaults = codec.reset_values(chip)
    return {name: codes[-1] - defaults[name] for name, codes in chip.fields.items()} | {"evr": 5}


async def test_identity(bench, chip, check):
    """The part answers, and keeps its registers where its datasheet says."""
    check.equal("part", await bench.identify(), chip.name)


async def test_reset_defaults(dut, chip, check):
    """A software reset returns every field to its default."""
    await dut.configure(far_from_default(chip))
    await dut.reset()
    found = asdict(await dut.read_registers())
    for name, default in codec.reset_values(chip).items():
        check.equal("reset_default", found[name], default, conditions={"field": name.upper()})


async def test_register_fields(dut, bench, chip, check):
    """Every permitted code of every field reads back, and leaves the other fields alone."""
    if chip.contrast.least_drive and bench.can_supply(vlcd=chip.supply.vlcd[1]):
        await bench.set_supplies(vlcd=chip.supply.vlcd[1])  # where most EVR codes are permitted
    for name, codes in chip.fields.items():
        wrong = []
        for code in chip.contrast_codes(*bench.supplies) if name == "evr" else codes:
            await dut.configure({name: code})
            found = asdict(await dut.read_registers())
            wrong += [
                f"{field.upper()} reads {found[field]}, not {wanted}, after {name.upper()}={code}"
                for field, wanted in dut.mode.items()
                if found[field] != wanted
            ]
        field = {"field": name.upper()}
        check.equal("field_errors", len(wrong), 0, conditions=field, message="; ".join(wrong[:3]))


async def test_reset_keeps_ddram(dut, bench, chip, check):
    await dut.write_pixels(chip.checkerboard())
    await dut.reset()
    check.pixels("ddram_after_reset", await bench.stored_pixels(), chip.checkerboard())


async def test_ddram_march(dut, bench, chip, check):
    """March C-, a byte at a time. A part that cannot be read shows each pass on its pins."""
    step, dark, lit = 8 // chip.coms, 0, (1 << chip.coms) - 1
    up = range(0, chip.segs, step)
    elements = [(up, dark, lit), (up, lit, dark), (up[::-1], dark, lit), (up[::-1], lit, dark)]
    await dut.write_cells(0, [dark] * chip.segs)
    for number, (addresses, expected, written) in enumerate(elements, 1):
        found = {} if bench.reads_ddram else await bench.stored_pixels()
        for address in addresses:
            cells = await dut.read_cells(address, step) if bench.reads_ddram else []
            for seg, cell in enumerate(cells, address):
                found[f"SEG{seg}"] = codec.cell_to_pixels(chip, cell)
            await dut.write_cells(address, [written] * step)
        picture = chip.blank(lit=expected == lit)
        check.pixels("ddram_march", found, picture, conditions={"element": number})
    last = await bench.stored_pixels()
    check.pixels("ddram_march", last, chip.blank(), conditions={"element": 5})


async def test_ddram_patterns(dut, bench, chip, check):
    """Each bit against each other bit of its byte, which a march of whole bytes leaves out."""
    for byte in (0x55, 0xAA, 0x33, 0xCC, 0x0F, 0xF0):
        cells = codec.unpack_cells(chip, bytes([byte]) * (chip.segs * chip.coms // 8))
        await dut.write_cells(0, cells)
        picture = [codec.cell_to_pixels(chip, cell) for cell in cells]
        found = await bench.stored_pixels()
        check.pixels("ddram_pattern", found, picture, conditions={"byte": f"{byte:02X}"})


async def test_address_uniqueness(dut, bench, chip, check):
    """Each cell is given its own address, one by one, and all are read in one sweep.

    That takes in odd addresses, and the counter's carries into P5 and P6.
    """
    for shift in range(0, chip.segs.bit_length(), chip.coms):
        cells = [(seg >> shift) % (1 << chip.coms) for seg in range(chip.segs)]
        for seg in reversed(range(chip.segs)):
            await dut.write_cells(seg, [cells[seg]])
        picture = [codec.cell_to_pixels(chip, cell) for cell in cells]
        check.pixels(
            "ddram_address", await bench.stored_pixels(), picture, conditions={"bit": shift}
        )


async def test_address_out_of_range(dut, bench, chip, check):
    """An address beyond the registers loads 0."""
    first_beyond = max(int(address, 16) for address in chip.registers) + 1
    for address in (first_beyond, (1 << chip.field_widths["p"]) - 1):
        await dut.write_pixels(chip.blank())
        await dut.send(codec.encode_address(chip, address, data_follows=True) + b"\xa5")
        expected = [codec.cell_to_pixels(chip, cell) for cell in codec.unpack_cells(chip, b"\xa5")]
        expected += chip.blank()[len(expected) :]
        conditions = {"address": f"{address:02X}h"}
        check.pixels(
            "ddram_wraps_to_0", await bench.stored_pixels(), expected, conditions=conditions
        )


async def test_command_cancelled_by_stop(dut, bench, chip, check):
    before = await dut.read_registers()
    (command,) = codec.encode(chip, {"fr": 3}, ["fr"])
    await bench.bus.send_cut_short(command)
    check.equal("registers_after_cancel", await dut.read_registers(), before)


async def test_other_addresses_are_silent(bench, chip, check):
    answering = [f"0x{address:02X}" for address in await bench.bus.answering_addresses()]
    check.equal("answering_addresses", answering, [f"0x{chip.address:02X}"])
