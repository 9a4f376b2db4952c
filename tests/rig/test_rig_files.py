"""Rig files: the examples, the ways they are saved, and their mistakes. None is connected to."""

import re
from datetime import date

import pytest

from hilbench.errors import UsageError
from hilbench.files.schema import Section
from hilbench.files.text import read_text
from hilbench.rig import rigfile
from hilbench.rig.setup import chips_for, parse_rig
from hilbench.rig.wiring import Wiring
from hilbench.run.options import bundled
from tests.files.saving import SAVED

FIXTURES = bundled("fixtures")
MINIMAL = (FIXTURES / "minimal.toml").read_text(encoding="utf-8")
FULL = (FIXTURES / "full.toml").read_text(encoding="utf-8")


def load(path):
    return parse_rig(read_text(path), str(path))


def wiring(name):
    (chip,) = chips_for(str(FIXTURES / name), None)
    return Wiring(load(FIXTURES / name), chip, name)


def changed(text, old, new):
    assert old in text
    return parse_rig(text.replace(old, new, 1), "rig.toml")


@pytest.mark.parametrize("name", ["minimal.toml", "full.toml", "board.toml"])
def test_an_example_names_only_documentation_addresses(name):
    rig = wiring(name).file
    assert not rig.simulated
    assert all(each.resource.startswith("TCPIP::192.0.2.") for each in rig.instruments.values())


def test_the_minimal_example_has_one_smu_and_two_probes():
    minimal = wiring("minimal.toml")
    assert (list(minimal.file.roles.sources), minimal.probed) == (["vdd"], ["COM0", "SEG0"])


def test_the_full_example_is_wired_as_the_virtual_rig_is():
    full, virtual = wiring("full.toml"), load(FIXTURES / "sim.toml")
    assert not full.lacks("every_pin", "bus_lift", "bus_probes", *rigfile.SOURCE_ROLES)
    for table in ("probes", "muxes", "relays"):
        assert getattr(full.file, table) == getattr(virtual, table)


def test_the_board_example_has_a_panel_a_load_and_neighbours():
    board = wiring("board.toml").file.board
    assert (board.panel, board.other_current, board.other_addresses) == (True, 1.8e-6, (0x48, 0x50))


@pytest.mark.parametrize("how", SAVED)
def test_a_rig_file_reads_the_same_however_it_is_saved(tmp_path, how):
    name = {"gbk": "一号测试台", "windows-1252": "Prüfstand 1"}.get(how, "Prüfstand 一号")
    (tmp_path / "rig.toml").write_bytes(SAVED[how](MINIMAL.replace("bench-1", name)))
    rig = load(tmp_path / "rig.toml")
    assert rig.station.name == name
    assert rig == changed(MINIMAL, "bench-1", name)


def test_keys_names_and_pins_may_be_in_any_letter_case():
    shouted = re.sub(r"^\[.*\]|^\w+ =", lambda found: found[0].upper(), FULL, flags=re.MULTILINE)
    for old in ('"relays:101"', '"supplies"', "ftdi://"):
        shouted = shouted.replace(old, old.upper())
    assert changed(shouted, '"SEG1"', '"seg1"') == parse_rig(FULL, "rig.toml")


def test_blanks_pasted_from_a_web_page_are_blanks():
    assert changed(MINIMAL, "pull_up = 2200", "pull_up\u00a0=\u30004700").adapter.pull_up == 4700


@pytest.mark.parametrize("due", ["2030-01-31", '"2030-01-31"'])
def test_a_date_may_be_quoted(due):
    rig = changed(MINIMAL, "# calibration_due = 2030-01-31", f"calibration_due = {due}")
    assert rig.instruments["smu"].calibration_due == date(2030, 1, 31)


def test_a_range_of_pins_runs_either_way_and_keeps_later_channels_in_place():
    table = '[muxes.a]\ninstrument = "smu"\nslot = 1\npins = ["SEG2-SEG0", "", "com0-com1"]\n'
    rig = changed(MINIMAL, "[roles]", f'{table}[roles]\nswitch = "smu"')
    assert rig.muxes["a"].pins == ("SEG2", "SEG1", "SEG0", "", "COM0", "COM1")


