"""Each mode, by its effect on the COM and SEG pins."""

from itertools import pairwise, permutations

import pytest

pytestmark = pytest.mark.hil(timeout=600)  # a scope can take seconds for each capture


@pytest.mark.parametrize("inversion", ["line", "frame"])
async def test_frame_frequency(dut, bench, check, inversion):
    """At FR=00. The waveform repeats each frame in line inversion, every other in frame."""
    await dut.configure(fr=0, lf=int(inversion == "frame"), en=1)
    check("frame_frequency", await bench.frame_frequency(), conditions={"inversion": inversion})


async def test_frame_rates(bench, chip, check):
    """The other FR codes, as ratios to FR=00, since one oscillator makes them all."""
    base, *others = await bench.waveform_series([{"fr": code} for code in chip.fields["fr"]], [])
    for waves in others:
        check("frame_ratio", waves.frame_ratio(base))


@pytest.mark.parametrize("inversion", ["line", "frame"])
async def test_waveforms(dut, bench, chip, check, inversion):
    """Every COM and the first two SEGs: levels, order, DC balance, RMS, and the picture itself."""
    picture = chip.checkerboard(inverse=inversion == "line")
    await dut.write_pixels(picture)
    pins = [pin for pin in bench.pins if pin.startswith("COM")]
    pins += [pin for pin in bench.pins if pin not in pins][:2]
    [waves] = await bench.waveform_series([{"lf": int(inversion == "frame")}], pins)
    check.plot(waves)
    mode = {"inversion": inversion}
    message = f"{waves.inversion} inversion where {inversion} was set: LF has no effect"
    check.equal("inversion", waves.inversion, inversion, conditions=mode, message=message)
    check("drive_voltage", waves.drive_voltage, conditions=mode)
    for level in waves.bias_levels:
        check("bias_level", level, conditions=mode)
    for offset in waves.dc_offsets:
        check("dc_offset", offset, conditions=mode)
    for offset in waves.com_offsets:
        check("pin_offset", offset, conditions=mode)
    for name, rms in waves.rms.items():
        check(name, rms, conditions=mode)
    for pin, slot in waves.com_order.items():
        check.equal("com_slot", slot, int(pin[3:]), conditions={**mode, "pin": pin})
    check.pixels("pixels_shown", waves.pixels, picture, conditions=mode)


@pytest.mark.hil(needs="free_vlcd")
async def test_contrast(bench, chip, check):
    """Every permitted EVR code, as a ratio to EVR 0. The drive must fall at each one."""
    if chip.contrast.least_drive:
        await bench.set_supplies(vlcd=chip.supply.vlcd[1])  # where most codes are permitted
    codes = chip.contrast_codes(*bench.supplies)
    series = await bench.waveform_series([{"lf": 0, "aon": 1, "evr": code} for code in codes])
    ratios = [waves.drive_ratio(series[0]) for waves in series]
    for ratio in ratios[1:]:
        check("drive_ratio", ratio)
    rising = [b.conditions["evr"] for a, b in pairwise(ratios) if b.value >= a.value]
    check.equal("evr_codes_not_falling", rising, [])


@pytest.mark.hil(only="blk")
async def test_blink(dut, bench, chip, check):
    """Every BLK code, with its ideal rate scaled by this part's own frame rate, and their order."""
    await dut.write_pixels(chip.blank(lit=True))
    await dut.configure(lf=1, en=1)
    frame = await bench.frame_frequency()
    check.equal("blink_when_off", (await bench.blink_frequency(frame)).value, 0)
    rates = {}
    for code in chip.fields["blk"][1:]:
        await dut.set_blink(code)
        rates[code] = await bench.blink_frequency(frame)
        check("blink_frequency", rates[code])
    # Two codes' windows may overlap, so that each could pass at the other's rate.
    disordered = [
        f"BLK={slow} is no slower than BLK={fast}"
        for slow, fast in permutations(rates, 2)
        if rates[slow].nominal < rates[fast].nominal and rates[slow].value >= rates[fast].value
    ]
    check.equal("blink_codes_out_of_order", disordered, [])


async def test_all_on_and_off(dut, bench, chip, check):
    """AON and AOFF override DDRAM without changing it, and AOFF wins."""
    await dut.write_pixels(chip.checkerboard())
    cases = {
        "AON": ({"aon": 1}, chip.blank(lit=True)),
        "AOFF": ({"aoff": 1}, chip.blank()),
        "AON+AOFF": ({"aon": 1, "aoff": 1}, chip.blank()),
        "neither": ({}, chip.checkerboard()),
    }
    series = await bench.waveform_series([mode for mode, _ in cases.values()])
    for (name, (_, picture)), waves in zip(cases.items(), series, strict=True):
        check.pixels("pixels_overridden", waves.pixels, picture, conditions={"set": name})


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
