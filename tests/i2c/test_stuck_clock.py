import pytest

from hilbench.chips.catalog import load_chip
from hilbench.errors import RigError
from hilbench.i2c.master import I2cMaster
from hilbench.i2c.timing import usual_pace


class ClockHeldLow:
    """Every byte of the reply has AD0 low and AD2 high, which would also read as an ACK."""

    async def transfer(self, commands, replies, meaning):
        return bytes([0b100]) * replies


async def test_a_stuck_scl_is_the_rigs_fault():
    master = I2cMaster(ClockHeldLow(), usual_pace(load_chip("CN91C4S48").timing, 1e-7))
    with pytest.raises(RigError, match="SCL is stuck low"):
        await master.write(0x3E, b"\x00")
