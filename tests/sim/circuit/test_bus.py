"""Pull-ups, bus capacitance and glass tracks shape SCL and SDA."""

import pytest

from tests.sim.hands import PARTS, S35, S96, START, pins

HOLD_ACKNOWLEDGE = START + bytes((0x11, 0, 0, 0x7C)) + pins(0, 1)


def test_the_rise_time_follows_the_pull_up_and_the_capacitance(hands):
    rig = hands(S96, pull_up=4700, bus_capacitance=100e-12).power()
    probe, start = rig.probe("SCL"), rig.control.now()
    rig.send("EA")
    low, high = (probe.find_edge(0.33 * share, True, start, start + 1) for share in (0.3, 0.7))
    assert high - low == pytest.approx(398e-9, rel=0.03)


def test_a_bus_too_slow_for_the_clock_loses_the_transfer(hands):
    rig = hands(S96, pull_up=100e3, bus_capacitance=2e-9).power()
    rig.send("C8")
    assert not rig.circuit.logic.registers.en
    assert any("tHIGH" in entry for entry in rig.violations)


def test_a_glass_track_raises_the_acknowledge_level(hands):
    rig = hands(S96, ito=1000, vol=0.18).power(5.0)
    rig.probe("SDA")
    rig.mpsse(HOLD_ACKNOWLEDGE)
    assert rig.watch(2, 1e-3, 10) == pytest.approx(5.0 * 1060 / (1060 + 2200), rel=0.002)


def test_a_glass_track_adds_to_the_measured_vol(hands):
    rig = hands(S96, ito=200, vol=0.3).power()
    rig.relay(104 + rig.tap("SDA"))
    rig.mpsse(HOLD_ACKNOWLEDGE)
    rig.source("pin", 3e-3 - (3.3 - 0.9) / 2200, limit=1.9, mode="current")
    assert rig.read("pin").volts == pytest.approx(0.3 + 3e-3 * 200, rel=1e-3)


def test_a_glass_track_slows_the_parts_own_falling_edge(hands):
    rig = hands(S96, ito=1000, vol=0.18).power()
    probe, start = rig.probe("SDA"), rig.control.now()
    rig.mpsse(START + bytes((0x11, 0, 0, 0x7D)) + pins(0, 1))  # the last bit leaves SDA high
    assert rig.circuit.bus.sda.part
    fell = max(edge[0] for edge in rig.circuit.bus.sda.edges)
    first, later = 10 * probe.sample(fell, 95e-12 / (1 / 1060 + 1 / 2200), 2) - 3.3 * 1060 / 3260
    assert fell > start
    assert later / first == pytest.approx(0.368, rel=0.03)


@pytest.mark.parametrize("chip", PARTS)
def test_the_part_is_not_confused_by_its_own_high_acknowledge(hands, chip):
    rig = hands(chip, ito=1000, bus_capacitance=400e-12).power(4.2)
    assert rig.send("00 5A C3")
    assert rig.fetch("80", 2) == b"\x5a\xc3"


def test_a_real_read_gate_is_sure_of_a_low_only_below_0_8_volts(hands):
    def acknowledged(ito):
        rigs = (hands(S35, realism="field", seed=n, ito=ito, wiring="minimal") for n in range(8))
        return {rig.power(5.5).send("F2") for rig in rigs}

    assert acknowledged(240) == {True}  # at most 0.70 V
    assert acknowledged(520) == {True, False}  # 1.15 V
    assert acknowledged(1000) == {False}  # 1.79 V
