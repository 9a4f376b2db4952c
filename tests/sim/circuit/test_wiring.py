"""The rig can be an assembled board, lack a level shifter, be miswired or make bad contact."""

import numpy as np
import pytest
from pyftdi.i2c import I2cController

from hilbench.sim.circuit.terminals import SmuLeads
from hilbench.sim.client import usb_device
from tests.sim.hands import PARTS, S35, S40, S48, S96, pins

BUS_OVERDRIVEN = {"Absolute maximum of SCL", "Absolute maximum of SDA"}


def rules(rig):
    return {entry.split(": ")[0] for entry in rig.violations}


@pytest.mark.parametrize(("volts", "broken"), [(3.6, set()), (3.7, {"Board maximum"})])
def test_a_board_takes_3_6_volts(hands, volts, broken):
    assert rules(hands(S96, wiring="board").power(volts).run()) == broken


def test_an_overshoot_harms_a_board_too(hands):
    rig = hands(S96, wiring="board").power(3.5)
    SmuLeads(rig.circuit, "vdd").overshoot(0.25)
    assert rules(rig) == {"Board maximum"}


def test_a_boards_panel_adds_to_the_parts_own_current(hands):
    rig = hands(S96, wiring="board", operating_current=6e-6, frame_hz=72).power().run()
    panel, probes = 72 * 3.3 * 704 * 10e-12, 4 * 1.65 / 10e6
    assert rig.read("vdd").amps == pytest.approx(6e-6 + panel + probes, rel=0.005)
    assert rig.control.truth()["operating_current"] == 6e-6


@pytest.mark.parametrize("vdd", [3.0, 4.1])
@pytest.mark.parametrize("chip", PARTS)
def test_a_careful_run_with_no_shifter_is_clean(hands, chip, vdd):
    rig = hands(chip, wiring="direct", decoupling=1e-6)
    rig.mpsse(b"")
    rig.source("vdd", 0)
    rig.power(vdd).run()
    rig.source("vlcd", 0, on=False)
    rig.source("vdd", 0, on=False)
    rig.ftdi.close()
    assert rig.violations == []


@pytest.mark.parametrize("keys", [{"wiring": "direct"}, {"miswire": "no_shifter"}])
def test_with_no_shifter_a_low_supply_is_overdriven_by_the_idle_bus(hands, keys):
    rig = hands(S40, **keys).power()
    rig.source("vdd", 2.9)
    assert rules(rig) == BUS_OVERDRIVEN


def test_a_low_supply_is_safe_only_while_the_bus_is_held_low(hands):
    rig = hands(S40, wiring="direct").power()
    rig.mpsse(pins(1, 0) + pins(0, 0))
    rig.source("vdd", 2.7)
    assert rig.violations == []
    rig.mpsse(pins(1, 0) + pins(1, 1))
    assert rules(rig) == BUS_OVERDRIVEN


def test_with_no_shifter_the_bus_is_high_while_off_and_may_not_be_clocked(hands):
    rig = hands(S40, wiring="direct")
    assert rig.mpsse(b"\x81", 1)[0] & 4
    assert rig.violations == []
    rig.send("EA")
    assert rules(rig) == BUS_OVERDRIVEN


@pytest.mark.parametrize(
    ("chip", "vdd", "broken"),
    [
        (S96, 4.2, {"Bus high level"}),  # VIH is 0.8 VDD
        (S40, 4.7, set()),  # 0.7 VDD
        (S40, 4.8, {"Bus high level"}),
        (S35, 5.0, set()),  # 1.4 V
        (S35, 5.5, {"Adapter maximum"}),
    ],
)
def test_with_no_shifter_a_high_supply_is_logged(hands, chip, vdd, broken):
    assert rules(hands(chip, wiring="direct").power(vdd).run()) == broken


@pytest.mark.parametrize(
    ("adapter", "wiring", "broken"),
    [
        ("ft232h", "direct", False),
        ("ft2232h", "four-probes", False),
        ("ft2232h", "direct", True),
        ("ft4232h", "direct", True),
    ],
)
def test_a_push_pull_adapter_needs_the_shifter(hands, adapter, wiring, broken):
    rig = hands(S40, adapter=adapter, wiring=wiring).power()
    controller = I2cController()
    controller.configure(usb_device(rig.rig.control), frequency=100e3, interface=1)
    controller.get_port(0x3E).write(b"\x00\x55")
    controller.close()
    assert ("Bus contention" in rules(rig)) == broken


def test_with_the_allseg_pad_wrong_the_die_is_the_other_part(hands):
    rig = hands(S48, miswire="allseg").power()
    rig.send("D8")
    assert rig.fetch("ED 81")[0] == 0b00100100
    assert len(hands(S96, miswire="allseg").control.truth()["ron"]) == 4 + 48


def swings(rig, serial, attempt=0):
    """Return whether SEG0 reaches its probe, after inserting this unit."""
    rig.release("vlcd")
    rig.source("vdd", 0, on=False)
    rig.control.insert(serial, attempt)
    return bool(np.ptp(rig.power().run().watch(2, 0.03, 300)) > 3)


def test_reseating_clears_a_bad_contact(hands):
    rig = hands(S96, wiring="minimal", bad_contact="seg0")
    assert [swings(rig, serial) for serial in ("", "A", "B", "A", "")] == [0, 0, 0, 1, 1]
    assert swings(rig, "C", attempt=1)
    assert rig.control.truth()["defect"] is None


def test_nothing_clears_a_worn_contact(hands):
    rig = hands(S96, wiring="minimal", worn_contact="SEG0")
    assert not any([swings(rig, "A"), swings(rig, "A"), swings(rig, "B", attempt=2)])


def test_an_open_contact_hides_the_on_resistance_but_not_a_short_inside_the_part(hands):
    rig = hands(S96, worn_contact="SEG0", short="SEG0+SEG1", ron=3000).power()
    rig.relay(104 + rig.tap("SEG0"))
    rig.source("pin", 10e-6, limit=0.2, mode="current")
    assert rig.read("pin").limited
    rig.release("pin")
    rig.send("00 F0 | C8")
    assert rig.read("vlcd").amps == pytest.approx(2.2 / 6000, rel=0.05)


@pytest.mark.parametrize("pin", ["SCL", "SDA"])
def test_a_bad_bus_contact_gives_no_acknowledge_until_the_reseat(hands, pin):
    rig, answers = hands(S96, wiring="minimal", bad_contact=pin), []
    for _ in range(2):
        rig.control.insert("A")
        answers.append(rig.power().send("EA"))
        rig.source("vdd", 0, on=False)
        rig.release("vlcd")
    assert (answers, rig.violations) == ([False, True], [])
