"""Every bonded pin, and the DC characteristics."""

import pytest

pytestmark = pytest.mark.hil(timeout=900)  # a hundred pins, each behind a relay


@pytest.mark.hil(incomplete_without="every_pin")
async def test_every_pin(bench, check):
    """Each pin shows each of its pixels on and off, at the common levels, in every mode."""
    scan = await bench.scan_display()
    for reading in scan.pin_levels:
        check("pin_levels", reading)
    for name, reading in scan.worst.items():
        check(name, reading)


@pytest.mark.hil(only="blk", incomplete_without="every_pin")
async def test_every_seg_blinks(bench, check):
    check.equal("segs_that_do_not_blink", await bench.segs_that_do_not_blink(), [])


@pytest.mark.hil(needs="pin", incomplete_without="switch")
async def test_on_resistance(bench, chip, check):
    """From ±10 µA. At the ends of the supply range, the first and the last pin stand for all."""
    readings = await bench.on_resistances()
    ends = [reading.conditions["pin"] for reading in (readings[0], readings[-1])]
    for supply in chip.supplies_of("on_resistance")[1:]:
        await bench.set_supplies(*supply)
        readings += await bench.on_resistances(ends)
    for reading in readings:
        check("on_resistance", reading)


@pytest.mark.hil(needs=["pin", "switch"], only="sda_low_voltage")
async def test_sda_low_level(bench, check):
    """At 3 mA, while the part holds an ACK."""
    check("sda_low_voltage", await bench.sda_low_voltage())


@pytest.mark.hil(needs="bus_lift", only="input_current")
async def test_input_current(bench, chip, check):
    for supply in chip.supplies_of("input_current"):
        await bench.set_supplies(*supply)
        for reading in await bench.input_currents():
            check("input_current", reading)


async def write_at(dut, bench, chip, **levels):
    """Whether a write at those bus levels is there when read back at the usual ones."""
    await dut.write_pixels(chip.checkerboard(inverse=True))
    async with bench.bus.levels(**levels):
        await dut.write_pixels(chip.checkerboard())
    stored = await bench.stored_pixels()
    return all(row == chip.checkerboard()[int(pin[3:])] for pin, row in stored.items())


@pytest.mark.hil(needs="logic_high")
async def test_input_high_level(dut, bench, chip, check):
    for supply in chip.supplies_of("vih"):
        await bench.set_supplies(*supply)
        _, vih = chip.inputs.levels(vdd := bench.supplies.vdd)
        written = await write_at(dut, bench, chip, high=vih)
        message = f"SCL or SDA does not take VIH = {vih:g} V for high at VDD = {vdd:g} V"
        check.equal("write_at_vih", written, True, conditions={"vih": vih}, message=message)


@pytest.mark.hil(needs="logic_low")
async def test_input_low_level(dut, bench, chip, check):
    for supply in chip.supplies_of("vil"):
        await bench.set_supplies(*supply)
        vil, _ = chip.inputs.levels(vdd := bench.supplies.vdd)
        written = await write_at(dut, bench, chip, low=vil)
        message = f"SCL or SDA does not take VIL = {vil:g} V for low at VDD = {vdd:g} V"
        check.equal("write_at_vil", written, True, conditions={"vil": vil}, message=message)
