"""PyMeasure's drivers, written against real instruments, operate the virtual ones."""

from contextlib import closing

import numpy as np
import pytest
from pytest import approx

keithley = pytest.importorskip("pymeasure.instruments.keithley")
keysight = pytest.importorskip("pymeasure.instruments.keysight")
siglent = pytest.importorskip("pymeasure.instruments.siglenttechnologies")

pytestmark = pytest.mark.filterwarnings("ignore::FutureWarning")


@pytest.fixture
def drive(lab):
    opened = []

    def open_driver(driver, client):
        resource = f"TCPIP::127.0.0.1::{client.endpoint.port}::SOCKET"
        ends = {"read_termination": "\n", "write_termination": "\n"}
        opened.append(driver(resource, visa_library="@py", **ends))
        return opened[-1]

    yield open_driver
    for instrument in opened:
        instrument.adapter.connection.close()


def test_keithley2400_sources_and_measures(lab, drive):
    client, load = lab.smu("keithley2400", ohms=1e5)
    smu = drive(keithley.Keithley2400, client)
    smu.reset()
    smu.source_mode = "voltage"
    smu.source_voltage_range = 20
    smu.compliance_current = 1e-3
    smu.source_voltage = 3.3
    smu.enable_source()
    reading = smu.measure_all()
    assert [reading[name] for name in ("voltage", "current", "resistance")] == approx(
        [3.3, 33e-6, 1e5], rel=2e-3
    )
    assert (smu.compliance_current, smu.line_frequency) == (1e-3, 50)
    assert smu.current == approx(33e-6, rel=2e-3)
    assert smu.compliance_current == 105e-6  # PyMeasure's `current` sends :MEASure
    smu.shutdown()
    assert smu.check_errors() == []
    assert not load.driven.output_on


def test_keithley2450_sources_and_measures(lab, drive):
    client, load = lab.smu("keithley2450", ohms=1e5)
    smu = drive(keithley.Keithley2450, client)
    smu.reset()
    smu.apply_voltage(voltage_range=20, compliance_current=1e-3)
    smu.measure_current(nplc=1)
    smu.source_voltage = 3.3
    smu.enable_source()
    assert smu.current == approx(33e-6, rel=2e-3)
    smu.apply_current(current_range=1e-5, compliance_voltage=5)
    smu.measure_voltage()
    smu.source_current = -1e-5
    assert smu.voltage == approx(-1, rel=2e-3)
    smu.current_output_off_state = "HIMP"
    smu.disable_source()
    assert smu.ask(":SYST:ERR:COUN?") == "0"
    assert load.driven.mode == "open"


def test_keithley2600_sources_and_measures_on_both_channels(lab, drive):
    client, *_ = lab.smu("keithley2600", ohms=1e5)
    smu = drive(keithley.Keithley2600, client)
    smu.ChA.apply_voltage(voltage_range=6, compliance_current=1e-3)
    smu.ChA.source_voltage = 3.3
    smu.ChB.apply_current(current_range=1e-5, compliance_voltage=5)
    smu.ChB.source_current = 1e-5
    smu.ChA.source_output = smu.ChB.source_output = "ON"
    assert [smu.ChA.current, smu.ChB.voltage] == approx([33e-6, 1], rel=2e-3)
    assert (smu.ChA.source_mode, smu.ChB.source_mode) == ("voltage", "current")
    assert smu.next_error == (0, "Queue Is Empty")


def test_dsox1102g_captures_a_square_wave(lab, drive):
    client, _ = lab.scope("keysight-infiniivision", channels=2)
    scope = drive(keysight.KeysightDSOX1102G, client)
    scope.factory_reset()
    scope.ch2.setup(display=True, coupling="dc", probe_attenuation=10, scale=1, offset=1.5)
    scope.timebase_setup(mode="main", offset=0, scale=1e-3)
    assert scope.timebase == {"MODE": "MAIN", "REF": "CENT", "MAIN:RANG": 0.01, "POS": 0}
    settings = scope.ch2.current_configuration
    assert [settings[key] for key in ("CHAN", "RANG", "OFFS", "PROB")] == [2, 8, 1.5, 10]
    scope.digitize("channel2")
    volts, preamble = scope.download_data("channel2", points=2000)
    assert len(volts) == preamble["points"] == 2000
    assert np.percentile(volts, [25, 75]) == approx([0, 3], abs=0.15)
    rises = np.flatnonzero((volts[:-1] < 1.5) & (volts[1:] > 1.5))
    assert np.diff(rises).mean() * preamble["xincrement"] == approx(1e-3, rel=2e-3)
    assert scope.check_errors() == []


def test_e36312a_and_dmm6500_supply_a_part_and_measure_it(desk):
    rig = desk(supply="keysight-e36300", dmm="keithley-dmm6500", standby_current=1.5e-6)
    ends = {"visa_library": "@py", "read_termination": "\n", "write_termination": "\n"}
    supply = keysight.KeysightE36312A(rig.resource("psu"), **ends)
    meter = keithley.KeithleyDMM6500(rig.resource("dmm"), **ends)
    with closing(supply.adapter), closing(meter.adapter):
        supply.ch_1.voltage_setpoint, supply.ch_1.current_limit = 3.3, 0.05
        supply.ch_1.output_enabled = True
        assert supply.ch_1.output_enabled
        rig.wait(0.1)
        assert supply.ch_1.voltage == approx(3.3, abs=0.007)
        meter.measure_current(10e-6)
        meter.current_nplc = 5
        assert (meter.mode, meter.terminals_used) == ("current", "FRONT")
        rig.wait(0.1)
        assert meter.current == approx(1.5e-6, abs=1.2e-9)
        assert supply.check_errors() == meter.check_errors() == []


def test_sds1000xhd_driver_reads_its_sibling(lab, drive):
    scope = drive(siglent.SDS1000XHD, lab.scope("siglent-sds800x")[0])
    scope.adapter.connection.timeout = 500  # it reads a preamble until the timeout
    scope.channel_1.scale, scope.channel_1.offset = 0.1, -0.15
    scope.acquisition.memory_management = "FMDepth"
    scope.acquisition.memory_depth = "10K"
    scope.timebase.scale = 1e-3
    scope.wf_C1.width = "WORD"
    scope.trigger.mode = "FTRIG"
    assert "Stop" in [scope.trigger.status for _ in range(4)]
    times, volts = scope.wf_C1.get_data()
    assert (len(volts), times[0]) == (10_000, approx(-5e-3))
    assert np.percentile(volts, [25, 75]) == approx([0, 0.3], abs=0.015)


def test_sds1072cml_driver_sets_up_an_sds1000x(lab, drive):
    scope = drive(siglent.SDS1072CML, lab.scope("siglent-sds1000x")[0])
    scope.channel_2.vertical_division, scope.channel_2.coupling = 0.2, "AC"
    scope.time_division = 2e-3
    assert (scope.channel_2.vertical_division, scope.channel_2.coupling) == (0.2, "AC")
    assert (scope.time_division, scope.status) == (2e-3, "Auto")
