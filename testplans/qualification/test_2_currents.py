"""Supply currents, each under its datasheet's conditions."""

from itertools import product

import pytest

pytestmark = pytest.mark.hil


@pytest.mark.hil(incomplete_without="free_vlcd")
async def test_standby_current(dut, bench, chip, check):
    """With DDRAM all 0 and all 1, at each end of the supply range too if the limit holds there."""
    await dut.display_off()
    for supply, lit in product(chip.supplies_of("standby_current"), (False, True)):
        await bench.set_supplies(*supply)
        await dut.write_pixels(chip.blank(lit=lit))
        currents, held = await bench.currents(), {"ddram": "ones" if lit else "zeros"}
        check("standby_current", currents.supply, conditions=held)
        if currents.lcd:
            check("lcd_standby_current", currents.lcd, conditions=held)
        if currents.lcd and chip.has("total_standby_current"):
            check("total_standby_current", currents.total, conditions=held)


@pytest.mark.hil(incomplete_without="separate_rails")
async def test_operating_current(dut, bench, chip, check):
    """In power-save mode 1 with frame inversion, showing a checkerboard."""
    await dut.configure(chip.operating_mode)
    await dut.write_pixels(chip.checkerboard())
    await dut.display_on()
    currents = await bench.currents()
    check("operating_current", currents.supply, conditions={"picture": "checkerboard"})
    if chip.has("lcd_current") and currents.lcd:
        check("lcd_current", currents.lcd, conditions={"picture": "checkerboard"})


async def test_power_modes(dut, bench, chip, check):
    """Each SR code draws more than the one before. No datasheet says what ULP saves."""
    await dut.write_pixels(chip.checkerboard())
    await dut.configure(chip.operating_mode, en=1)
    steps = await bench.current_steps("sr", chip.fields["sr"])
    for current in steps.currents:
        check.info("mode_current", current)
    check("sr_current_step", steps.rise)
    for share in steps.shares:
        check("current_step_share", share)
    if chip.has("ulp"):
        await dut.configure(sr=0, ulp=1)
        check.info("mode_current", await bench.total_current(), conditions={"sr": 0, "ulp": 1})


@pytest.mark.hil(only="current_order", needs="separate_rails")
async def test_current_order(dut, bench, chip, check):
    """Other fields move VDD's current in the order that the datasheet gives."""
    await dut.write_pixels(chip.checkerboard())
    await dut.configure(chip.operating_mode, en=1)
    for field, codes in chip.current_order.items():
        steps = await bench.current_steps(field, codes)
        check("current_step", steps.rise)
        for share in steps.shares:
            check("current_step_share", share)
