"""Byte sequences from the datasheets and from published firmware."""

import pytest

from tests.sim.hands import PARTS, S35, S40, S48, S96, SEGS, START, STOP, put


# REG2 is FR FR SR SR LF EN AON AOFF. REG1 is BLK and REG3 is ULP and EVR; on 8 COMs REG1 is EVR.
@pytest.mark.parametrize(
    ("chip", "sent", "registers"),
    [
        (S40, "", [0, 0b00100000, 0]),
        (S35, "", [0, 0b00101000]),
        (S96, "D8", [0, 0b00100100, 0x10]),
        (S96, "D8 | FA", [0, 0b00100110, 0x10]),
        (S96, "D8 | FA | F9", [0, 0b00100101, 0x10]),
        (S48, "A2 | C8 | E0 | E8 | F0 | F8", [0, 0b00100100, 0]),
        (S40, "EA F0 C0 BC", [0, 0b11001000, 0]),
        (S40, "3C | 48", [0, 0b11001100, 0]),
        (S48, "FC E5 F3", [3, 0b00100000, 13]),
        (S48, "E5 F3 C8 | EA", [0, 0b00100000, 0]),
        (S35, "E0 C7 F8 F5", [7, 0b00001100]),
        (S35, "E0 C7 F8 F5 | F4", [7, 0b00001000]),
        (S35, "CA | F2 E2 C0 00 FF | F1", [0, 0b00100100]),  # section 18
    ],
)
def test_commands_set_the_registers(hands, chip, sent, registers):
    rig = hands(chip).power()
    assert rig.send(sent)
    assert rig.registers() == registers
    assert rig.violations == []


@pytest.mark.parametrize("chip", PARTS)
def test_reset_keeps_ddram_and_power_up_scrambles_it(hands, chip):
    rig, picture = hands(chip).power(), bytes(range(SEGS[chip] // 2))
    rig.send("00" + picture.hex() + ("| F2" if chip == S35 else "| EA"))
    assert rig.fetch("80", len(picture)) == picture
    rig.source("vlcd", 0)
    rig.source("vdd", 0)
    rig.wait(0.03)
    assert rig.power().fetch("80", len(picture)) != picture


def test_icset_latches_the_high_address_bits_for_adset(hands):
    rig = hands(S96).power()
    rig.send("E8 00" + "00" * 48 + "| EC 01 12 | E9 00 34 | 02 56")
    memory = rig.fetch("E8 80", 48).hex()
    assert memory == "0" * 0x21 + "12" + "0" * 0x1D + "3456" + "0" * 0x1C


@pytest.mark.parametrize(("chip", "address"), [(S40, "EC 0C"), (S48, "E9 05"), (S35, "25")])
def test_an_address_out_of_range_loads_zero(hands, chip, address):
    rig = hands(chip).power()
    rig.send(f"00 00 | {address} 5A")
    assert rig.fetch("80" if chip == S35 else "E8 80") == b"\x5a"


def test_stop_inside_a_command_cancels_it(hands):
    rig = hands(S96).power()
    rig.mpsse(START + put(0x7C) + bytes((0x13, 5, 0xC8)) + STOP, 1)
    assert rig.registers()[1] == 0b00100000


def test_the_eight_com_part_gives_one_register_a_read(hands):
    assert hands(S35).power().fetch("A4", 2) == bytes((0b00101000, 0xFF))


def test_only_address_3e_is_acknowledged(hands):
    rig = hands(S96).power()
    assert [address for address in range(128) if rig.send("", address << 1)] == [0x3E]


@pytest.mark.parametrize(("rise", "off"), [(5e-3, 0.005), (20e-6, 0.05)])
def test_a_short_pause_or_slow_rise_spoils_the_eight_com_power_on_reset(hands, rise, off):
    rig = hands(S35)
    rig.source("vdd", 3.3)
    rig.source("vdd", 0, settle=off)
    rig.source("vdd", 3.3, limit=rise)
    assert not rig.send("F2")  # this ends in the STOP that section 19 asks for
    assert rig.send("F2")
    assert rig.registers() == [0, 0b00101000]


def test_a_stuck_bit_reads_back_stuck(hands):
    rig = hands(S96, stuck_bit="seg17/com2:1").power()
    rig.send("E8 10 00")
    assert rig.fetch("90") == bytes((0b0010,))


def test_nack_rate_refuses_that_share_of_bytes(hands):
    rig = hands(S96, nack_rate=0.5).power()
    assert 20 <= sum(rig.send("") for _ in range(100)) <= 80


@pytest.mark.parametrize(("vdd", "works"), [(2.9, False), (3.1, True)])
def test_the_part_is_silent_below_min_vdd(hands, vdd, works):
    assert hands(S96, min_vdd=3).power(vdd).send("EA") == works


@pytest.mark.parametrize(("limit", "works"), [(73e3, False), (77e3, True)])
def test_the_part_loses_a_clock_above_max_scl_hz(hands, limit, works):
    assert hands(S96, max_scl_hz=limit).power().send("EA") == works


@pytest.mark.parametrize(
    ("keys", "role", "volts", "works"),
    [
        ({}, "logic_high", 0.8 * 3.3, True),
        ({"vih": 2.56}, "logic_high", 0.8 * 3.3, True),
        ({"vih": 2.72}, "logic_high", 0.8 * 3.3, False),
        ({}, "logic_low", 0.2 * 3.3, True),
        ({"vil": 0.68}, "logic_low", 0.2 * 3.3, True),
        ({"vil": 0.64}, "logic_low", 0.2 * 3.3, False),
    ],
)
def test_a_write_at_test_levels_lands_only_within_the_thresholds(hands, keys, role, volts, works):
    rig, relay = hands(S96, **keys).power(), {"logic_high": 110, "logic_low": 111}[role]
    rig.source(role, volts)
    rig.relay(relay)
    rig.send("E5")
    rig.relay(relay, closed=False)
    assert rig.registers()[2] == (5 if works else 0)
    assert rig.violations == []


def test_fitted_chooses_what_is_in_the_socket(hands):
    assert not hands(S96, fitted="none").power().send("EA")
    rig = hands(S96, fitted="cn91c4s48").power()
    rig.send("E8 00 5A")
    assert rig.fetch("ED 80") == b"\x5a"  # 60h is out of that part's range
