"""What every supply driver must do."""

import pytest

from hilbench.errors import RigError
from hilbench.instruments.roles import OutputState, Supply
from hilbench.sim.instruments import SUPPLY_MODELS, Fault
from tests.instruments.fakes import SupplyLoad

pytestmark = pytest.mark.parametrize("model", SUPPLY_MODELS)


async def connected(lab, model, ohms=1e6, **options):
    lab.supply(model, loads := [SupplyLoad(ohms) for _ in range(3)], **options)
    supply = (await lab.connect()).driver
    assert isinstance(supply, Supply)
    return supply.outputs, loads


@pytest.mark.parametrize("seed", range(12))
async def test_no_level_or_limit_of_an_earlier_user_reaches_the_load(lab, model, seed):
    outputs, loads = await connected(lab, model, realism="field", seed=seed)
    for output, volts in zip(outputs, (5.5, 2.5), strict=False):
        await output.source_voltage(volts, limit=0.02)
    assert not any(each.on for load in loads for each in load.outputs)
    for output, load, volts in zip(outputs, loads, (5.5, 2.5), strict=False):
        await output.on()
        for applied in (each for each in load.outputs if each.on):
            assert abs(applied.level - volts) <= output.specs.error_at(volts)
            assert 0 < applied.limit < 0.031
        found = await output.measure_voltage()
        assert found.value == pytest.approx(load.outputs[-1].level, abs=found.uncertainty)
        assert await output.state() == OutputState(on=True, limited=False)


async def test_one_output_moves_and_goes_off_without_the_other(lab, model):
    (first, second, _), loads = await connected(lab, model)
    for output in (first, second):
        await output.source_voltage(3.3, limit=0.02)
        await output.on()
    await second.set_level(1.0)
    await second.off()
    assert [load.outputs[-1].on for load in loads] == [True, False, False]
    assert loads[0].outputs[-1].level == pytest.approx(3.3, abs=0.025)


async def test_a_short_shows_as_limited(lab, model):
    (output, *_), _ = await connected(lab, model, ohms=1.0)
    await output.source_voltage(3.3, limit=0.02)
    await output.on()
    assert await output.state() == OutputState(on=True, limited=True)


async def test_off_waits_for_the_fall_and_fails_if_the_rail_stays_up(lab, model):
    (output, *_), (load, *_) = await connected(lab, model)
    await output.off()
    assert lab.clock.now() >= 0.4
    await output.source_voltage(3.3, limit=0.02)
    await output.on()
    load.held = 2.0
    with pytest.raises(RigError, match="does not fall"):
        await output.off()
    assert not load.outputs[-1].on


async def test_a_limit_that_is_not_taken_keeps_the_output_off(lab, model):
    (output, *_), (load, *_) = await connected(lab, model, fault=Fault("ignored_limit"))
    with pytest.raises(RigError, match="the limit reads back as"):
        await output.source_voltage(3.3, limit=0.02)
    with pytest.raises(RigError, match="not set up"):
        await output.on()
    assert not any(each.on for each in load.outputs)


async def test_what_it_cannot_do_is_refused(lab, model):
    (output, *_), _ = await connected(lab, model)
    with pytest.raises(RigError, match=r"cannot hold a limit of 0\.001 A"):
        await output.source_voltage(3.3, limit=1e-3)
    with pytest.raises(RigError, match="cannot give -1 V"):
        await output.source_voltage(-1, limit=0.02)
    await output.source_voltage(3.3, limit=0.02)
    await output.on()
    with pytest.raises(RigError, match="output is on"):
        await output.source_voltage(5.0, limit=0.02)
