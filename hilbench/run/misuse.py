"""Slips in a test that would otherwise leave it looking fine.

A forgotten `await`, a task that nobody waits for, and a rig fault that the test catches.
"""

import asyncio
import functools
import inspect
from collections.abc import Awaitable, Callable, Coroutine
from typing import Any, TypeVar, cast

from hilbench.errors import RigError, SupplyInCompliance, UsageError

T = TypeVar("T")


class Conduct:
    """One test's."""

    def __init__(self) -> None:
        self._faults: list[BaseException] = []
        self._unstarted: dict[object, tuple[str, Coroutine[Any, Any, Any]]] = {}

    def watch(self, name: str, target: T) -> T:
        """`target`, with its async methods watched."""
        return cast(T, _Watched(name, target, self))

    def slips(self) -> list[BaseException]:
        """Those since the last call."""
        found, self._faults = self._faults, []
        while self._unstarted:
            name, call = self._unstarted.popitem()[1]
            call.close()
            found.append(
                UsageError(f"{name}() was never awaited. Write `await {name}()`, in an async def.")
            )
        return found

    async def run(self, test: Awaitable[T]) -> T:
        """No task of the test outlives it, or fails unnoticed."""
        loop, tasks = asyncio.get_running_loop(), []
        usual = loop.get_task_factory()

        def noted(loop: asyncio.AbstractEventLoop, work: Any, **options: Any) -> asyncio.Task[Any]:
            task: asyncio.Task[Any] = asyncio.Task(work, loop=loop, **options)
            tasks.append(task)
            task.add_done_callback(forget_if_clean)
            return task

        def forget_if_clean(task: asyncio.Task[Any]) -> None:
            if not _failed_unnoticed(task):
                tasks.remove(task)

        loop.set_task_factory(noted)
        try:
            result = await test
            if any(not task.done() and not task.cancelling() for task in tasks):
                self._faults.append(
                    UsageError("The test left a task running. Await it, or use a TaskGroup.")
                )
            return result
        finally:
            loop.set_task_factory(usual)
            if running := [task for task in tasks if not task.done()]:
                for task in running:
                    if not task.cancelling():
                        task.cancel()
                await asyncio.wait(running)
            self._faults += [e for t in tasks if _failed_unnoticed(t) and (e := t.exception())]

    def call(self, name: str, method: Callable[..., Any], *arguments: Any, **options: Any) -> Any:
        ticket = object()

        async def watched() -> Any:
            self._unstarted.pop(ticket, None)
            try:
                return await method(*arguments, **options)
            except (RigError, SupplyInCompliance) as fault:
                self._faults.append(fault)
                raise

        self._unstarted[ticket] = name, (call := watched())
        return call


class _Watched:
    def __init__(self, name: str, target: object, conduct: Conduct) -> None:
        self._watched = name, target, conduct

    def __getattr__(self, attribute: str) -> Any:
        name, target, conduct = self._watched
        value = getattr(target, attribute)
        if inspect.iscoroutinefunction(value):
            return functools.partial(conduct.call, f"{name}.{attribute}", value)
        return _Watched(f"{name}.bus", value, conduct) if attribute == "bus" else value

    def __dir__(self) -> list[str]:
        return dir(self._watched[1])


def _failed_unnoticed(task: asyncio.Task[Any]) -> bool:
    # asyncio's own flag for "exception was never retrieved"; it has no public twin.
    return bool(getattr(task, "_log_traceback", False))
