"""The source-measure units against their manuals and data sheets."""

import re
import statistics
from datetime import date

import pytest
from pytest import approx

from hilbench.sim.instruments import SMU_CHANNELS, Fault, serve_smu
from hilbench.sim.ports import Drive
from tests.sim.instruments.fakes import Resistor

# 3.3 V with a 1 mA limit, measured on the 10 µA range.
POWER = {
    "keithley2400": ":SOUR:VOLT:RANG 20;LEV 3.3;:CURR:PROT 1e-3;RANG 1e-5;:FORM:ELEM CURR;:OUTP 1",
    "keithley2450": ":SOUR:VOLT:RANG 20;LEV 3.3;ILIM 1e-3;:CURR:RANG 1e-5;:OUTP ON",
    "keysight-b2900": ":VOLT:RANG 20;LEV 3.3;:SENS:CURR:PROT 1e-3;RANG 1e-5;NPLC 1;:OUTP ON",
    "keithley2600": "smua.source.rangev=6 smua.source.levelv=3.3; smua.source.limiti = 1e-3 "
    "smua.measure.rangei=1e-5 smua.source.output=smua.OUTPUT_ON",
}
CURRENT = {
    "keithley2400": ":READ?",
    "keithley2450": ":READ?",
    "keysight-b2900": ":MEAS:CURR? (@1)",
    "keithley2600": "print(smua.measure.i())",
}
LIMIT = {
    "keithley2400": (":CURR:PROT {}", ":CURR:PROT?", ":CURR:PROT:TRIP?"),
    "keithley2450": (":SOUR:VOLT:ILIM {}", ":SOUR:VOLT:ILIM?", ":SOUR:VOLT:ILIM:TRIP?"),
    "keysight-b2900": (":SENS:CURR:PROT {}", ":SENS:CURR:PROT?", ":SENS:CURR:PROT:TRIP?"),
    "keithley2600": (
        "smua.source.limiti={}",
        "print(smua.source.limiti)",
        "print(status.measurement.instrument.smua.condition / 2)",
    ),
}
every_model = pytest.mark.parametrize("model", SMU_CHANNELS)


def powered(lab, model, **options):
    smu, load, *_ = lab.smu(model, **options)
    smu.do(POWER[model])
    return smu, load


@pytest.mark.parametrize(
    ("model", "percent", "offset"),
    [
        ("keithley2400", 0.027, 700e-12),
        ("keithley2450", 0.025, 700e-12),
        ("keysight-b2900", 0.025, 1.5e-9),
        ("keithley2600", 0.025, 1.5e-9),
    ],
)
def test_errors_fill_but_keep_within_the_one_year_figure(lab, model, percent, offset):
    def share(seed):
        smu, load = powered(lab, model, seed=seed)
        true = load.driven.level / load.ohms
        return (smu.number(CURRENT[model]) - true) / (true * percent / 100 + offset)

    shares = [share(seed) for seed in range(12)]
    assert 0.25 < max(map(abs, shares)) < 0.85
    assert share(3) == approx(shares[3], abs=0.2)


def test_noise_falls_with_the_aperture(lab):
    smu, _ = powered(lab, "keithley2450")

    def noise(nplc):
        smu.do(f":CURR:NPLC {nplc}")
        return statistics.stdev(smu.number(":READ?") for _ in range(40))

    assert noise(0.01) > 8 * noise(10) > 0


@pytest.mark.parametrize(
    ("model", "setup", "conversions"),
    [
        ("keithley2400", ":CURR:NPLC 10", 3),
        ("keithley2400", ":CURR:NPLC 10;:SYST:AZER OFF", 1),
        ("keithley2450", ":CURR:NPLC 10;AZER OFF", 2),
        ("keithley2450", ":CURR:NPLC 10;AZER OFF;:SOUR:VOLT:READ:BACK OFF", 1),
        ("keysight-b2900", ":SENS:CURR:APER 0.2", 1),
        ("keithley2600", "smua.measure.nplc=10", 3),
        ("keithley2600", "smua.measure.nplc=10 smua.measure.autozero=smua.AUTOZERO_ONCE", 1),
    ],
)
def test_a_reading_takes_its_conversions_in_rig_time(lab, model, setup, conversions):
    smu, load = powered(lab, model)
    smu.do(setup)
    before = lab.clock.now()
    smu.ask(CURRENT[model])
    assert lab.clock.now() - before == approx(conversions * 0.2, abs=2e-3)
    assert load.apertures == [approx(0.2)]


