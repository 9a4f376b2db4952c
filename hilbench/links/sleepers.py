"""Lets a plan's tasks share a clock that jumps, as they would share real time."""

import asyncio
import time
from collections.abc import Awaitable, Callable
from dataclasses import dataclass, field

from hilbench.links.worker import awaited_jobs

# A task takes a few turns of the loop to get from one job on the rig to its next.
_TURNS = 25
_LEAST_PATIENCE = 0.25  # seconds of real time
_POLL = 0.02


@dataclass(eq=False)
class _Sleeper:
    deadline: float
    loop: asyncio.AbstractEventLoop = field(default_factory=asyncio.get_running_loop)
    nudge: asyncio.Event = field(default_factory=asyncio.Event)


class Sleepers:
    """Wakes sleepers in order of deadline, and jumps the clock only while the rig is idle."""

    def __init__(
        self, now: Callable[[], Awaitable[float]], jump_to: Callable[[float], Awaitable[None]]
    ) -> None:
        self._now = now
        self._jump_to = jump_to
        self._waiting: list[_Sleeper] = []

    async def sleep(self, seconds: float) -> None:
        """Return once the clock has moved on by that much, by a jump or by other tasks' work."""
        # Some work on the rig never moves its clock, so real time ends the wait too.
        give_up = time.monotonic() + max(seconds, _LEAST_PATIENCE)
        self._waiting.append(sleeper := _Sleeper(await self._now() + seconds))
        try:
            while True:
                while self._first() is not sleeper:
                    sleeper.nudge.clear()
                    await sleeper.nudge.wait()
                due = (
                    await _rig_is_idle()
                    or time.monotonic() > give_up
                    or await self._now() >= sleeper.deadline
                )
                if due and self._first() is sleeper:
                    return await self._jump_to(sleeper.deadline)
        finally:
            self._waiting.remove(sleeper)
            if not sleeper.loop.is_closed() and (following := self._first(sleeper.loop)):
                following.nudge.set()

    def _first(self, loop: asyncio.AbstractEventLoop | None = None) -> _Sleeper | None:
        """Return the next to wake on one loop. Another loop may not be running at all."""
        loop = loop or asyncio.get_running_loop()
        own = [each for each in list(self._waiting) if each.loop is loop]
        return min(own, key=lambda each: each.deadline, default=None)


async def _rig_is_idle() -> bool:
    """Let other tasks run, and return whether none of them has used the rig."""
    for _ in range(_TURNS):
        await asyncio.sleep(0)
        if jobs := awaited_jobs():
            await asyncio.wait(jobs, timeout=_POLL)
            return False
    return True
