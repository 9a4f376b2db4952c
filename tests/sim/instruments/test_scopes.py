"""The oscilloscopes against their programming guides. Each input sees 0 to 3 V at 1 kHz."""

import numpy as np
import pytest
from pytest import approx

from hilbench.sim.instruments import Fault
from tests.sim.instruments.fakes import WallClock

KEYSIGHT, DS1000Z, DHO = "keysight-infiniivision", "rigol-ds1000z", "rigol-dho"
SETUP = {
    KEYSIGHT: ":CHAN1:OFFS 1.5;:WAV:POIN:MODE RAW;:WAV:POIN 10000",
    DS1000Z: ":CHAN1:OFFS -1.5;:ACQ:MDEP 12000;:WAV:STOP 12000;MODE RAW",
    DHO: ":CHAN1:OFFS -1.5;:ACQ:MDEP 10k;:WAV:STOP 10000;MODE RAW;FORM WORD",
}
every_model = pytest.mark.parametrize("model", list(SETUP))
rigols = pytest.mark.parametrize("model", [DS1000Z, DHO])


class Scope:
    """A client that follows the guides' recipes."""

    def __init__(self, lab, model, **options):
        self.lab, self.model = lab, model
        self.link, (self.wave, *self.others) = lab.scope(model, **options)
        self.do, self.ask = self.link.do, self.link.ask
        self.do(":STOP;:CHAN1:PROB 10;SCAL 1;:TIM:SCAL 1e-3", SETUP[model], ":TRIG:EDGE:LEV 1.5")
        assert self.link.error() == 0

    def stopped(self):
        if self.model == KEYSIGHT:
            return not int(self.ask(":OPER:COND?")) & 8
        return self.ask(":TRIG:STAT?") == "STOP"

    def arm(self):
        self.do(":SING")
        self.lab.wait(0.05)

    def finishes(self):
        return any(self.stopped() for _ in range(20))

    def read(self):
        """Times and volts, by the formula of each maker."""
        form, _, _, _, dt, t0, x_ref, step, origin, reference = self.link.numbers(":WAV:PRE?")
        data = self.link.block(":WAV:DATA?", 8 if self.model == KEYSIGHT else 9)
        codes = np.frombuffer(data, "<u2" if form else "u1").astype(float)
        times = (np.arange(len(codes)) - x_ref) * dt + t0
        if self.model == KEYSIGHT:
            return times, (codes - reference) * step + origin
        return times, (codes - origin - reference) * step

    def capture(self):
        self.arm()
        assert self.finishes()
        return self.read()


def levels(volts):
    middle = volts.mean()
    return volts[volts < middle].mean(), volts[volts > middle].mean()


@pytest.mark.parametrize(("model", "gain"), [(KEYSIGHT, 0.02), (DS1000Z, 0.03), (DHO, 0.01)])
def test_errors_fill_but_keep_within_the_data_sheet(lab, model, gain):
    def errors(seed):
        scope = Scope(lab, model, seed=seed)
        low, high = levels(scope.capture()[1])
        return (high - low) / 3 - 1, (high + low) / 2 - 1.5, scope.wave.sampled[0][1] / 1e-6 - 1

    found = np.array([errors(seed) for seed in range(8)])
    shares = np.abs(found).max(axis=0) / [gain, 0.1, 25e-6]
    assert np.all((shares > 0.2) & (shares < 1))
    assert errors(0) == approx(found[0], abs=3e-3)


@every_model
@pytest.mark.parametrize(("slope", "sign"), [("POS", 1), ("NEG", -1)])
def test_time_zero_is_the_trigger_edge(lab, model, slope, sign):
    scope = Scope(lab, model)
    scope.do(f":TRIG:EDGE:SLOP {slope}")
    times, volts = scope.capture()
    before, after = np.interp([-3e-6, 3e-6], times, volts)
    assert after - before == approx(3 * sign, abs=0.3)
    assert scope.others[0].sampled == []


@every_model
def test_an_edge_that_came_between_polls_is_found_in_the_past(lab, model):
    scope = Scope(lab, model)
    scope.wave.begins = lab.clock.now() + 1
    scope.arm()
    assert not scope.finishes()
    lab.wait(5)
    assert scope.stopped()
    times, volts = scope.read()
    assert times[np.argmax(volts > 1.5)] == approx(0, abs=2e-6)


@every_model
def test_a_flat_signal_waits_for_a_force_and_a_poll_then_jumps_the_clock(lab, model):
    scope = Scope(lab, model)
    scope.wave.high = 0
    scope.do(":TIM:ROLL 0" if model == DHO else "*CLS", ":TIM:SCAL 1")
    began = lab.clock.now()
    scope.arm()
    assert not scope.finishes()
    scope.do(":TRIG:FORC" if model == KEYSIGHT else ":TFOR")
    assert scope.finishes()
    assert lab.clock.now() - began == approx(12 if model == DS1000Z else 10, abs=0.1)
    assert scope.read()[1].mean() == approx(0, abs=0.15)


