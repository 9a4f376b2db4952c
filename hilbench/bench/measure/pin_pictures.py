"""The pictures that tell pins apart, and what each pin should show for them."""

from collections.abc import Sequence
from itertools import cycle

from hilbench.chips.codec import cell_to_pixels
from hilbench.chips.model import Chip, Pixels
from hilbench.signals import lcd
from hilbench.signals.shape import Floats


def inverse(picture: Pixels) -> Pixels:
    return [[1 - lit for lit in row] for row in picture]


def picture_for(chip: Chip, pins: Sequence[str]) -> Pixels:
    """Return a picture in which no other SEG has the code of one of these pins.

    Their neighbours have the opposite code, so that a leak between them pulls hardest.
    """
    # The first of each opposite pair of codes, with the most even ones first.
    cells = range(1 << chip.coms - 1, (1 << chip.coms) - 1)
    *own, rest = sorted(cells, key=lambda cell: abs(2 * cell.bit_count() - chip.coms))
    chosen = dict(zip((int(p[3:]) for p in pins if p.startswith("SEG")), cycle(own), strict=False))
    beside = {seg + step: cell ^ cells.stop for seg, cell in chosen.items() for step in (-1, 1)}
    codes = beside | chosen
    return [cell_to_pixels(chip, codes.get(seg, rest)) for seg in range(chip.segs)]


def pictures(chip: Chip) -> list[Pixels]:
    """Return pictures that tell all SEGs apart at once. Neighbours differ in the first.

    No code is all lit or all dark, so each pin visits every level. None has just one pixel lit,
    which looks like a COM.
    """
    every = (cell_to_pixels(chip, cell) for cell in range(1 << chip.coms))
    codes = [pixels for pixels in every if 1 < sum(pixels) < chip.coms]
    count, segs = len(codes), range(chip.segs)
    # 37 shares no factor with 10 or 246, and puts neighbours' codes far apart.
    tables = [[37 * seg for seg in segs]]
    while count ** len(tables) < chip.segs:
        tables.append([seg + seg // count ** len(tables) + 5 for seg in segs])
    return [[codes[number % count] for number in table] for table in tables]


def ideal(chip: Chip, pin: str, picture: Pixels) -> Floats:
    """Return a pin's [slot, polarity] table, in shares of the drive."""
    if pin.startswith("COM"):
        return lcd.ideal_com(int(pin[3:]), chip.coms, chip.bias)
    return lcd.ideal_seg(picture[int(pin[3:])], chip.bias)
