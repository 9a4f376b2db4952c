"""What the fixture adds is taken out, or is a rig error. It never fails or passes a part."""

import re

import pytest

from benchmarks.harness import run_trial
from hilbench.bench.measure.harness import Capacitances, charge_per_period
from hilbench.chips.catalog import load_chip
from hilbench.sim.rig import VirtualRig
from hilbench.sim.settings import parse_pairs
from tests.rigs import open_rig, seed_where

pytestmark = pytest.mark.slow

FLOATING = seed_where("CN90C8S35", display_off_level="floating")
LIMITS = {"CN90C8S35": 10e-6, "CN91C4S96": 20e-6, "CN90C4S40": 20e-6, "CN91C4S48": 20e-6}


def on_edited_rig(folder, part, keys, edit, **options):
    with VirtualRig(part, parse_pairs(keys)) as rig:
        (file := folder / "rig.toml").write_text(re.sub(*edit, rig.rig_file()), encoding="utf-8")
        return run_trial(part, rig=str(file), **options)


@pytest.mark.parametrize(
    ("part", "farads", "checkerboard", "all_on"),
    [
        # Coulombs a frame in frame inversion for 1 F and 1 V, from a model written apart.
        ("CN91C4S96", Capacitances(to_ground=1), 115, 51),
        ("CN91C4S96", Capacitances(between=1), 389, 10),
        ("CN91C4S96", Capacitances(pixel=1), 704, 576),
        ("CN90C8S35", Capacitances(to_ground=1), 77, 24),
        ("CN90C8S35", Capacitances(between=1), 262, 23),
        ("CN90C8S35", Capacitances(pixel=1), 737, 376),
    ],
)
def test_the_charge_of_a_harness(part, farads, checkerboard, all_on):
    chip = load_chip(part)
    pins = {"wired": chip.pins(), "bonded": chip.pins()}
    for picture, expected in ((chip.checkerboard(), checkerboard), (chip.blank(lit=True), all_on)):
        found = charge_per_period(chip, picture, (1, 2), farads, **pins) / 2
        assert found == pytest.approx(expected, rel=0.02, abs=0.6)


@pytest.mark.parametrize(
    ("part", "keys"),
    [
        ("CN90C8S35", ["pin_capacitance=90e-12", "seed=1"]),
        ("CN90C8S35", ["pin_capacitance=150e-12", "crosstalk=50e-12", "seed=2", "ddram_read=0"]),
        ("CN91C4S96", ["pin_capacitance=150e-12", "crosstalk=50e-12", "seed=3"]),
        ("CN90C4S40", ["pin_capacitance=90e-12", "seed=4"]),
        ("CN91C4S48", ["wiring=board", "panel_capacitance=50e-12", "seed=5"]),
    ],
)
async def test_the_wires_current_is_not_the_parts(part, keys):
    async with open_rig(part, *keys) as rig:
        await rig.dut.write_pixels(rig.chip.checkerboard())
        await rig.dut.configure(rig.chip.operating_mode, en=1)
        currents, truth = await rig.bench.currents(), rig.control.truth()
        name = "lcd_current" if part == "CN90C8S35" else "operating_current"
        reading = currents.lcd if part == "CN90C8S35" else currents.supply
        assert abs(reading.value - truth[name]) <= reading.uncertainty < LIMITS[part] / 3
        again = await rig.bench.total_current() - await rig.bench.total_current()
        assert abs(again.value) <= again.uncertainty < 0.1e-6


async def test_a_panel_stays_in_the_current_of_a_part_whose_limit_includes_it():
    async with open_rig("CN90C4S40", "wiring=board", "panel_capacitance=50e-12") as rig:
        await rig.dut.write_pixels(rig.chip.checkerboard())
        await rig.dut.configure(rig.chip.operating_mode, en=1)
        extra = (await rig.bench.supply_current()).value - rig.control.truth()["operating_current"]
        assert 2.5e-6 < extra < 4.5e-6  # 264 × 50 pF × 3.3 V × 65 to 80 Hz, and a few more SEGs


@pytest.mark.parametrize("seed", range(3))
def test_a_part_beyond_the_uncertainty_still_fails_behind_a_large_harness(seed):
    keys = ("pin_capacitance=90e-12", "lcd_current=11.8e-6", f"seed={seed}")
    ran = run_trial("CN90C8S35", *keys, only="operating_current")
    [reading] = ran.readings("lcd_current")
    assert (reading.verdict, reading.uncertainty < 1.8e-6) == ("fail", True)


