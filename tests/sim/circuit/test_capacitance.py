"""The harness and the panel cost supply current, slow the edges and couple the wires."""

from dataclasses import replace

import numpy as np
import pytest

from hilbench.sim.chip.datasheets import DATASHEETS
from hilbench.sim.circuit.terminals import ScopeProbe
from tests.sim.hands import S35, S40, S48, S96

# The extra current is f·V·K·C in frame inversion. Each pair is for a checkerboard and for all on.
# These figures come from a separate script, for a CN90C4S40 with 36 SEGs.
K = {
    S40: {"pin_capacitance": (45, 21), "crosstalk": (149, 10), "panel_capacitance": (264, 216)},
    S35: {"pin_capacitance": (77, 24), "crosstalk": (262, 23), "panel_capacitance": (737, 376)},
    S48: {"pin_capacitance": (59, 27), "crosstalk": (197, 10), "panel_capacitance": (352, 288)},
    S96: {"pin_capacitance": (115, 51), "crosstalk": (389, 10), "panel_capacitance": (704, 576)},
}


def extra_current(hands, chip, commands="", wiring="full", vdd=3.3, **keys):
    """Return what these keys add to the LCD rail, for a part with the nominal drive voltage."""
    readings = []
    for given in (keys, {}):
        rig = hands(chip, wiring=wiring, frame_hz=72, **given).power(vdd).run()
        if commands:
            rig.send(commands)
        readings.append(rig.lcd_current())
    return (readings[0] - readings[1]) / rig.control.truth()["drive_gain"]


@pytest.mark.parametrize("key", K[S96])
@pytest.mark.parametrize("chip", K)
def test_each_kind_of_capacitance_costs_its_tabulated_charge(hands, monkeypatch, chip, key):
    monkeypatch.setitem(DATASHEETS, S40, replace(DATASHEETS[S40], segs=36))
    unit = 72 * (5.0 if chip == S35 else 3.3) * 50e-12
    found = [extra_current(hands, chip, apctl, **{key: 50e-12}) / unit for apctl in ("", "FA")]
    assert found == pytest.approx(K[chip][key], abs=0.6, rel=0.01)


@pytest.mark.parametrize(
    ("commands", "vdd", "factor"), [("BC", 3.3, 2), ("FC", 3.3, 0.8), ("", 5.5, 5.5 / 3.3)]
)
def test_the_charge_follows_frame_rate_contrast_and_supply(hands, commands, vdd, factor):
    amps = extra_current(hands, S96, commands, vdd=vdd, crosstalk=50e-12)
    assert amps == pytest.approx(factor * 72 * 3.3 * 389 * 50e-12, rel=0.01)


def test_only_the_wired_pins_cost_charge(hands):
    amps = extra_current(hands, S96, wiring="four-probes", pin_capacitance=50e-12)
    # In thirds, COM0 runs 0 2 2 2 3 1 1 1 and so climbs 3 in two frames. COM1 runs
    # 2 0 2 2 1 3 1 1 and climbs 5. SEG0 runs 3 1 3 1 0 2 0 2 and climbs 7, as SEG1 does.
    assert amps == pytest.approx(72 / 2 * 1.1 * (3 + 5 + 7 + 7) * 50e-12, rel=0.01)


def test_a_harness_costs_nothing_with_the_display_off(hands):
    rig = hands(S96, pin_capacitance=1e-9, crosstalk=1e-9).power()
    assert rig.read("vlcd").amps < 10e-9


def test_a_probe_loads_the_supply_only_while_its_relay_is_closed(hands):
    rig = hands(S96, realism="field", pin_capacitance=0, crosstalk=0, absorption=0).power().run()
    for relay in range(101, 105):  # a field rig may start with one of them closed
        rig.relay(relay, closed=False)
    alone = rig.lcd_current()
    assert alone == pytest.approx(rig.control.truth()["lcd_current"], rel=1e-3)
    rig.tap("SEG0")
    assert rig.lcd_current() == pytest.approx(alone)
    rig.relay(104)
    assert rig.lcd_current() - alone == pytest.approx(1.65 / 10e6 + 72 * 3.3 * 15e-12, rel=0.03)


def step_start(rig, channel, number, step, seconds, count):
    """Return the volts from just after the start of one step of a frame-inversion period."""
    origin = rig.circuit._scan.origin
    periods = np.ceil((rig.control.now() - origin) / (8 * step))
    rig.wait(17 * step)
    start = origin + (8 * periods + number) * step + 1e-9
    return 10 * ScopeProbe(rig.circuit, f"probe {channel}").sample(start, seconds / count, count)


def test_a_weak_pin_is_slower_by_its_resistance_times_its_capacitance(hands):
    def time_constant(**keys):
        rig = hands(S96, wiring="minimal", frame_hz=72, ron=3000, pin_capacitance=1e-9, **keys)
        volts = step_start(rig.power().run(), 2, 1, 1 / 288, 400e-6, 4000)
        left = (volts - volts[-1]) / (volts[0] - volts[-1])
        return 0.1e-6 * np.argmax(left < 1 / np.e)

    slower = time_constant(weak_pin="SEG0") - time_constant()
    assert slower == pytest.approx((20e3 - 3e3) * 1e-9, rel=0.02)


def test_a_step_next_door_gives_a_driven_pin_a_brief_spike(hands):
    keys = {"pin_capacitance": 50e-12, "crosstalk": 20e-12, "ron": 3000, "frame_hz": 72}
    rig = hands(S96, wiring="four-probes", **keys).power()
    rig.send("A4 00 80 | C8")  # SEG0 steps by 2/3 of the drive while SEG1 stands still
    volts = step_start(rig, 4, 1, 1 / 288, 4e-6, 400)
    spike = np.abs(volts - volts[-1])
    assert spike[0] == pytest.approx(2.2 * 20 / (20 + 50), rel=0.03)
    assert spike[21] == pytest.approx(spike[0] / np.e, rel=0.03)  # 3 kΩ × 70 pF is 0.21 µs


@pytest.mark.parametrize("key", ["open_pin", "worn_contact"])
def test_an_open_pin_copies_its_neighbour_through_the_divider(hands, key):
    keys = {"pin_capacitance": 500e-12, "crosstalk": 200e-12, "frame_hz": 72, key: "SEG1"}
    rig = hands(S96, wiring="four-probes", **keys).power().run()
    neighbour, copy = (step_start(rig, channel, 1, 1 / 288, 200e-6, 2) for channel in (3, 4))
    assert np.diff(copy) == pytest.approx(np.diff(neighbour) * 200 / 700, rel=0.03)
