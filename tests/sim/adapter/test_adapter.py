"""The virtual FT232H, judged by pyftdi and sigrok."""

import errno
import shutil
import subprocess

import pytest
from pyftdi.ftdi import Ftdi, FtdiError
from pyftdi.i2c import I2cController, I2cNackError

from hilbench.sim.client import usb_device
from tests.sim.hands import PARTS, S35, S40, S48, S96, START, STOP, pins, put


def stock(rig, hz):
    controller = I2cController()
    controller.configure(usb_device(rig.rig.control), frequency=hz, interface=1)
    controller.set_retry_count(1)
    return controller


@pytest.mark.parametrize("seed", [0, 1, 2])
@pytest.mark.parametrize("chip", PARTS)
def test_stock_pyftdi_writes_and_reads_each_part(hands, chip, seed):
    long_reads = "read_length:any" if chip == "CN90C8S35" else "read_step:two addresses"
    controller = stock(hands(chip, seed=seed, answer=long_reads).power(), 100e3)
    port, picture = controller.get_port(0x3E), bytes(range(101, 119))
    port.write(b"\x00" + picture)
    assert port.exchange(b"\x80", len(picture)) == picture
    with pytest.raises(I2cNackError):
        controller.get_port(0x3F).write(b"\x80")
    controller.close()


@pytest.mark.parametrize(("chip", "broken"), [(S48, True), (S96, True), (S40, False), (S35, False)])
def test_stock_100_khz_is_high_too_briefly_for_the_slow_parts(hands, chip, broken):
    rig = hands(chip, seed=2).power()  # set-bits lasts the 500 ns that pyftdi assumes
    controller = stock(rig, 100e3)
    controller.get_port(0x3E).write(b"\x00\x55")
    controller.close()
    assert any("tHIGH" in entry for entry in rig.violations) == broken
    assert bool(rig.violations) == broken


@pytest.mark.skipif(not shutil.which("sigrok-cli"), reason="sigrok-cli is not installed")
def test_sigrok_decodes_the_vcd_to_the_bytes_meant(hands, tmp_path):
    rig = hands(S96).power()
    rig.send("E8 00 12 34")
    rig.fetch("80", 2)
    (tmp_path / "bus.vcd").write_text(rig.control.vcd(), encoding="ascii")
    classes = "start:repeat-start:stop:nack:address-read:address-write:data-read:data-write"
    command = (
        f"sigrok-cli -I vcd:compress=100000 -i bus.vcd -P i2c:scl=SCL:sda=SDA -A i2c={classes}"
    )
    lines = subprocess.check_output(command.split(), cwd=tmp_path, text=True).splitlines()
    words = [line.split(": ")[-1] for line in lines if not line.endswith(("Write", "Read"))]
    assert " ".join(words) == (
        "Start 3E E8 00 12 34 Stop Start 3E 80 Start repeat 3E 12 34 NACK Stop"
    )


def test_an_unknown_opcode_is_answered_and_logged(hands):
    rig = hands(S96)
    assert rig.mpsse(b"\xaa", 2) == b"\xfa\xaa"
    assert rig.violations == []
    assert rig.mpsse(b"\xc3", 2) == b"\xfa\xc3"
    assert rig.violations == ["Unknown MPSSE opcode: C3h"]


def test_a_reply_without_a_flush_waits_for_the_latency_timer(hands):
    rig = hands(S96)
    rig.mpsse(b"\x81", 1)
    start = rig.control.now()
    rig.mpsse(b"\x81", 1)
    assert rig.control.now() - start == pytest.approx(125e-6)
    rig.ftdi.write_data(b"\x81")
    assert len(rig.ftdi.read_data(1)) == 1
    assert rig.control.now() - start == pytest.approx(16e-3, abs=0.2e-3)


def test_every_packet_begins_with_two_status_bytes(hands):
    rig = hands(S96)
    rig.mpsse(b"\x83" * 600)
    raw = bytes(rig.ftdi.usb_dev.read(0x81, 1024))
    assert raw == b"\x32\x60" + raw[2:3] * 510 + b"\x32\x60" + raw[2:3] * 90


