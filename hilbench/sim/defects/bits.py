"""Many defects hold one bit of a cell, a register, a command or an address at one level."""

from dataclasses import dataclass
from typing import Generic, TypeVar

from hilbench.sim.chip.datasheets import Datasheet

Place = TypeVar("Place")


@dataclass(frozen=True)
class HeldBit(Generic[Place]):
    """The bit `mask` of the word at `place` is held at `level`."""

    place: Place
    mask: int
    level: int

    def force(self, word: int) -> int:
        return word | self.mask if self.level else word & ~self.mask


def pixel_bit(sheet: Datasheet, text: str | None) -> HeldBit[int] | None:
    """Read `SEG17/COM2:1`. The level is 0 where it is left out."""
    if text is None:
        return None
    pixel, _, level = text.partition(":")
    seg, com = (int(pin[3:]) for pin in pixel.split("/"))
    return HeldBit(seg, 1 << (sheet.coms - 1 - com), int(level or 0))
