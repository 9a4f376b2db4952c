"""The one place that knows a rig may be virtual. Above it, nothing differs."""

import time
from collections.abc import Sequence
from typing import Any

from hilbench.errors import RigError, UsageError
from hilbench.links.clock import WallClock
from hilbench.links.journal import Journal
from hilbench.links.worker import Worker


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

    async def sleep(self, seconds: float) -> None:
        if self._control.real:
            await WallClock().sleep(seconds)
        else:
            await self._call(self._control.advance, seconds)

    async def now(self) -> float:
        return time.perf_counter() if self._control.real else await self._call(self._control.now)

    async def insert(self, serial: str) -> None:
        await self._call(self._control.insert, serial)

    async def new_violations(self) -> list[str]:
        logged = (await self._call(self._control.state))["violations"]
        new, self._told = [each for each in logged if each not in self._told], set(logged)
        return [f"The virtual rig logged a violation: {each}" for each in new[:10]]

    async def close(self) -> None:
        await self._call(self._control.close)
        self._worker.stop()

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
