"""Explains what a firmware's bytes do to a part, and warns where that may not be meant."""

from collections.abc import Iterable
from dataclasses import dataclass

from hilbench.chips import codec
from hilbench.chips.model import Chip
from hilbench.offline.related_parts import bl55072_trap, gy1401_trap, loads_address, rohm_traps


@dataclass(frozen=True)
class Transfer:
    """The bytes after one address byte."""

    data: bytes
    read: bool = False

    @property
    def text(self) -> str:
        """Return the bytes in hex, after the word "read" if the part sent them."""
        return "read " * self.read + self.data.hex(" ").upper()


@dataclass(frozen=True)
class Step:
    """One command, or one run of display data."""

    transaction: int  # from 1
    data: bytes
    name: str
    meaning: str
    fields: dict[str, int]

    def cells(self) -> list[str]:
        """Return a table's row: transaction, bytes, name, fields and meaning."""
        fields = " ".join(f"{name}={value}" for name, value in self.fields.items())
        return [str(self.transaction), self.data.hex(" ").upper(), self.name, fields, self.meaning]


@dataclass(frozen=True)
class Explanation:
    """What a series of transfers did to the part."""

    steps: list[Step]
    registers: dict[str, int]  # at the end, counting from the state after a reset
    pixels: dict[str, list[int]]  # of the cells written, COM0 first
    warnings: list[str]

    def as_json(self) -> dict[str, object]:
        """Return the commands, registers, pixels and warnings as plain values."""
        commands = [vars(step) | {"data": list(step.data)} for step in self.steps]
        return {
            "commands": commands,
            "registers": self.registers,
            "pixels": self.pixels,
            "warnings": self.warnings,
        }


def explain(chip: Chip, transfers: Iterable[Transfer]) -> Explanation:
    """Follow the transfers on a part that starts as a reset leaves it."""
    part = _Part(chip)
    for transfer in transfers:
        part.transaction += 1
        if transfer.read:
            part.read(transfer.data)
        else:
            part.write(transfer.data)
    return part.finish()