@pytest.mark.parametrize(
    ("keys", "edit", "said"),
    [
        ([], (r"crosstalk = .*", "crosstalk = 200e-12"), "the wiring alone should take"),
        (["pin_capacitance=500e-12"], ("^$", ""), "too uncertain for a limit of 10 µA"),
    ],
)
def test_a_harness_that_cannot_be_allowed_for_is_a_rig_error(tmp_path, keys, edit, said):
    ran = on_edited_rig(tmp_path, "CN90C8S35", keys, edit, only="operating_current")
    assert (ran.run.verdict, said in ran.complaints) == ("error", True)


@pytest.mark.parametrize("stated", [True, False])
@pytest.mark.parametrize(("amps", "verdict"), [(0.9e-6, "pass"), (1.1e-6, "fail")])
def test_a_large_capacitor_is_waited_out(tmp_path, amps, verdict, stated):
    keys = ["decoupling=10e-6", "absorption=0.02", "wiring=minimal", f"standby_current={amps}"]
    edit = ("decoupling = .*", r"\g<0>" if stated else "decoupling = 3e-6")
    ran = on_edited_rig(tmp_path, "CN91C4S48", keys, edit, only="standby_current")
    assert [reading.verdict for reading in ran.readings("standby_current")] == [verdict] * 2
    for reading in ran.readings("standby_current"):
        assert abs(reading.value - amps) <= reading.uncertainty < 0.08e-6


@pytest.mark.parametrize("mains", [50, 60])
@pytest.mark.parametrize(("part", "seed"), [("CN91C4S48", "seed=1"), ("CN90C8S35", FLOATING)])
@pytest.mark.parametrize(("offset", "verdict"), [(0.02, "pass"), (0.08, "fail"), (-0.08, "fail")])
def test_hum_and_ground_move_no_verdict(part, seed, mains, offset, verdict):
    keys = ("hum=0.4", "ground_offset=0.15", "ground_loop=0.025", f"mains={mains}", seed)
    only = "test_waveforms or test_display_off"
    ran = run_trial(part, *keys, f"dc_offset={offset}", "wiring=four-probes", only=only)
    assert {each.verdict for each in ran.readings("dc_offset")} == {verdict}
    assert {each.verdict for each in ran.readings() if each.parameter != "dc_offset"} <= {
        "pass",
        "info",
    }
    assert max(abs(each.value) for each in ran.readings("off_level")) < 0.03


@pytest.mark.parametrize(
    ("part", "keys", "said"),
    [
        ("CN91C4S48", ["ground_loop=0.05"], "A ground loop puts"),
        ("CN91C4S48", ["ground_loop=0.4"], "A ground loop puts"),
        ("CN90C8S35", ["ground_loop=0.15", FLOATING], "A ground loop puts"),
        ("CN91C4S48", ["hum=2"], "of mains hum"),
        ("CN91C4S48", ["hum=4"], "of mains hum"),
        ("CN91C4S48", ["ground_offset=0.6"], "ground clip"),
    ],
)
def test_too_much_interference_is_a_rig_error(part, keys, said):
    ran = run_trial(part, *keys, "wiring=four-probes", plan="production")
    assert (ran.run.verdict, said in ran.complaints) == ("error", True)
    assert "fail" not in {test.outcome for test in ran.tests}


@pytest.mark.parametrize(
    ("part", "pin", "keys"),
    [
        ("CN91C4S48", "SEG17", []),
        ("CN90C8S35", "SEG17", ["crosstalk=50e-12", "hum=0.4"]),
        ("CN90C8S35", "COM0", ["crosstalk=50e-12"]),
        ("CN91C4S96", "SEG0", ["wiring=board"]),
        ("CN90C4S40", "COM0", ["wiring=minimal", "hum=0.4"]),
    ],
)
def test_a_bad_contact_fails_with_advice_to_reseat(part, pin, keys):
    ran = run_trial(part, f"bad_contact={pin}", *keys, plan="production", only="every_pin")
    assert ran.run.verdict == "fail"
    assert re.search(f"{pin} (is|may be) open.*reseat and retest", ran.complaints)
