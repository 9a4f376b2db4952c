"""The seed fixes the rig's own values and its noise, and the rig file states what a user knows."""

import tomllib
from dataclasses import asdict

import numpy as np
import pytest

from hilbench.sim.conditions import draw_conditions
from hilbench.sim.settings import RIG_NUMBERS, read_settings
from tests.sim.hands import S96

EFFECTS = "pin_capacitance crosstalk panel_capacitance hum ground_offset ground_loop absorption ito"


def drawn(**keys):
    return asdict(draw_conditions(read_settings(S96, {"realism": "field"} | keys)))


def rig_file(rig):
    return tomllib.loads(rig.rig.rig_file())


def test_the_ideal_rig_has_no_effect_and_states_none(hands):
    rig = hands(S96, realism="ideal")
    assert not any(rig.control.truth()[name] for name in EFFECTS.split())
    assert not rig_file(rig).keys() & {"fixture", "board"}


@pytest.mark.parametrize(
    ("wiring", "typical"),
    [
        ("full", {"pin_capacitance": 50e-12, "crosstalk": 20e-12, "panel_capacitance": 0}),
        ("four-probes", {"pin_capacitance": 24e-12, "crosstalk": 1e-12, "panel_capacitance": 0}),
        ("board", {"panel_capacitance": 10e-12, "ground_loop": 0.01, "absorption": 0.005}),
    ],
)
def test_the_field_draws_lie_around_the_typical_values(wiring, typical):
    rigs = [drawn(seed=seed, wiring=wiring) for seed in range(100)]
    means = {name: np.mean([rig[name] for rig in rigs]) for name in typical}
    assert means == pytest.approx(typical, rel=0.1, abs=0)
    assert {rig["mains"] for rig in rigs} == {50, 60}
    assert all(0.8 <= rig["read_threshold"] <= 1.5 and rig["hum"] > 0 for rig in rigs)


@pytest.mark.parametrize("realism", ["field", "ideal"])
@pytest.mark.parametrize("key", [*RIG_NUMBERS, "mains"])
def test_a_key_overrides_its_own_draw_and_no_other(realism, key):
    value = RIG_NUMBERS[key][1] if key in RIG_NUMBERS else 60
    assert drawn(realism=realism, **{key: value}) == drawn(realism=realism) | {key: value}


def test_realism_leaves_the_part_as_it_is(hands):
    ideal, field = (hands(S96, realism=name).circuit.part.truth() for name in ("ideal", "field"))
    assert ideal == field


def test_the_rig_file_states_capacitances_only_to_twenty_per_cent(hands):
    errors = []
    for seed in range(12):
        rig = hands(S96, realism="field", wiring="board", seed=seed)
        file, truth = rig_file(rig), rig.control.truth()
        stated = file["fixture"] | {"panel_capacitance": file["board"].pop("panel_capacitance")}
        errors += [value / truth[name] - 1 for name, value in stated.items()]
        assert file["board"] == {"panel": True, "max_vdd": 3.6, "min_vdd": 3.0}
        assert not any(word in rig.rig.rig_file() for word in ("hum", "ground", "mains", "absorp"))
    assert len(errors) == 36
    assert -0.2 < min(errors) < -0.1 < 0.1 < max(errors) < 0.2


def test_the_rig_file_states_what_the_user_fitted(hands):
    keys = {"decoupling": 10e-6, "ito": 1000, "pull_up": 10e3, "bus_capacitance": 70e-12}
    file = rig_file(hands(S96, wiring="direct", **keys))
    assert (file["part"]["decoupling"], file["part"]["ito_resistance"]) == (10e-6, 1000)
    del file["adapter"]["url"]
    assert file["adapter"] == {"pull_up": 10e3, "bus_capacitance": 70e-12, "level_shifter": False}


@pytest.mark.parametrize("miswire", ["supplies_swapped", "allseg", "no_shifter"])
def test_the_rig_file_hides_a_miswiring(hands, miswire):
    wrong, right = rig_file(hands(S96, miswire=miswire)), rig_file(hands(S96))
    for file in (wrong, right):
        del file["virtual"], file["instruments"], file["adapter"]["url"]
    assert wrong == right


def noise(rig, *unit):
    """Return the hum, the power-up DDRAM and the refused bytes of one insertion."""
    rig.control.insert(*unit)
    hum = rig.watch(1, 0.02, 4).round(4).tolist()
    rig.source("vdd", 3.3)
    refusals, ddram = [rig.send("EA") for _ in range(30)], list(rig.circuit.logic.cells)
    rig.source("vdd", 0, on=False)
    return hum, ddram, refusals


def test_seed_and_serial_replay_the_noise_and_a_retest_gets_new_noise(hands):
    one, other = (hands(S96, wiring="minimal", hum=0.2, nack_rate=0.3) for _ in range(2))
    first = noise(one, "A")
    assert noise(other, "B") != first
    assert noise(other, "A", 0) == first
    fresh = [noise(one, "A"), noise(hands(S96, wiring="minimal", hum=0.2, nack_rate=0.3), "A", 1)]
    assert all(new != old for retest in fresh for new, old in zip(retest, first, strict=True))


def test_a_negative_attempt_is_refused(hands):
    with pytest.raises(OSError, match="attempt from 0 up"):
        hands(S96).control.insert("A", -1)
