"""What a board's other parts draw is taken off the supply current once, and off VDD alone."""

import pytest

from tests.rigs import open_rig


async def test_the_boards_other_current_is_subtracted_once():
    async with open_rig("CN91C4S48", "realism=ideal", "standby_current=5e-6") as rig:
        before, file = await rig.bench.currents(), rig.unit.rig.file
        board = file.board.model_copy(update={"other_current": 2e-6})
        rig.unit.rig.file = file.model_copy(update={"board": board})
        after, total = await rig.bench.currents(), await rig.bench.total_current()
    assert (before.supply.value, after.supply.value) == pytest.approx((5e-6, 3e-6), abs=0.1e-6)
    assert after.lcd.value == pytest.approx(before.lcd.value, abs=0.1e-6)
    assert total.value == pytest.approx(3e-6 + before.lcd.value, abs=0.1e-6)
