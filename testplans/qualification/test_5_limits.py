"""The edges of the datasheet: supply corners, power-up, and the fastest bus."""

from dataclasses import asdict

import pytest

from hilbench.chips import codec

pytestmark = pytest.mark.hil(timeout=300)


@pytest.mark.hil(incomplete_without=["vlcd", "full_supply_range"])
async def test_supply_corners(dut, bench, chip, check):
    """DDRAM and the display work at each corner of the VDD and VLCD ranges."""
    for number, (vdd, vlcd) in enumerate(bench.supply_corners()):
        await bench.set_supplies(vdd, vlcd)
        corner, picture = {"vdd": vdd, "vlcd": vlcd}, chip.checkerboard(inverse=number % 2 == 1)
        await dut.write_pixels(picture)
        check.pixels("ddram_at_corner", await bench.stored_pixels(), picture, conditions=corner)
        await dut.display_on()
        waves = await bench.waveforms()
        check.pixels("pixels_at_corner", waves.pixels, picture, conditions=corner)
        check("drive_voltage", waves.drive_voltage, conditions=corner)


@pytest.mark.hil(incomplete_without="full_supply_range")
async def test_supply_sweep(dut, bench, chip, check):
    """The picture holds across the VDD range. The rate and current are specified only at 3.3 V."""
    await dut.write_pixels(chip.checkerboard())
    await dut.configure(chip.operating_mode, en=1)
    for vdd in filter(bench.can_supply, (2.8, 3.3, 3.9, 4.4, 5.0, 5.5)):
        await bench.set_supplies(vdd)
        waves, at = await bench.waveforms(), {"vdd": vdd}
        check.pixels("pixels_in_sweep", waves.pixels, chip.checkerboard(), conditions=at)
        check.info("swept_frequency", waves.frame_frequency, conditions=at)
        check.info("swept_current", await bench.total_current(), conditions=at)


async def test_power_on_reset(dut, bench, chip, check):
    """The fields wake up at their defaults, with no software reset."""
    await dut.configure(fr=3, sr=1, lf=1 - dut.mode["lf"], aon=1, en=1)
    await bench.power_cycle()
    found = asdict(await dut.read_registers())
    for name, default in codec.reset_values(chip).items():
        check.equal("power_on_default", found[name], default, conditions={"field": name.upper()})


@pytest.mark.hil(needs="vlcd", only="free_vlcd")
async def test_power_order(dut, bench, chip, check):
    """VDD comes first and goes last, so the part must keep its state while VLCD is away."""
    await dut.write_pixels(chip.checkerboard())
    await dut.configure(fr=1)
    before = await dut.read_registers()
    await bench.set_supplies(vlcd=0)
    check.equal("registers_without_vlcd", await dut.read_registers(), before)
    await bench.set_supplies()
    await dut.display_on()
    check.pixels("pixels_after_vlcd", (await bench.waveforms()).pixels, chip.checkerboard())


async def test_fastest_bus_timing(dut, bench, chip, check):
    """All of DDRAM, both ways, at the fastest timing that the FT232H can legally make."""
    with bench.bus.fastest() as applied:
        for time in applied:
            check.info("bus_time_applied", time)
        for inverse in (False, True):
            await dut.write_pixels(picture := chip.checkerboard(inverse=inverse))
            found = await bench.stored_pixels()
            check.pixels("ddram_at_speed", found, picture, conditions={"inverse": int(inverse)})
        for time in await bench.bus.measure_timing():
            check.info("bus_time_measured", time)
