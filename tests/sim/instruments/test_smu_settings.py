"""Settings that change what a source-measure unit drives or reads. Each load is 1 MΩ."""

import statistics
import struct

import pytest
from pytest import approx

from tests.sim.instruments.test_smus import CURRENT, every_model, powered

K2400, K2450, K2600, B2900 = "keithley2400", "keithley2450", "keithley2600", "keysight-b2900"
VOLTAGE = {
    K2400: ':SENS:FUNC "VOLT";:FORM:ELEM VOLT;:READ?',
    K2450: ":MEAS:VOLT?",
    B2900: ":MEAS:VOLT? (@1)",
    K2600: "print(smua.measure.v())",
}


@every_model
def test_a_voltage_source_measures_its_terminals_and_not_its_setting(lab, model):
    smu, load = powered(lab, model)
    assert smu.number(VOLTAGE[model]) == approx(load.driven.level, abs=5.5e-3)
    load.ohms = 1
    assert smu.number(VOLTAGE[model]) == approx(0, abs=7e-3)


@pytest.mark.parametrize(
    ("model", "query"),
    [
        (K2400, ":SYST:LFR?"),
        (K2450, ":SYST:LFR?"),
        (B2900, ":SYST:LFR?"),
        (K2600, "print(localnode.linefreq)"),
    ],
)
def test_one_line_cycle_is_a_sixtieth_of_a_second_on_60_hz(lab, model, query):
    smu, load = powered(lab, model, mains=60)
    smu.ask(CURRENT[model])
    assert load.apertures == [approx(1 / 60)]
    smu.do("*RST")
    assert smu.number(query) == 60


def test_2450_protection_caps_the_output_while_the_level_reads_back(lab):
    smu, load = powered(lab, K2450)
    assert smu.ask(":SOUR:VOLT:PROT?;PROT:TRIP?") == "NONE;0"
    smu.do(":SOUR:VOLT:PROT PROT2")
    assert load.driven.level == approx(2, abs=3e-3)
    assert smu.ask(":SOUR:VOLT:PROT?;PROT:TRIP?;:SOUR:VOLT?") == "PROT2;1;3.300000E+00"
    assert smu.number(":MEAS:VOLT?") == approx(2, abs=5e-3)
    assert smu.ask(":SOUR:VOLT:PROT PROT5;PROT:TRIP?;*RST;:SOUR:VOLT:PROT?") == "0;NONE"


def test_2450_keeps_the_voltage_limit_under_the_protection(lab):
    smu, _ = lab.smu(K2450)
    smu.do(":SOUR:VOLT:PROT PROT2;:SOUR:FUNC CURR;CURR 1e-5;CURR:VLIM 6;:OUTP ON")
    assert smu.numbers(":SOUR:CURR:VLIM?;:SOUR:VOLT:PROT:TRIP?") == [2, 1]
    assert smu.number(":MEAS:VOLT?") == approx(2, abs=2e-3)


def test_2400_protection_takes_the_next_level_down(lab):
    smu, load = lab.smu(K2400, ohms=1e9)
    assert smu.number(":SOUR:VOLT:PROT 110;PROT?") == 100
    smu.do(":SOUR:VOLT 150;:OUTP ON")
    assert load.driven.level == approx(100, abs=0.1)


def test_2450_high_capacitance_is_no_better_than_the_100_microamp_range(lab):
    def errors(setting):
        for seed in range(8):
            smu, load = powered(lab, K2450, seed=seed)
            smu.do(f":SOUR:VOLT:HIGH:CAP {setting}")
            yield abs(smu.number(":READ?") - load.driven.level / load.ohms)

    assert max(errors("OFF")) < 3.3e-6 * 0.025e-2 + 700e-12 < max(errors("ON")) < 7e-9


def test_2600_high_capacitance_raises_the_limit_to_one_microamp(lab):
    smu, *_ = lab.smu(K2600)
    smu.do("smua.source.limiti=1e-7 smua.source.highc=1")
    assert smu.numbers("print(smua.source.limiti, smua.measure.lowrangei)") == [1e-6, 1e-6]


def test_b2900_high_capacitance_fixes_the_range_and_settles_in_230_ms(lab):
    smu, *_ = lab.smu(B2900, ohms=1e7)
    smu.do(":OUTP:HCAP ON;:SENS:CURR:RANG 1e-7;RANG:AUTO ON;:VOLT 3;:OUTP ON")
    assert smu.numbers(":SENS:CURR:RANG?;RANG:AUTO?") == [1e-6, 0]
    assert smu.number(":MEAS:CURR?") != approx(0.3e-6, abs=50e-9)
    lab.wait(0.23)
    assert smu.number(":MEAS:CURR?") == approx(0.3e-6, abs=1.5e-9)


def test_b2900_automatic_nplc_overrides_the_aperture_until_it_is_off(lab):
    smu, load = powered(lab, B2900)
    assert smu.ask(":SENS:CURR:NPLC:AUTO ON;:SENS:CURR:NPLC 5;APER:AUTO?") == "1"
    smu.ask(":MEAS?;:SENS:CURR:NPLC:AUTO OFF;:MEAS?")
    assert load.apertures == approx([0.01 / 50, 5 / 50])


