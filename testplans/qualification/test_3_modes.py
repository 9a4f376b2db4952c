"""Each mode, by its effect on the COM and SEG pins."""

from itertools import pairwise

import pytest

pytestmark = pytest.mark.hil(timeout=600)  # a scope can take seconds for each capture


@pytest.mark.parametrize("inversion", ["line", "frame"])
async def test_frame_frequency(dut, bench, check, inversion):
    """At FR=00. The waveform repeats each frame in line inversion, every other in frame."""
    await dut.configure(fr=0, lf=int(inversion == "frame"), en=1)
    check("frame_frequency", await bench.frame_frequency(), conditions={"inversion": inversion})


async def test_frame_rates(dut, bench, chip, check):
    """The other FR codes, as ratios to FR=00, since one oscillator makes them all."""
    await dut.configure(fr=0, en=1)
    base = await bench.waveforms([])
    for code in chip.fields["fr"][1:]:
        await dut.configure(fr=code)
        check("frame_ratio", (await bench.waveforms([])).frame_ratio(base))


@pytest.mark.parametrize("inversion", ["line", "frame"])
async def test_waveforms(dut, bench, chip, check, inversion):
    """Every COM and the first two SEGs: levels, order, DC balance, RMS, and the picture itself."""
    picture = chip.checkerboard(inverse=inversion == "line")
    await dut.write_pixels(picture)
    await dut.configure(lf=int(inversion == "frame"), en=1)
    pins = [pin for pin in bench.pins if pin.startswith("COM")]
    waves = await bench.waveforms(pins + [p for p in bench.pins if p not in pins][:2])
    check.plot(waves)
    mode = {"inversion": inversion}
    message = f"{waves.inversion} inversion where {inversion} was set: LF has no effect"
    check.equal("inversion", waves.inversion, inversion, conditions=mode, message=message)
    check("drive_voltage", waves.drive_voltage, conditions=mode)
    for level in waves.bias_levels:
        check("bias_level", level, conditions=mode)
    for offset in waves.dc_offsets:
        check("dc_offset", offset, conditions=mode)
    for name, rms in waves.rms.items():
        check(name, rms, conditions=mode)
    for pin, slot in waves.com_order.items():
        check.equal("com_slot", slot, int(pin[3:]), conditions={**mode, "pin": pin})
    check.pixels("pixels_shown", waves.pixels, picture, conditions=mode)


@pytest.mark.hil(needs="free_vlcd")
async def test_contrast(dut, bench, chip, check):
    """Every permitted EVR code, as a ratio to EVR 0. The drive must fall at each one."""
    if chip.contrast.least_drive:
        await bench.set_supplies(vlcd=chip.supply.vlcd[1])  # where most codes are permitted
    await dut.configure(lf=0, en=1)
    base = await bench.waveforms([])
    ratios = {0: 1.0}
    for code in chip.contrast_codes(*bench.supplies)[1:]:
        await dut.set_contrast(code)
        ratio = (await bench.waveforms([])).drive_ratio(base)
        check("drive_ratio", ratio)
        ratios[code] = ratio.value
    not_falling = [code for before, code in pairwise(ratios) if ratios[code] >= ratios[before]]
    check.equal("evr_codes_not_falling", not_falling, [])


@pytest.mark.hil(only="blk")
async def test_blink(dut, bench, chip, check):
    """Every BLK code, with its ideal rate scaled by this part's own frame rate."""
    await dut.configure(lf=1, aon=1, en=1)
    frame = await bench.frame_frequency()
    check.equal("blink_when_off", (await bench.blink_frequency(frame)).value, 0)
    for code in chip.fields["blk"][1:]:
        await dut.set_blink(code)
        check("blink_frequency", await bench.blink_frequency(frame))


async def test_all_on_and_off(dut, bench, chip, check):
    """AON and AOFF override DDRAM without changing it, and AOFF wins."""
    await dut.write_pixels(chip.checkerboard())
    await dut.display_on()
    for fields, aon, aoff, picture in (
        ("AON", 1, 0, chip.blank(lit=True)),
        ("AOFF", 0, 1, chip.blank()),
        ("AON+AOFF", 1, 1, chip.blank()),
        ("neither", 0, 0, chip.checkerboard()),
    ):
        await dut.configure(aon=aon, aoff=aoff)
        shown = (await bench.waveforms()).pixels
        check.pixels("pixels_overridden", shown, picture, conditions={"set": fields})


async def test_display_off(dut, bench, chip, check):
    """The pins stop, and go to GND on the parts whose datasheets say so."""
    await dut.write_pixels(chip.checkerboard())
    await dut.display_on()
    await bench.frame_frequency()  # shows that they were running
    await dut.display_off()
    for level, static in await bench.static_levels():
        message = "the pin goes on switching with EN=0"
        check.equal("pin_is_static", static, True, conditions=level.conditions, message=message)
        if chip.has("off_level"):
            check("off_level", level)
        else:
            check.info("off_level", level)
