"""The virtual multimeters measure, and disturb, the rail that they are in."""

import numpy as np
import pytest
from pytest import approx

from hilbench.sim.instruments import DMM_MODELS
from tests.sim.desk import DMM6500, K61, K65

every_model = pytest.mark.parametrize("model", DMM_MODELS)


def on_range(rig, amps):
    rig.do("dmm", f':FUNC "CURR";:CURR:RANG {amps}')
    rig.wait(0.1)
    return rig


@pytest.mark.parametrize(("model", "error"), [(K61, 26e-9), (K65, 1e-9), (DMM6500, 1.2e-9)])
@pytest.mark.parametrize("auto", [0, 1])
def test_a_standby_current_reads_within_the_accuracy(desk, model, error, auto):
    rig = on_range(desk(dmm=model, standby_current=1.5e-6).switch_on(), 1e-2 if auto else 1e-5)
    assert rig.numbers("dmm", f":CURR:RANG:AUTO {auto};:READ?;:READ?")[1] == approx(
        1.5e-6, abs=error
    )


def test_the_shunt_lowers_vdd_and_can_reset_the_part(desk):
    rig = desk(dmm=DMM6500, standby_current=10e-6).switch_on()
    before = rig.rail()
    assert before - on_range(rig, 1e-5).rail() == approx(0.101, rel=0.01)
    rig = desk(dmm=DMM6500, standby_current=200e-6).switch_on()
    assert rig.rail() > 3.2
    assert rig.circuit.logic
    assert on_range(rig, 1e-5).numbers("dmm", ":READ?") == [9.9e37]
    assert rig.circuit.logic is None


@pytest.mark.parametrize(
    ("model", "mode", "droop"),
    [(K61, "*CLS", 1), (K65, ":CURR:SWIT:MODE FAST", 1), (K65, "*CLS", 0)],
)
def test_a_change_of_shunt_opens_the_circuit_unless_it_is_continuous(desk, model, mode, droop):
    rig = on_range(desk(dmm=model, standby_current=20e-6).switch_on(), 1e-2)
    rig.do("dmm", mode)
    before, since = rig.rail(), rig.control.now()
    on_range(rig, 1e-3)
    assert before - rig.lowest_vdd(since) == approx(droop, abs=0.02)  # 20 µA, 5 ms, 100 nF


def test_the_integration_times_are_those_of_each_model(desk):
    rig = desk(dmm=K61)
    assert rig.numbers("dmm", ":CURR:NPLC 2;NPLC?;NPLC 0.06;NPLC?") == [10, 0.2]
    assert rig.error("dmm", ":CURR:APER 0.0125") == rig.error("dmm", ":CURR:SWIT:MODE CONT") == -113
    assert desk(dmm=K65).numbers("dmm", ":CURR:APER 0.0125;APER?;APER:ENAB?") == [0.0125, 1]
    rig = desk(dmm=DMM6500)
    assert rig.numbers("dmm", ":CURR:APER 0.0125;NPLC?") == [0.625]
    assert rig.error("dmm", ":CURR:NPLC 13") == -222


def test_configure_restores_10_plc_and_auto_zero_doubles_a_reading(desk):
    rig = desk()
    rig.do("dmm", ":CURR:NPLC 1;:SAMP:COUN 4;:CONF:CURR:DC 1e-3")
    for zero, seconds in (("ON", 0.4), ("OFF", 0.2)):
        began = rig.control.now()
        assert len(rig.numbers("dmm", f":CURR:ZERO:AUTO {zero};:READ?")) == 1
        assert rig.control.now() - began == approx(seconds, abs=0.01)


def test_only_a_window_of_whole_periods_has_no_ripple(desk):
    rig = on_range(desk(dmm=K65, wiring="minimal", frame_hz=80).switch_on(), 1e-4).run()
    rig.wait(0.1)
    ragged = rig.numbers("dmm", ":CURR:NPLC 0.2;:SAMP:COUN 5;:TRIG:COUN 4;:READ?")
    whole = rig.numbers("dmm", f":CURR:APER {2 * rig.circuit._scan.frame};:READ?")
    assert len(ragged) == len(whole) == 20
    assert np.std(ragged) > 10 * np.std(whole)


def test_a_bus_trigger_starts_the_samples_and_read_would_deadlock(desk):
    rig = on_range(desk().switch_on(), 1e-4)
    rig.do("dmm", ":TRIG:SOUR BUS;:SAMP:COUN 3")
    assert rig.error("dmm", ":READ?") == -214
    assert rig.numbers("dmm", ":INIT;*TRG;:DATA:POIN?") == [0]
    assert len(rig.numbers("dmm", ":FETC?")) == 3


def test_a_dmm6500_returns_the_last_reading_and_stores_them_all(desk):
    rig = on_range(desk(dmm=DMM6500).switch_on(), 1e-5)
    last, *stored = rig.numbers("dmm", ":COUN 4;:READ?;:TRAC:DATA? 1,4")
    assert (len(stored), stored[-1]) == (4, last)
    assert rig.ask("dmm", ":SYST:ERR?") == '0,"No error;0;0 0"'


@pytest.mark.parametrize(
    ("model", "null"),
    [(K61, ":CURR:NULL:STAT ON;VAL 2e-6"), (DMM6500, ":CURR:REL 2e-6;REL:STAT ON")],
)
def test_a_null_and_the_ac_function_each_hide_a_standby_current(desk, model, null):
    rig = on_range(desk(dmm=model, standby_current=2e-6).switch_on(), 1e-4)
    assert rig.numbers("dmm", f'{null};:READ?;:FUNC "CURR:AC"') == approx([0], abs=30e-9)
    rig.wait(0.1)
    assert rig.numbers("dmm", ":READ?") == approx([0], abs=30e-9)


@every_model
@pytest.mark.parametrize(
    ("miswire", "vdd", "amps"),
    [
        ("blown_fuse", 0, 0),
        ("dmm_rear", 0, 0),
        ("dmm_volts_socket", 0.3, 0),  # 10 MΩ above the 1 MΩ of a part that is nearly off
        ("dmm_high_socket", 3.3, 0),
        ("dmm_reversed", 3.3, -1e-6),
    ],
)
def test_a_mistake_at_the_meter(desk, model, miswire, vdd, amps):
    rig = on_range(desk(dmm=model, miswire=miswire, standby_current=1e-6).switch_on(), 1e-4)
    assert rig.rail() == approx(vdd, abs=0.025)
    assert rig.numbers("dmm", ":READ?") == approx([amps], abs=30e-9)
    assert rig.ask("dmm", ":ROUT:TERM?") == ("REAR" if miswire == "dmm_rear" else "FRON")
    volts = rig.numbers("dmm", ':FUNC "VOLT";:READ?')
    assert volts == approx([3.0 if miswire == "dmm_volts_socket" else 0], abs=0.03)