def test_a_1x_probe_has_the_scope_inputs_impedance_unless_told():
    assert changed(MINIMAL, "ratio = 10\nimpedance = 10e6", "Ratio = 1").probes[0].impedance == 1e6
    assert changed(MINIMAL, "ratio = 10\n", "ratio = 1\n").probes[0].impedance == 10e6


@pytest.mark.parametrize(
    ("text", "old", "new", "message"),
    [
        (
            MINIMAL,
            "pull_up",
            "pullup",
            'adapter has the unknown key "pullup". Did you mean "pull_up"?',
        ),
        (MINIMAL, "2200", "2,2", "not valid TOML: .*line 16.*decimal point"),
        (MINIMAL, "2200", "2.2", "adapter.pull_up is 2.2. .* greater than or equal to 500"),
        (MINIMAL, "2200", "nan", "adapter.pull_up is nan"),
        (MINIMAL, '232h/1"', '232h/?"', 'adapter.url is .*Write "ftdi://ftdi:232h/1"'),
        (MINIMAL, 'scope = "scope"', "", "roles.scope is missing. Add it"),
        (MINIMAL, 'vdd = "smu"', 'vdd = "smu2"', 'roles.vdd names .*"smu2".*Did you mean "smu"'),
        (MINIMAL, '"SEG0"', '"S0"', r'probes\[2\].pin names the pin "S0". Use COM0'),
        (MINIMAL, '"COM0"', '"SEG1"', "probes has none on a COM pin"),
        (MINIMAL, "channel = 2\n", "channel = 1\n", "probes use the scope channel 1 twice"),
        (MINIMAL, 'vlcd = "vdd"', "", "VLCD needs exactly one source"),
        (MINIMAL, "192.0.2.20", "192.0.2.10", "instruments use the resource .* twice"),
        (
            MINIMAL,
            "[instruments.smu]\nresource",
            "[instruments]\nsmu",
            "instruments.smu must be a table",
        ),
        (
            MINIMAL,
            "[roles]",
            "[board]\nother_addresses = 72\n[roles]",
            "board.other_addresses must be a list",
        ),
        (FULL, '"relays:102"', '"relays:101"', "the wiring uses the relay relays:101 twice"),
        (FULL, '"relays:102"', '"102"', r'probes\[2\].relay is "102". Write a relay as'),
        (FULL, 'mux = "A"', 'mux = "D"', r'probes name the mux "d". Define \[muxes.d\]'),
        (FULL, '["mux", "relays"]', '"mux"', 'roles.switch lacks "relays"'),
        (
            FULL,
            '"supplies", channel = 2',
            '"supplies"',
            "roles use the SMU channel supplies:1 twice",
        ),
    ],
    ids=lambda value: value[:20],
)
def test_a_mistake_is_named_with_file_key_and_remedy(text, old, new, message):
    with pytest.raises(UsageError, match=f"^rig.toml: {message}"):
        changed(text, old, new)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "is empty"),
        (b"#" * 1_000_001, "over the 1 MB allowed"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "is not text .* Save it as UTF-8"),
    ],
    ids=["empty", "huge", "binary"],
)
def test_what_is_no_rig_file_is_refused(tmp_path, content, message):
    (tmp_path / "rig.toml").write_bytes(content)
    with pytest.raises(UsageError, match=f"rig.toml .*{message}"):
        load(tmp_path / "rig.toml")


def test_the_manual_has_every_key():
    manual = (FIXTURES.parent / "docs/rig-file.md").read_text(encoding="utf-8")
    tables = [each for each in Section.__subclasses__() if each.__module__ == rigfile.__name__]
    keys = {key for table in tables for key in table.model_fields}
    assert len(keys) > 40
    assert [key for key in keys if not re.search(rf"`\[*{key}[`\].]", manual)] == []