def test_unread_replies_stall_the_engine(hands):
    rig = hands(S96)
    assert len(rig.mpsse(b"\x81" * 1100, 1100)) == 1100
    with pytest.raises(FtdiError, match="timed out"):
        rig.mpsse(b"\x81" * 3000)


def test_a_command_may_be_split_between_transfers(hands):
    rig = hands(S96).power()
    rig.mpsse(b"")
    for byte in START[-330:] + put(0x7C):
        rig.ftdi.write_data(bytes((byte,)))
    assert rig.mpsse(STOP, 1) == b"\x00"


@pytest.mark.parametrize(("seed", "duration"), [(0, 50e-9), (1, 150e-9), (2, 500e-9)])
def test_the_seed_picks_how_long_set_bits_lasts(hands, seed, duration):
    rig = hands(S96, seed=seed)
    rig.mpsse(b"\x81", 1)
    start = rig.control.now()
    rig.mpsse(pins(1, 1, 300))
    assert rig.control.now() - start == pytest.approx(300 * duration + 62.5e-6)


def test_the_adapter_serves_one_client_and_then_the_next(hands):
    rig = hands(S96).power()
    assert rig.send("EA")
    with pytest.raises(FtdiError, match="busy"):
        Ftdi().open_from_device(usb_device(rig.rig.control))
    rig.ftdi.close()
    assert rig.send("EA")


def test_a_closed_rig_cannot_be_opened(hands):
    rig = hands(S96)
    rig.rig.close()
    with pytest.raises(ConnectionRefusedError):
        usb_device(rig.rig.control)


def test_an_unplugged_adapter_raises_enodev(hands):
    rig = hands(S96, fault="usb_unplug@20").power()
    with pytest.raises(FtdiError, match=f"Errno {errno.ENODEV}"):
        rig.send("|".join(["EA"] * 20))
    assert rig.control.counters()["operations"]["usb"] == 20


def test_stuck_sda_acknowledges_every_address(hands):
    rig = hands(S96, fault="sda_stuck").power()
    assert rig.send("EA", address=0x10)
    assert not rig.mpsse(b"\x81", 1)[0] & 4


def test_without_its_return_wire_sda_never_acknowledges_but_the_part_obeys(hands):
    rig = hands(S96, miswire="no_sda_return").power()
    assert not rig.send("C8")
    assert rig.record("COM0", 0.05, 500).max() > 3


@pytest.mark.parametrize(
    ("adapter", "product", "interfaces", "fifo"),
    [("ft232h", 0x6014, 1, 1024), ("ft2232h", 0x6010, 2, 4096), ("ft4232h", 0x6011, 4, 2048)],
)
def test_pyftdi_identifies_and_drives_each_adapter(hands, adapter, product, interfaces, fifo):
    rig = hands(S96, adapter=adapter).power()
    assert rig.send("00 5A")
    assert rig.fetch("80") == b"\x5a"
    ftdi = rig.ftdi
    assert (ftdi.ic_name, ftdi.usb_dev.idProduct) == (adapter, product)
    assert (ftdi.device_port_count, ftdi.fifo_sizes) == (interfaces, (fifo, fifo))
    assert len(rig.mpsse(b"\x81" * (2 * fifo - 1), 2 * fifo - 1)) == 2 * fifo - 1
    assert rig.violations == []
    with pytest.raises(FtdiError, match="timed out"):
        rig.mpsse(b"\x81" * 3 * fifo)


@pytest.mark.parametrize("adapter", ["ft2232h", "ft4232h"])
def test_only_the_ft232h_has_open_drain(hands, adapter):
    rig = hands(S96, adapter=adapter)
    assert rig.mpsse(b"\x9e", 2) == b"\xfa\x9e"
    assert rig.violations == ["Unknown MPSSE opcode: 9Eh"]


def test_an_interface_that_is_not_wired_is_refused(hands):
    with pytest.raises(FtdiError, match="only interface 1"):
        Ftdi().open_from_device(usb_device(hands(S96, adapter="ft2232h").rig.control), 2)
