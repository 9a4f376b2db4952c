"""Damages good files at random. `python -m benchmarks.fuzz` uses it for longer runs."""

import io
import random
import struct
import zipfile

from hilbench.chips.catalog import load_chip
from hilbench.offline.analyze import analyse
from hilbench.offline.decode import explain
from hilbench.offline.pasted import read_arguments
from hilbench.offline.readers import ReadOptions
from hilbench.reporting import gage_rr
from hilbench.results.limits_file import load_limits
from hilbench.run.options import bundled
from tests.files.saving import CASES

CHIP = load_chip("CN91C4S48")
_TOKENS = [
    *(sign.encode() for sign in ",;\t|\n\r\"'#()[]{}~±≤<=%-+./*\\ \0°µ²٣毫"),
    *(b"1e999", b"1e-320", b"nan", b"inf", b"-0", b"0x", b"9" * 30, b"1,000", b"\xff\xfe", b"\x81"),
    *(b"Max", b"Part", b"Trial", b"Time", b"VDD=", b"mV", b"Hz", b"ACK", b"#define A ", b"/*"),
    *(struct.pack("<i", -1), struct.pack("<d", 1e300), struct.pack("<f", float("nan")), bytes(8)),
]


def _archive(members):
    with zipfile.ZipFile(content := io.BytesIO(), "w") as archive:
        for name, data in members.items():
            archive.writestr(name, data)
    return content.getvalue()


def _examples(folder):
    # RigolWFM reads the .wfm, and its parsers are not ours.
    paths = sorted((CASES / folder).iterdir())
    return [(path.suffix, path.read_bytes()[:6000]) for path in paths if path.suffix != ".wfm"]


def _capture(path):
    analyse([path], options=ReadOptions(segment=2) if path.suffix == ".trc" else None).as_json()


_VCD = b"$timescale 1 ns $end $var wire 1 ! SCL $end $enddefinitions $end #0 1! #50 0! #90 1!\n"
_SESSION = b"capturefile=logic-1\nunitsize=1\nsamplerate=1 MHz\nprobe1=D0\nanalog2=A\n"
_SALEAE = b"<SALEAE>" + struct.pack("<iiIddQ3d", 0, 0, 1, 0, 1, 3, 0.1, 0.2, 0.4)
_SOURCE = b"#define A (1<<7)\nuint8_t a[2][2] = {{A|0x48, 2}, {0b1, 0xEAu}};\nWire.write(1);"
_SHEET = "Part,Operator A,,Operator B,\n,Trial 1,Trial 2,1st,2nd\n1,1,2,3,4\n2,5,6,7,9\n"
_TABLE = (
    "At Ta=25°C\nItem,Limits,,Tol,VDD,When\n,Typ,Max\nframe rate,72 Hz,,±5%,3~5,2≤EVR≤4; 85°C\n"
)

# Each parser, and the files that it is given: their suffix and their content.
TARGETS = {
    "limits": (
        lambda path: load_limits(path, CHIP, []),
        [
            *_examples("limits"),
            (".toml", (bundled("fixtures") / "limits.toml").read_bytes()),
            (".csv", _TABLE.encode()),
        ],
    ),
    "gage": (gage_rr, [*_examples("grr"), (".csv", _SHEET.encode())]),
    "captures": (
        _capture,
        [
            *_examples("captures"),
            (".vcd", _VCD),
            (".bin", _SALEAE),
            (
                ".sr",
                _archive({"metadata": _SESSION, "logic-1": b"\0\1" * 9, "analog-1-2": bytes(72)}),
            ),
        ],
    ),
    "decode": (
        lambda path: explain(CHIP, read_arguments([str(path)], CHIP.address).transfers),
        [*_examples("decode"), (".c", _SOURCE)],
    ),
}


def damaged(target, seed):
    """Return the suffix and the content of one damaged file. The seed decides both."""
    dice = random.Random(seed)
    suffix, content = dice.choice(TARGETS[target][1])
    if content.startswith(b"PK") and dice.random() < 0.85:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            members = {name: archive.read(name) for name in archive.namelist()}
        name = dice.choice([*members, *(name for name in members if "sheet" in name)])
        return suffix, _archive(members | {name: _changed(members[name], dice)})
    return suffix, _changed(content, dice)


def _changed(content, dice):
    data = bytearray(content)
    for _ in range(dice.choice([1, 1, 2, 5])):
        # Headers decide the most, so half of the changes go there.
        place = dice.randrange(min(len(data), dice.choice([400, len(data)])) + 1)
        piece = dice.choice([*_TOKENS, dice.randbytes(2), bytes(data[place : place + 20])])
        match dice.randrange(6):
            case 0:
                del data[place : place + dice.choice([1, 5, 50, len(data)])]
            case 1:
                data[place:place] = piece * dice.choice([2, 50, 3000])
            case 2 | 3:
                data[place:place] = piece
            case _:
                data[place : place + len(piece)] = piece
    return bytes(data)
