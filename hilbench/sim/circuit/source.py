"""This module solves an SMU channel against a linear load."""

import numpy as np
from numpy.typing import NDArray

from hilbench.sim.ports import Drive

Floats = NDArray[np.float64]
OPEN = Drive("open")
INSULATION = 1e-13  # siemens from any node to ground, so that every node has a solution


def connect(drive: Drive, volts: Floats, siemens: float) -> tuple[Floats, Floats, Floats]:
    """Return volts, amps and 1.0 where the limit acts, on a load that rests at `volts`."""
    limit = abs(drive.limit)
    if drive.mode == "voltage":
        wanted = (drive.level - volts) * siemens
        amps = np.clip(wanted, -limit, limit)
        return volts + amps / siemens, amps, (wanted != amps) * 1.0
    if drive.mode == "current":
        wanted = volts + drive.level / siemens
        held = np.clip(wanted, -limit, limit)
        return held, (held - volts) * siemens, (wanted != held) * 1.0
    return volts, np.zeros_like(volts), np.zeros_like(volts)
