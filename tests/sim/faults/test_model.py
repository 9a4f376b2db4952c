"""The enumerated fault model is complete, is accepted, and shows at the pins."""

import re
from contextlib import closing
from functools import cache

import pytest

from hilbench.sim.chip.specimen import Specimen
from hilbench.sim.faults import fault_classes
from hilbench.sim.settings import SettingsError, parse_pairs, read_settings
from tests.sim.faults.hurried import STRONG_PULL_UP
from tests.sim.faults.observer import observations
from tests.sim.hands import PARTS, S35, S40, S48, S96, Hands

pytestmark = pytest.mark.slow


@cache
def good_part(chip, pin):
    with closing(Hands(chip, pull_up=STRONG_PULL_UP)) as rig:
        return [same for _, same in observations(rig, pin)]


def shows(chip, setting):
    """Return whether the part differs from the same part without this setting."""
    pin = next(iter(re.findall(r"(?:SEG|COM)\d+", setting)), "SEG0")
    with closing(Hands(chip, pull_up=STRONG_PULL_UP, **parse_pairs([setting]))) as rig:
        pairs = zip(observations(rig, pin), good_part(chip, pin), strict=True)
        return any(seen != same for (seen, _), same in pairs)


@pytest.mark.parametrize("chip", PARTS)
def test_every_setting_is_accepted_and_belongs_to_one_class(chip):
    classes = fault_classes(chip)
    settings = [setting for found in classes for setting in found.settings]
    assert len(set(settings)) == len(settings)
    assert len({found.name for found in classes}) == len(classes)
    for setting in settings:
        assert len(read_settings(chip, parse_pairs([setting])).part) == 1
    for found in classes:
        given = read_settings(chip, parse_pairs([found.settings[-1]]))
        assert Specimen(given.chip, 0, "1", given.part).sheet.name == chip


@pytest.mark.parametrize("chip", [S35, S48])
def test_a_part_with_no_defect_shows_nothing(chip):
    assert not shows(chip, "nack_rate=0")


@pytest.mark.parametrize(
    "chip", [S48, *(pytest.param(chip, marks=pytest.mark.slow) for chip in (S35, S40, S96))]
)
def test_the_last_member_of_each_class_shows_at_the_pins(chip):
    sample = [found.settings[-1] for found in fault_classes(chip)]
    assert [setting for setting in sample if not shows(chip, setting)] == []


@pytest.mark.parametrize(
    ("chip", "pins", "pixels", "register_bits", "address_lines"),
    [(S40, 44, 160, 13, 6), (S35, 43, 280, 13, 6), (S48, 52, 192, 13, 6), (S96, 100, 384, 13, 7)],
)
def test_the_walk_reaches_the_whole_part(chip, pins, pixels, register_bits, address_lines):
    sizes = {found.name: len(found.settings) for found in fault_classes(chip)}
    assert (sizes["pin open"], sizes["pins shorted"]) == (pins, pins - 1)
    assert sizes["pixel stuck"] == sizes["cell leaky"] == 2 * pixels
    assert sizes["register bit stuck"] == 2 * register_bits
    assert sizes["address line stuck"] == 2 * address_lines
    # Codes 4 to 7 all blink at 1 Hz, which leaves 22 of the 28 pairs.
    assert sizes.get("blink codes swapped") == (None if chip == S35 else 22)
    assert ("input threshold wrong at a supply corner" in sizes) == (chip == S35)


def test_an_unknown_chip_is_refused():
    with pytest.raises(SettingsError, match="Choose from CN90C4S40"):
        fault_classes("CN99")
