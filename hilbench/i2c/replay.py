"""Play the I2C part of a --trace transcript to the master and the chip driver."""

from collections import deque
from pathlib import Path

from hilbench.chips.model import Chip
from hilbench.errors import RigError
from hilbench.i2c.master import I2cMaster
from hilbench.i2c.timing import usual_pace
from hilbench.links.transcript import ReplayMismatch, read_exchanges


def replay_bus(transcript: Path | str, chip: Chip) -> I2cMaster:
    """Return a master whose adapter answers, and fails, as it did when it was recorded."""
    return I2cMaster(_Recording(Path(transcript)), usual_pace(chip.timing, 0.0))


class _Recording:
    def __init__(self, path: Path) -> None:
        self._path = path
        self._lines = deque(read_exchanges(path, "i2c"))

    async def transfer(self, commands: bytes, count: int, meaning: str) -> bytes:
        if not self._lines:
            raise ReplayMismatch(f"{self._path} has ended, but the master sent {meaning!r}.")
        number, line = self._lines.popleft()
        if line["send"] != meaning:
            raise ReplayMismatch(
                f"{self._path}, line {number}: the master sent {meaning!r}, "
                f"but the recording holds {line['send']!r}."
            )
        if line["error"]:
            raise RigError(f"The FT232H {line['error']}.")
        return bytes.fromhex(line["reply"])
