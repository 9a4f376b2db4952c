"""Overlapping work on several instruments."""

import asyncio
from collections.abc import Awaitable
from typing import TypeVar

T = TypeVar("T")


async def together(*jobs: Awaitable[T]) -> list[T]:
    """Return every job's result, or raise the first one's error once all have ended.

    A TaskGroup would cancel the others, and leave an instrument half set up.
    """
    results: list[T] = []
    for result in await asyncio.gather(*jobs, return_exceptions=True):
        if isinstance(result, BaseException):
            raise result
        results.append(result)
    return results
