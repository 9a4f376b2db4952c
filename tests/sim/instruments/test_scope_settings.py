"""Acquisition settings that change a scope's record. Each input sees 0 to 3 V at 1 kHz."""

import numpy as np
import pytest
from pytest import approx

from tests.sim.instruments.test_scopes import DHO, DS1000Z, KEYSIGHT, Scope, every_model, levels


def average(scope):
    scope.arm()
    scope.lab.wait(1)
    assert scope.stopped()
    return scope.read()[1]


@pytest.mark.parametrize(("model", "count"), [(KEYSIGHT, ":ACQ:COUN 16"), (DHO, ":ACQ:AVER 16")])
def test_averaging_sixteen_sweeps_quarters_the_noise(lab, model, count):
    scope = Scope(lab, model)
    scope.do(":WAV:FORM WORD" + ";BYT LSBF" * (model == KEYSIGHT))
    plain = scope.capture()[1]
    scope.do(":ACQ:TYPE AVER", count)
    averaged = average(scope)
    assert averaged[averaged > 2.5].std() == approx(plain[plain > 2.5].std() / 4, rel=0.25)
    assert scope.link.numbers(":WAV:PRE?")[3] == 16


def test_infiniivision_sends_at_most_1000_points_of_an_average(lab):
    scope = Scope(lab, KEYSIGHT)
    scope.do(":ACQ:TYPE AVER;:DIG")
    assert len(scope.read()[1]) == 1000


def test_averaging_smears_a_signal_that_is_not_in_step_with_the_trigger(lab):
    scope = Scope(lab, KEYSIGHT)
    scope.others[0].hertz = 1234.5
    scope.do(":CHAN2:DISP ON;SCAL 1;:ACQ:TYPE AVER;COUN 16;:WAV:SOUR CHAN2")
    assert np.ptp(average(scope)) < 2
    scope.do(":RUN")
    lab.wait(2)
    assert np.ptp(scope.read()[1]) < 2


def test_peak_detection_gives_minima_and_maxima_in_turn(lab):
    scope = Scope(lab, DS1000Z)
    scope.wave.hertz = 1.1e6
    scope.do(":ACQ:TYPE PEAK")
    volts = scope.capture()[1]
    assert [volts[::2].mean(), volts[1::2].mean()] == approx([0, 3], abs=0.2)


@every_model
def test_ac_coupling_moves_the_trace_and_its_trigger_alike(lab, model):
    scope = Scope(lab, model)
    scope.do(":CHAN1:COUP AC;OFFS 0;:TRIG:EDGE:LEV -1")
    assert levels(scope.capture()[1]) == approx((-1.5, 1.5), abs=0.15)


@every_model
def test_an_xy_display_or_another_trigger_mode_never_triggers(lab, model):
    scope = Scope(lab, model)
    assert scope.ask(":TIM:MODE XY;MODE?") == "XY"
    scope.arm()
    assert not scope.finishes()
    scope.do(":TIM:MODE MAIN", ":TRIG:MODE " + ("GLIT" if model == KEYSIGHT else "PULS"))
    assert not scope.finishes()
    scope.do(":TRIG:MODE EDGE")
    assert scope.finishes()
