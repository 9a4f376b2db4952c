"""Finds the mistakes in a plan that would otherwise leave it looking fine.

Python only prints, or says nothing, when a coroutine is never awaited or when a task, callback or
thread raises. The check inside it has then not been made, so each of these makes the run an error.
"""

import asyncio
import concurrent.futures
import contextvars
import functools
import gc
import inspect
import logging
import sys
import threading
import traceback
import warnings
from collections.abc import Awaitable, Callable
from contextlib import ExitStack
from pathlib import Path
from types import CoroutineType
from typing import Any, TypeVar

from hilbench.errors import PlanError
from hilbench.run.watched_futures import PoolJob, WatchedFuture, WatchedTask, lost, unseen

T = TypeVar("T")
# Threads whose names begin with this serve the operator or the factory, and are no part of a run.
SERVICE_THREAD = "hilbench-service"
_JOB_WAIT = 2.0  # seconds for a thread pool's jobs to end, once the last fixture has

_in_test: contextvars.ContextVar[bool] = contextvars.ContextVar("in_test", default=False)
# Tasks that ignored their cancellation. Collecting them would run their `finally` blocks.
_abandoned: list[asyncio.Task[Any]] = []


class NeverAwaited(PlanError):
    """A coroutine was made and never started."""


class MisuseDetector:
    """Watches the whole process for the length of one run, whichever event loop is in use."""

    def __init__(self) -> None:
        self._errors: list[BaseException] = []
        self._tasks: dict[asyncio.Task[Any], bool] = {}  # and whether a test's own body made it
        self._jobs: set[PoolJob] = set()
        self._hooks = ExitStack()

    def start(self) -> None:
        """Replace Python's own reporting hooks until `stop` is called."""
        # The hook behind the "never awaited" warning. A warning filter cannot silence it.
        self._hook(warnings, "_warn_unawaited_coroutine", self._on_unawaited)
        self._hook(threading, "excepthook", self._on_thread_error)
        self._hook(sys, "unraisablehook", self._on_unraisable)
        self._hook(asyncio.BaseEventLoop, "call_exception_handler", self._on_loop_error)
        self._hook(asyncio.BaseEventLoop, "create_task", self._create_task)
        self._hook(asyncio.BaseEventLoop, "create_future", self._create_future)
        self._hook(concurrent.futures.ThreadPoolExecutor, "submit", self._submit)
        self._hook(concurrent.futures.ProcessPoolExecutor, "submit", self._submit)
        self._hook(logging.getLogger("concurrent.futures"), "exception", self._on_job_callback)
        depth = sys.get_coroutine_origin_tracking_depth()
        self._hooks.callback(sys.set_coroutine_origin_tracking_depth, depth)
        sys.set_coroutine_origin_tracking_depth(max(depth, 2))

    def stop(self) -> list[BaseException]:
        """Put Python's hooks back, and return the errors that only the end of a run can show.

        Call it once every fixture has been torn down.
        """
        if concurrent.futures.wait(set(self._jobs), _JOB_WAIT).not_done:
            self.note(PlanError("The plan left a job running in a thread. Wait for its result."))
        # What a plan still holds a reference to has not reported itself yet.
        for each in gc.get_objects():
            if type(each) is CoroutineType:
                if each.cr_origin and inspect.getcoroutinestate(each) == inspect.CORO_CREATED:
                    self.note(_never_awaited(each))
                    each.close()
            elif issubclass(type(each), asyncio.Future) and each.get_loop().is_closed():
                lost.update([each] * unseen(each))  # an open loop is the operator page's
        errors = self.errors()
        self._hooks.close()
        return errors

    def note(self, error: BaseException) -> None:
        self._errors.append(error)

    def errors(self) -> list[BaseException]:
        """Return the errors recorded since the last call, and forget them."""
        for task in [task for task in list(self._tasks) if task.done()]:
            self._tasks.pop(task, None)
            if unseen(task):
                self._note_raised("A task", task.exception())
        while lost:
            self._note_raised("Work in the background", lost.pop().exception())
        for job in [job for job in list(self._jobs) if job.done()]:
            self._jobs.discard(job)
            if not (job.seen or job.cancelled()):
                self._note_raised("A job in a thread", job.exception())
        found, self._errors = self._errors, []
        return found

    def watch_running_loop(self) -> None:
        """Also watch a loop that is not Python's own, such as a project's uvloop."""
        if not isinstance(loop := asyncio.get_running_loop(), asyncio.BaseEventLoop):
            usual = type(loop).default_exception_handler
            loop.set_exception_handler(functools.partial(self._on_loop_error, usual))
            loop.set_task_factory(
                lambda loop, work, **named: self._follow(WatchedTask(work, loop=loop, **named))
            )

    async def run_test(self, test: Awaitable[T]) -> T:
        """Await a test's body, and let no task that it made outlive it."""
        token = _in_test.set(True)
        try:
            result = await test
            if any(not task.cancelling() for task in self._running_in_test()):
                self.note(PlanError("The test left a task running. Await it, or use a TaskGroup."))
            return result
        finally:
            _in_test.reset(token)
            if running := self._running_in_test():
                for task in running:
                    if not task.cancelling():
                        task.cancel()
                await asyncio.wait(running)

    def abandon_stubborn_tasks(self) -> None:
        """Hide the tasks that ignored their cancellation, or closing their loop would hang."""
        for task in [task for task in list(self._tasks) if task.cancelling() and not task.done()]:
            asyncio.tasks._unregister_task(task)
            _abandoned.append(task)

    def _running_in_test(self) -> list[asyncio.Task[Any]]:
        loop = asyncio.get_running_loop()
        own = (task for task, in_test in list(self._tasks.items()) if in_test)
        return [task for task in own if not task.done() and task.get_loop() is loop]

    def _hook(self, owner: object, name: str, handler: Callable[..., Any]) -> None:
        """Send calls of `owner.name` to `handler`, which is given the usual function first."""
        usual = getattr(owner, name)
        self._hooks.callback(setattr, owner, name, usual)
        setattr(owner, name, lambda *given, **named: handler(usual, *given, **named))

    def _note_raised(self, what: str, error: BaseException | None) -> None:
        if error:
            said = f"{what} raised {type(error).__name__}: {error}{place_of(error)}"
            self.note(PlanError(f"{said}. Nothing waited for it, so the test could not fail."))

    def _on_unawaited(self, usual: Any, coroutine: Any) -> None:
        if coroutine.cr_origin or not _serving():
            self.note(_never_awaited(coroutine))

    def _on_thread_error(self, usual: Any, raised: Any) -> None:
        if _serving():
            usual(raised)
        elif not (isinstance(raised.exc_value, SystemExit) and not raised.exc_value.code):
            self._note_raised("A thread", raised.exc_value)

    def _on_unraisable(self, usual: Any, raised: Any) -> None:
        if _serving() or isinstance(raised.exc_value, Warning):
            usual(raised)
        else:
            self._note_raised("A finalizer", raised.exc_value)

    def _on_loop_error(self, usual: Any, loop: Any, context: dict[str, Any]) -> None:
        if "exception" not in context or (_serving() and loop is asyncio._get_running_loop()):
            usual(loop, context)
        else:
            what = "A callback" if "handle" in context else "Work in the background"
            self._note_raised(what, context["exception"])

    def _on_job_callback(self, usual: Any, *_: object) -> None:
        self._note_raised("A callback", sys.exception())

    def _create_future(self, usual: Any, loop: Any) -> Any:
        return usual(loop) if _serving() else WatchedFuture(loop=loop)

    def _create_task(self, usual: Any, loop: Any, /, *given: Any, **named: Any) -> Any:
        if _serving():
            return usual(loop, *given, **named)
        if loop.get_task_factory() or loop.is_closed():
            return self._follow(usual(loop, *given, **named))
        return self._follow(WatchedTask(*given, loop=loop, **named))

    def _follow(self, task: asyncio.Task[Any]) -> asyncio.Task[Any]:
        self._tasks[task] = _in_test.get()
        task.add_done_callback(lambda _: unseen(task) or self._tasks.pop(task, None))
        return task

    def _submit(self, usual: Any, /, *given: Any, **named: Any) -> Any:
        job = usual(*given, **named)
        if not _serving():
            job.__class__ = PoolJob
            self._jobs.add(job)
            job.add_done_callback(lambda _: None if job.failed else self._jobs.discard(job))
        return job


def place_of(error: BaseException) -> str:
    """Return the last line of a plan that the error passed through, in brackets."""
    frames = traceback.extract_tb(error.__traceback__)
    return _place([(frame.filename, frame.lineno or 0) for frame in reversed(frames)])


def _place(innermost_first: list[tuple[str, int]]) -> str:
    for file, line in innermost_first:
        name = Path(file).name
        if name.startswith(("test_", "conftest")) or name.endswith("_test.py"):
            return f" ({name}, line {line})"
    return ""


def _never_awaited(coroutine: Any) -> NeverAwaited:
    name = coroutine.__qualname__.rpartition("<locals>.")[2]
    place = _place([(file, line) for file, line, _ in coroutine.cr_origin or ()])
    return NeverAwaited(
        f"{name}() was never awaited{place}. Write `await {name}()`, in an async def."
    )


def _serving() -> bool:
    return threading.current_thread().name.startswith(SERVICE_THREAD)
