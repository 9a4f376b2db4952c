"""Warns where firmware for a related LCD driver means something else on the 4-COM parts.

What the GY1401 and the BL55072 do is inferred from public firmware, not from their datasheets.
"""

from hilbench.chips import codec
from hilbench.chips.model import Chip

_ROHM = "ROHM's BU9792 and BU9796"
_P5 = 0x20


def loads_address(layout: codec.Layout) -> bool:
    """Return True for the command that loads the address counter, which is ADSET."""
    return (0, "p", 0) in layout.bits


def gy1401_trap(chip: Chip, byte: int) -> str:
    """Return a warning if this command, which display data follows, may be meant as an address."""
    found = codec.find_command(chip, byte)
    if chip.coms != 4 or found is None or found[0] != "DISCTL":
        return ""
    remedy = f" For SEG{byte}, send EC {byte - _P5:02X}." if byte < chip.segs else ""
    return (
        f"{byte:02X} is DISCTL here, and the data after it goes to the last address. Firmware for "
        f"the GY1401 sends an address of 20h or more as one byte.{remedy}"
    )


def bl55072_trap(chip: Chip, byte: int) -> str:
    """Return the warning that an ICSET with P5 needs, unless its ADSET comes next."""
    found = codec.find_command(chip, byte)
    if chip.coms != 4 or found is None or found[0] != "ICSET" or byte & 7 != 4:
        return ""
    return (
        f"{byte:02X} sets P5, which adds 20h to every later address. Firmware for the BL55072 "
        "sends it among its settings to choose the internal oscillator, and then writes from "
        f"address 0. For that, send {byte & ~4:02X}."
    )


def rohm_traps(chip: Chip, byte: int, following: bytes) -> list[str]:
    """Return warnings for a command that means something else on ROHM's parts."""
    found = codec.find_command(chip, byte)
    if chip.coms != 4 or found is None:
        return []
    name, layout = found
    carried = layout.unpack(byte, {})
    traps = []
    if name == "APCTL" and carried["evr"]:
        traps.append(
            f"{byte:02X} sets EVR[3], which cuts the drive to {chip.drive_share(8):g} or less. On "
            f"{_ROHM} that bit is a fixed 1. For full contrast send {byte & ~4:02X}."
        )
    if name == "DISCTL" and carried["fr"] == 3:
        traps.append(
            f"{byte:02X} sets FR=11: the fastest frame rate here, {chip.rates.frame[3]:g} Hz, but "
            f"the slowest on {_ROHM}. The slowest here is FR=10."
        )
    if name == "MODSET" and byte & 4:
        traps.append(
            f"{byte:02X} sets MODSET bit 2: 1/2 bias on {_ROHM}, but nothing here. "
            "The bias stays 1/3."
        )
    if name == "BLKCTL" and carried["blk"]:
        traps.append(
            f"{byte:02X} blinks at {chip.rates.blink[carried['blk']]:g} Hz. "
            f"The blink codes of {_ROHM} differ."
        )
    if name == "ICSET" and byte & 1:
        is_p6 = bool(carried["p"] & 0x40)
        # P6 is plainly meant when an address that needs it comes next.
        after = codec.find_command(chip, following[0]) if following else None
        addresses = after is not None and loads_address(after[1])
        if not (is_p6 and addresses and chip.segs > 0x40):
            effect = "address bit P6, which adds 40h to every address" if is_p6 else "unused"
            traps.append(
                f"{byte:02X} sets ICSET bit 0: the external clock on {_ROHM}, but here {effect}."
            )
    return traps