@every_model
def test_the_limit_holds_the_current_and_says_so(lab, model):
    smu, _ = powered(lab, model)
    put, _, tripped = LIMIT[model]
    assert smu.number(tripped) == 0
    smu.do(put.format(2e-6))
    assert smu.number(CURRENT[model]) == approx(2e-6, rel=2e-3)
    assert smu.number(tripped) == 1


@every_model
def test_an_ignored_limit_reads_back_as_it_really_is(lab, model):
    smu, load = powered(lab, model, fault=Fault("ignored_limit", after=3))
    put, get, _ = LIMIT[model]
    before = load.driven
    smu.do(put.format(2e-6))
    assert (smu.number(get), load.driven) == (1e-3, before)


@every_model
def test_an_overload_reads_as_the_sentinel(lab, model):
    smu, _ = powered(lab, model, fault=Fault("overload", after=4))
    assert smu.number(CURRENT[model]) < 1
    assert smu.number(CURRENT[model]) == (9.91e37 if model == "keithley2600" else 9.9e37)


@pytest.mark.parametrize("model", ["keithley2450", "keysight-b2900", "keithley2600"])
def test_a_current_beyond_a_fixed_range_overflows(lab, model):
    smu, _ = powered(lab, model, ohms=1e5)
    assert smu.number(CURRENT[model]) > 9e37


@pytest.mark.parametrize(
    ("model", "off", "amps", "high_z"),
    [
        ("keithley2400", ":OUTP OFF", 0.005 * 1e-5, ":OUTP:SMOD HIMP"),
        ("keithley2450", ":OUTP OFF", 0.1 * 1e-5, ":OUTP:VOLT:SMOD HIMP"),
        ("keithley2600", "smua.source.output=0", 1e-3, "smua.source.offmode=smua.OUTPUT_HIGH_Z"),
    ],
)
def test_off_drives_zero_volts_unless_high_z_which_a_reset_forgets(lab, model, off, amps, high_z):
    smu, load = powered(lab, model)
    smu.do(off)
    assert load.driven == Drive("voltage", 0, approx(amps), output_on=False)
    smu.do(high_z)
    assert load.driven.mode == "open"
    smu.do(POWER[model], "*RST")
    assert (load.driven.mode, load.driven.level, load.driven.output_on) == ("voltage", 0, False)


@pytest.mark.parametrize("model", ["keithley2450", "keysight-b2900"])
def test_only_a_live_source_range_change_overshoots(lab, model):
    smu, load = powered(lab, model)
    smu.do(":SOUR:VOLT 1", ":SOUR:VOLT 5")
    assert load.overshoots == []
    smu.do(":SOUR:VOLT:RANG:AUTO ON", ":SOUR:VOLT 1")
    assert load.overshoots == [0.25]


def test_2400_reply_has_the_form_and_status_of_a_real_one(lab):
    smu, _ = lab.smu("keithley2400")
    smu.do(":SOUR:VOLT -2;:SENS:AVER ON;:OUTP ON")
    real = r"-2\.000000E\+00,-\d\.\d{6}E-06,\+9\.910000E\+37,\+\d\.\d{6}E\+02,\+2\.151000E\+04"
    assert re.fullmatch(real, smu.ask(":READ?"))


def test_2400_fixed_range_clamps_the_output_below_its_limit(lab):
    smu, _ = powered(lab, "keithley2400")
    smu.do(":CURR:RANG 1e-6;:FORM:ELEM STAT,CURR")
    amps, status = smu.numbers(":READ?")
    assert amps == approx(1.05e-6, rel=1e-3)
    assert int(status) & (1 << 16 | 1 << 3) == 1 << 16
    assert smu.number(":CURR:PROT?") == 1e-3


