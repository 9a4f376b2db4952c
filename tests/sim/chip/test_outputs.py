"""COM and SEG waveforms. The level sequences are those of the BU9796A and the HD44780U."""

import numpy as np
import pytest

from hilbench.sim.circuit.terminals import ScopeProbe
from tests.sim.hands import S35, S40, S48, S96


def first_polarity_low(rig, levels, top):
    flipped = rig.control.truth()["answers"]["first_polarity"] == "COM high"
    return top - levels if flipped else levels


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    ("disctl", "period", "com0", "seg0"),
    [
        ("A2", 1 / 72, [0, 3, 2, 1, 2, 1, 2, 1], [3, 0, 1, 2, 1, 2, 1, 2]),
        ("A6", 2 / 72, [0, 2, 2, 2, 3, 1, 1, 1], [3, 1, 1, 1, 0, 2, 2, 2]),
        ("BA", 1 / 144, [0, 3, 2, 1, 2, 1, 2, 1], [3, 0, 1, 2, 1, 2, 1, 2]),
    ],
)
def test_four_com_levels_follow_the_tables(hands, seed, disctl, period, com0, seg0):
    rig = hands(S96, frame_hz=72, seed=seed, answer="line_inversion:within a line").power()
    rig.send(f"{disctl} E8 00 80 | C8")
    for pin, thirds in (("COM0", com0), ("SEG0", seg0)):
        levels = rig.steps(pin, 8, period / 8) / 1.1
        assert first_polarity_low(rig, levels, 3) == pytest.approx(thirds, abs=0.06)


@pytest.mark.parametrize(
    ("chip", "setup", "steps", "step", "volts", "on", "off"),
    [
        (S48, "00 80 | C8", 8, 1 / 640, 3.3, 0.5774, 0.3333),
        (S35, "00 80 00 | F5", 16, 1 / 640, 5.0, 0.4239, 0.2932),
        (S35, "00 80 00 | F1", 16, 1 / 1280, 5.0, 0.4239, 0.2932),
    ],
)
def test_rms_across_a_pixel_is_the_textbook_value(hands, chip, setup, steps, step, volts, on, off):
    rig = hands(chip, frame_hz=80).power()
    rig.send(setup)
    com0, com1, seg0 = (rig.steps(pin, steps, step) / volts for pin in ("COM0", "COM1", "SEG0"))
    assert np.sqrt(np.mean((com0 - seg0) ** 2)) == pytest.approx(on, rel=0.025)
    assert np.sqrt(np.mean((com1 - seg0) ** 2)) == pytest.approx(off, rel=0.025)


@pytest.mark.parametrize(
    ("chip", "vlcd", "commands", "drive"),
    [
        (S35, 5.5, "C2 F5", 5.156),  # section 14
        (S35, 5.5, "DF F5", 2.705),
        (S35, 5.0, "CA F5", 3.750),
        (S35, 4.0, "D1 F5", 2.553),
        (S35, 3.0, "C5 F5", 2.571),
        (S96, 3.0, "FC E7 C8", 0.625 * 3.0),
        (S40, 0.8, "E4 C8", 0.9 * (3.3 - 0.8)),
    ],
)
def test_evr_sets_the_drive_voltage(hands, chip, vlcd, commands, drive):
    rig = hands(chip).power(vlcd=vlcd)
    rig.send(commands)
    swing = np.ptp(rig.record("COM0", 0.05, 1000)) / rig.control.truth()["drive_gain"]
    assert swing == pytest.approx(drive, rel=0.005)
    assert rig.violations == []


def lit(rig, seg, seconds=0.03, count=600):
    """A SEG reaches the top level only for a pixel that is on."""
    return rig.record(seg, seconds, count) > 3.0


@pytest.mark.parametrize(
    ("keys", "apctl", "seg0", "seg1"),
    [
        ({}, "F8", True, False),
        ({}, "FA", True, True),
        ({}, "F9", False, False),
        ({}, "FB", False, False),
        ({"dead_field": "AON"}, "FA", True, False),
        ({"dead_field": "EN"}, "F8", False, False),
        ({"dead_field": "EVR"}, "FC", True, False),
        ({"swap": "SEG0+SEG1"}, "F8", False, True),
        ({"open_pin": "SEG0"}, "FA", False, True),
        ({"stuck_bit": "SEG1/COM3:1"}, "F8", True, True),
    ],
)
def test_which_segments_light(hands, keys, apctl, seg0, seg1):
    rig = hands(S96, **keys).power()
    rig.send(f"00 F0 | C8 {apctl}")
    assert (lit(rig, "SEG0").any(), lit(rig, "SEG1").any()) == (seg0, seg1)


