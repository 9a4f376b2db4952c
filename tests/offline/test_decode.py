"""Expected fields are from the datasheets' command tables, and bytes from public firmware."""

import json

import pytest

from hilbench.chips.catalog import load_chip
from hilbench.errors import UsageError
from hilbench.offline.decode import Transfer, explain
from hilbench.offline.pasted import read_pasted
from tests.offline.commands import run


def explained(part, text):
    return explain(load_chip(part), read_pasted(text).transfers)


def test_json_gives_registers_pixels_and_warnings():
    result = run("decode", "--chip", "cn91c4s48", "EA BE F0 FC | E8 00 9C", "--json")
    found = json.loads(result.stdout)
    assert found["registers"] == {"FR": 3, "LF": 1, "SR": 2, "EVR": 8} | dict.fromkeys(
        ["EN", "AON", "AOFF", "BLK", "ULP"], 0
    )
    assert found["pixels"] == {"SEG0": [1, 0, 0, 1], "SEG1": [1, 1, 0, 0]}
    assert [c["name"] for c in found["commands"]][:4] == ["ICSET", "DISCTL", "BLKCTL", "APCTL"]
    assert len(found["warnings"]) == 3


def test_the_terminal_lists_commands_and_draws_the_pixels():
    printed = run("decode", "--chip", "CN91C4S48", "C8", "E8", "03", "80").stdout
    assert "MODSET" in printed
    assert "EN=1" in printed
    assert "SEG    3  4\nCOM0   #  .\nCOM1   .  ." in printed


@pytest.mark.parametrize(
    ("part", "text", "registers", "segs"),
    [
        ("CN91C4S96", "D8 | E8 00" + " 11" * 16, {"ULP": 1, "EN": 1}, range(32)),
        ("CN91C4S48", "A2|C8|E0|E8|F0|F8|00" + " 11" * 15, {"SR": 2, "EN": 1}, range(30)),
        ("CN90C8S35", "E0 C7 F8 F5 | 00" + " 11" * 34, {"EVR": 7, "LF": 1, "SR": 0}, range(34)),
        ("CN91C4S96", "C8 | E9 1E 11 | ED 80", {"EN": 1}, range(94, 96)),
        ("CN90C4S40", "C8 EC | 01 11 | 48 11", {"EN": 1}, range(33, 37)),
    ],
)
def test_sound_firmware_gets_no_warning(part, text, registers, segs):
    found = explained(part, text)
    assert found.warnings == []
    assert registers.items() <= found.registers.items()
    assert list(found.pixels) == [f"SEG{n}" for n in segs]


@pytest.mark.parametrize(
    ("part", "text", "warning"),
    [
        ("CN90C4S40", "C8 FC", "EVR[3]"),
        ("CN90C4S40", "C8 BC", "fastest frame rate here, 130 Hz"),
        ("CN90C4S40", "C8 E9", "external clock"),
        ("CN91C4S96", "E9 C8", "P6"),
        ("CN91C4S48", "CC", "1/2 bias"),
        ("CN91C4S48", "C8 F1", "0.3 Hz"),
        ("CN91C4S48", "C8 EC 1F 00", "3Fh is out of range"),
        ("CN91C4S48", "C8 EC 10 00", "30h is out of range"),
        ("CN90C8S35", "F5 22 00 00", "past SEG34"),
        ("CN91C4S96", "C8 EC 00 00 | 00 00", "Stale P5"),
        ("CN91C4S96", "C8 E9 00 00 | 00 00", "Stale P6"),
        ("CN90C8S35", "00 FF", "send F5"),
        ("CN91C4S48", "C8 EA 00 FF", "off at the end"),
        ("CN91C4S48", "C8 F9 00 FF", "AOFF is still set"),
        ("CN90C8S35", "F3 F5", "reset alone, as F2"),
        ("CN90C8S35", "F5 FC", "no command"),
    ],
)
def test_each_trap_gets_its_one_warning(part, text, warning):
    (found,) = explained(part, text).warnings
    assert warning in found


def test_an_address_byte_left_in_is_pointed_out():
    assert "address byte" in explained("CN91C4S48", "7C C8").warnings[0]


def test_an_address_out_of_range_writes_seg0_and_a_reset_keeps_it():
    assert list(explained("CN90C8S35", "30 81 | F2").pixels.items()) == [
        ("SEG0", [1, 0, 0, 0, 0, 0, 0, 1])
    ]


def test_a_register_read_is_split_into_its_fields():
    steps = explain(load_chip("CN91C4S48"), [Transfer(b"\xec\x91"), Transfer(b"\x6c", True)]).steps
    assert steps[-1].fields == {"FR": 1, "SR": 2, "LF": 1, "EN": 1, "AON": 0, "AOFF": 0}


@pytest.mark.parametrize("text", ["ea 0b|00", "{0xEA, 0xB}; {0x00}", "EAh 0Bh\n| 00 |", "EA0B|00"])
def test_bytes_may_be_spelt_as_in_source_code(text):
    assert [each.data for each in read_pasted(text).transfers] == [b"\xea\x0b", b"\0"]


@pytest.mark.parametrize("text", ["", " | ", "EA G1", "124", "E"])
def test_what_is_not_hex_bytes_is_refused(text):
    with pytest.raises(UsageError, match="EA BE"):
        read_pasted(text)
