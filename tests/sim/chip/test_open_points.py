"""A good part may give any answer to a point that its datasheet leaves open."""

import numpy as np
import pytest

from hilbench.sim.chip.datasheets import DATASHEETS
from hilbench.sim.chip.specimen import Specimen
from tests.sim.hands import PARTS, S35, S48


@pytest.mark.parametrize("chip", PARTS)
def test_the_default_seed_gives_the_common_answers_for_every_serial(chip):
    common = {"line_inversion": "within a line", "display_off_hold": "driver"}
    if chip == S35:
        common |= {"read_length": "any"}
    else:
        common |= {"read_step": "two addresses", "blink_with_aon": "blinks"}
    for serial in range(50):
        assert common.items() <= Specimen(DATASHEETS[chip], 0, str(serial), {}).answers.items()


def test_forced_answers_move_nothing_else(hands):
    plain = hands(S48).control.truth()
    forced = hands(S48, answer="Blink_With_AON:none, read_step:one_address").control.truth()
    plain["answers"] |= {"blink_with_aon": "none", "read_step": "one address"}
    assert forced == plain


def test_blink_may_do_nothing_while_all_pixels_are_on(hands):
    rig = hands(S48, answer="blink_with_aon:none").power()
    for apctl, steady in (("FA", True), ("F8", False)):
        rig.send(f"00 FF | C8 F3 {apctl}")
        assert (rig.record("SEG0", 1, 2000) > 3).reshape(-1, 40).any(axis=1).all() == steady


def test_the_eight_com_part_may_give_one_byte_a_read(hands):
    rig = hands(S35, answer="read_length:one byte").power()
    rig.send("00 12 34")
    assert (rig.fetch("80", 2) + rig.fetch("81")).hex() == "12ff34"


def test_a_read_may_advance_one_address_a_byte(hands):
    rig = hands(S48, answer="read_step:one address").power()
    rig.send("00 12 34")
    assert rig.fetch("80", 3).hex() == "122334"


def test_a_pull_down_may_hold_the_pins_while_the_display_is_off(hands):
    rig = hands(S48, ron=3000, answer="display_off_hold:pull-down").power()
    rig.relay(104 + rig.tap("SEG0"))

    def ohms():
        volts = []
        for amps in (1e-6, -1e-6):
            rig.source("pin", amps, limit=3.3, mode="current")
            volts.append(rig.read("pin", 72 / rig.control.truth()["frame_hz"][0]).volts)
        return (volts[0] - volts[1]) / 2e-6

    assert 35e3 <= ohms() <= 65e3
    rig.send("C8 F9")
    assert ohms() == pytest.approx(3000, rel=0.01)


def test_line_inversion_may_change_polarity_between_lines(hands):
    answers = "line_inversion:between lines,first_polarity:COM low"
    rig = hands(S48, frame_hz=72, answer=answers).power()
    rig.send("00 80 | C8")
    com0, com1, seg0 = (rig.steps(pin, 8, 1 / 288) for pin in ("COM0", "COM1", "SEG0"))
    assert com0 / 1.1 == pytest.approx([0, 1, 2, 1, 3, 2, 1, 2], abs=0.06)
    for com, rms in ((com0, 0.5774), (com1, 0.3333)):
        assert np.sqrt(np.mean((com - seg0) ** 2)) / 3.3 == pytest.approx(rms, rel=0.025)
        assert np.mean(com - seg0) == pytest.approx(0, abs=0.02)
