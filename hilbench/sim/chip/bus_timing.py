"""This check holds the master's edges against a part's MPU interface table."""

import math

from hilbench.sim.chip.datasheets import Datasheet
from hilbench.sim.violations import Violations

_ROUNDING = 0.5e-9


class TimingCheck:
    """An edge lasts from leaving one logic level to reaching the other, and counts for neither."""

    def __init__(self, sheet: Datasheet, violations: Violations) -> None:
        self._table = sheet.timing
        self._violations = violations
        # Time constants until an exponential edge leaves one level, and reaches the other.
        self._leaves = -math.log(1 - sheet.input_low)
        self._reaches = -math.log(sheet.input_low)
        self.scl_high = True
        self._rise_began = self._rose = self._fell = -math.inf
        self._data_valid = self._started = self._stopped = -math.inf

    def _breach(self, symbol: str, took: float, minimum: float) -> None:
        if took < minimum - _ROUNDING:
            self._violations.add(
                f"I2C timing {symbol}", f"{took * 1e6:.3f} µs, minimum {minimum * 1e6:g} µs"
            )

    def scl(self, at: float, high: bool, tau: float) -> None:
        table, began = self._table, at + tau * self._leaves
        self.scl_high = high
        if high:
            if began - self._fell < table.low:
                self._breach("tLOW", began - self._fell, table.low)
            if began - self._rise_began < table.cycle:
                self._breach("tSCYC", began - self._rise_began, table.cycle)
            if began - self._data_valid < table.data_setup:
                self._breach("tSU;DAT", began - self._data_valid, table.data_setup)
            self._rise_began, self._rose = began, at + tau * self._reaches
        else:
            if began - self._rose < table.high:
                self._breach("tHIGH", began - self._rose, table.high)
            if began - self._started < table.start_hold:
                self._breach("tHD;STA", began - self._started, table.start_hold)
            self._fell = at + tau * self._reaches

    def sda(self, at: float, high: bool, tau: float) -> None:
        table, began, ended = self._table, at + tau * self._leaves, at + tau * self._reaches
        if not self.scl_high:
            if began - self._fell < table.data_hold:
                self._breach("tHD;DAT", began - self._fell, table.data_hold)
            self._data_valid = ended
        elif high:
            self._breach("tSU;STO", began - self._rose, table.stop_setup)
            self._stopped = ended
        else:
            self._breach("tSU;STA", began - self._rose, table.start_setup)
            self._breach("tBUF", began - self._stopped, table.bus_free)
            self._started = ended
