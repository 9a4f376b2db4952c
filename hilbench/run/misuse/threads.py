"""Follows the threads and the pools' jobs that a plan starts.

Python cannot stop a thread. One that does not end in time is abandoned, so that it holds up
neither the power-off nor the end of the process.
"""

import asyncio
import concurrent.futures.thread
import sys
import threading
import time
import weakref
from collections.abc import Callable
from concurrent.futures import Future, ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing.pool import ApplyResult
from typing import Any

from hilbench.run.misuse.hooks import Hooks
from hilbench.run.misuse.mistakes import LeftRunning, not_waited_for
from hilbench.run.misuse.origin import in_test_file, in_users_code, place, serving
from hilbench.run.misuse.watched_futures import PoolJob

_TEST_WAIT = 0.5  # seconds for a test's own threads to end, once its fixtures have
_RUN_WAIT = 2.0  # seconds for every other thread and job, once the last fixture has ended
_JOB_LEFT = "The plan left a job running in a thread. Wait for its result."
_THREADSAFE = asyncio.run_coroutine_threadsafe.__code__

# What these raise later is no fault of the unit that is being tested by then.
_abandoned: weakref.WeakSet[threading.Thread] = weakref.WeakSet()


class ThreadWatcher:
    """Passes each lost exception, and each thread or job that is left running, to `report`."""

    def __init__(self, report: Callable[[BaseException], None]) -> None:
        self.in_test = False  # a test's body is running
        self._report = report
        self._test_threads: dict[threading.Thread, str] = {}  # each with the line that started it
        self._run_threads: dict[threading.Thread, str] = {}
        self._jobs: dict[PoolJob, object] = {}  # each with its pool, if it has one
        self._results: set[Any] = set()  # of multiprocessing's pools
        self._stuck_pools: set[object] = set()

    def start(self, hooks: Hooks) -> None:
        """Begin to follow new threads and jobs, until the hooks are closed."""
        hooks.add(threading, "excepthook", self._on_thread_error)
        hooks.add(threading.Thread, "start", self._start_thread)
        hooks.add(ThreadPoolExecutor, "submit", self._submit)
        hooks.add(ProcessPoolExecutor, "submit", self._submit)
        hooks.add(ThreadPoolExecutor, "shutdown", self._shut_down)
        hooks.add(Future, "__init__", self._make_future)
        hooks.add(ApplyResult, "__init__", self._make_result)
        hooks.add(ApplyResult, "get", self._ask_result)
        hooks.add(ApplyResult, "successful", self._ask_result)

    def end_test(self) -> None:
        """Report the threads that the test left running, and the jobs that failed unseen."""
        self._join(self._test_threads, _TEST_WAIT)
        for job in [job for job in list(self._jobs) if job.done()]:
            self._jobs.pop(job, None)
            if not (job.seen or job.cancelled()) and (error := job.exception()):
                self._report(not_waited_for("A job in a thread", error))
        for result in [result for result in list(self._results) if result.ready()]:
            self._results.discard(result)
            if not result._success:
                self._report(not_waited_for("A job in a pool", result._value))

    def end_run(self) -> None:
        """Wait a short time for what still runs, and report what does not end."""
        self._join(self._run_threads, _RUN_WAIT)
        self._wait_for([job for job, pool in list(self._jobs.items()) if pool])
        deadline = time.monotonic() + _RUN_WAIT
        for result in list(self._results):
            result.wait(max(0, deadline - time.monotonic()))
            if not result.ready():
                self._report(LeftRunning(_JOB_LEFT))

    def abandon_all(self) -> None:
        """Wait for nothing that is running now, since the plan has been stopped."""
        for threads in (self._test_threads, self._run_threads):
            _abandoned.update(list(threads))
            threads.clear()
        self._results.clear()
        self._abandon([job for job in list(self._jobs) if not job.done()])

    def _join(self, threads: dict[threading.Thread, str], seconds: float) -> None:
        deadline = time.monotonic() + seconds
        while threads:
            thread, where = threads.popitem()
            thread.join(max(0, deadline - time.monotonic()))
            if thread.is_alive():
                _abandoned.add(thread)
                self._report(LeftRunning(f"The plan left a thread running{where}. Join it."))

    def _wait_for(self, jobs: list[PoolJob]) -> None:
        # `wait` does not count a job that was cancelled in its queue as done.
        running = [job for job in jobs if not job.done()]
        if concurrent.futures.wait(running, _RUN_WAIT).not_done:
            self._abandon([job for job in running if not job.done()])
            self._report(LeftRunning(_JOB_LEFT))

    def _abandon(self, jobs: list[PoolJob]) -> None:
        joined_at_exit: Any = concurrent.futures.thread._threads_queues
        for job in jobs:
            self._stuck_pools.add(pool := self._jobs.pop(job, None))
            for thread in list(getattr(pool, "_threads", ())):
                # Python waits for any other thread all the same, and must still tell it to end.
                if thread.daemon:
                    joined_at_exit.pop(thread, None)

    def _on_thread_error(self, usual: Any, raised: Any) -> None:
        if serving() or threading.current_thread() in _abandoned:
            usual(raised)
        elif not (isinstance(raised.exc_value, SystemExit) and not raised.exc_value.code):
            self._report(not_waited_for("A thread", raised.exc_value))

    def _start_thread(self, usual: Any, thread: threading.Thread) -> None:
        caller = sys._getframe(2)
        # A fixture's or a helper module's daemon is a service, such as a serial port's reader.
        own = (self.in_test and in_test_file(caller)) if thread.daemon else in_users_code(caller)
        pooled = caller.f_globals is vars(concurrent.futures.thread)
        if serving() or thread.ident or not (own or pooled):
            usual(thread)
            return
        thread.daemon = True  # Python still joins a pool's threads at exit, unless it is abandoned
        usual(thread)
        if own:
            # Any other function may be starting it for a fixture that spans several tests.
            by_test = self.in_test and caller.f_code.co_name.startswith("test")
            threads = self._test_threads if by_test else self._run_threads
            threads[thread] = place([(caller.f_code.co_filename, caller.f_lineno)])

    def _submit(self, usual: Any, pool: object, /, *given: Any, **named: Any) -> Any:
        job = usual(pool, *given, **named)
        self._follow(job, pool)
        return job

    def _make_future(self, usual: Any, future: Future[Any]) -> None:
        usual(future)
        if sys._getframe(2).f_code is _THREADSAFE:
            self._follow(future, None)

    def _follow(self, job: Any, pool: object) -> None:
        if not serving():
            job.__class__ = PoolJob
            self._jobs[job] = pool
            job.add_done_callback(lambda _: None if job.failed else self._jobs.pop(job, None))

    def _shut_down(self, usual: Any, pool: object, /, wait: bool = True, **named: Any) -> None:
        """A loop that closes would wait for ever for its `to_thread` jobs, with the part on."""
        if sys._getframe(2).f_globals is vars(asyncio.base_events) and wait:
            self._wait_for([job for job, own in list(self._jobs.items()) if own is pool])
        usual(pool, wait and pool not in self._stuck_pools, **named)

    def _make_result(self, usual: Any, result: Any, /, *given: Any, **named: Any) -> None:
        usual(result, *given, **named)
        if not (serving() or result._error_callback):
            self._results.add(result)

    def _ask_result(self, usual: Any, result: Any, /, *given: Any, **named: Any) -> Any:
        try:
            return usual(result, *given, **named)
        finally:
            if result.ready():
                self._results.discard(result)
