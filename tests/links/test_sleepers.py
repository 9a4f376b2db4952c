"""At the virtual rig's fast pace, a plan's sleeps behave as they do in real time."""

import asyncio

import pytest

import hilbench


def open_bench():
    return hilbench.open_bench("sim", chip="CN91C4S48", sim={"wiring": "minimal"})


async def test_sleeps_end_in_the_order_of_their_deadlines():
    woke = []
    async with open_bench() as bench:

        async def wake(name, *sleeps):
            for seconds in sleeps:
                await bench.sleep(seconds)
                await bench.dut.read_registers()
            woke.append(name)

        await bench.together(wake(500, 500), wake(600, 300, 300), wake(200, 100, 100), wake(1, 1))
    assert woke == [1, 200, 500, 600]


async def test_a_monitor_measures_throughout_a_sleep():
    readings = []
    async with open_bench() as bench:

        async def monitor():
            while True:
                readings.append(await bench.supply_current())
                await bench.sleep(1000)

        task = asyncio.create_task(monitor())
        await bench.sleep(4500)
        task.cancel()
    assert len(readings) == 5


@pytest.mark.parametrize(("busy", "seconds"), [(False, 9999), (True, 0.05)])
async def test_a_sleep_ends_beside_a_task_that_never_does(busy, seconds):
    async with open_bench() as bench:

        async def other():
            while True:
                await (bench.dut.read_registers() if busy else asyncio.Event().wait())

        task, cancelled = asyncio.create_task(other()), asyncio.create_task(bench.sleep(0.01))
        await asyncio.sleep(0)
        cancelled.cancel()
        await asyncio.wait_for(bench.sleep(seconds), 30)
        assert task.cancel()
