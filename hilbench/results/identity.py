"""Which runs are of one unit, and in which order they were made."""

import heapq
import re
import unicodedata
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Sequence
from datetime import datetime
from typing import NamedTuple, TypeVar

T = TypeVar("T")
_LONGEST_STATION = 40


class ListedRun(NamedTuple):
    """A stored run without its details, as a lot's list of runs has it."""

    id: int  # rises in the order in which one store took its runs
    run_id: str
    started: datetime
    utc_offset_s: int
    chip: str
    serial: str
    lot: str
    board_rev: str
    operator: str
    station: str
    plan: str
    simulated: bool
    reference: bool
    verdict: str
    bin: int | None
    message: str
    duration_s: float
    temperature: float | None
    step: str
    origin: str  # on a server, the station's store that it came from
    numbered_by: str  # on a server, the run at which a station gave this unit its number


def folded(text: str) -> str:
    """Return the form in which serials and steps are compared: ＳＮ1, sn1 and SN1 are alike."""
    return unicodedata.normalize("NFKC", text).casefold()


def station_number(station: str, number: int) -> str:
    """Return the serial that a station gives to a unit that has none."""
    return f"{station[:_LONGEST_STATION]}-{number:04}"


def is_station_number(serial: str, station: str) -> bool:
    name, _, number = serial.rpartition("-")
    return name == station[:_LONGEST_STATION] and bool(re.fullmatch("[0-9]{4,}", number))


def by_unit(runs: Iterable[ListedRun]) -> list[list[ListedRun]]:
    """Return each unit's runs, in the order in which they were made."""
    # A run with no serial is a unit of its own.
    named = _grouped(
        runs, lambda run: (run.chip, run.lot, run.simulated, folded(run.serial) or run.id)
    )
    return [in_order(unit) for alike in named for unit in _told_apart(alike)]


def in_order(runs: Sequence[ListedRun]) -> list[ListedRun]:
    """A clock can step back, so it decides only between the runs of different stations."""
    # Runs that were synced in format 1 have only their station's name as their origin.
    stores = {run.station: run.origin for run in runs if run.origin != run.station}
    by_id = sorted(runs, key=lambda run: run.id)
    stations = _grouped(by_id, lambda run: stores.get(run.origin, run.origin))
    if len(stations) == 1:
        return stations[0]
    return list(heapq.merge(*stations, key=lambda run: run.started))


def _told_apart(runs: Sequence[ListedRun]) -> list[list[ListedRun]]:
    """Two stations with one name give the same number to different units."""
    numberings = {run.numbered_by for run in runs} - {""}
    others = [run for run in runs if not run.numbered_by]
    # The other runs were synced before this was recorded, or the number was scanned elsewhere.
    owners = numberings & {run.run_id for run in others}
    if not owners and not any(is_station_number(run.serial, run.station) for run in others):
        owners = numberings
    owner = owners.pop() if len(owners) == 1 else ""
    return _grouped(runs, lambda run: run.numbered_by or owner)


def _grouped(items: Iterable[T], key: Callable[[T], Hashable]) -> list[list[T]]:
    groups = defaultdict(list)
    for item in items:
        groups[key(item)].append(item)
    return list(groups.values())
