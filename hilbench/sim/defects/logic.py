"""These are the defects of a part's command decoder, registers and DDRAM."""

from collections.abc import Mapping

from hilbench.sim.chip.commands import command_name, register_bits
from hilbench.sim.chip.datasheets import Datasheet
from hilbench.sim.defects.bits import HeldBit, pixel_bit


def _register_bit(sheet: Datasheet, text: str | None) -> HeldBit[str] | None:
    if text is None:
        return None
    name, _, level = text.partition(":")
    field, mask = register_bits(sheet)[name]
    return HeldBit(field.lower(), mask, int(level or 0))


class LogicDefects:
    """Each attribute holds the checked key of the same name, and is false on a good part."""

    def __init__(self, sheet: Datasheet, keys: Mapping[str, str]) -> None:
        self._sheet = sheet
        self.stuck_bit = pixel_bit(sheet, keys.get("stuck_bit"))
        self.leaky_cell = pixel_bit(sheet, keys.get("leaky_cell"))
        self.forgetful_cell = pixel_bit(sheet, keys.get("forgetful_cell"))
        self.stuck_register = _register_bit(sheet, keys.get("stuck_register"))
        self.dead_bit = _register_bit(sheet, keys.get("dead_bit"))
        self.reset_misses = _register_bit(sheet, keys.get("reset_misses"))
        self.dead_field = keys.get("dead_field", "").lower()
        self.ignored_command = keys.get("ignored_command")
        self.lost_carry = 1 << int(keys["lost_carry"][1:]) if "lost_carry" in keys else 0
        self.stuck_address: HeldBit[None] | None = None
        if text := keys.get("stuck_address"):
            line, level = text.split(":")
            self.stuck_address = HeldBit(None, 1 << int(line[1:]), int(level))
        self.command_bit: HeldBit[str] | None = None
        if text := keys.get("command_bit"):
            command, bit, level = text.replace(":", "/").split("/")
            self.command_bit = HeldBit(command, 1 << int(bit[1:]), int(level))
        self.swapped_codes: tuple[str, dict[int, int]] | None = None
        if text := keys.get("swapped_codes"):
            field, one, other = text.replace("+", ":").split(":")
            self.swapped_codes = field.lower(), {int(one): int(other), int(other): int(one)}
        volts, _, what = keys.get("loses_state_below", "0").partition(":")
        self.loses_state_below = float(volts)
        self.loses_ddram, self.loses_registers = what != "REGISTERS", what != "DDRAM"

    def misread(self, byte: int) -> int:
        """Return a command byte as the decoder takes it."""
        bit = self.command_bit
        return bit.force(byte) if bit and bit.place == command_name(self._sheet, byte) else byte

    def ignores(self, byte: int) -> bool:
        ignored = self.ignored_command
        return ignored is not None and ignored == command_name(self._sheet, byte)
