"""Files that instruments saved. The expected figures were measured with numpy and sigrok."""

import re
import shutil
import subprocess

import pytest

from hilbench.errors import UsageError
from hilbench.offline.analyze import analyse

ANY = object()  # millivolt noise, whose edge count is no ground truth
SCOPES = {
    "rigol_ds2072a_cal_1khz.csv": (1400, 5e-6, [(0.008, 0.328, 1000), (-0.016, 0.312, 1000)]),
    "rigol_ds4024_square.csv": (1356, 2e-6, [(-0.0625, 3.031, 1000), (-0.00625, 0.0125, None)]),
    "rigol_ds1102e_2ch.csv": (600, 2e-6, [(-1.36, 4.48, 4166.7), (-0.4, 5.6, 4166.7)]),
    "rigol_ds1102e_2ch.wfm": (8192, 4e-7, [(-1.36, 4.48, 4165.1), (-0.4, 5.6, 4164.9)]),
    "keysight_2ch_1mhz.bin": (4000, 5e-10, [(-2.874, 2.754, 1.0005e6), (-1.618, 1.598, 6.1989e6)]),
    "keysight_2ch.csv": (2000, 1e-9, [(-0.00603, -0.000201, ANY), (-0.01146, 0.000402, ANY)]),
    "lecroy.trc": (100002, 1e-7, [(0.3228, 0.3312, None)]),
    "tek_mso64.wfm": (50000, 4e-11, [(-0.152, 0.144, None)]),
    "saleae_analog_i2c_sda_EXCERPT.bin": (28439, 8e-8, [(0.06242, 5.414, None)]),
    "saleae_analog_i2c_scl_EXCERPT.bin": (28439, 8e-8, [(0.01691, 5.303, None)]),
}
# Samples, interval, SCL's rate, transactions, and bytes with the addresses.
SESSIONS = {
    "i2c_pca9571_simple.sr": (150, 5e-7, 333.3e3, 1, 2),
    "i2c_sht21_clock_stretch.sr": (1_000_000, 1.25e-7, 105.3e3, 6, 44),
    "i2c_24aa025_400khz.sr": (2_000_000, 2.5e-7, 400e3, 3, 56),
    "i2c_24lc64_scl_analog.sr": (6_014_250, 1.25e-7, 86.02e3, 1, 4116),
}


def traffic(analysis):
    return [(m.address, m.read, list(m.data)) for m in analysis.bus.messages]


def sigrok(*arguments):
    if not shutil.which("sigrok-cli"):
        pytest.skip("sigrok-cli is not installed")
    return subprocess.run(["sigrok-cli", *arguments], capture_output=True, check=True).stdout


@pytest.mark.parametrize("name", SCOPES)
def test_a_scope_file_gives_its_measured_figures(reference, name):
    samples, interval, channels = SCOPES[name]
    found = analyse([reference / name]).channels
    for (_, summary), (least, most, frequency) in zip(found, channels, strict=True):
        assert summary.samples == samples
        assert (summary.interval, summary.min, summary.max) == pytest.approx(
            (interval, least, most), rel=5e-4
        )
        if frequency is not ANY:
            assert summary.frequency == (frequency and pytest.approx(frequency, rel=5e-4))


def test_rigols_start_is_the_time_of_row_zero(reference):
    probe, _ = analyse([reference / "rigol_ds4024_square.csv"]).channels[0]
    assert probe.signal.start == pytest.approx(-1.4e-3 + 22 * 2e-6)


@pytest.mark.parametrize("name", SESSIONS)
def test_a_session_gives_its_figures_and_sigroks_bytes(reference, name):
    samples, interval, clock, transactions, count = SESSIONS[name]
    analysis = analyse([reference / name])
    assert {(s.samples, s.interval) for _, s in analysis.channels} == {(samples, interval)}
    assert analysis.bus.clock == pytest.approx(clock, rel=5e-4)
    assert sum(message.stopped for message in analysis.bus.messages) == transactions
    assert sum(1 + len(message.data) for message in analysis.bus.messages) == count

    rows = "i2c=address-read:address-write:data-read:data-write"
    printed = sigrok("-i", reference / name, "-P", "i2c:scl=SCL:sda=SDA", "-A", rows).decode()
    expected = []
    for kind, way, byte in re.findall(r"(Address|Data) (read|write): (\w\w)", printed):
        if kind == "Address":
            expected.append((int(byte, 16), way == "read", []))
        else:
            expected[-1][2].append(int(byte, 16))
    assert traffic(analysis) == expected


def test_an_analog_scl_reads_the_same_bytes_as_its_digital_twin(reference):
    path = reference / "i2c_24lc64_scl_analog.sr"
    analog = analyse([path], pins=["SCL analog=SCL"])
    _, summary = analog.channels[-1]
    assert (summary.min, summary.max) == pytest.approx((-0.07812, 3.203), rel=5e-4)
    assert summary.frequency is None
    assert traffic(analog) == traffic(analyse([path]))


def test_two_saleae_files_make_one_bus(reference):
    analysis = analyse(sorted(reference.glob("saleae_analog_*.bin")))
    assert traffic(analysis) == [(0x41, False, [0x00]), (0x41, True, [0x39, 0x9F])]
    # The reference counts whole samples of 80 ns; edges are interpolated here.
    assert 1 / analysis.bus.clock == pytest.approx(1 / 416.7e3, abs=40e-9)


@pytest.mark.parametrize(("kind", "pins"), [("vcd", []), ("csv", ["1=SDA", "2=SCL"])])
def test_sigroks_own_exports_are_read(reference, save, kind, pins):
    exported = sigrok("-i", reference / "i2c_pca9571_simple.sr", "-O", kind)
    analysis = analyse([save(exported, f"bus.{kind}")], pins=pins)
    assert traffic(analysis) == [(0x25, False, [0xD0])]
    assert analysis.channels[0][1].interval == pytest.approx(5e-7)


@pytest.mark.parametrize("name", [name for name in SCOPES | SESSIONS if not name.endswith("csv")])
@pytest.mark.parametrize("share", [0.02, 0.5, 0.9])
def test_a_truncated_binary_file_is_refused(reference, save, name, share):
    whole = (reference / name).read_bytes()
    with pytest.raises(UsageError, match=r"truncated|no known capture format"):
        analyse([save(whole[: int(len(whole) * share)], name)])
