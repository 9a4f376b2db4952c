"""Hands stored runs to the MES's hook, in a thread of its own, until each has been taken."""

import threading
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from hilbench.errors import StoreError
from hilbench.line.mes.hooks import SEND, Hook, HookFailed, Stopped
from hilbench.reporting.run.files import run_record
from hilbench.results.records import RunVerdict
from hilbench.results.store import Store
from hilbench.results.store.outbox import Outbox, Waiting
from hilbench.run.misuse import SERVICE_THREAD

_FIRST_WAIT, _LONGEST_WAIT = 0.05, 30.0  # seconds after a failure; it doubles with each
_LOOK_AGAIN = 2.0  # seconds; another process may void a run, or leave one behind
_PATIENCE = 5.0  # seconds for which a line that ends waits for the next run to be taken


class Sender:
    """`show` is given the number of runs that wait, and why the last one was not taken."""

    def __init__(self, hook: Hook, folder: Path, show: Callable[[int, str], None]) -> None:
        self._hook, self._folder, self._show = hook, folder, show
        self._woken, self._stopped = threading.Event(), threading.Event()
        self._draining = False
        self._waiting, self._failures, self._problem = 0, 0, ""
        self._taken_at = 0.0
        self._thread = threading.Thread(target=self._run, name=f"{SERVICE_THREAD}-mes", daemon=True)
        self._thread.start()

    def wake(self) -> None:
        self._woken.set()

    def close(self, interrupted: Stopped) -> None:
        """Go on for as long as runs are being taken. The rest wait for the next start."""
        self._taken_at, self._draining = time.monotonic(), True
        self.wake()
        self._thread.join(0.5)
        while self._thread.is_alive() and not interrupted():
            if time.monotonic() > self._taken_at + _PATIENCE:
                break
            self._thread.join(0.05)
        self._stopped.set()
        self.wake()
        self._thread.join()

    def _run(self) -> None:
        # Lines that share a results folder take turns, so that each run is sent by one of them.
        turn = FileLock(self._folder / ".running" / "sending", timeout=0)
        store = None
        while not self._stopped.is_set():
            self._woken.clear()
            draining = self._draining
            try:
                store = store or Store(self._folder)
                with turn:
                    is_empty = self._send_waiting(store)
                if is_empty and draining:
                    break
                pause = _LOOK_AGAIN if is_empty else 0.0
            except Timeout:
                pause = 0.2
            except (HookFailed, StoreError, OSError) as failure:
                named = f"{SEND} {failure}" if isinstance(failure, HookFailed) else str(failure)
                if not self._stopped.is_set():
                    self._problem = named
                self._show(self._waiting, self._problem)
                pause = min(_FIRST_WAIT * 2 ** min(self._failures, 20), _LONGEST_WAIT)
                self._failures += 1
            self._woken.wait(min(pause, 0.2) if draining else pause)
        if store:
            with suppress(StoreError), store:
                self._show(Outbox(store).waiting()[1], "")

    def _send_waiting(self, store: Store) -> bool:
        """Return True if there was nothing to send. Raises HookFailed at the first failure."""
        outbox = Outbox(store)
        due, self._waiting = outbox.waiting()
        if not due:
            self._problem = ""
        self._show(self._waiting, self._problem)
        for each in due:
            try:
                answer = self._hook.call(_message(store, each), self._stopped.is_set)
                # A text or an HTTP response may well be a refusal.
                if answer not in (None, True):
                    shown = answer[""] if isinstance(answer, dict) else repr(answer)[:200]
                    raise HookFailed(f"returned {shown}, and only None or True means taken")
            except HookFailed as failure:
                outbox.note_failure(each, str(failure))
                raise
            outbox.note_taken(each)
            self._waiting, self._failures, self._taken_at = self._waiting - 1, 0, time.monotonic()
            self._show(self._waiting, self._problem)
            if self._stopped.is_set():
                break
        return not due


def _message(store: Store, waiting: Waiting) -> dict[str, Any]:
    run, tests = store.load(waiting.run_id)
    return {
        "id": run.run_id + "-void" * (waiting.event == "void"),
        "event": waiting.event,
        "good": run.verdict is RunVerdict.PASS and "still_bad_bin" not in run.details,
        **run_record(run, tests),
    }
