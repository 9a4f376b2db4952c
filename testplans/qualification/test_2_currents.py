"""Supply currents, each under its datasheet's conditions."""

import pytest

pytestmark = pytest.mark.hil


@pytest.mark.hil(incomplete_without="free_vlcd")
async def test_standby_current(dut, bench, chip, check):
    """Each rail on its own, with the display off; at 5.5 V too where the limit holds there."""
    await dut.display_off()
    for supply in chip.supplies_of("standby_current"):
        await bench.set_supplies(*supply)
        currents = await bench.currents()
        check("standby_current", currents.supply)
        if currents.lcd:
            check("lcd_standby_current", currents.lcd)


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
    """SR=11 draws more than SR=00. No datasheet says by how much, nor what ULP saves."""
    await dut.configure(chip.operating_mode)
    await dut.write_pixels(chip.checkerboard())
    await dut.display_on()
    totals = []
    for sr in chip.fields["sr"]:
        await dut.configure(sr=sr)
        totals.append(await bench.total_current())
        check.info("mode_current", totals[-1], conditions={"sr": sr})
    check("sr_current_step", totals[-1] - totals[0], conditions={"field": "SR"})
    if chip.has("ulp"):
        await dut.configure(sr=0, ulp=1)
        check.info("mode_current", await bench.total_current(), conditions={"sr": 0, "ulp": 1})