def test_2400_meas_resets_the_limit_and_switches_on_where_read_refuses(lab):
    smu, load = lab.smu("keithley2400")
    smu.do(":SOUR:VOLT 3;:CURR:PROT 1e-6", ":READ?")
    assert smu.error() == 803
    smu.ask(":MEAS:CURR?")
    assert (load.driven.limit, load.driven.output_on) == (105e-6, True)


@pytest.mark.parametrize(
    ("command", "code"),
    [(":CURR:RANG 1e-3", 824), (":VOLT:RANG 2", 823), (":CURR:RANG 1e-4;PROT 1e-8", 822)],
)
def test_2400_refuses_ranges_and_limits_that_do_not_fit(lab, command, code):
    smu, _ = lab.smu("keithley2400")
    smu.do(command)
    assert [smu.error(), *smu.numbers(":CURR:RANG?;PROT?")] == [code, 105e-6, 105e-6]


def test_calibration_is_in_date(lab):
    smu, _ = lab.smu("keithley2400")
    done, due = (date(*map(int, smu.numbers(f":CAL:PROT:{n}?"))) for n in ("DATE", "NDUE"))
    assert done < date.today() < due
    tsp, *_ = lab.smu("keithley2600")
    assert date.fromtimestamp(tsp.number("print(smub.cal.due)")) > date.today()


def test_2450_raises_a_limit_too_small_for_a_fixed_range_and_reports_no_error(lab):
    smu, _ = lab.smu("keithley2450")
    smu.do(":CURR:RANG 1e-2;:SOUR:VOLT:ILIM 1e-3")
    assert smu.number(":SOUR:VOLT:ILIM?") == approx(1.06e-3)
    assert smu.error() == 0


@pytest.mark.parametrize(
    ("model", "once", "nplc"),
    [
        ("keithley2400", ":SYST:AZER OFF;AZER ONCE", ":CURR:NPLC 2"),
        ("keithley2450", ":CURR:AZER OFF;:AZER:ONCE", ":CURR:NPLC 2"),
        ("keithley2600", "smua.measure.autozero=smua.AUTOZERO_ONCE", "smua.measure.nplc=2"),
    ],
)
def test_a_single_autozero_serves_only_the_aperture_it_was_made_at(lab, model, once, nplc):
    smu, _ = powered(lab, model)
    smu.do(once)
    zeroed = smu.number(CURRENT[model])
    smu.do(nplc)
    assert smu.number(CURRENT[model]) != approx(zeroed, abs=3e-9)
    smu.do(once)
    assert smu.number(CURRENT[model]) == approx(zeroed, abs=0.3e-9)


def test_b2900_off_opens_its_relay_in_every_state_but_zero(lab):
    smu, load = powered(lab, "keysight-b2900")
    smu.do(":OUTP OFF;:OUTP:OFF:MODE ZERO")
    assert load.driven == Drive("voltage", 0, approx(100e-6), output_on=False)
    for command in (":OUTP:OFF:MODE HIZ", ":OUTP:OFF:MODE ZERO;*RST"):
        smu.do(command)
        assert load.driven.mode == "open"


def test_2450_gives_the_measured_source_only_with_readback(lab):
    smu, _ = lab.smu("keithley2450", ohms=1000)
    smu.do(":SOUR:VOLT 3;:OUTP ON")
    query = ':READ? "defbuffer1", SOUR, READ'
    assert smu.numbers(query) == approx([0.105, 105e-6], rel=0.02)
    assert smu.numbers(":SOUR:VOLT:READ:BACK OFF;" + query)[0] == 3


def test_b2900_switches_itself_on_at_read_unless_told_not_to(lab):
    smu, first, second = lab.smu("keysight-b2900")
    smu.ask(":OUTP1:ON:AUTO 0;:READ? (@1,2)")
    assert (first.driven.output_on, second.driven.output_on) == (False, True)


