"""Every pin that the rig reaches, against pictures that tell each SEG from every other."""

import contextlib

import numpy as np

from hilbench.bench.measure.lcd_capture import LcdCapture, PinView
from hilbench.bench.measure.waveforms import share_uncertainty
from hilbench.chips.codec import cell_to_pixels
from hilbench.chips.driver import LcdDriver
from hilbench.chips.model import Chip, Pixels
from hilbench.errors import BadSignal
from hilbench.reading import Reading
from hilbench.rig.wiring import Wiring
from hilbench.signals import lcd, pin_faults
from hilbench.signals.shape import Floats

# Half of what counts as another signal: the stronger of two shorted pins moves less.
_SUSPECT = 0.05


def _codes(chip: Chip) -> Pixels:
    """No code is all lit or all dark, so each pin visits every level. None has just one pixel
    lit, which looks like a COM."""
    every = (cell_to_pixels(chip, cell) for cell in range(1 << chip.coms))
    return [pixels for pixels in every if 1 < sum(pixels) < chip.coms]


def pictures(chip: Chip) -> list[Pixels]:
    """Return pictures that tell all SEGs apart. Neighbours differ in the first."""
    codes = _codes(chip)
    count, segs = len(codes), range(chip.segs)
    # 37 shares no factor with 10 or 246, and puts neighbours' codes far apart.
    tables = [[37 * seg for seg in segs]]
    while count ** len(tables) < chip.segs:
        tables.append([seg + seg // count ** len(tables) + 5 for seg in segs])
    return [[codes[number % count] for number in table] for table in tables]


async def scan_pins(
    wiring: Wiring, view: LcdCapture, dut: LcdDriver, *, quick: bool
) -> list[Reading]:
    """Return each pin's largest distance from the ideal, and its fault if that is large."""
    # Line inversion has half the period of frame inversion.
    await dut.configure(lf=0, aon=0, aoff=0, en=1)
    found: dict[str, Reading] = {}
    if quick:
        # Without the reference COM's timing every pin is left to the slow way.
        with contextlib.suppress(BadSignal):
            found = await _screen(wiring, view, dut)
    cleared = {pin for pin, reading in found.items() if reading.value <= _SUSPECT}
    suspects = [pin for pin in wiring.probed if pin not in cleared]
    # A reference that carries another COM's signal looks right, and makes sound pins look wrong.
    if len(suspects) > 2 or any(pin.startswith("COM") for pin in suspects):
        suspects = list(wiring.probed)
    if suspects:
        second = await _name_faults(wiring, view, dut, suspects)
        named = any(reading.note for reading in second.values())
        for pin, reading in second.items():
            # Else the worse stands: a stuck bit may show in one picture only.
            if named or pin not in found or reading.value > found[pin].value:
                found[pin] = reading
    return [found[pin] for pin in wiring.probed]


async def _screen(wiring: Wiring, view: LcdCapture, dut: LcdDriver) -> dict[str, Reading]:
    """Look once at each pin, while no other SEG has its code. That shows a fault, but not which
    pin is the other party to it."""
    chip, found = wiring.chip, {}
    rest, *own = _codes(chip)
    groups = wiring.groups(wiring.probed, wiring.reference)
    step = max(len(own) // len(groups[0]), 1)
    for first in range(0, len(groups), step):
        pins = [pin for group in groups[first : first + step] for pin in group]
        codes = dict(zip(pins, own, strict=False))
        await dut.write_pixels(picture := [codes.get(f"SEG{n}", rest) for n in range(chip.segs)])
        for pin, look in _in_line_inversion(await view.look(pins)).items():
            tables = {pin: look.shares[None]}, {pin: _ideal(chip, pin, picture)[None]}
            found[pin] = _reading(look, *tables)
    return found


async def _name_faults(
    wiring: Wiring, view: LcdCapture, dut: LcdDriver, pins: list[str]
) -> dict[str, Reading]:
    """Against pictures in which each SEG has codes of its own."""
    chip, looks = wiring.chip, []
    for picture in (shown := pictures(chip)):
        await dut.write_pixels(picture)
        looks.append(_in_line_inversion(await _look_at(wiring, view, pins)))
    seen = {pin: np.stack([look[pin].shares for look in looks]) for pin in pins}
    # A pin that was seen to be sound is no party to another's fault.
    parties = [pin for pin in wiring.bonded if pin in pins or pin not in wiring.probed]
    ideal = {pin: np.stack([_ideal(chip, pin, each) for each in shown]) for pin in parties}
    shift = pin_faults.best_shift(seen, ideal)
    seen = {pin: np.roll(table, shift, axis=1) for pin, table in seen.items()}
    return {pin: _reading(looks[0][pin], seen, ideal) for pin in pins}


def _reading(look: PinView, seen: pin_faults.Tables, ideal: pin_faults.Tables) -> Reading:
    return Reading(
        pin_faults.deviation(seen[look.pin], ideal[look.pin]),
        # The worst of many steps lies further out than any one of them would.
        uncertainty=1.5 * share_uncertainty(look),
        conditions={"pin": look.pin},
        note=pin_faults.explain(look.pin, seen, ideal),
    )


def _in_line_inversion(views: dict[str, PinView]) -> dict[str, PinView]:
    if any(each.timing.inversion != "line" for each in views.values()):
        raise BadSignal("The pins show frame inversion where line was set: LF has no effect.")
    return views


async def _look_at(wiring: Wiring, view: LcdCapture, pins: list[str]) -> dict[str, PinView]:
    """If the reference COM is the bad pin, others stand in, so that the fault is still named."""
    views: dict[str, PinView] = {}
    problems = []
    coms = [pin for pin in wiring.probed if pin.startswith("COM") and pin != wiring.reference]
    for reference in (wiring.reference, *coms):
        channel = wiring.route(reference).channel
        left = [pin for pin in pins if pin not in views and wiring.route(pin).channel != channel]
        try:
            views = await view.look(left, reference) | views
        except BadSignal as problem:
            problems.append(problem)
        if views.keys() >= set(pins):
            return views
    raise problems[0]


def _ideal(chip: Chip, pin: str, picture: Pixels) -> Floats:
    if pin.startswith("COM"):
        return lcd.ideal_com(int(pin[3:]), chip.coms, chip.bias)
    return lcd.ideal_seg(picture[int(pin[3:])], chip.bias)
