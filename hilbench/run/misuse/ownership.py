"""Finds the tasks that a fixture's value holds, and that the fixture can therefore end."""

import asyncio
import gc
from collections.abc import Iterable
from types import FrameType, FunctionType, ModuleType
from typing import Any

_DEPTH = 8
# Through these, everything holds everything else.
_SHARED = (type, ModuleType, FrameType, asyncio.AbstractEventLoop, asyncio.Future)
_FRAMEWORKS = ("hilbench", "_pytest", "pluggy", "logging")


def tasks_held_by(values: Iterable[object]) -> set[asyncio.Task[Any]]:
    """Return the tasks in these values' attributes, items and closures."""
    found: dict[int, Any] = {}
    level = list(values)
    for _ in range(_DEPTH):
        new = {id(each): each for each in level if id(each) not in found}
        found |= new
        level = [part for each in new.values() for part in _parts(each)]
    return {each for each in found.values() if issubclass(type(each), asyncio.Task)}


def _parts(value: object) -> Iterable[object]:
    kind = type(value)
    if type(value) is FunctionType:
        return value.__closure__, value.__defaults__
    if issubclass(kind, _SHARED) or str(kind.__module__).partition(".")[0] in _FRAMEWORKS:
        return ()
    return gc.get_referents(value)
