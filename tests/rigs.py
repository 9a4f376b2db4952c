"""An open virtual rig with a powered part, for tests below the plugin."""

from contextlib import asynccontextmanager, closing
from types import SimpleNamespace

from hilbench.bench.bench import Bench
from hilbench.bench.unit import Unit
from hilbench.chips.catalog import load_chip
from hilbench.links.journal import Journal
from hilbench.rig.open_rig import OpenRig
from hilbench.rig.setup import prepare
from hilbench.sim.chip.datasheets import DATASHEETS
from hilbench.sim.chip.specimen import Specimen
from hilbench.sim.client import Control

PARTS = ["CN90C4S40", "CN90C8S35", "CN91C4S48", "CN91C4S96"]


@asynccontextmanager
async def open_rig(part, *sim, journal=None):
    """Fails the test if the virtual rig logs a violation, or is left powered."""
    chip = load_chip(part)
    with closing(prepare("sim", chip, sim)) as setup:
        station = OpenRig(setup, journal or Journal())
        with closing(Control(setup.wiring.file.virtual.control)) as control:
            try:
                await station.open()
                unit = Unit(station, {})
                try:
                    await unit.make_ready()
                    yield SimpleNamespace(
                        chip=chip,
                        unit=unit,
                        dut=unit.dut,
                        bench=Bench(unit),
                        control=control,
                        circuit=setup.private._rig._circuit,
                    )
                finally:
                    await unit.power_off()
            finally:
                await station.close()
                assert control.state() == {"powered": False, "violations": []}


def seed_where(part, **answers):
    """A `seed=` whose part gives these answers to the datasheet's open points."""
    seeds = range(1000)
    fits = (
        n for n in seeds if answers.items() <= Specimen(DATASHEETS[part], n, "", {}).answers.items()
    )
    return f"seed={next(fits)}"
