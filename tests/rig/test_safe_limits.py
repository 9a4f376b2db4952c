"""What a board and a bus allow. The bounds come from the datasheets' tables."""

import pytest

from hilbench.chips.catalog import load_chip
from hilbench.errors import UsageError
from hilbench.rig.safe_limits import supply_range
from hilbench.rig.setup import parse_rig
from hilbench.run.options import bundled

MINIMAL = (bundled("fixtures") / "minimal.toml").read_text(encoding="utf-8")


def allowed(part, *, adapter="", board=None, ito=0):
    text = MINIMAL.replace("pull_up = 2200", "").replace("bus_capacitance = 80e-12", adapter)
    text = text.replace("[part]", f"[part]\nito_resistance = {ito}")
    text += "" if board is None else f"[board]\n{board}"
    return supply_range(parse_rig(text, "rig.toml"), load_chip(part), "rig.toml")


@pytest.mark.parametrize(
    ("part", "keys", "low", "high"),
    [
        ("CN91C4S48", {}, 2.5, 5.5),
        ("CN91C4S48", {"board": ""}, 3.3, 3.3),
        ("CN91C4S48", {"board": "other_addresses = [0x48]"}, 3.3, 3.3),
        ("CN91C4S48", {"board": "max_vdd = 3.6"}, 3.3, 3.6),
        ("CN91C4S48", {"board": "max_vdd = 3.0"}, 3.0, 3.0),
        ("CN91C4S48", {"board": "min_vdd = 4.5\nmax_vdd = 5.25"}, 4.5, 5.25),
        ("CN91C4S48", {"adapter": "level_shifter = false"}, 3.1, 4.0),
        ("CN90C4S40", {"adapter": "level_shifter = false"}, 3.1, 4.57),
        ("CN90C8S35", {"adapter": "level_shifter = false"}, 3.1, 5.0),
        ("CN90C8S35", {"adapter": "level_shifter = false", "board": "max_vdd = 3.6"}, 3.3, 3.6),
        ("CN91C4S48", {"ito": 200}, 2.5, 5.5),
        ("CN91C4S48", {"ito": 500}, 2.5, 3.58),
        ("CN91C4S48", {"ito": 1000, "adapter": "sda_threshold = 2.0"}, 2.5, 5.5),
    ],
)
def test_the_range_of_vdd(part, keys, low, high):
    found = allowed(part, **keys)
    assert (found.nearest(2.5), found.nearest(5.5)) == (low, high)
    assert not found.refusal(0, 0)


def test_a_refusal_names_the_key_that_sets_the_bound():
    board = allowed("CN90C8S35", board="max_vdd = 3.6")
    assert board.refusal(5.5, 5) == "needs VDD = 5.5 V, but board.max_vdd allows at most 3.6 V"
    assert "without min_vdd allows at least 3.3 V" in board.refusal(2.8, 2.8)
    assert "without max_vlcd allows at most 5 V" in board.refusal(3.3, 5.5)


@pytest.mark.parametrize(
    ("part", "keys", "said"),
    [
        ("CN90C4S40", {"adapter": "bus_capacitance = 165e-12"}, "allows 300 ns"),
        ("CN91C4S48", {"adapter": "bus_capacitance = 335e-12"}, "allows 1 µs"),
        ("CN91C4S48", {"adapter": "pull_up = 100e3\nbus_capacitance = 2e-9"}, "Fit pull-ups"),
        ("CN91C4S48", {"ito": 1000}, "SDA at 1.12 V"),
        ("CN91C4S48", {"board": "max_vdd = 1.8"}, "no VDD is safe"),
        ("CN91C4S48", {"board": "min_vdd = 3.6\nmax_vdd = 3.0"}, "no VDD is safe"),
        ("CN91C4S48", {"board": "min_vdd = 4.5", "adapter": "level_shifter = false"}, "no VDD"),
        ("CN91C4S48", {"board": "panel_capacitance = 1e-11"}, "Add panel = true"),
    ],
)
def test_a_rig_that_cannot_work_is_refused_as_it_loads(part, keys, said):
    with pytest.raises(UsageError, match=said):
        allowed(part, **keys)


@pytest.mark.parametrize(("part", "farads"), [("CN90C4S40", 160e-12), ("CN91C4S48", 325e-12)])
def test_a_bus_just_inside_the_rise_time_is_accepted(part, farads):
    assert allowed(part, adapter=f"bus_capacitance = {farads}").nearest(5.5) == 5.5
