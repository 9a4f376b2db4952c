"""What every DMM driver must do."""

import math

import pytest

from hilbench.errors import RigError
from hilbench.instruments.roles import Dmm
from hilbench.sim.instruments import DMM_MODELS
from tests.instruments.fakes import SteadyCurrent

pytestmark = pytest.mark.parametrize("model", DMM_MODELS)


async def connected(lab, model, amps, **options):
    lab.dmm(model, circuit := SteadyCurrent(amps), **options)
    meter = (await lab.connect()).driver
    assert isinstance(meter, Dmm)
    return meter, circuit


@pytest.mark.parametrize("seed", range(8))
async def test_each_range_of_a_used_meter_reads_within_its_uncertainty(lab, model, seed):
    meter, circuit = await connected(lab, model, 0.0, realism="field", seed=seed)
    await meter.prepare(1e-3)
    for span in meter.ranges:
        await meter.set_current_range(span.amps)
        for circuit.amps in (span.amps / 100, -span.amps / 2):
            sample = await meter.measure(0.04)
            assert sample.value == pytest.approx(circuit.amps, abs=sample.uncertainty)
            assert sample.uncertainty < span.amps / 1000
        assert circuit.ohms[-1] <= 1.05 * span.ohms


@pytest.mark.parametrize("mains", [50, 60])
async def test_an_aperture_that_the_meter_lacks_is_longer_and_stated(lab, model, mains):
    meter, circuit = await connected(lab, model, 1e-5, mains=mains)
    await meter.prepare(1e-3)
    assert await meter.line_frequency() == mains
    for wanted in (0.002, 1 / mains, 0.0517):
        used = (await meter.measure(wanted)).aperture or wanted
        assert circuit.apertures[-1] == pytest.approx(used, rel=1e-3)
        assert used >= wanted


async def test_an_overload_is_no_number_and_the_range_stays(lab, model):
    meter, circuit = await connected(lab, model, 5e-3)
    await meter.prepare(1e-3)
    before = list(circuit.ohms)
    assert math.isnan((await meter.measure(0.02)).value)
    assert set(circuit.ohms[len(before) :]) <= {before[-1]}


async def test_it_does_not_read_current_until_it_is_prepared(lab, model):
    meter, _ = await connected(lab, model, 1e-6)
    await meter.prepare(1e-3)
    await meter.volts_input()
    with pytest.raises(RigError, match="not set up"):
        await meter.measure(0.02)
    with pytest.raises(RigError, match="no range holds 1 A"):
        await meter.prepare(1.0)
    await meter.prepare(1e-3)
    assert (await meter.measure(0.02)).value == pytest.approx(1e-6, abs=0.1e-6)
