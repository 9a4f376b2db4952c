"""The short form of benchmarks/campaign.py: each defect kind, on the test that should see it."""

import random

import pytest

from benchmarks.campaign import PARTS, SCOPES, SMUS, Case, Tally, defects, run_case
from benchmarks.harness import run_trial
from tests.rigs import seed_where

pytestmark = pytest.mark.slow

SEEN_BY = {
    "frame_hz": "frame_frequency", "standby_current": "standby", "operating_current": "operating",
    "lcd_current": "operating", "ron": "on_resistance", "weak_pin": "on_resistance",
    "vol": "sda_low", "input_leakage": "input_current", "min_vdd": "corners",
    "max_scl_hz": "fastest", "vih": "input_high", "vil": "input_low", "bias_error": "waveforms",
    "dc_offset": "waveforms", "nack_rate": "march", "open_pin": "every_pin", "short": "every_pin",
    "swap": "every_pin", "stuck_bit": "patterns", "dead_field=FR": "frame_rates",
    "dead_field=LF": "waveforms", "dead_field=SR": "power_modes", "dead_field=EVR": "contrast",
    "dead_field=BLK": "blink", "dead_field=AON": "all_on", "dead_field=EN": "display_off",
}  # fmt: skip
GROUNDED = seed_where("CN90C8S35", display_off_level="ground")


@pytest.mark.parametrize(("turn", "kind"), list(enumerate(SEEN_BY)))
def test_each_defect_fails_the_run_and_is_named(turn, kind):
    having = [part for part in list(PARTS)[:3] if kind in defects(part, random.Random(0))]
    part = having[turn % len(having)]
    key, named = defects(part, random.Random(turn))[kind]
    ran = run_trial(part, GROUNDED, key, only=SEEN_BY[kind])
    assert (ran.run.verdict, ran.state["violations"]) == ("fail", [])
    assert all(name in ran.complaints for name in named), ran.complaints


@pytest.mark.parametrize(
    ("part", "keys", "tests"),
    [
        (
            "CN91C4S48",
            "frame_hz=90.8 standby_current=0.97e-6 operating_current=19.4e-6 ron=4850 vol=0.388 "
            "min_vdd=2.62 vih=2.56 vil=0.68 max_scl_hz=103e3 dc_offset=0.025",
            "frequency or current or resistance or level or corners or fastest or waveforms",
        ),
        (
            "CN90C8S35",
            "frame_hz=57.7 lcd_current=9.7e-6 operating_current=4.85e-6 input_leakage=0.97e-6 "
            "min_vdd=2.43 vih=1.36 vil=0.412 bias_error=0.02",
            "frame_frequency or current or input or corners or waveforms",
        ),
    ],
)
def test_a_part_just_inside_its_limits_passes(part, keys, tests):
    ran = run_trial(part, *keys.split(), only=tests)
    assert {test.outcome for test in ran.tests if test.message != "deselected"} == {"pass"}, (
        ran.complaints
    )


@pytest.mark.parametrize(("part", "seed"), [("CN90C4S40", 5), ("CN90C8S35", 10), ("CN91C4S48", 7)])
def test_good_parts_pass_both_plans_on_the_other_instruments_within_the_uncertainties(part, seed):
    case, tally = Case(part, seed), Tally()
    assert SMUS[0] not in str(case.sim) and SCOPES[0] not in str(case.sim)
    tally.add(case, *run_case(case))
    assert tally.problems == []
    assert tally.coverage >= 0.93
    assert max(tally.widest.values()) <= 0.25


def test_the_smallest_rig_ends_partial_and_says_which_role_each_test_needs():
    ran = run_trial("CN90C8S35", "wiring=minimal")
    assert ran.state["violations"] == []
    assert (ran.run.verdict, ran.run.details["pins_checked"]) == ("partial", ["COM0", "SEG0"])
    roles = {
        "standby_current": "vlcd", "operating_current": "vlcd", "power_modes": "vlcd",
        "contrast": "vlcd", "every_pin": "switch", "on_resistance": "pin",
        "input_current": "pin and switch", "input_high_level": "logic_high",
        "input_low_level": "logic_low", "supply_corners": "vlcd", "power_order": "vlcd",
    }  # fmt: skip
    missing = {test.name[5:]: test.message for test in ran.tests if test.outcome != "pass"}
    assert all(f"needs the {roles[name]} role" in why for name, why in missing.items()), missing
    assert {"operating_current", "every_pin", "on_resistance", "input_low_level"} <= set(missing)
    assert ran.readings("operating_current")[0].verdict == "info"


def test_a_part_that_cannot_read_ddram_is_judged_by_its_pins():
    keys = ["ddram_read=0", "wiring=four-probes"]
    assert run_trial("CN90C8S35", *keys, plan="production").run.verdict == "pass"
    bad = run_trial("CN90C8S35", *keys, "stuck_bit=SEG1/COM5:0", only="march")
    assert "SEG1/COM5 is 0, expected 1" in bad.complaints


def test_a_part_on_the_older_datasheets_rates_is_said_to_be(monkeypatch):
    from hilbench.sim.chip.specimen import Specimen

    def older(part):
        part.frame_hz, part.blink_hz = [80, 130, 64, 200], [0] * 8

    monkeypatch.setattr(Specimen, "_draw_oscillator", older)
    assert (
        "older edition" in run_trial("CN91C4S96", "wiring=minimal", only="frame_rates").complaints
    )


@pytest.mark.parametrize(
    ("wiring", "key", "said"),
    [
        ("full", "short=SEG3+SEG13", "SEG3 is shorted to SEG13"),
        ("full", "swap=SEG0+SEG30", "SEG30 carries the signal of SEG0"),
        ("full", "swap=COM0+COM2", "COM0 carries the signal of COM2"),
        ("full", "open_pin=COM0", "COM0 is open"),
        ("four-probes", "swap=SEG1+SEG21", "no probe reaches SEG21"),
    ],
)
def test_production_names_a_fault_between_pins_however_far_apart(wiring, key, said):
    ran = run_trial("CN90C4S40", f"wiring={wiring}", key, plan="production")
    assert ran.run.verdict == "fail"
    assert said in ran.complaints


@pytest.mark.parametrize("hertz", [5, 8, 12])
def test_a_slow_oscillator_fails_the_part_and_not_the_rig(hertz):
    keys = ["wiring=four-probes", f"frame_hz={hertz}"]
    ran = run_trial("CN90C8S35", *keys, plan="production", serial="S0")
    assert (ran.run.verdict, ran.readings("frame_frequency")[0].verdict) == ("fail", "fail")


def test_a_part_that_takes_a_second_to_stop_is_waited_for():
    ran = run_trial("CN90C8S35", "frame_hz=1")
    assert (ran.run.verdict, ran.readings("frame_frequency")[0].verdict) == ("fail", "fail")