def test_at_the_real_pace_a_poll_does_not_wait_for_the_record(lab):
    lab.clock = WallClock()
    scope = Scope(lab, KEYSIGHT)
    scope.do(":TIM:SCAL 50;:SING;:TRIG:FORC")
    assert scope.ask(":AER?;:TER?;:OPER:COND?") == "+0;+0;+8"


@every_model
def test_the_scope_believes_the_probe_factor_it_is_told(lab, model):
    scope = Scope(lab, model)
    assert scope.link.number(":CHAN1:PROB 1;SCAL?") == approx(0.1)
    low, high = levels(scope.capture()[1])
    assert high - low == approx(0.3, rel=0.03)


@pytest.mark.parametrize(
    ("command", "expected"), [("COUP AC", (-1.5, 1.5)), ("INV ON", (-3, 0)), ("BWL ON", (0, 3))]
)
def test_input_settings_shape_the_trace(lab, command, expected):
    scope = Scope(lab, KEYSIGHT)
    scope.do(f":CHAN1:OFFS 0 V;{command};:DIG")
    assert levels(scope.read()[1]) == approx(expected, abs=0.15)


@every_model
def test_a_record_reads_the_same_twice_and_the_next_has_new_noise(lab, model):
    scope = Scope(lab, model)
    first = scope.capture()[1]
    assert np.array_equal(scope.read()[1], first)
    assert not np.array_equal(scope.capture()[1], first)


@every_model
def test_a_stale_capture_is_the_previous_record(lab, model):
    scope = Scope(lab, model, fault=Fault("stale_capture"))
    first = scope.capture()[1]
    assert levels(first)[1] == approx(3, abs=0.15)
    scope.wave.high = 2
    assert np.array_equal(scope.capture()[1], first)


@pytest.mark.parametrize("model", [KEYSIGHT, DS1000Z])
def test_eight_bit_noise_is_about_two_thirds_of_a_code(lab, model):
    volts = Scope(lab, model).capture()[1]
    assert volts[volts > 1.5].std() / 0.04 == approx(0.67, abs=0.08)  # 0.6, and quantisation


def test_infiniivision_event_registers_clear_when_read(lab):
    scope = Scope(lab, KEYSIGHT)
    assert scope.ask("*CLS;:AER?;:SING;:AER?;:AER?") == "+0;+1;+0"
    assert scope.finishes()
    assert scope.ask(":TER?;:TER?") == "+1;+0"


def test_infiniivision_clips_to_codes_1_and_255_in_every_format(lab):
    scope = Scope(lab, KEYSIGHT)
    scope.do(":CHAN1:SCAL 100mV;:DIG CHAN1")

    def codes(setup, dtype):
        return set(np.frombuffer(scope.link.block(f":WAV:{setup};DATA?", 8), dtype).tolist())

    assert codes("FORM BYTE", "u1") == {1, 255}
    assert codes("FORM WORD", ">u2") == codes("BYT LSBF", "<u2") == {0x0100, 0xFF00}
    assert codes("FORM BYTE;UNS 0", "i1") == {-127, 127}


def test_infiniivision_needs_raw_mode_for_a_long_record_which_takes_time_to_send(lab):
    scope = Scope(lab, KEYSIGHT)
    assert scope.ask(":DIG;:WAV:POIN MAX;POIN?;POIN:MODE NORM;:WAV:POIN?") == "+1000000;+62500"
    before = lab.clock.now()
    assert len(scope.link.block(":WAV:DATA?", 8)) == 62_500
    assert lab.clock.now() - before == approx(6.25e-3, abs=1e-3)


def test_infiniivision_left_reference_is_one_division_in(lab):
    scope = Scope(lab, KEYSIGHT)
    scope.do(":TIM:REF LEFT;POS 0.5ms")
    assert scope.capture()[0][0] == approx(-0.5e-3)


def test_infiniivision_has_no_data_for_a_channel_that_was_off(lab):
    scope = Scope(lab, KEYSIGHT, channels=2)
    scope.do(":DIG CHAN1", ":WAV:SOUR CHAN2;DATA?", ":CHAN3:DISP ON")
    assert [scope.link.error(), scope.link.error()] == [109, -113]


def test_infiniivision_digitize_holds_its_connection_until_a_trigger(lab):
    scope = Scope(lab, KEYSIGHT)
    scope.wave.high = 0
    scope.link.write(":TRIG:SWE NORM;:DIG;*OPC?")
    scope.link.socket.settimeout(0.1)
    with pytest.raises(TimeoutError):
        scope.link.socket.recv(1)
    scope.link.socket.settimeout(10)
    lab.connect(scope.link.endpoint).do(":TRIG:FORC")
    assert scope.link.lines.readline() == b"1\n"


