"""Supply currents and the pin SMU."""

import pytest

from hilbench.sim.circuit.terminals import SmuLeads
from tests.sim.hands import PARTS, S35, S40, S48, S96, START, pins


@pytest.mark.parametrize("vdd", [2.7, 5.5])
@pytest.mark.parametrize("chip", PARTS)
def test_standby_current_is_the_key_at_every_supply(hands, chip, vdd):
    reading = hands(chip, standby_current=0.7e-6).power(vdd).read("vdd")
    assert (reading.amps, reading.limited) == (pytest.approx(0.7e-6, rel=1e-3), False)


@pytest.mark.parametrize("seed", range(4))
def test_operating_current_is_what_each_datasheet_judges(hands, seed):
    keys = {"operating_current": 9e-6, "seed": seed}
    rig = hands(S48, **keys).power(vlcd=3.28).run()
    assert rig.read("vdd").amps + rig.read("vlcd").amps == pytest.approx(9e-6, rel=0.002)
    assert hands(S40, **keys).power().run().read("vdd").amps == pytest.approx(9e-6, rel=0.002)
    rig = hands(S35, lcd_current=7e-6, **keys).power().run()
    assert (rig.read("vdd").amps, rig.read("vlcd").amps) == pytest.approx((9e-6, 7e-6), rel=0.002)


@pytest.mark.parametrize(
    ("keys", "part"), [({"fitted": "none"}, 0), ({"standby_current": 2e-7}, 2e-7)]
)
def test_socket_leakage_is_a_resistor_across_vdd(hands, keys, part):
    rig = hands(S96, socket_leakage=0.33e-6, **keys).power(5.0)
    assert rig.read("vdd").amps == pytest.approx(part + 5.0 / 10e6, rel=1e-3)
    assert rig.read("vlcd").amps < 10e-9


def test_fixed_probes_add_their_load_to_a_strapped_supply(hands):
    rig = hands(S96, wiring="minimal", operating_current=6e-6).power().run()
    assert rig.read("vdd").amps == pytest.approx(6e-6 + 2 * 1.65 / 10e6, rel=0.003)


def test_the_current_is_pulsed_and_peaks_under_three_times_its_mean(hands):
    rig = hands(S40).power().run()
    mean = rig.read("vdd").amps
    glimpses = [rig.read("vdd", 50e-6).amps for _ in range(120)]
    assert 1.5 * mean < max(glimpses) < 3 * mean
    rig.source("vdd", 3.3, limit=1.4 * mean)
    assert rig.read("vdd").limited


@pytest.mark.parametrize(("keys", "rises"), [({}, True), ({"dead_field": "SR"}, False)])
def test_high_power_mode_draws_more_than_power_save(hands, keys, rises):
    rig = hands(S40, **keys).power().run()
    saving = rig.read("vdd").amps
    rig.send("A7")
    assert (rig.read("vdd").amps > 1.2 * saving) == rises


def test_a_low_limit_browns_the_part_out(hands):
    rig = hands(S96, wiring="minimal").power().run()
    rig.source("vdd", 3.3, limit=1.05e-6, settle=0)
    reading = rig.read("vdd", 0.02)
    assert (reading.amps, reading.limited) == (pytest.approx(1.05e-6), True)
    rig.wait(1)
    assert rig.registers()[1] == 0b00100000


def test_a_leaky_part_holds_the_supply_in_compliance(hands):
    reading = hands(S40, standby_current=0.02).power().read("vdd")
    assert (reading.amps, reading.limited) == (pytest.approx(5e-3), True)
    assert reading.volts < 1


def test_a_supply_step_leaves_a_tail_of_a_few_milliseconds(hands):
    rig = hands(S96, standby_current=0.2e-6)
    rig.source("vdd", 3.3, settle=0)
    assert rig.read("vdd", 2e-3).amps > 0.5e-6
    rig.wait(0.01)
    assert rig.read("vdd", 2e-3).amps == pytest.approx(0.2e-6, rel=0.01)


def test_a_reading_belongs_to_its_own_aperture(hands):
    rig = hands(S40, standby_current=0.2e-6).power()
    start = rig.control.now()
    rig.wait(0.02)
    rig.run()
    assert SmuLeads(rig.circuit, "vdd").integrate(start, 0.02).amps == pytest.approx(0.2e-6)


@pytest.mark.parametrize(
    ("keys", "ohms"),
    [({"ron": 4200}, 4200), ({"weak_pin": "COM2"}, 20e3), ({"open_pin": "COM2"}, 25e3)],
)
def test_on_resistance_shows_at_ten_microamps(hands, keys, ohms):
    rig, readings = hands(S96, **keys).power(), []
    rig.relay(104 + rig.tap("COM2"))
    for amps in (10e-6, -10e-6):
        rig.source("pin", amps, limit=0.25, mode="current")
        readings.append(rig.read("pin"))
    assert (readings[0].volts - readings[1].volts) / 20e-6 == pytest.approx(ohms)
    assert readings[0].limited == ("open_pin" in keys)
    assert rig.violations == []


def test_vol_shows_while_the_part_holds_its_acknowledge(hands):
    rig = hands(S96, vol=0.3).power()
    rig.relay(104 + rig.tap("SDA"))
    rig.mpsse(START + bytes((0x11, 0, 0, 0x7C)) + pins(0, 1))
    rig.source("pin", 3e-3 - (3.3 - 0.3) / 2200, limit=1, mode="current")
    assert rig.read("pin").volts == pytest.approx(0.3, rel=1e-3)
    assert rig.violations == []


@pytest.mark.parametrize(("pin", "lift"), [("SCL", 108), ("SDA", 109)])
def test_input_current_shows_with_the_pull_up_lifted(hands, pin, lift):
    rig = hands(S35, input_leakage=2e-6).power()
    rig.relay(lift)
    rig.relay(104 + rig.tap(pin))
    for volts, amps in ((3.3, 2e-6), (0.0, -2e-6)):
        rig.source("pin", volts, limit=1e-4)
        assert rig.read("pin").amps == pytest.approx(amps, rel=1e-3)
    assert rig.violations == []
