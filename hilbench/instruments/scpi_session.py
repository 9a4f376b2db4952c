"""Commands and queries that always end with a look at the error queue."""

import math
import re
from collections.abc import Sequence
from typing import Protocol

from hilbench.instruments.link import Session

_ERROR_LAST = re.compile(r'(?:^|;)\s*([+-]?\d+)\s*,\s*"(.*)"$')
_LONGEST_MESSAGE = 200  # within the input buffer of the oldest models


class Language(Protocol):
    def setting(self, name: str, value: float | str) -> str:
        """The command that sets something."""

    def getting(self, name: str) -> str:
        """The query that reads it back."""

    def peek(self, session: Session, query: str) -> str:
        """One reply, whatever the error queue holds."""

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
        for message in packed(commands, ";") if self._compound else commands:
            session.write(message)
        if self._compound:
            reply = session.query(";".join([*queries, ":SYST:ERR?"]), extra=extra)
        else:
            reply = ";".join(session.query(q, extra=extra) for q in [*queries, ":SYST:ERR?"])
        error = _ERROR_LAST.search(reply)
        if not error:
            raise session.garbled(reply)
        if int(error[1]):
            raise refusal(session, int(error[1]), error[2], [*commands, *queries])
        replies = reply[: error.start()].split(";") if error.start() else []
        if len(replies) != len(queries):
            raise session.garbled(reply)
        return [reply.strip() for reply in replies]


def spelt(value: float | str) -> str:
    # %f would send 100 nA as zero.
    return value if isinstance(value, str) else f"{value:.9g}"


def packed(commands: Sequence[str], separator: str) -> list[str]:
    """The commands in as few messages as fit."""
    messages: list[str] = []
    for command in commands:
        if messages and len(messages[-1]) + len(command) < _LONGEST_MESSAGE:
            messages[-1] += separator + command
        else:
            messages.append(command)
    return messages


def refusal(session: Session, code: int, text: str, sent: Sequence[str]) -> Exception:
    shown = "; ".join(sent)
    shown = shown if len(shown) <= 160 else shown[:160] + "…"
    return session.error(
        f"the instrument reports error {code}, {text!r}, after {shown!r}. Look the code up in its "
        "manual; if the command is at fault, report it with a --trace transcript."
    )


def read_back(
    session: Session, what: str, reply: str, wanted: float, *, share: float = 1e-3, slack: float = 0
) -> None:
    """Refuse a setting that is further from the wanted value than `share` of it, and `slack`."""
    found = session.number(reply)
    if not math.isclose(found, wanted, rel_tol=share, abs_tol=slack):
        raise session.error(
            f"{what} reads back as {found:.6g}, not {wanted:.6g}. Check that this model allows "
            "the value and that nobody else is operating it, or switch it off and on."
        )
