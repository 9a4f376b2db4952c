"""QCoDeS's drivers, written against real instruments, operate the virtual ones."""

from contextlib import closing

import pytest
from pytest import approx

from tests.sim.desk import K61, K65

keysight = pytest.importorskip("qcodes.instrument_drivers.Keysight")
rigol = pytest.importorskip("qcodes.instrument_drivers.rigol")


def test_dp832_supplies_a_part(desk):
    rig = desk()
    supply = rigol.RigolDP832("psu", rig.resource("psu"), visalib="@py", terminator="\n")
    with closing(supply):
        supply.ch1.set_voltage(3.3)
        supply.ch1.set_current(0.1)
        supply.ch1.state("on")
        assert supply.ch1.state() == "ON"
        rig.wait(0.2)
        assert supply.ch1.voltage() == approx(3.3, abs=0.04)
        assert (supply.ch1.mode(), supply.ch2.state()) == ("ConstantVoltage", "OFF")
        assert supply.ask(":SYST:ERR?") == '0,"No error"'


@pytest.mark.parametrize(("model", "driver"), [(K61, "Keysight34461A"), (K65, "Keysight34465A")])
def test_truevolt_measures_a_standby_current(desk, model, driver):
    rig = desk(dmm=model, standby_current=1.5e-6).switch_on()
    meter = getattr(keysight, driver)("dmm", rig.resource("dmm"), visalib="@py")
    with closing(meter):
        meter.sense_function("DC Current")
        meter.NPLC(1)
        meter.sample.count(3)
        meter.trigger.source("BUS")
        meter.init_measurement()
        meter.trigger.force()
        assert list(meter.fetch())[1:] == approx([1.5e-6] * 2, abs=26e-9)
        assert meter.error() == (0, "No error")