@pytest.mark.parametrize(
    ("model", "setup", "after_one"),
    [
        (K2400, ":AVER:TCON MOV;COUN 4;STAT ON", 4.125e-6),
        (K2450, ":CURR:AVER:TCON MOV;COUN 4;STAT ON", 4.125e-6),
        (K2450, ":CURR:AVER:TCON REP;COUN 4;STAT ON", 6.6e-6),
        (K2600, "smua.measure.filter.type=smua.FILTER_MOVING_AVG", 4.125e-6),
        (K2600, "smua.measure.filter.type=smua.FILTER_MEDIAN", 3.3e-6),
    ],
)
def test_a_moving_filter_lags_behind_a_step(lab, model, setup, after_one):
    smu, load = powered(lab, model)
    if model == K2600:
        smu.do("smua.measure.filter.count=4 smua.measure.filter.enable=1")
    smu.do(setup)
    smu.ask(CURRENT[model])
    load.ohms /= 2
    readings = [smu.number(CURRENT[model]) for _ in range(4)]
    assert readings[::3] == approx([after_one, 6.6e-6], rel=3e-3)


def test_a_repeating_filter_lowers_the_noise(lab):
    smu, _ = powered(lab, K2450)

    def noise(setup):
        smu.do(setup)
        return statistics.stdev(smu.number(":READ?") for _ in range(40))

    assert noise(":CURR:NPLC 0.01") > 5 * noise(":CURR:AVER:COUN 100;STAT ON")


@pytest.mark.parametrize(
    ("model", "setup", "expected"),
    [
        (K2450, ":CURR:REL 1e-6;REL:STAT ON", 2.3e-6),
        (K2450, ":CURR:REL:ACQ;STAT ON", 0),
        (K2450, ":CALC:CURR:MATH:FORM MXB;MMF 2;MBF 1e-6;STAT ON", 7.6e-6),
        (K2450, ":CALC:CURR:MATH:FORM PERC;PERC 1.1e-6;STAT ON", 200),
        (K2450, ":CALC:CURR:MATH:FORM REC;STAT ON", 1 / 3.3e-6),
        (K2450, ":CURR:UNIT WATT", 3.3 * 3.3e-6),
        (K2450, ":CURR:UNIT OHM", 1e6),
        (K2600, "smua.measure.rel.leveli=1e-6 smua.measure.rel.enablei=smua.REL_ON", 2.3e-6),
    ],
)
def test_relative_offsets_math_and_units_change_the_reading(lab, model, setup, expected):
    smu, _ = powered(lab, model)
    smu.do(setup)
    assert smu.number(CURRENT[model]) == approx(expected, rel=3e-3, abs=1e-9)


def test_2400_relative_offset_and_math_show_only_in_their_own_queries(lab):
    smu, _ = powered(lab, K2400)
    smu.do(":CALC2:FEED CURR;NULL:OFFS 1e-6;STAT ON;:CALC1:STAT ON")
    readings = smu.numbers(":READ?;:CALC2:DATA?;:CALC1:DATA?")
    assert readings == approx([3.3e-6, 2.3e-6, 3.3 * 3.3e-6], rel=3e-3)


@pytest.mark.parametrize(
    ("model", "setup", "top"),
    [
        (K2400, ":SYST:RSEN ON;:CURR:RANG 1e-3;:OUTP ON", 21),
        (K2450, ":CURR:RSEN ON;:VOLT:RSEN ON;:OUTP ON", 21),
        (K2450, ":SOUR:VOLT:PROT PROT5;:VOLT:RSEN ON;:FUNC 'VOLT';:OUTP ON", 5),
        (B2900, ":SENS:REM ON", 21),
        (K2600, "smua.sense=smua.SENSE_REMOTE", 6.06),
    ],
)
def test_four_wire_without_sense_leads_reads_zero_and_drives_the_output_up(lab, model, setup, top):
    smu, load = powered(lab, model)
    smu.do(setup)
    assert load.driven.level == approx(top, rel=2e-3)
    assert smu.number(VOLTAGE[model]) == approx(0, abs=6e-3)


@pytest.mark.parametrize("model", [K2400, K2450])
def test_the_rear_terminals_leave_the_load_open(lab, model):
    smu, load = powered(lab, model)
    assert smu.ask(":ROUT:TERM REAR;:OUTP?;:OUTP ON") == "0"
    assert (load.driven.mode, smu.number(":READ?")) == ("open", approx(0, abs=1e-9))
    assert smu.number(":ROUT:TERM FRON;:OUTP ON;:READ?") == approx(3.3e-6, rel=2e-3)


@pytest.mark.parametrize(
    ("model", "setup", "header", "layout"),
    [
        (K2400, ":FORM:DATA SRE", b"#0", ">f"),
        (K2450, ":FORM:DATA REAL", b"#0", "<d"),
        (B2900, ":FORM REAL,64;:FORM:BORD SWAP", b"#18", "<d"),
    ],
)
def test_a_binary_format_changes_readings_but_no_other_reply(lab, model, setup, header, layout):
    smu, _ = powered(lab, model)
    smu.do(setup)
    smu.write(CURRENT[model])
    assert smu.lines.read(len(header)) == header
    data = smu.lines.read(struct.calcsize(layout) + 1)
    assert struct.unpack(layout + "c", data) == (approx(3.3e-6, rel=2e-3), b"\n")
    assert smu.number(":SOUR:VOLT?") == 3.3
