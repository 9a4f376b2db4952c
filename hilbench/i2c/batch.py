"""One I2C transaction as one buffer of MPSSE commands (FTDI AN_108).

AD0 is SCL, AD1 drives SDA and AD2 reads it. Outputs are open drain.
"""

from enum import Enum, auto

from hilbench.i2c.timing import Pace

SCL, SDA, SDA_IN = 0x01, 0x02, 0x04
_SET_PINS, _GET_PINS, _SET_DIVISOR, _FLUSH, _FULL_CLOCK = 0x80, 0x81, 0x86, 0x87, 0x8A
_WRITE_BYTES, _WRITE_BITS, _READ_BYTES, _READ_BITS = 0x11, 0x13, 0x20, 0x22


class Reply(Enum):
    """What each byte of the adapter's reply is."""

    IDLE = auto()  # the pins, with both lines released
    PULLED = auto()  # the pins, while we pull SDA low
    HELD = auto()  # the pins, while the part acknowledges or the lines are held
    ACK = auto()
    DATA = auto()


class Batch:
    def __init__(self, pace: Pace) -> None:
        self._pace = pace
        self._commands = bytearray([_FULL_CLOCK, _SET_DIVISOR, *pace.divisor.to_bytes(2, "little")])
        self.replies: list[Reply] = []
        self.written = bytearray()

    def __bytes__(self) -> bytes:
        return bytes(self._commands) + bytes([_FLUSH])

    def start(self) -> None:
        """Add a START. A stuck SDA would acknowledge everything, so it is looked at first."""
        self._hold(SCL | SDA)
        self._sense(Reply.IDLE)
        self._pull_down()

    def restart(self) -> None:
        self._hold(SDA, self._pace.phase)
        self._hold(SCL | SDA, self._pace.rise + self._pace.table.start_setup)
        self._pull_down()

    def stop(self) -> None:
        self._hold(0, self._pace.phase)
        self._hold(SCL, self._pace.rise + self._pace.table.stop_setup)
        self._hold(SCL | SDA, self._pace.rise + self._pace.table.bus_free)
        self._sense(Reply.IDLE)

    def lone_stop(self) -> None:
        """Add a STOP from an idle bus. SCL falls first, so that SDA's fall is no START."""
        self._hold(SDA, self._pace.phase)
        self.stop()

    def look(self, released: int) -> None:
        """Set the lines, and read them once they have settled. They stay that way."""
        self._hold(released, self._pace.phase + self._pace.rise + self._pace.table.bus_free)
        self._sense(Reply.HELD)

    def write(self, data: bytes) -> None:
        for byte in data:
            self._write_byte(byte)
            self.take_ack()

    def write_until_ack(self, byte: int) -> None:
        """Stop with SCL low while the part holds SDA low. `take_ack` goes on from there."""
        self._write_byte(byte)
        self._hold(SDA, self._pace.phase + self._pace.rise)
        self._sense(Reply.HELD)

    def take_ack(self) -> None:
        self._commands += bytes([_READ_BITS, 0])
        self.replies.append(Reply.ACK)

    def write_bits(self, byte: int, count: int) -> None:
        self._commands += bytes([_WRITE_BITS, count - 1, byte])

    def read(self, count: int) -> None:
        for left in reversed(range(count)):
            self._hold(SDA)
            self._commands += bytes([_READ_BYTES, 0, 0])
            self.replies.append(Reply.DATA)
            self.write_bits(0x00 if left else 0xFF, 1)

    def _write_byte(self, byte: int) -> None:
        self._commands += bytes([_WRITE_BYTES, 0, 0, byte])
        self.written.append(byte)
        self._hold(SDA)

    def _pull_down(self) -> None:
        self._hold(SCL, self._pace.table.fall + self._pace.table.start_hold)
        self._sense(Reply.PULLED)
        self._hold(0, self._pace.phase)

    def _hold(self, released: int, seconds: float = 0.0) -> None:
        self._commands += bytes([_SET_PINS, released, SCL | SDA]) * (
            self._pace.repeats(seconds) or 1
        )

    def _sense(self, meaning: Reply) -> None:
        self._commands.append(_GET_PINS)
        self.replies.append(meaning)
