"""The part's I2C interface works bit by bit ("Command and Data Transfer Method")."""

import math
import random

from hilbench.sim.chip.registers import ControlLogic

ADDRESS = 0x3E
# Plain integers, because this runs for every edge.
_LOST, _IDLE, _ADDRESSED, _COMMANDS, _DATA, _READING = range(6)


class I2cSlave:
    """The slave sees the lines as the input stages report them, and says when it pulls SDA low."""

    def __init__(
        self, logic: ControlLogic, dice: random.Random, *, ready_at: float, reset: bool
    ) -> None:
        self.logic = logic
        self.pulls_sda = False
        self._dice = dice
        self._ready_at = ready_at
        self._state = _IDLE if reset else _LOST  # only a STOP ends _LOST
        self._cell_bits = logic.part.sheet.coms
        self._shortest_cycle = 1 / logic.part.max_scl_hz
        self._nack_rate = logic.part.nack_rate
        self._last_rise = -math.inf
        self._clocks = 0  # rising edges in this byte, the ninth being its acknowledge
        self._byte = 0
        self._sending = False
        self._more = False
        self._misses_condition = False

    def hurry(self, row: str) -> None:
        """Suffer from an edge that comes sooner than this part needs for a timing row."""
        if row in ("start_setup", "bus_free", "stop_setup"):
            self._misses_condition = True
        elif self._state != _LOST:
            self._state = _IDLE

    def start(self, at: float) -> None:
        self.logic.age(at)
        if self._misses_condition:
            self._misses_condition = self.logic.in_step = False
        elif self._state != _LOST and at >= self._ready_at:
            self._state, self._clocks, self._byte = _ADDRESSED, 0, 0
            self._sending = self.pulls_sda = False
            self.logic.in_step = True
            self._last_rise = -math.inf

    def stop(self) -> None:
        if self._misses_condition:
            self._misses_condition = self.logic.in_step = False
        else:
            self._state, self.pulls_sda = _IDLE, False

    def rise(self, at: float, sda: bool) -> None:
        if self._state <= _IDLE:
            return
        if at - self._last_rise < self._shortest_cycle:
            self._state = _IDLE
            return
        self._last_rise = at
        self._clocks = clocks = self._clocks + 1
        if self._sending:
            if clocks == 9 and (sda or not self._more):
                self._state = _IDLE
        elif clocks == 1 and self._nack_rate and self._dice.random() < self._nack_rate:
            self._state = _IDLE
        elif clocks <= 8:
            self._byte = self._byte << 1 | sda
            if self._state == _DATA:
                if clocks % self._cell_bits == 0:
                    self.logic.write_cell(self._byte, at)
                    self._byte = 0
            elif clocks == 8:
                self._take(self._byte)

    def _take(self, byte: int) -> None:
        if self._state == _COMMANDS:
            if not self.logic.command(byte):
                self._state = _DATA
        elif byte >> 1 != ADDRESS:
            self._state = _IDLE
        else:
            self._state = _READING if byte & 1 else _COMMANDS

    def fall(self) -> None:
        if self._state <= _IDLE:
            self.pulls_sda = False
            return
        if self._clocks == 9:
            self._clocks = self._byte = 0
            if self._state == _READING:
                self._sending = True
                self._byte, self._more = self.logic.read()
        if self._sending:
            self.pulls_sda = self._clocks < 8 and not self._byte & 0x80 >> self._clocks
        else:
            self.pulls_sda = self._clocks == 8
