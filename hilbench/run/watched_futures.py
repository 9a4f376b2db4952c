"""Tasks and futures that can tell whether anyone has asked how they ended."""

import asyncio
import concurrent.futures
import sys
from collections.abc import Generator
from typing import Any

# asyncio forgets an exception when its future is cancelled afterwards, or when `asyncio.wait`
# looks at it. These are the futures to which that has happened, until someone does ask.
lost: set[asyncio.Future[Any]] = set()


def unseen(future: asyncio.Future[Any]) -> bool:
    """Whether the future has failed and nobody has been given its exception."""
    # This is asyncio's own flag for "exception was never retrieved". It has no public twin.
    return future in lost or bool(getattr(future, "_log_traceback", False))


class WatchedFuture(asyncio.Future[Any]):
    def cancel(self, msg: Any | None = None) -> bool:
        if unseen(self):
            lost.add(self)
        return super().cancel(msg)

    def exception(self) -> BaseException | None:
        if unseen(self) and sys._getframe(1).f_code.co_name == "_on_completion":
            lost.add(self)
        else:
            lost.discard(self)
        return super().exception()

    def result(self) -> Any:
        lost.discard(self)
        return super().result()

    def __await__(self) -> Generator[Any, None, Any]:
        lost.discard(self)
        return super().__await__()


class WatchedTask(WatchedFuture, asyncio.Task[Any]):
    pass


class PoolJob(concurrent.futures.Future[Any]):
    """A job of a thread or process pool. Python never reports one whose exception is ignored."""

    seen = False

    @property
    def failed(self) -> bool:
        return not self.cancelled() and super().exception() is not None

    def result(self, timeout: float | None = None) -> Any:
        self.exception(timeout)
        return super().result()

    def exception(self, timeout: float | None = None) -> BaseException | None:
        error = super().exception(timeout)
        if sys._getframe(1).f_globals["__name__"] != "concurrent.futures._base":  # not its `wait`
            self.seen = True
        return error