def test_b2900_default_limit_clips_at_two_volts_and_channel_one_comes_first(lab):
    smu, *_ = lab.smu("keysight-b2900")
    smu.do(":SOUR2:FUNC:MODE CURR;:SOUR2:CURR 5e-6;:OUTP2 ON;:FORM:ELEM:SENS CURR,VOLT")
    assert smu.ask(":FETC:CURR? (@2)") == "+9.910000E+37"
    volts_1, _, volts_2, amps_2 = smu.numbers(":MEAS? (@2,1)")
    assert (volts_1, volts_2, amps_2) == (approx(0, abs=1e-3), approx(2, 1e-3), approx(2e-6, 2e-3))
    assert smu.ask(":SENS2:VOLT:PROT:TRIP?;:OUTP2?") == "1;1"
    smu.ask(":OUTP2:PROT ON;:MEAS? (@2)")
    assert smu.ask(":OUTP2?") == "0"


def test_b2900_range_stays_within_that_of_the_limit(lab):
    smu, *_ = lab.smu("keysight-b2900")
    assert smu.number(":SENS:CURR:RANG 1e-2;PROT 1e-2;RANG?") == 1e-4
    assert smu.number(":SENS:CURR:RANG 1e-2;RANG?") == 1e-2


def test_a_channel_without_a_port_is_open(lab):
    endpoint = serve_smu("keithley2600", [Resistor(lab.clock)], lab.clock, serial="VIRTUAL", seed=1)
    try:
        line = "smub.source.levelv=1 smub.source.output=1 print(smub.measure.iv())"
        assert lab.connect(endpoint).numbers(line) == approx([0, 1], rel=1e-3, abs=1e-9)
    finally:
        endpoint.close()


def test_tsp_prints_as_the_2600b_does(lab):
    smu, _ = powered(lab, "keithley2600")
    assert smu.ask("*IDN?") == "Keithley Instruments Inc., Model 2602B, VIRTUAL1, 3.3.5"
    assert smu.ask("print(errorqueue.next())").startswith(
        "0.00000e+00\tQueue Is Empty\t0.00000e+00"
    )
    line = "print(localnode.linefreq, smua.source.compliance, nil, 'a b', -2*(1+2)) -- remark"
    assert smu.ask(line) == "5.00000e+01\tfalse\tnil\ta b\t-6.00000e+00"
    assert smu.numbers("i, v = smua.measure.iv() print(v, i)") == approx([3.3, 3.3e-6], rel=2e-3)
    assert len(smu.numbers("print(smua.measure.iv(), 1)")) == 2  # Lua cuts all but the last call


@pytest.mark.parametrize(
    ("line", "code"),
    [
        ("smua.source.limiv=1", -286),
        ("smuc.reset()", -286),
        ("print(smua.OUTPUT_HIGHZ)", -286),
        ("smua.OUTPUT_ON=3", -286),
        ("smua.source.levelv='x'", -286),
        ("smua.source.levelv=1 print(", -285),
        (":SYST:ERR?", -285),
        ("smua.source.levelv=41", 1101),
        ("smua.source.limiti=0.000000", 1102),
    ],
)
def test_tsp_refuses_what_it_does_not_know(lab, line, code):
    smu, *_ = lab.smu("keithley2600")
    smu.do(line)
    assert smu.numbers("print(smua.source.levelv, errorqueue.count)") == [0, 1]
    assert smu.number("print((errorqueue.next()))") == code


def test_tsp_channel_reset_spares_the_other_channel(lab):
    smu, first, second = lab.smu("keithley2600")
    smu.do("smua.source.output=1 smub.source.output=1", "smua.reset()")
    assert (first.driven.output_on, second.driven.output_on) == (False, True)
    smu.do("reset()")
    assert not second.driven.output_on


def test_tsp_high_capacitance_ties_the_current_range_to_the_limit(lab):
    smu, _ = powered(lab, "keithley2600")
    smu.do("smua.source.highc=smua.ENABLE smua.measure.rangei=1e-6")
    assert smu.numbers("print(smua.measure.rangei, smua.measure.autorangei)") == [1e-3, 2]
