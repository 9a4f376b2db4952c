"""Mains hum and the scope's ground show on the probes."""

import numpy as np
import pytest

from hilbench.sim.circuit.terminals import ScopeProbe
from tests.sim.hands import S96


@pytest.mark.parametrize("mains", [50, 60])
@pytest.mark.parametrize("wiring", ["full", "minimal"])
def test_an_open_relay_or_an_unpowered_pin_leaves_the_probe_humming(hands, wiring, mains):
    volts = hands(S96, wiring=wiring, hum=0.2, mains=mains).watch(1, 1.0, 2000)
    assert volts.std() == pytest.approx(0.2, rel=0.01)
    assert np.argmax(np.abs(np.fft.rfft(volts))) == mains


def test_hum_falls_with_the_impedance_of_the_node(hands):
    rig = hands(S96, wiring="minimal", hum=0.4, ron=3000).power()
    assert rig.watch(1, 0.1, 1000).std() == pytest.approx(0.4 * 3e3 / 10e6, rel=0.01)
    rig = hands(S96, wiring="minimal", hum=0.4, pin_capacitance=1e-9, mains=50)
    admittance = abs(1 + 2j * np.pi * 50 * 10e6 * 1e-9)
    assert rig.watch(1, 0.1, 1000).std() == pytest.approx(0.4 / admittance, rel=0.01)


def test_an_open_pin_hums_while_the_others_are_driven(hands):
    rig = hands(S96, wiring="minimal", hum=0.2, open_pin="SEG0").power().run()
    assert rig.watch(2, 0.1, 1000).std() == pytest.approx(0.2, rel=0.01)


def test_a_bus_line_hums_only_when_it_is_lifted(hands):
    rig = hands(S96, hum=0.2).power()
    rig.probe("SDA")
    assert rig.watch(2, 0.1, 1000).std() == pytest.approx(0.2 * 2200 / 10e6, rel=0.02)
    rig.relay(109)
    assert rig.watch(2, 0.1, 1000).std() == pytest.approx(0.2, rel=0.02)


@pytest.mark.parametrize("channel", [1, 2])
def test_the_ground_adds_to_every_channel_however_well_it_is_driven(hands, channel):
    rig = hands(S96, wiring="minimal", ground_offset=0.15, ground_loop=0.01, mains=60).power()
    volts = rig.watch(channel, 0.1, 1000)
    assert (volts.mean(), volts.std()) == pytest.approx((0.15, 0.01), rel=0.001)


def test_hum_can_trigger_the_scope(hands):
    rig = hands(S96, hum=0.2, mains=60)
    rig.wait(1)
    probe = ScopeProbe(rig.circuit, "probe 1")
    first = probe.find_edge(0.02, True, 0, 1)
    assert probe.find_edge(0.02, True, first + 1e-3, 1) - first == pytest.approx(1 / 60, rel=1e-4)
