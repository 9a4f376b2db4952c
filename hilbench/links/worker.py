"""One thread for each instrument and adapter."""

import asyncio
import queue
import threading
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any, TypeVar

from hilbench.errors import RigError
from hilbench.links.journal import Journal

T = TypeVar("T")
_awaited: set[asyncio.Future[Any]] = set()


def awaited_jobs() -> list[asyncio.Future[Any]]:
    """Return the jobs, of any worker, that the tasks of the running loop are waiting for."""
    loop = asyncio.get_running_loop()
    return [job for job in list(_awaited) if job.get_loop() is loop]


class Worker:
    """Runs blocking jobs one at a time, in order, for any event loop.

    The queue is the link's lock. A job that has begun runs to its end even if its task is
    cancelled, so its reply can never answer the next query.
    """

    def __init__(self, name: str, journal: Journal) -> None:
        self._name = name
        self._journal = journal
        self._stopped = False
        self._jobs: queue.SimpleQueue[tuple[Callable[[], Any], Future[Any]] | None]
        self._jobs = queue.SimpleQueue()
        # A daemon, unlike an executor's thread: a hung link must not keep the process alive.
        threading.Thread(target=self._work, name=f"hilbench-{name}", daemon=True).start()

    async def run(self, job: Callable[[], T]) -> T:
        _awaited.add(future := asyncio.wrap_future(self.start(job)))
        try:
            return await future
        finally:
            _awaited.discard(future)

    def start(self, job: Callable[[], T]) -> Future[T]:
        if self._stopped:
            raise RigError(f"The link to {self._name} has been closed. Open the bench again.")
        future: Future[T] = Future()
        self._jobs.put((job, future))
        return future

    def stop(self) -> None:
        self._stopped = True
        self._jobs.put(None)

    def _work(self) -> None:
        while item := self._jobs.get():
            job, future = item
            if not future.set_running_or_notify_cancel():
                continue
            try:
                with self._journal.span(self._name):
                    result = job()
            except Exception as error:
                future.set_exception(error)
            else:
                future.set_result(result)
