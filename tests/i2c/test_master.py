import shutil
import subprocess

import pytest
from pyftdi.ftdi import Ftdi
from pyftdi.usbtools import UsbToolsError

from hilbench.chips.catalog import load_chip
from hilbench.chips.driver import LcdDriver
from hilbench.errors import NoAck, RigError
from hilbench.i2c import adapter
from hilbench.i2c.replay import replay_bus
from hilbench.i2c.timing import fastest_pace, usual_pace
from hilbench.links.journal import Journal
from hilbench.links.transcript import ReplayMismatch
from tests.rigs import PARTS, open_rig

MINIMAL = "wiring=minimal"


@pytest.mark.skipif(not shutil.which("sigrok-cli"), reason="sigrok-cli is not installed")
async def test_sigrok_decodes_the_bus_to_the_bytes_meant(tmp_path):
    async with open_rig("CN91C4S96", MINIMAL) as rig:
        await rig.dut.write_cells(0x5E, [0xA, 0x5])
        await rig.dut.read_cells(0x5E, 2)
        (tmp_path / "bus.vcd").write_text(rig.control.vcd(), encoding="utf-8")
    shown = "i2c=start:repeat-start:stop:nack:address-read:address-write:data-read:data-write"
    command = ["sigrok-cli", "-I", "vcd:compress=100000", "-i", tmp_path / "bus.vcd"]
    lines = decode([*command, "-P", "i2c:scl=SCL:sda=SDA", "-A", shown])
    assert " | ".join(line for line in lines if line not in ("Read", "Write")).endswith(
        "Start | Address write: 3E | Data write: E9 | Data write: 1E | Data write: A5 | Stop | "
        "Start | Address write: 3E | Data write: E9 | Data write: 9E | "
        "Start repeat | Address read: 3E | Data read: A5 | NACK | Stop"
    )


def decode(command):
    output = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    return [line.removeprefix("i2c-1: ") for line in output.splitlines()]


@pytest.mark.parametrize("seed", range(3))  # "set pins" lasts 50, 150 and 500 ns
@pytest.mark.parametrize("part", PARTS)
async def test_the_timing_table_is_met_at_the_usual_and_the_fastest_pace(part, seed):
    async with open_rig(part, MINIMAL, f"seed={seed}") as rig:
        await rig.dut.write_pixels(rig.chip.checkerboard())
        with rig.bench.bus.fastest():
            assert await rig.dut.read_pixels() == rig.chip.checkerboard()
            await rig.bench.bus.send_cut_short(0xA0)
        assert rig.control.state()["violations"] == []


def test_clocks_are_under_what_three_phase_clocking_allows():
    slow, fast = load_chip("CN91C4S96").timing, load_chip("CN90C4S40").timing
    rc = 2200 * 80e-12
    assert usual_pace(slow, rc).frequency == pytest.approx(75e3, rel=0.005)
    assert usual_pace(fast, rc).frequency == pytest.approx(300e3, rel=0.005)
    # SCL is high for a third of the cycle, less 283 ns of rise.
    assert fastest_pace(slow, rc).frequency == pytest.approx(1 / 3 / 4.283e-6, rel=0.01)
    assert fastest_pace(fast, rc).frequency == pytest.approx(1 / 3 / 0.883e-6, rel=0.03)
    assert usual_pace(fast, 10 * rc).frequency < 100e3


async def test_the_whole_ddram_takes_one_round_trip_each_way():
    async with open_rig("CN91C4S96", MINIMAL) as rig:
        before = rig.control.counters()["usb_round_trips"]
        await rig.dut.write_pixels(rig.chip.checkerboard())
        await rig.dut.read_pixels()
        assert rig.control.counters()["usb_round_trips"] - before == 2


async def test_a_refused_byte_is_named_and_not_sent_again():
    async with open_rig("CN90C4S40", MINIMAL) as rig:
        rig.circuit.bus._slave._nack_rate, refusals = 0.2, []
        before = rig.control.counters()["usb_round_trips"]
        for _ in range(30):
            try:
                await rig.dut.write_pixels(rig.chip.blank())
            except NoAck as refusal:
                refusals.append(str(refusal))
        assert rig.control.counters()["usb_round_trips"] - before == 30
        assert any("at VDD = 3.30 V to byte" in each and "of 23" in each for each in refusals)


@pytest.mark.parametrize(
    ("key", "kind", "message"),
    [
        ("fitted=none", NoAck, "No ACK from 0x3E at VDD = 3.30 V. Check that a part is seated"),
        ("fault=sda_stuck", RigError, "SDA is stuck low.*the part or the rig"),
        ("miswire=no_sda_return", RigError, "AD2 stays high"),
        ("fault=usb_unplug@8", RigError, "FT232H.*USB cable"),
    ],
)
async def test_a_bus_that_does_not_work_says_why(key, kind, message):
    with pytest.raises(kind, match=message):
        async with open_rig("CN91C4S48", MINIMAL, key):
            pass


async def test_a_short_reply_is_an_error_and_does_not_shift_the_next(monkeypatch):
    async with open_rig("CN91C4S48", MINIMAL) as rig:
        await rig.dut.write_cells(0, [1, 2])
        with monkeypatch.context() as patch:
            patch.setattr(adapter, "_REPLY_WAIT", 0.02)
            patch.setattr(Ftdi, "read_data_bytes", lambda *_: b"")
            with pytest.raises(RigError, match="answered 0 of 9 bytes"):
                await rig.dut.read_cells(0, 2)
        assert await rig.dut.read_cells(0, 2) == [1, 2]


@pytest.mark.parametrize(
    ("error", "remedy"),
    [
        (ValueError("No backend available"), "libusb is not installed"),
        (UsbToolsError("No USB device matches URL ftdi://ftdi:232h/1"), "No adapter matches"),
        (UsbToolsError("2 USB devices match URL"), "Several adapters match"),
        (ValueError("The device has no langid"), "may not be opened by this user"),
    ],
)
async def test_pyftdis_errors_get_their_remedies(error, remedy):
    def find():
        raise error

    broken = adapter.Adapter("ftdi://ftdi:232h/1", find, Journal())
    with pytest.raises(RigError, match=remedy):
        await broken.open()
    await broken.close()


async def test_a_transcript_replays_to_the_driver(tmp_path):
    journal = Journal()
    async with open_rig("CN91C4S96", MINIMAL, journal=journal) as rig:
        journal.start_tracing()
        journal.save_to(tmp_path / "bug.jsonl")
        await rig.dut.write_cells(2, [9, 6])
        await rig.dut.read_cells(2, 2)
        journal.save_to(None)
    dut = LcdDriver(rig.chip, replay_bus(tmp_path / "bug.jsonl", rig.chip))
    await dut.write_cells(2, [9, 6])
    assert await dut.read_cells(2, 2) == [9, 6]
    dut = LcdDriver(rig.chip, replay_bus(tmp_path / "bug.jsonl", rig.chip))
    with pytest.raises(ReplayMismatch, match=r"line 1.*e8 02 97"):
        await dut.write_cells(2, [9, 7])
