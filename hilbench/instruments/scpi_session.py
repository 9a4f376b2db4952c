"""Commands and queries that always end with a look at the error queue."""

import re
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Protocol

from hilbench.instruments.link import Session

_ERROR_LAST = re.compile(r'(?:^|;)\s*([+-]?\d+)\s*,\s*"(.*)"$')
# Some instruments give the old value for a while after a change.
_MOST_POLLS, _POLL_PAUSE = 20, 0.025
_REMEDIES = {
    803: "The output has gone off. Check the interlock and the front panel.",  # a Keithley 2400
    -363: "Its input buffer overran. Choose the same flow_control on it and in the rig file.",
}


class Language(Protocol):
    def setting(self, name: str, value: float | str) -> str:
        """Return the command that sets something."""

    def getting(self, name: str) -> str:
        """Return the query that reads it back."""

    def peek(self, session: Session, query: str) -> str:
        """Return one reply, whatever the error queue holds."""

    def ask(
        self, session: Session, commands: Sequence[str], queries: Sequence[str], extra: float = 0.0
    ) -> list[str]:
        """Send commands, then queries; give a reply for each query, or the instrument's error."""


class Scpi:
    """Every command starts with ":" or "*". `compound` says that a message may hold several."""

    def __init__(self, *, compound: bool = True) -> None:
        self._compound = compound
        self._cleared_at = -1

    def setting(self, name: str, value: float | str) -> str:
        return f"{name} {spelt(value)}"

    def getting(self, name: str) -> str:
        return f"{name}?"

    def peek(self, session: Session, query: str) -> str:
        return session.query(query)

    def ask(
        self, session: Session, commands: Sequence[str], queries: Sequence[str], extra: float = 0.0
    ) -> list[str]:
        if self._cleared_at != session.failures:
            # Errors left by another program, or by our own last failure, are not about this.
            commands = ["*CLS", *commands]
            self._cleared_at = session.failures
        # An instrument drops the rest of a message after a bad command. The queries go in a
        # message of their own, so that the error is read instead of waited out.
        longest = session.longest_message if self._compound else 0
        sent = [*commands, *queries]
        messages = [";".join(each) for each in packed(commands, longest)]
        send(session, messages, lambda: self._answers(session, [":SYST:ERR?"], sent))
        *first, last = packed([*queries, ":SYST:ERR?"], longest)
        replies = [session.query(";".join(each), extra=extra) for each in first]
        replies = [part.strip() for reply in replies for part in reply.split(";")]
        replies += self._answers(session, last, sent, extra)
        if len(replies) != len(queries):
            raise session.garbled(";".join(replies))
        return replies

    def _answers(
        self, session: Session, queries: Sequence[str], sent: Sequence[str], extra: float = 0.0
    ) -> list[str]:
        """Ask queries that end with the error queue's, and return the replies to the others."""
        reply = session.query(";".join(queries), extra=extra)
        if not (error := _ERROR_LAST.search(reply)):
            raise session.garbled(reply)
        if int(error[1]):
            raise refusal(session, int(error[1]), error[2], sent)
        return [part.strip() for part in reply[: error.start()].split(";") if error.start()]


def require_scpi_command_set(session: Session) -> None:
    """Raise RigError if a Keithley with a touch screen is set to another of its languages."""
    if (language := session.query("*LANG?")).upper() != "SCPI":
        raise session.error(
            f"the command set is {language!r}, not SCPI. Choose SCPI under MENU > System > "
            "Settings > Command Set, or send *LANG SCPI, and restart the instrument."
        )


def spelt(value: float | str) -> str:
    # %f would send 100 nA as zero.
    return value if isinstance(value, str) else f"{value:.9g}"


def packed(items: Sequence[str], longest: int, gap: int = 1) -> list[list[str]]:
    """Group items into as few messages as fit `longest` characters, with `gap` between two."""
    messages: list[list[str]] = []
    for item in items:
        if messages and sum(len(each) + gap for each in messages[-1]) + len(item) <= longest:
            messages[-1].append(item)
        else:
            messages.append([item])
    return messages


def send(session: Session, messages: Sequence[str], wait: Callable[[], object]) -> None:
    """Write the messages. A serial instrument must `wait` between two, or it loses data."""
    for number, message in enumerate(messages):
        if number and session.bus == "ASRL":
            wait()
        session.write(message)


def refusal(session: Session, code: int, text: str, sent: Sequence[str]) -> Exception:
    shown = "; ".join(sent)
    shown = shown if len(shown) <= 160 else shown[:160] + "…"
    remedy = _REMEDIES.get(code) or (
        "Look the code up in its manual; if the command is at fault, report it with a --trace "
        "transcript."
    )
    return session.error(
        f"the instrument reports error {code}, {text!r}, after {shown!r}. {remedy}"
    )


@dataclass(frozen=True)
class Expected:
    """What a setting must read back as: a word, or a number within `share` of it, or `slack`."""

    what: str
    name: str
    value: float | str
    share: float = 1e-3
    slack: float = 0.0

    def problem(self, session: Session, reply: str) -> str:
        """Return what is wrong with the reply, or nothing."""
        if isinstance(self.value, str):
            found, fits = reply[:40], reply.upper() == self.value
        else:
            number = session.number(reply)
            found = f"{number:.6g}"
            fits = abs(number - self.value) <= max(self.share * abs(self.value), self.slack)
        wanted = self.value if isinstance(self.value, str) else f"{self.value:.6g}"
        return "" if fits else f"{self.what} reads back as {found}, not {wanted}."


def try_to_confirm(
    language: Language,
    session: Session,
    commands: Sequence[str],
    expected: Sequence[Expected],
    extra: float = 0.0,
) -> tuple[list[str], str]:
    """Send the commands, and poll the settings for a bounded time until they are as expected.

    Returns the last replies, and the first thing that is still wrong with them.
    """
    queries = [language.getting(each.name) for each in expected]
    for poll in range(_MOST_POLLS):
        if poll:
            time.sleep(_POLL_PAUSE)
        replies = language.ask(session, [] if poll else commands, queries, extra)
        problems = (each.problem(session, r) for each, r in zip(expected, replies, strict=True))
        if not (problem := next(filter(None, problems), "")):
            break
    return replies, problem


def confirm(
    language: Language,
    session: Session,
    commands: Sequence[str],
    expected: Sequence[Expected],
    extra: float = 0.0,
) -> list[str]:
    """Do as `try_to_confirm`, and raise RigError for a setting that stays wrong."""
    replies, problem = try_to_confirm(language, session, commands, expected, extra)
    if problem:
        raise not_taken(session, problem)
    return replies


def not_taken(session: Session, problem: str) -> Exception:
    return session.error(
        f"{problem} Check that this model allows the value and that nobody else is operating it, "
        "or switch it off and on."
    )
