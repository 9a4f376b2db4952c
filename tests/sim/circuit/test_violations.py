"""Each kind of violation can be provoked, and a careful bench provokes none."""

import pytest

from hilbench.sim.circuit.terminals import SmuLeads
from tests.sim.hands import PARTS, S35, S40, S96, START, STOP, pins, put


def rules(rig):
    return {entry.split(": ")[0] for entry in rig.violations}


@pytest.mark.parametrize("chip", PARTS)
def test_a_careful_power_cycle_is_clean(hands, chip):
    rig = hands(chip).power().run()
    assert rig.control.state()["powered"]
    rig.source("vlcd", 0, on=False)
    rig.source("vdd", 0, on=False)
    assert rig.control.state() == {"powered": False, "violations": []}


@pytest.mark.parametrize(
    ("chip", "role", "volts", "rule"),
    [
        (S40, "vdd", 6.6, "Absolute maximum of VDD"),
        (S96, "vlcd", 3.31, "Absolute maximum of VLCD"),
        (S35, "vlcd", 6.6, "Absolute maximum of VLCD"),
        (S40, "vlcd", -0.4, "Absolute maximum of VLCD"),
        (S35, "vdd", 0, "Power order"),
    ],
)
def test_supplies_are_held_to_their_ratings(hands, chip, role, volts, rule):
    rig = hands(chip).power()
    rig.source(role, volts)
    assert rules(rig) == {rule}


def test_vlcd_may_not_come_up_first(hands):
    rig = hands(S35)
    rig.source("vlcd", 5)
    assert rules(rig) == {"Power order"}


def test_a_range_change_overshoots_vlcd_past_vdd(hands):
    rig = hands(S96).power(vlcd=3.28)
    SmuLeads(rig.circuit, "vlcd").overshoot(0.25)
    assert rules(rig) == {"Absolute maximum of VLCD"}


def test_the_bus_may_not_exceed_vdd(hands):
    rig = hands(S96).power()
    rig.source("logic_high", 3.7)
    rig.relay(110)
    assert rules(rig) == {"Absolute maximum of SCL", "Absolute maximum of SDA"}


def test_forcing_an_open_pin_without_a_clamp_passes_its_rating(hands):
    rig = hands(S96, open_pin="SEG17").power()
    rig.relay(104 + rig.tap("SEG17"))
    rig.source("pin", -10e-6, limit=2, mode="current")
    assert rules(rig) == {"Absolute maximum of SEG17"}


@pytest.mark.parametrize(
    ("vlcd", "command", "rule"),
    [
        (5.5, "C1", "Forbidden EVR code"),
        (4.0, "D3", "Forbidden EVR code"),
        (5.0, "F3", "Forbidden command"),
        (5.0, "FC", "Forbidden command"),
    ],
)
def test_the_eight_com_part_has_forbidden_codes(hands, vlcd, command, rule):
    rig = hands(S35).power(vlcd=vlcd)
    rig.send(command)
    assert rules(rig) == {rule}


def test_lowering_vlcd_can_make_an_evr_code_forbidden(hands):
    rig = hands(S35).power(vlcd=5.5)
    rig.send("DF")
    assert not rig.violations
    rig.source("vlcd", 5.0)
    assert rules(rig) == {"Forbidden EVR code"}


# At seed 0 one repeat lasts 50 ns, so the default 100 are 5 µs.
@pytest.mark.parametrize(
    ("symbol", "commands"),
    [
        ("tHD;STA", pins(1, 0, 70) + pins(0, 0)),
        ("tSU;STA", START + pins(0, 1) + pins(1, 1, 90) + pins(1, 0)),
        ("tSU;STO", START + pins(1, 0, 70) + pins(1, 1)),
        ("tBUF", START + pins(1, 0) + pins(1, 1, 90) + pins(1, 0)),
        ("tHIGH", START + pins(1, 0, 81) + pins(0, 0)),  # 4.05 µs, less the rise
        ("tLOW", pins(1, 0) + pins(0, 0, 90) + pins(1, 0)),
        ("tSCYC", START + pins(1, 0, 90) + pins(0, 0) + pins(1, 0)),
        ("tSU;DAT", START + pins(0, 1, 6) + pins(1, 1)),
        ("tHD;DAT", pins(1, 0) + pins(0, 1)),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_each_row_of_the_timing_table_is_checked(hands, symbol, commands):
    rig = hands(S96).power()
    rig.mpsse(commands)
    assert rules(rig) == {f"I2C timing {symbol}"}


@pytest.mark.parametrize(("hz", "broken"), [(300e3, set()), (400e3, {"I2C timing tHIGH"})])
def test_rise_time_comes_out_of_the_high_time(hands, hz, broken):
    rig = hands(S40).power()
    rig.tap("SCL")
    rig.mpsse(START + put(0x7C, 0xEA) + STOP, 2, hz=hz)
    assert rules(rig) == broken


def test_a_relay_may_not_move_while_the_pin_smu_reaches_it(hands):
    rig = hands(S96).power()
    rig.relay(105)
    rig.source("pin", 1e-6, limit=0.2, mode="current")
    rig.tap("COM1")  # on another card
    assert not rig.violations
    rig.tap("COM0")
    assert rules(rig) == {"Relay mux:101 switched under load"}


def test_an_smu_that_is_off_at_zero_volts_still_loads_a_relay(hands):
    rig = hands(S96).power().run()
    rig.source("pin", 0, limit=1e-4, on=False)
    rig.probe("COM0")
    assert not rig.violations
    rig.relay(105)
    assert rules(rig) == {"Relay relays:105 switched under load"}


def test_sda_may_not_be_lifted_while_the_part_sinks_the_pull_up(hands):
    rig = hands(S96).power()
    rig.mpsse(START + bytes((0x11, 0, 0, 0x7C)) + pins(0, 1))
    rig.relay(109)
    assert rules(rig) == {"Relay relays:109 switched under load"}


def test_a_part_may_not_go_in_under_power(hands):
    rig = hands(S96).power()
    rig.control.insert("A1")
    assert rules(rig) == {"Hot insertion"}
