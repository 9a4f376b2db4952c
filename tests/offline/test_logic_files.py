import io
import struct
import sys
import zipfile

import numpy as np
import pytest

import hilbench.offline.readers as captures
from hilbench.errors import UsageError
from hilbench.offline.readers import read_capture, sigrok

METADATA = "[device 1]\ncapturefile = logic-1\nunitsize = 2\nsamplerate = 1.5 MHz\nprobe10 = SCL\n"
SAMPLES = np.array([0, 0, 512, 513, 0, 512], "<u2").tobytes()
VCD = """$timescale 10ns $end
$scope module top $end $var wire 1 ! scl $end $var reg 8 # bus [7:0] $end $upscope $end
$enddefinitions $end
$dumpvars x! b0 # $end
#0 z!
#13 0! b1010 #
$comment 1! is no change $end
#20 0!
#31 b1 !
#50
"""


def session(members):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return buffer.getvalue()


@pytest.mark.parametrize(
    "members", [{"logic-1": SAMPLES}, {"logic-1-2": SAMPLES[4:], "logic-1-1": SAMPLES[:4]}]
)
def test_both_session_versions_give_the_same_edges(save, members):
    (found,) = read_capture(save(session({"metadata": METADATA} | members)))
    assert (found.name, found.signal.starts_high, found.signal.samples) == ("SCL", False, 6)
    assert found.signal.edges * 1.5e6 == pytest.approx([2, 4, 5])


def test_a_vcd_gives_its_one_bit_signals(save):
    (found,) = read_capture(save(VCD))
    assert (found.name, found.signal.starts_high) == ("scl", True)
    assert found.signal.edges == pytest.approx([130e-9, 310e-9])
    assert found.signal.duration == pytest.approx(500e-9)


def test_a_saleae_digital_export_is_named_by_its_file(save):
    content = struct.pack("<8siiIddQ3d", b"<SALEAE>", 0, 0, 1, 0.0, 1e-5, 3, 1e-6, 3e-6, 6e-6)
    (found,) = read_capture(save(content, "digital_0.bin"))
    assert (found.name, found.signal.starts_high) == ("digital_0", True)
    assert found.signal.edges.tolist() == [1e-6, 3e-6, 6e-6]
    assert found.signal.interval == pytest.approx(1e-6)


REFUSALS = {
    "samples are missing": session({"metadata": METADATA, "logic-1-2": SAMPLES}),
    "no sample rate": session({"metadata": "probe1=A", "logic-1": SAMPLES}),
    "no sigrok session": session({"xl/workbook.xml": ""}),
    "definitions do not end": VCD[:60],
    "no time unit": VCD.replace("$timescale 10ns $end", "$date today $end"),
    "cannot follow #31": VCD[:-2],
    "names no signal": VCD + "1",
    "header is incomplete": b"<SALEAE>\0\0",
    "version 1": struct.pack("<8sii", b"<SALEAE>", 1, 0),
    "0 of its 1,000,000,000,000": struct.pack("<8siidQQQ", b"<SALEAE>", 0, 1, 0, 1, 1, 10**12),
    "no known capture format": b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR" + bytes(range(256)),
}


@pytest.mark.parametrize("message", REFUSALS)
def test_a_bad_file_is_refused_with_its_cause(save, message):
    with pytest.raises(UsageError, match=message):
        read_capture(save(REFUSALS[message], "capture.dat"))


def test_size_limits_hold_for_a_file_and_for_what_it_unpacks_to(save, monkeypatch):
    path = save(session({"metadata": METADATA, "logic-1": bytes(100_000)}))
    monkeypatch.setattr(sigrok, "MOST_BYTES", 50_000)
    with pytest.raises(UsageError, match="too large"):
        read_capture(path)
    monkeypatch.setattr(captures, "MOST_BYTES", 100)
    with pytest.raises(UsageError, match="allowed"):
        read_capture(path)


def test_without_rigolwfm_the_remedy_is_given(save, monkeypatch):
    monkeypatch.setitem(sys.modules, "RigolWFM", None)
    with pytest.raises(UsageError, match=r"pip install .RigolWFM"):
        read_capture(save(b"\xa5\xa5\0\0" + bytes(range(256)), "scope.wfm"))