class _Part:
    """Follows the part's registers, address counter and display data, byte by byte."""

    def __init__(self, chip: Chip) -> None:
        self.chip = chip
        self.registers = {int(address, 16): bits for address, bits in chip.registers.items()}
        self.values = codec.reset_values(chip)
        self.counter = 0
        self.latch_is_fresh = False  # the high address bits were sent since the last ADSET
        self.lone_p5 = ""  # the warning for an ICSET with P5, unless its ADSET comes next
        self.was_on = False
        self.transaction = 0
        self.cells: dict[int, int] = {}
        self.steps: list[Step] = []
        self.warnings: dict[str, None] = {}

    def warn(self, text: str) -> None:
        if text:
            self.warnings[text] = None

    def add(
        self, data: bytes, name: str, meaning: str, fields: dict[str, int] | None = None
    ) -> None:
        self.steps.append(Step(self.transaction, data, name, meaning, fields or {}))

    def write(self, data: bytes) -> None:
        if len(data) > 1 and data[0] == self.chip.address << 1:
            self.warn(
                f"A transaction starts with {data[0]:02X}, which was read as a command. "
                "If it is the address byte, leave it out."
            )
        for place, byte in enumerate(data):
            self.command(byte, data[place + 1 : place + 2] if byte & codec.CONTINUE else b"")
            if not byte & codec.CONTINUE:
                if data[place + 1 :]:
                    self.warn(gy1401_trap(self.chip, byte))
                    self.store(data[place + 1 :])
                return

    def command(self, byte: int, following: bytes) -> None:
        found = codec.find_command(self.chip, byte)
        if found is None:
            self.add(bytes([byte]), "?", "no such command")
            self.warn(f"{byte:02X} is no command of the {self.chip.name}. Its effect is unstated.")
            return
        name, layout = found
        carried = layout.unpack(byte, {})
        if not loads_address(layout):
            self.warn(self.lone_p5)
        self.lone_p5 = bl55072_trap(self.chip, byte)
        self.values = codec.execute(self.chip, self.values, byte)
        self.was_on |= bool(self.values["en"])
        if carried.get("rst"):
            self.counter, meaning = 0, "software reset; display data is kept"
            if byte | codec.CONTINUE != (alone := codec.encode_reset(self.chip))[0]:
                self.warn(
                    f"{byte:02X} sets other bits together with RST. Send the reset alone, as "
                    f"{alone.hex().upper()}, and then the rest."
                )
        elif loads_address(layout):
            meaning = self.load_address(byte, carried["p"])
        else:
            self.latch_is_fresh |= "p" in carried
            meanings = (
                _meaning(self.chip, each, self.values[each]) for each in carried if each != "rst"
            )
            meaning = ", ".join(filter(None, meanings))
        self.add(bytes([byte]), name, meaning, _named_fields(self.chip, layout, byte))
        for warning in rohm_traps(self.chip, byte, following):
            self.warn(warning)

    def load_address(self, byte: int, low_bits: int) -> str:
        address = self.values["p"]
        if address != low_bits and not self.latch_is_fresh:
            bits = " and ".join(f"P{n}" for n in range(8) if (address ^ low_bits) >> n & 1)
            self.warn(
                f"Stale {bits}: an earlier ICSET left it set, so ADSET {byte:02X} selects "
                f"{address:02X}h, not {low_bits:02X}h. Send ICSET with every address."
            )
        self.latch_is_fresh = False
        self.counter = address
        if address in self.registers:
            return f"register {address:02X}h, for a read"
        if address > max(self.registers):
            self.out_of_range()
            return f"address {address:02X}h is out of range and loads 0"
        return f"address {address:02X}h" + (f", SEG{address}" if address < self.chip.segs else "")

    def out_of_range(self) -> None:
        self.warn(
            f"Address {self.counter:02X}h is out of range: the {self.chip.name}'s display data "
            f"ends at {self.chip.segs - 1:02X}h. The part loads address 0 instead."
        )
        self.counter = 0

    def store(self, data: bytes) -> None:
        if self.counter in self.registers and self.counter == self.values.get("p"):
            self.out_of_range()
        cells = codec.unpack_cells(self.chip, data)
        places = range(self.counter, min(self.counter + len(cells), self.chip.segs))
        self.cells.update(zip(places, cells, strict=False))
        self.add(data, "data", _span(places))
        if len(places) < len(cells):
            self.warn(
                f"Display data runs out of range, past SEG{self.chip.segs - 1}. The datasheet "
                "does not say where the rest goes: it may overwrite SEG0 onward."
            )
        self.counter += len(cells)

    def read(self, data: bytes) -> None:
        if data and self.counter in self.registers:
            fields = codec.layout(self.registers[self.counter]).unpack(data[0], {})
            named = {name.upper(): value for name, value in fields.items() if name != "rst"}
            self.add(data, "read", f"register {self.counter:02X}h", named)
            return
        end = self.counter + len(codec.unpack_cells(self.chip, data))
        self.add(data, "read", _span(range(self.counter, min(end, self.chip.segs))))
        self.counter = end

    def finish(self) -> Explanation:
        self.warn(self.lone_p5)
        if not self.was_on:
            on = codec.encode(self.chip, self.values | {"en": 1}, ["en"]).hex().upper()
            self.warn(
                f"The display is never switched on: no command here sets EN. Unless earlier "
                f"bytes did, send {on}."
            )
        elif self.cells and not self.values["en"]:
            self.warn("The display is off at the end: a later command or reset cleared EN.")
        for name in ("aoff", "aon"):
            if self.cells and self.values[name]:
                self.warn(f"{name.upper()} is still set, so the display data is not shown.")
        return Explanation(
            self.steps,
            {name.upper(): self.values[name] for name in self.chip.fields},
            {f"SEG{n}": codec.cell_to_pixels(self.chip, self.cells[n]) for n in sorted(self.cells)},
            list(self.warnings),
        )


def _span(places: range) -> str:
    if len(places) < 2:
        return f"SEG{places[0]}" if places else "no SEG"
    return f"SEG{places[0]} to SEG{places[-1]}"


def _named_fields(chip: Chip, layout: codec.Layout, byte: int) -> dict[str, int]:
    """Return a command's fields. The high bits of a field that is split are named one by one."""
    fields = {}
    for name, value in layout.unpack(byte, {}).items():
        bits = [bit for _, each, bit in layout.bits if each == name]
        if 0 in bits:
            fields[name.upper()] = value
        else:
            fields |= {f"{name.upper()}{bit}": value >> bit & 1 for bit in bits}
    return fields


def _meaning(chip: Chip, name: str, value: int) -> str:
    match name:
        case "fr":
            return f"{chip.rates.frame[value]:g} Hz"
        case "lf":
            return ("line inversion", "frame inversion")[value]
        case "sr":
            return ("power save 1", "power save 2", "normal power", "high power")[value]
        case "en":
            return ("display off", "display on")[value]
        case "evr":
            return f"drive × {chip.drive_share(value):.3f}"
        case "blk":
            return f"blink at {chip.rates.blink[value]:g} Hz" if value else "no blink"
        case "p":
            return f"the next ADSET counts from {value & ~0x1F:02X}h"
    flags = {"ulp": "ultra-low power", "aon": "all pixels on", "aoff": "all pixels off"}
    return flags[name] if value else ""