@pytest.mark.parametrize(
    ("keys", "code", "hz"),
    [
        ({}, "F3", 2),
        ({}, "F2", 0.25),
        ({"frame_hz": 90}, "F4", 1.25),
        ({"dead_field": "blk"}, "F3", 0),
    ],
)
def test_blink_blanks_the_picture_at_its_rate(hands, keys, code, hz):
    rig = hands(S96, **{"frame_hz": 72} | keys).power()
    rig.send(f"C8 FA {code}")
    shown = lit(rig, "SEG0", 8, 16000).reshape(-1, 40).any(axis=1)
    assert np.count_nonzero(shown != np.roll(shown, 1)) == 2 * 8 * hz


@pytest.mark.parametrize(
    ("dead", "period"),
    [({}, 2 / 96), ({"dead_field": "FR"}, 2 / 72), ({"dead_field": "LF"}, 1 / 96)],
)
def test_the_trigger_finds_one_top_edge_a_period(hands, dead, period):
    rig = hands(S96, frame_hz=72, **dead).power()
    rig.send("AE C8")
    probe, start = rig.probe("COM0"), rig.control.now()
    rig.wait(1)
    first = probe.find_edge(0.32, True, start, start + 1)
    assert probe.find_edge(0.32, True, first + 1e-3, start + 1) - first == pytest.approx(period)
    assert probe.find_edge(0.4, True, start, start + 1) is None


def test_an_idle_com_step_begins_with_a_spike(hands):
    rig = hands(S96, frame_hz=72).power()
    rig.send("A6 C8")
    volts = rig.record("COM0", 2 / 72, 30_000)
    jumps = np.abs(np.diff(volts))
    idle = np.abs(np.abs(volts[:-1] - 1.65) - 0.55) < 0.03
    assert 0.7 < jumps[idle].max() < 1.1


def test_a_short_mixes_two_levels_and_draws_current(hands):
    rig = hands(S96, short="SEG0+SEG1", ron=3000).power()
    rig.send("00 F0 | C8")
    # On and off levels lie 2/3 of the drive apart in both polarities.
    assert rig.read("vlcd").amps == pytest.approx(2.2 / 6000, rel=0.05)
    volts = rig.record("SEG1", 0.03, 600)
    assert np.percentile(volts, [20, 80]) == pytest.approx([1.1, 2.2], abs=0.05)


def test_dc_offset_and_bias_error_move_the_levels(hands):
    rig = hands(S96, frame_hz=72, dc_offset=0.12).power().run()
    dc = np.mean(rig.steps("SEG0", 8, 1 / 288) - rig.steps("COM0", 8, 1 / 288))
    assert dc == pytest.approx(0.12, abs=0.015)
    rig = hands(S96, frame_hz=72, bias_error=0.06).power().run()
    levels = np.sort(rig.steps("COM0", 8, 1 / 288))
    assert levels[1] / levels[-1] == pytest.approx(1 / 3 + 0.06, abs=1e-4)


def test_the_eight_com_outputs_stop_a_frame_late_at_the_level_answered(hands):
    rig, met = hands(S35), set()
    for serial in range(12):
        rig.control.insert(str(serial))
        answer = rig.control.truth()["answers"]["display_off_level"]
        met.add(answer)
        probe = rig.power().probe("COM0")
        rig.send("F1 | F0")
        start = rig.control.now()
        rig.wait(0.03)
        volts = 10 * probe.sample(start, 1e-4, 300)
        assert np.ptp(volts[:100]) > 2
        assert volts[150:] == pytest.approx(5 * (answer == "top rail"), abs=0.03)
        rig.source("vlcd", 0, on=False)
        rig.source("vdd", 0, on=False)
    assert met == {"ground", "top rail", "floating"}


def test_a_relay_takes_about_four_milliseconds(hands):
    rig = hands(S96, frame_hz=72).power().run()
    start = rig.control.now()
    rig.relay(101)
    contact = ScopeProbe(rig.circuit, "probe 1").sample(start, 1e-4, 50)
    assert not contact[:35].any()
    assert contact[40:].max() > 0.1


def test_the_scope_sees_scl_rise_through_its_pull_up(hands):
    rig = hands(S96).power()
    probe = rig.probe("SCL")
    start = rig.control.now()
    rig.send("EA")
    low, high = (probe.find_edge(0.33 * share, True, start, start + 1) for share in (0.3, 0.7))
    assert high - low == pytest.approx(0.8473 * 2200 * 95e-12, rel=0.05)
