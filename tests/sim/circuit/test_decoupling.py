"""The rail's capacitor slows a supply step, and its dielectric goes on absorbing charge."""

import math

import pytest

from hilbench.sim.circuit.terminals import SmuLeads
from tests.sim.hands import S96


def amps_at(rig, moment):
    rig.wait(moment + 1e-3 - rig.control.now())
    return SmuLeads(rig.circuit, "vdd").integrate(moment, 1e-5).amps


def tail(volts, seconds):
    return 0.005 * 10e-6 * volts / (math.log(10) * seconds)


def test_the_limit_charges_the_capacitor_in_a_straight_line(hands):
    rig = hands(S96, fitted="none", decoupling=10e-6)
    rig.source("vdd", 3.3, limit=1e-3, settle=0.05)
    reading = SmuLeads(rig.circuit, "vdd").integrate(0.02, 1e-5)
    assert (reading.volts, reading.limited) == (pytest.approx(2.0, rel=1e-3), True)


@pytest.mark.parametrize("seconds", [0.03, 0.2, 1.4, 10, 100])
def test_absorption_leaves_a_current_that_falls_as_one_over_time(hands, seconds):
    rig = hands(S96, fitted="none", decoupling=10e-6, absorption=0.005)
    rig.source("vdd", 3.3, limit=0.1, settle=0)
    assert amps_at(rig, seconds) == pytest.approx(tail(3.3, seconds), rel=0.01)


def test_the_tails_of_several_steps_add_up(hands):
    rig = hands(S96, fitted="none", decoupling=10e-6, absorption=0.005)
    rig.source("vdd", 5.5, limit=0.1, settle=1 - 1e-3)
    rig.source("vdd", 3.3, limit=0.1, settle=0)
    assert amps_at(rig, 1.1) == pytest.approx(tail(5.5, 1.1) + tail(-2.2, 0.1), rel=0.01)