def test_ds1000z_preamble_matches_a_real_one(lab):
    scope = Scope(lab, DS1000Z)
    scope.do(":RUN;:CHAN1:OFFS -3;:TIM:MAIN:SCAL 0.002;OFFS -0.00256;:WAV:MODE NORM")
    assert scope.ask(":WAV:PRE?") == "0,0,1200,1,2.000000e-05,-1.456000e-02,0,4.000000e-02,-75,127"


@rigols
def test_rigol_still_shows_stop_and_the_old_record_just_after_single(lab, model):
    scope = Scope(lab, model)
    old = scope.capture()[1]
    scope.wave.high = 0
    scope.do(":SING")
    assert scope.stopped()
    assert np.array_equal(scope.read()[1], old)
    lab.wait(0.1)
    assert scope.ask(":TRIG:STAT?") == "WAIT"
    assert len(scope.read()[1]) == 0


@pytest.mark.parametrize(
    ("model", "screen", "memory"), [(DS1000Z, 1200, 12000), (DHO, 1000, 10000)]
)
def test_rigol_memory_is_read_only_in_raw_mode_when_stopped(lab, model, screen, memory):
    scope = Scope(lab, model)
    assert len(scope.capture()[1]) == memory
    scope.do(":RUN")
    assert len(scope.read()[1]) == 0
    scope.do(":WAV:MODE NORM")
    assert len(scope.read()[1]) == screen
    scope.do(":WAV:MODE RAW", ":STOP")
    assert scope.link.numbers(":WAV:PRE?")[2] == screen
    assert scope.link.numbers(":WAV:MODE NORM;MODE RAW;PRE?")[2] == memory


@pytest.mark.parametrize(("form", "most"), [("BYTE", 250_000), ("WORD", 125_000)])
def test_ds1000z_sends_limited_chunks_that_join_up(lab, form, most):
    scope = Scope(lab, DS1000Z)
    scope.do(f":ACQ:MDEP 1200000;:WAV:FORM {form};STOP {most + 1}")
    assert len(scope.capture()[1]) == 0
    assert scope.link.error() == -222
    scope.do(f":WAV:STAR 500001;STOP {500_000 + most}")
    volts = scope.read()[1]
    assert len(volts) == most
    assert volts[[99_990, 100_010]] == approx([0, 3], abs=0.3)  # point 600001 is the trigger


@pytest.mark.parametrize(
    ("model", "deepest", "shared"), [(DS1000Z, 24e6, [12e6, 6e6]), (DHO, 25e6, [10e6, 5e6])]
)
def test_rigol_channels_share_the_memory(lab, model, deepest, shared):
    scope = Scope(lab, model)
    scope.do(f":ACQ:MDEP {deepest:.0f}")
    assert [scope.link.number(f":CHAN{n}:DISP 1;:ACQ:MDEP?") for n in (2, 3)] == shared
    scope.do(f":ACQ:MDEP {deepest:.0f}")
    assert scope.link.error() == -224


def test_ds1000z_has_only_knob_steps_without_the_vernier(lab):
    scope = Scope(lab, DS1000Z)
    assert scope.link.numbers(":CHAN1:SCAL 0.6;SCAL?;VERN ON;SCAL 0.6;SCAL?") == [0.5, 0.6]
    assert scope.link.number(":TIM:SCAL 0.004;SCAL?") == 0.005


def test_dho_rolls_and_never_triggers_from_50_ms_until_told_not_to(lab):
    scope = Scope(lab, DHO)
    assert scope.ask(":TIM:SCAL 0.02;MODE?;SCAL 0.05;MODE?") == "MAIN;ROLL"
    scope.arm()
    lab.wait(5)
    assert not scope.finishes()
    scope.do(":TIM:ROLL 0")
    assert scope.finishes()


def test_dho_opc_answers_zero_instead_of_waiting(lab):
    scope = Scope(lab, DHO)
    assert scope.ask("*RST;*OPC?") == "0"
    lab.wait(1)
    assert scope.ask("*OPC?") == "1"


def test_dho_replies_match_the_guides_examples(lab):
    scope = Scope(lab, DHO)
    assert scope.ask(":ACQ:MDEP 1M;MDEP?;:CHAN2:OFFS 0.01;OFFS?") == "1.000E+6;1.000000E-02"
    scope.do(":NOTHING")
    assert scope.ask(":SYST:ERR?") == '-113,"Undefined header; command cannot be found"'
    scope.capture()
    assert scope.link.number(":WAV:YINC?") == approx(1 / 7500, rel=1e-5)
    volts = np.array(scope.link.numbers(":WAV:MODE NORM;FORM ASC;DATA?"))
    assert levels(volts) == approx((0, 3), abs=0.15)
