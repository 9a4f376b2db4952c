"""The process ends once its run is stored."""

import pytest

from tests.processes import HILBENCH, call, write_plan

pytestmark = pytest.mark.slow

OLDER_POOL = """
import asyncio, concurrent.futures, time

pool = concurrent.futures.ThreadPoolExecutor()
pool.submit(int).result()

@pytest.mark.hil(timeout=0.5)
async def test_it(check):
    await asyncio.wrap_future(pool.submit(time.sleep, 3))
"""


def test_a_stopped_job_in_a_pool_from_before_the_run_does_not_keep_it_alive(tmp_path):
    plan = write_plan(tmp_path, OLDER_POOL)
    rig = ["--rig", "sim", "--chip", "CN90C4S40", "--sim", "wiring=minimal"]
    code, output = call([*HILBENCH, "run", *rig, "--plan", plan], tmp_path)
    assert (code, "did not end within" in output) == (3, True), output
