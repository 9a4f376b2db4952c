"""The one place that knows a rig may be virtual. Above it, nothing differs."""

import asyncio
import math
import time
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from hilbench.errors import RigError, UsageError
from hilbench.links.clock import WallClock
from hilbench.links.journal import Journal
from hilbench.links.sleepers import Sleepers
from hilbench.links.worker import Worker

if TYPE_CHECKING:
    from hilbench.sim.faults import FaultClass


class PrivateRig:
    """A virtual rig in a thread of this process."""

    def __init__(self, chip: str, pairs: Sequence[str]) -> None:
        from hilbench.sim.rig import VirtualRig
        from hilbench.sim.settings import SettingsError, parse_pairs

        try:
            self._rig = VirtualRig(chip, parse_pairs(list(pairs)))
        except SettingsError as error:
            raise UsageError(str(error)) from None
        self.rig_file = self._rig.rig_file()

    def close(self) -> None:
        self._rig.close()


def fault_model(chip: str, pairs: Sequence[str]) -> tuple[list["FaultClass"], set[str]]:
    """Return the classes of fault that a virtual part can have, and the keys that `pairs` set."""
    from hilbench.sim.faults import fault_classes
    from hilbench.sim.settings import SettingsError, parse_pairs, read_settings

    try:
        read_settings(chip, given := parse_pairs(pairs))
        return fault_classes(chip), set(given)
    except SettingsError as error:
        raise UsageError(str(error)) from None


class ClockLink:
    """Tells a virtual rig what a real one would simply live through: waits, and a new part."""

    def __init__(self, address: str) -> None:
        from hilbench.sim.client import Control

        self._address = address
        try:
            self._control = Control(address)
            self._told = set(self._control.state()["violations"])
        except (OSError, ValueError) as error:
            raise self._lost(error) from None
        self._worker = Worker("clock", Journal())
        self._sleepers = Sleepers(self.now, self._jump_to)

    async def sleep(self, seconds: float) -> None:
        if self._control.real:
            await WallClock().sleep(seconds)
        else:
            await self._call(self._control.advance, seconds)

    async def sleep_in_turn(self, seconds: float) -> None:
        """Sleep, and let the other tasks do what they would do in that time on a real rig."""
        if self._control.real or len(asyncio.all_tasks()) == 1 or not 0 <= seconds < math.inf:
            await self.sleep(seconds)
        else:
            await self._sleepers.sleep(seconds)

    async def now(self) -> float:
        return time.perf_counter() if self._control.real else await self._call(self._control.now)

    async def insert(self, serial: str, attempt: int) -> None:
        await self._call(self._control.insert, serial, attempt)

    async def new_violations(self) -> list[str]:
        logged = (await self._call(self._control.state))["violations"]
        new, self._told = [each for each in logged if each not in self._told], set(logged)
        return [f"The virtual rig logged a violation: {each}" for each in new[:10]]

    async def close(self) -> None:
        await self._call(self._control.close)
        self._worker.stop()

    async def _jump_to(self, moment: float) -> None:
        await self._call(lambda: self._control.advance(max(0.0, moment - self._control.now())))

    async def _call(self, method: Any, *arguments: object) -> Any:
        try:
            return await self._worker.run(lambda: method(*arguments))
        except OSError as error:
            raise self._lost(error) from None

    def _lost(self, error: Exception) -> RigError:
        return RigError(
            f"The virtual rig at {self._address} does not answer ({error}). "
            "Start it with `hilbench sim serve`, which also writes a new rig file."
        )


def find_adapter(url: str) -> Any:
    """Return what pyftdi should open: the URL itself, or a virtual adapter's USB device."""
    if not url.startswith("sim://"):
        return url
    from hilbench.sim.client import usb_device

    return usb_device(url.removeprefix("sim://"))
