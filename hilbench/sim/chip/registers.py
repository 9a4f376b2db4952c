"""The control logic decodes commands and holds the DDRAM ("Command Registers Description")."""

import random
from dataclasses import dataclass, replace

from hilbench.sim.chip.specimen import Specimen
from hilbench.sim.violations import Violations


@dataclass
class Registers:
    """These fields carry the datasheets' names, and start at the 4-COM parts' reset values."""

    fr: int = 0
    lf: int = 0
    sr: int = 2
    ulp: int = 0
    en: int = 0
    evr: int = 0
    blk: int = 0
    aon: int = 0
    aoff: int = 0


class ControlLogic:
    """The logic lives from a power-up to the next power-down. A cell holds COM0 in its top bit."""

    def __init__(
        self,
        part: Specimen,
        violations: Violations,
        dice: random.Random,
        *,
        reset: bool,
        vlcd: float,
    ) -> None:
        self.part = part
        self.vlcd = vlcd
        self.changed = False
        self._sheet = sheet = part.sheet
        self._violations = violations
        self.cells = [0] * sheet.registers
        for address in range(sheet.registers):
            self._store(address, dice.getrandbits(sheet.coms))
        self._reset()
        if not reset:
            bits = dice.getrandbits
            self.registers = Registers(bits(2), bits(1), bits(2), 0, bits(1), bits(5), 0, bits(1))

    def _defaults(self) -> Registers:
        return Registers(lf=int(self._sheet.eight_com))

    def _reset(self) -> None:
        self.registers = self._defaults()
        self.address = 0
        self._counting = False  # data has been written since the address was loaded
        self._high_bits = 0
        self._host_chose_evr = False

    def in_effect(self) -> Registers:
        """Return the registers as the analog side obeys them."""
        dead = self.part.dead_field
        return replace(self.registers, **({dead: getattr(self._defaults(), dead)} if dead else {}))

    def command(self, byte: int) -> None:
        self.changed = True
        if self._sheet.eight_com:
            self._eight_com_command(byte & 0x7F)
        else:
            self._four_com_command(byte & 0x7F)

    def _four_com_command(self, code: int) -> None:
        now = self.registers
        if code < 0x20:  # ADSET
            self._load(self._high_bits | code, registers=3)
        elif code < 0x40:  # DISCTL
            now.fr, now.lf, now.sr = code >> 3 & 3, code >> 2 & 1, code & 3
        elif code < 0x60:  # MODSET
            now.ulp, now.en = code >> 4 & 1, code >> 3 & 1
        elif code < 0x68:  # EVRSET
            now.evr = now.evr & 8 | code & 7
        elif code < 0x70:  # ICSET
            self._high_bits = (code >> 2 & 1) << 5 | (code & self._sheet.has_p6) << 6
            if code & 2:
                self._reset()
        elif code < 0x78:  # BLKCTL
            now.blk = code & 7
        else:  # APCTL
            now.evr, now.aon, now.aoff = now.evr & 7 | (code & 4) << 1, code >> 1 & 1, code & 1

    def _eight_com_command(self, code: int) -> None:
        now = self.registers
        if code < 0x40:  # ADSET
            self._load(code, registers=2)
        elif code < 0x60:  # EVRSET
            now.evr, self._host_chose_evr = code & 31, True
            self.check_evr()
        elif code < 0x70:  # DISCTL
            now.fr, now.sr = code >> 2 & 3, code & 3
        elif code < 0x78:  # ICSET
            now.lf, now.en = code >> 2 & 1, code & 1
            if code & 2:
                if code & 5:
                    self._violations.add("Forbidden command", "reset sent with LF or EN set")
                self._reset()
        elif code < 0x7C:  # APCTL
            now.aon, now.aoff = code >> 1 & 1, code & 1
        else:
            self._violations.add("Forbidden command", f"{code | 0x80:02X}h is not defined")

    def check_evr(self) -> None:
        """Log an EVR code that breaks CN90C8S35 section 14. EVR 0, the reset state, is allowed."""
        evr = self.registers.evr
        v0 = self.vlcd * self._sheet.contrast(evr)
        if self._host_chose_evr and evr and self.vlcd > 1 and (self.vlcd - v0 <= 0.3 or v0 <= 2.5):
            self._violations.add(
                "Forbidden EVR code",
                f"EVR {evr} at VLCD = {self.vlcd:.2f} V gives V0 = {v0:.3f} V; "
                "V0 must exceed 2.5 V and lie more than 0.3 V under VLCD",
            )

    def _load(self, address: int, registers: int) -> None:
        self.address = address if address < self._sheet.registers + registers else 0
        self._counting = False

    def _store(self, address: int, value: int) -> None:
        stuck = self.part.stuck_bit
        if stuck and stuck[0] == address:
            value = value | stuck[1] if stuck[2] else value & ~stuck[1]
        self.cells[address] = value

    def write_cell(self, value: int) -> None:
        self.changed = True
        if self.address >= len(self.cells):
            if self._counting:
                return
            self.address = 0  # a register's address is out of range for writing
        self._store(self.address, value)
        self.address += 1
        self._counting = True
        wrap = self.part.answers["write_wrap"]
        if wrap == "after the last SEG" and self.address == self._sheet.segs:
            self.address = 0
        elif wrap != "never":
            self.address %= len(self.cells)

    def read(self) -> tuple[int, bool]:
        """Return the next byte, and whether another may follow it."""
        index = self.address - len(self.cells)
        if index >= 0:
            values = self._register_bytes()
            if self._sheet.eight_com:  # one register a read (section 16.4)
                return (values[index] if index < len(values) else 0), False
            self.address += 1
            return (values[index] if index < len(values) else 0), True
        if not self.part.reads_ddram:
            return 0xFF, False
        byte = 0
        for _ in range(8 // self._sheet.coms):
            byte = byte << self._sheet.coms | self.cells[self.address]
            self.address = (self.address + 1) % len(self.cells)
        return byte, True

    def _register_bytes(self) -> tuple[int, ...]:
        now, answers = self.registers, self.part.answers
        rst = int(answers["rst_reads"])
        mode = now.fr << 6 | now.sr << 4 | now.lf << 3 | now.en << 2 | now.aon << 1 | now.aoff
        if self._sheet.eight_com:
            return rst << 5 | now.evr, mode
        unused = 0xFF * int(answers["unused_bits_read"])
        return unused & 0xF0 | rst << 3 | now.blk, mode, unused & 0xE0 | now.ulp << 4 | now.evr
