"""This walk visits each pin, each pair of neighbouring pins and each bias level."""

from collections.abc import Iterator
from itertools import pairwise

from hilbench.sim.chip.datasheets import Datasheet
from hilbench.sim.faults.fault_class import FaultClass, members

# These sizes are assumed, because no datasheet has a limit for them.
_LEAKS = {"150 kΩ": "150e3", "1 MΩ": "1e6"}
_WEAK = {"20 kΩ": "20e3", "500 kΩ": "500e3"}
_PIN_OFFSET, _SEG_OFFSET, _LEVEL_ERROR = 0.25, 0.15, 0.08


def walk(sheet: Datasheet) -> Iterator[FaultClass]:
    yield from _pins(sheet)
    yield from _pin_modes(sheet)
    yield from _levels(sheet)


def _pins(sheet: Datasheet) -> Iterator[FaultClass]:
    pins = sheet.pins
    # The pad tables put the SEGs in a row, with COM0 after the last one.
    pairs = [f"{a}+{b}" for a, b in pairwise((*pins[sheet.coms :], *pins[: sheet.coms]))]
    yield FaultClass("pin open", "An output does not reach its pin.", members("open_pin", pins))
    yield FaultClass("pins shorted", "A pin is joined to its neighbour.", members("short", pairs))
    yield FaultClass(
        "pins swapped", "A pin and its neighbour change places.", members("swap", pairs)
    )
    for size, ohms in _LEAKS.items():
        for goal, words, ends in (("ground", "ground", pins), ("neighbour", "the next pin", pairs)):
            yield FaultClass(
                f"pin leak to {goal}, {size}",
                f"A pin has a leak of {size} to {words}.",
                members("pin_leak", (f"{end}:{ohms}" for end in ends)),
            )
    for size, ohms in _WEAK.items():
        yield FaultClass(
            f"pin weak, {size}",
            f"An output drives its pin through {size}.",
            members("weak_pin", (f"{pin}:{ohms}" for pin in pins)),
        )
    yield FaultClass(
        "pin offset",
        f"Every level of one pin is {_PIN_OFFSET} V too high or too low.",
        members("pin_offset", (f"{pin}:{sign * _PIN_OFFSET}" for pin in pins for sign in (1, -1))),
    )


def _pin_modes(sheet: Datasheet) -> Iterator[FaultClass]:
    pins, segs = sheet.pins, sheet.pins[sheet.coms :]
    kinds = [
        ("pin stuck at ground", "One pin stays at ground while the display runs.", pins, ["EN"]),
        (
            "pin wrong in one inversion",
            "One pin is wrong in frame inversion only, or in line inversion only.",
            pins,
            ["LF", "LINE"],
        ),
        ("pin misses all-on or all-off", "One SEG ignores AON or AOFF.", segs, ["AON", "AOFF"]),
        ("pin misses contrast", "One pin keeps its full swing at every EVR code.", pins, ["EVR"]),
    ]
    if not sheet.eight_com:  # that part cannot blink, and may rest at any level
        kinds += [
            ("pin misses blink", "One SEG does not blink.", segs, ["BLK"]),
            ("pin misses display off", "One pin rests high with the display off.", pins, ["OFF"]),
        ]
    for name, meaning, where, modes in kinds:
        values = (f"{pin}:{mode}" for pin in where for mode in modes)
        yield FaultClass(name, meaning, members("dead_on_pin", values))


def _levels(sheet: Datasheet) -> Iterator[FaultClass]:
    # The outer levels lie on the rails, so they can only move inward.
    errors = [f"{level}:{_LEVEL_ERROR}" for level in range(sheet.bias)]
    errors += [f"{level + 1}:{-_LEVEL_ERROR}" for level in range(sheet.bias)]
    yield FaultClass(
        "bias level wrong",
        f"One level is too high or too low by {_LEVEL_ERROR} of the drive voltage.",
        members("level_error", errors),
    )
    yield FaultClass(
        "DC on the glass",
        f"Every SEG lies {_SEG_OFFSET} V above or below the COMs.",
        members("dc_offset", (_SEG_OFFSET, -_SEG_OFFSET)),
    )
