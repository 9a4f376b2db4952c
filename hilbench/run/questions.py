"""Carries a plan's questions to whoever is at the rig, and their answers back."""

import asyncio
import os
import sys
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Literal

from hilbench.errors import NoOperator, PlanError
from hilbench.reporting.output import printable
from hilbench.results.identity import folded
from hilbench.run.misuse import SERVICE_THREAD
from hilbench.run.options import LONGEST_TEXT

Kind = Literal["yes_no", "text", "action"]
_WORDS: dict[str, dict[str, str]] = {
    "yes_no": dict.fromkeys(("y", "yes", "是"), "yes") | dict.fromkeys(("n", "no", "否"), "no"),
    "action": dict.fromkeys(("", "done", "ok", "完成"), "done"),
}
_HINTS = {"yes_no": "[y/n]", "text": "[type the answer]", "action": "[press Enter when done]"}
_TYPED_AHEAD = 0.1  # seconds in which to read, and drop, what was typed before the first question


@dataclass(frozen=True)
class Question:
    number: int  # an answer that names another number is a late one
    kind: Kind
    text: str

    @property
    def prompt(self) -> str:
        """The question as a terminal shows it."""
        return f"{printable(self.text)} {_HINTS[self.kind]} "


class Questions:
    """`show` is given each question, and None after it. `attended` says if anyone can see it."""

    def __init__(
        self, show: Callable[[Question | None], None], attended: Callable[[], bool]
    ) -> None:
        self._show, self._attended = show, attended
        self._lock = threading.Lock()
        self._asked = 0
        self._answer: str | None = None
        self.pending: Question | None = None

    async def ask(self, kind: Kind, text: str, seconds: float) -> str:
        """Return the answer. Raises NoOperator if nobody is there, or nobody answers in time."""
        if self.pending:
            raise PlanError(
                "The operator takes one question at a time. Await each before the next."
            )
        with self._lock:
            self._asked += 1
            self.pending, self._answer = Question(self._asked, kind, text), None
        try:
            self._require_operator(text)
            self._show(self.pending)
            deadline = time.monotonic() + seconds
            while self._answer is None:
                self._require_operator(text)
                if time.monotonic() > deadline:
                    raise NoOperator(f'Nobody answered "{text}" within {seconds:g} s. Test again.')
                await asyncio.sleep(0.02)
            return self._answer
        finally:
            self.pending = None
            self._show(None)

    def answer(self, number: int, text: str) -> bool:
        """Return whether the text was taken as the answer to that question."""
        text = text.strip()
        with self._lock:
            question = self.pending
            if not question or question.number != number or self._answer is not None:
                return False
            if question.kind != "text":
                self._answer = _WORDS[question.kind].get(folded(text))
            elif 0 < len(text) <= LONGEST_TEXT:
                self._answer = text
            return self._answer is not None

    def _require_operator(self, text: str) -> None:
        if not self._attended():
            raise NoOperator(
                f'The plan asks "{text}", but nobody is there to answer. '
                "Run it at a terminal, or on a line whose operator page is open."
            )


def drop_typed_keys(terminal: int) -> None:
    """Forget a line that has no Enter yet, so that it cannot answer a later question."""
    if sys.platform == "win32":
        import msvcrt

        while msvcrt.kbhit():
            msvcrt.getwch()
    elif _is_in_foreground(terminal):
        import termios

        with suppress(termios.error):
            termios.tcflush(terminal, termios.TCIFLUSH)


def _is_in_foreground(terminal: int) -> bool:
    """A job in the background is frozen if it uses the keys, and the part would stay powered."""
    if sys.platform != "win32":
        with suppress(OSError):
            return os.tcgetpgrp(terminal) == os.getpgrp()
    return True


class TerminalQuestions(Questions):
    """Asks at the terminal that is this process's standard input now, if there is one."""

    def __init__(self) -> None:
        super().__init__(self._print, self._can_type)
        # Copies, since pytest puts other files in their place while a test runs.
        self._files = (os.dup(0), os.dup(2)) if sys.stdin and os.isatty(0) else None
        self._reader = threading.Thread(
            target=self._read, name=f"{SERVICE_THREAD}-keys", daemon=True
        )
        self._ended = False

    async def ask(self, kind: Kind, text: str, seconds: float) -> str:
        if self._can_type() and not self._reader.ident:
            self._reader.start()
            await asyncio.sleep(_TYPED_AHEAD)
        return await super().ask(kind, text, seconds)

    def close(self) -> None:
        self._ended = True
        # A reader that still waits for a line keeps its files until the process ends.
        for file in self._files if self._files and not self._reader.is_alive() else ():
            os.close(file)

    def _can_type(self) -> bool:
        return bool(self._files and not self._ended and _is_in_foreground(self._files[0]))

    def _print(self, question: Question | None) -> None:
        if self._files:
            drop_typed_keys(self._files[0])
        if question and self._files:
            encoding = os.device_encoding(self._files[1]) or "utf-8"
            os.write(self._files[1], f"\n{question.prompt}".encode(encoding, "replace"))

    def _read(self) -> None:
        assert self._files
        keys, encoding = self._files[0], os.device_encoding(self._files[0]) or "utf-8"
        with suppress(OSError):
            while not self._ended and (line := os.read(keys, 4096)):
                question = self.pending
                if question and not self.answer(question.number, line.decode(encoding, "replace")):
                    self._print(question)
        self._ended = True
