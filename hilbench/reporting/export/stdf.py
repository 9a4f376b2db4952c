"""A lot as STDF V4, little-endian, for one head and one site."""

import math
import struct
import zlib
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from hilbench.reporting.lot.yields import bin_name
from hilbench.reporting.output import replacing
from hilbench.reporting.selection import Selection, label, measurements_of, only_chip
from hilbench.results.records import Bin
from hilbench.results.store.query import Progress, Results
from hilbench.units import prefix_for

_FAR, _MIR, _MRR, _PCR, _HBR, _SBR = (0, 10), (1, 10), (1, 20), (1, 30), (1, 40), (1, 50)
_PIR, _PRR, _TSR, _PTR = (5, 10), (5, 20), (10, 30), (15, 10)
_SITE, _ALL_SITES = b"\x01\x01", b"\xff\x01"
_NO_COUNT, _NO_COORDINATE = 0xFFFFFFFF, -32768
_FLOAT32_MAX = 3.4e38

# TEST_FLG: 0x80 failed, 0x40 no verdict, 0x04 unreliable, 0x02 no result.
_TEST_FLAGS = {"pass": 0x00, "fail": 0x80, "info": 0x40, "invalid": 0x44}
# PART_FLG: 0x08 failed, 0x10 no verdict, 0x04 abnormal end, 0x01 replaces the same PART_ID.
_PART_FLAGS = {
    "pass": 0x00,
    "fail": 0x08,
    "partial": 0x10,
    "recorded": 0x10,
    "error": 0x14,
    "aborted": 0x14,
}
_USUAL_BINS = {"pass": Bin.PASS, "fail": Bin.FUNCTIONAL, "error": Bin.RIG_ERROR}


@dataclass
class _Test:
    number: int
    name: bytes
    sequence: bytes
    unit: bytes
    scale: int
    executed: int = 0
    failed: int = 0


def write_stdf(path: Path, selection: Selection, progress: Progress) -> None:
    runs = selection.results.runs
    # A yield tool would count a reference unit or a voided run as product.
    runs = runs[~runs["verdict"].isin(["running", "void"]) & ~runs["reference"]]
    if runs.empty:
        raise selection.refuse(
            "The selection has only reference, void and unfinished runs. Widen it."
        )
    only_chip(selection, runs)
    if runs["lot"].nunique() > 1:
        lots = ", ".join(f'"{lot}"' for lot in runs["lot"].unique()[:8])
        raise selection.refuse(f"An STDF file holds one lot. Choose with --lot from {lots}.")
    with replacing(path) as scratch, scratch.open("wb") as file:
        file.write(_record(_FAR, b"\x02\x04") + _mir(runs, selection.simulated))
        file.writelines(_parts(selection.results, runs, progress))


def _record(kind: tuple[int, int], *fields: bytes) -> bytes:
    body = b"".join(fields)
    return struct.pack("<HBB", len(body), *kind) + body


def _text(*texts: str) -> bytes:
    """STDF text is ASCII, and at most 255 bytes."""
    packed = (text.encode("ascii", "backslashreplace")[:255] for text in texts)
    return b"".join(bytes([len(one)]) + one for one in packed)


def _local_seconds(run: Any) -> int:
    return max(int(run.started.timestamp() + run.utc_offset_s), 0)


def _mir(runs: pd.DataFrame, simulated: bool) -> bytes:
    def named(column: str) -> str:
        return ",".join(name for name in runs[column].unique() if name)

    temperatures = ",".join(f"{each:g}" for each in runs["temperature"].dropna().unique())
    start = _local_seconds(runs.iloc[0])
    mark = "SIMULATED" if simulated else ""
    return _record(
        _MIR,
        struct.pack("<IIB3sHc", start, start, 1, b"   ", 65535, b" "),
        _text(named("lot"), named("chip"), named("station"), f"hilbench {mark}".strip()),
        _text(named("plan"), "", "", named("operator"), "hilbench", version("hilbench")),
        _text(named("step"), temperatures, mark),  # TEST_COD, TST_TEMP, USER_TXT
    )


def _tests(all_series: pd.DataFrame, rows: pd.DataFrame) -> dict[int, _Test]:
    """Each series' test. Its number is a hash of its name, so every file agrees on it."""
    sizes = rows[["series", "low", "high", "value"]].groupby("series").first()
    size = sizes[["low", "high"]].abs().max(axis=1).fillna(sizes["value"].abs())
    used = all_series.loc[sizes.index]
    names = used[["test", "parameter", "conditions", "unit"]].itertuples(index=False, name=None)
    named: dict[tuple[str, ...], _Test] = {}
    tests, taken = {}, set()
    for name, series in sorted(zip(names, used.index, strict=True)):
        if name not in named:
            test, parameter, conditions, unit = name
            number = zlib.crc32("\n".join(name).encode()) >> 1
            while number in taken:
                number += 1
            taken.add(number)
            scale = -round(math.log10(prefix_for(size[series], unit)[0]))
            text, units = _text(label(parameter, conditions)), _text(unit.replace("Ω", "ohm"))
            named[name] = _Test(number, text, _text(test), units, scale)
        tests[series] = named[name]
    return tests


