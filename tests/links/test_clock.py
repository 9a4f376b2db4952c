"""The waits of a real rig."""

import asyncio
import threading
import time

import pytest

from hilbench.links.clock import WallClock


@pytest.mark.parametrize("seconds", [0.001, 0.05])
async def test_a_wait_is_whole_where_the_loops_timers_end_early(monkeypatch, seconds):
    sleep, windows_tick = asyncio.sleep, 0.0156
    monkeypatch.setattr(asyncio, "sleep", lambda seconds: sleep(max(0, seconds - windows_tick)))
    began = time.perf_counter()
    await WallClock().sleep(seconds)
    assert time.perf_counter() - began >= seconds


async def test_a_wait_ends_although_a_plan_has_filled_the_loops_threads():
    release, loop = threading.Event(), asyncio.get_running_loop()
    hung = [loop.run_in_executor(None, release.wait) for _ in range(40)]
    try:
        await asyncio.wait_for(WallClock().sleep(0.001), 30)
        assert not any(job.done() for job in hung)
    finally:
        release.set()
        await asyncio.gather(*hung)
