"""Every bonded pin, and the DC characteristics."""

import pytest

pytestmark = pytest.mark.hil(timeout=900)  # a hundred pins, each behind a relay


@pytest.mark.hil(incomplete_without="every_pin")
async def test_every_pin(bench, check):
    """Each pin carries its own waveform: none is open, shorted or swapped."""
    for reading in await bench.scan_pins():
        check("pin_levels", reading)


@pytest.mark.hil(needs="pin", incomplete_without="switch")
async def test_on_resistance(bench, check):
    """From ±10 µA, with the display off."""
    for reading in await bench.on_resistances():
        check("on_resistance", reading)


@pytest.mark.hil(needs=["pin", "switch"], only="sda_low_voltage")
async def test_sda_low_level(bench, check):
    """At 3 mA, while the part holds an ACK."""
    check("sda_low_voltage", await bench.sda_low_voltage())


@pytest.mark.hil(needs="bus_lift", only="input_current")
async def test_input_current(bench, check):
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
    _, vih = chip.inputs.levels(bench.supplies.vdd)
    written = await write_at(dut, bench, chip, high=vih)
    message = f"SCL or SDA does not take VIH = {vih:g} V for high"
    check.equal("write_at_vih", written, True, conditions={"vih": vih}, message=message)


@pytest.mark.hil(needs="logic_low")
async def test_input_low_level(dut, bench, chip, check):
    vil, _ = chip.inputs.levels(bench.supplies.vdd)
    written = await write_at(dut, bench, chip, low=vil)
    message = f"SCL or SDA does not take VIL = {vil:g} V for low"
    check.equal("write_at_vil", written, True, conditions={"vil": vil}, message=message)