def _float32(value: float) -> float:
    return 0.0 if math.isnan(value) else max(min(value, _FLOAT32_MAX), -_FLOAT32_MAX)


def _ptr(test: _Test, value: float, low: float, high: float, verdict: str) -> bytes:
    test.executed += 1
    test.failed += verdict == "fail"
    flags = _TEST_FLAGS[verdict] | 0x02 * math.isnan(value)
    # PARM_FLG: both limits are inclusive, and which one a failed result is beyond.
    beyond = (0x08 * (value > high) | 0x10 * (value < low)) * (verdict == "fail")
    # OPT_FLAG: no specification limits, and which test limit is absent.
    absent = 0x0E | 0x40 * math.isnan(low) | 0x80 * math.isnan(high)
    return _record(
        _PTR,
        struct.pack("<I2sBBf", test.number, _SITE, flags, 0xC0 | beyond, _float32(value)),
        test.name,
        struct.pack("<xB3bff", absent, *[test.scale] * 3, _float32(low), _float32(high)),
        test.unit,
    )


def _part_ids(runs: pd.DataFrame) -> dict[int, str]:
    """Return one PART_ID for each unit. Units that share a serial also get their first run's id."""
    firsts = runs.drop_duplicates("unit")
    names = firsts["serial"] + (" " + firsts["run_id"]).where(
        firsts["serial"].duplicated(False), ""
    )
    return dict(
        zip(firsts["unit"], names.mask(firsts["serial"] == "", firsts["run_id"]), strict=True)
    )


def _bin(verdict: str, number: Any) -> Bin:
    return Bin(number) if pd.notna(number) else _USUAL_BINS.get(verdict, Bin.ABORTED)


def _parts(results: Results, runs: pd.DataFrame, progress: Progress) -> Iterator[bytes]:
    # A retried attempt's failed readings would count against a part that passed.
    rows = results.measurements[measurements_of(results, runs)]
    tests, part_ids = _tests(results.series, rows), _part_ids(runs)
    columns = [rows[name].to_numpy() for name in ("series", "value", "low", "high", "verdict")]
    starts = np.searchsorted(rows["run"], np.arange(len(results.runs) + 1))
    endings = list(zip(results.runs["verdict"], results.runs["bin"], strict=True))
    final_bins: dict[int, Bin] = {}
    retested: set[int] = set()
    run: Any
    for done, run in enumerate(runs.itertuples(), start=1):
        yield _record(_PIR, _SITE)
        start, end = starts[run.Index], starts[run.Index + 1]
        for series, *reading in zip(*(c[start:end].tolist() for c in columns), strict=True):
            yield _ptr(tests[series], *reading)
        # A yield tool goes by a part's last record, so a pass must not hide a standing failure.
        verdict, stored_bin = endings[run.standing if run.in_yield else run.Index]
        number = _bin(verdict, stored_bin)
        # A rig error does not replace the verdict that the unit already has.
        stands = run.in_yield or run.standing < 0
        replaces = stands and run.unit in final_bins
        if replaces:
            retested.add(run.unit)
        if stands:
            final_bins[run.unit] = number
        flags = _PART_FLAGS[verdict] | replaces
        yield _record(
            _PRR,
            struct.pack("<2sBHHH", _SITE, flags, min(end - start, 65535), number, number),
            struct.pack("<hhI", _NO_COORDINATE, _NO_COORDINATE, round(run.duration_s * 1000)),
            _text(part_ids[run.unit], run.run_id, ""),
        )
        progress("Writing units", done, len(runs))

    for _, test in sorted({test.number: test for test in tests.values() if test.executed}.items()):
        counts = struct.pack("<cIIII", b"P", test.number, test.executed, test.failed, _NO_COUNT)
        yield _record(_TSR, _ALL_SITES, counts, test.name, test.sequence)
    # The bin and part counts are of parts, each in the bin where it ended.
    bins = Counter(final_bins.values())
    for kind in (_HBR, _SBR):
        for number, count in sorted(bins.items()):
            good = b"P" if number == Bin.PASS else b"F" if number < Bin.RIG_ERROR else b" "
            totals = struct.pack("<HIc", number, count, good)
            yield _record(kind, _ALL_SITES, totals, _text(bin_name(number)))
    aborts = int(runs["verdict"].isin(["error", "aborted"]).sum())
    counts = struct.pack("<5I", len(final_bins), len(retested), aborts, bins[Bin.PASS], _NO_COUNT)
    yield _record(_PCR, _ALL_SITES, counts)
    yield _record(_MRR, struct.pack("<I", _local_seconds(run) + math.ceil(run.duration_s)))
