"""USB round trips to write and read back a CN91C4S96's whole DDRAM, against stock pyftdi."""

import asyncio
import sys
from contextlib import closing

from pyftdi.i2c import I2cController

from benchmarks.stations import verdict
from hilbench.bench.unit import Unit
from hilbench.chips.catalog import load_chip
from hilbench.links.journal import Journal
from hilbench.rig.open_rig import OpenRig
from hilbench.rig.setup import prepare
from hilbench.rig.virtual import find_adapter
from hilbench.sim.client import Control


async def main() -> int:
    chip = load_chip("CN91C4S96")
    with closing(prepare("sim", chip, ["wiring=minimal"])) as setup:
        station, rig = OpenRig(setup, Journal()), Control(setup.wiring.file.virtual.control)

        def trips() -> int:
            return rig.counters()["usb_round_trips"]

        await station.open()
        await (unit := Unit(station, {})).make_ready()
        before = trips()
        await unit.dut.write_pixels(chip.checkerboard())
        assert await unit.dut.read_pixels() == chip.checkerboard()
        ours = trips() - before
        await station.close()  # the virtual part stays powered for the other master

        controller = I2cController()
        controller.configure(find_adapter(setup.wiring.file.adapter.url), frequency=75e3)
        port, before = controller.get_port(0x3E), trips()
        port.write(b"\xe8\x00" + b"\x5a" * 48)
        assert port.exchange(b"\xe8\x80", 48) == b"\x5a" * 48
        stock = trips() - before
        controller.close()
    print(f"hilbench {ours} round trips, stock pyftdi {stock}")
    return 0 if verdict("hilbench / stock", ours / stock, most=0.1) else 1


if __name__ == "__main__":
    sys.exit(asyncio.run(main()))
