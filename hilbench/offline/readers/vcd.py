"""Reads value change dumps (IEEE 1364, section 18). Only one-bit signals are read."""

import itertools
import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from hilbench.errors import UsageError
from hilbench.files.text import MEGABYTE, read_text
from hilbench.offline.readers.channel import Channel, cut_short, parse_rate, sample_interval
from hilbench.signals.logic import Logic

_MOST_BYTES = 100 * MEGABYTE
_SECONDS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "ps": 1e-12, "fs": 1e-15}
# A released open-drain line (z) is pulled high. An unknown one (x) keeps its last level.
_LEVELS = {"0": False, "l": False, "1": True, "h": True, "z": True}
_DUMPS = ("$dumpvars", "$dumpall", "$dumpon", "$dumpoff", "$end")


def read_vcd(path: Path) -> list[Channel]:
    header, found, body = read_text(path, _MOST_BYTES).partition("$enddefinitions")
    if not found:
        raise cut_short(path, "its definitions do not end")
    scale = re.search(r"\$timescale\s+([1-9]\d*)\s*([munpf]?s)\s", header)
    if not scale:
        raise UsageError(f"{path} gives no time unit. Add a line such as: $timescale 1 ns $end")
    tick = int(scale[1]) * _SECONDS[scale[2]]
    names: dict[str, str] = {}
    for code, name in re.findall(r"\$var\s+(?!real|event)\w+\s+1\s+(\S+)\s+([^$]*)\$end", header):
        names.setdefault(code, name)

    words = (word[0] for word in re.finditer(r"\S+", body))
    changes, begin, end = _changes(
        path, words, set(re.findall(r"\$var\s+\w+\s+\d+\s+(\S+)", header))
    )
    changes = {code: changes[code] for code in names if changes[code]}
    if not changes:
        raise cut_short(path, "it holds no values of a one-bit signal")
    times = {code: np.array(list(each), dtype=np.float64) * tick for code, each in changes.items()}
    # sigrok notes the true sample rate in a comment.
    rate = parse_rate(header.partition("channels at ")[2])
    interval = 1 / rate if rate else sample_interval(np.concatenate(list(times.values())), tick)
    samples = max(round((end - begin) * tick / interval), 1)
    channels = []
    for code, each in changes.items():
        levels = np.array(list(each.values()))
        edges = times[code][1:][levels[1:] != levels[:-1]]
        logic = Logic(bool(levels[0]), edges, interval, begin * tick, samples)
        channels.append(Channel(names[code], logic))
    return channels


def _changes(
    path: Path, words: Iterator[str], codes: set[str]
) -> tuple[dict[str, dict[int, bool]], int, int]:
    """Return each signal's level by time, and the first and the last time."""
    changes: dict[str, dict[int, bool]] = {code: {} for code in codes}
    begin, now = None, 0
    for word in words:
        kind = word[0].lower()
        if kind == "#":
            if not word[1:].isdecimal() or len(word) > 20 or int(word[1:]) < now:
                raise cut_short(path, f"the time {word[:20]!r} cannot follow #{now}")
            now = int(word[1:])
            begin = now if begin is None else begin
        elif kind == "$":
            if word not in _DUMPS:
                list(itertools.takewhile("$end".__ne__, words))
        else:
            value, code = (word[-1].lower(), next(words, "")) if kind in "brs" else (kind, word[1:])
            if code not in changes:
                raise cut_short(path, f"{word[:20]!r} after #{now} names no signal")
            if value in _LEVELS:
                changes[code][now] = _LEVELS[value]
    return changes, begin or 0, now
