"""What an operator can type in place of a serial, such as "/lot 2651B"."""

import re
from dataclasses import dataclass
from difflib import get_close_matches

from hilbench.errors import UsageError
from hilbench.results.identity import folded

RESUME = "resume"
SETTINGS = ("lot", "operator", "step")
HELP = (
    "The commands are /lot NAME, /operator NAME, /step NAME, and /void REASON for the last unit. "
    "A dash in place of NAME clears it."
)


@dataclass(frozen=True)
class Command:
    name: str  # resume, void, or one of SETTINGS
    value: str = ""  # the new setting, or the reason for a void
    run_ids: tuple[str, ...] = ()  # those to void, fixed when the operator asked
    by: str = ""  # who voids them, if not the line's operator


def read_command(text: str) -> Command | None:
    """Return None for a text that is a serial. Raises UsageError for a command that is wrong."""
    if not (found := re.fullmatch(r"[/／](\w+)(?:[\s=:：]+(.*))?", text.strip(), re.DOTALL)):
        return None
    name, value = folded(found[1]), found[2]
    if name in (*SETTINGS, "void") and value:
        return Command(name, "" if value == "-" else value)
    if name == RESUME and not value:
        return Command(RESUME)
    if value or get_close_matches(name, (*SETTINGS, RESUME, "void", "help")):
        raise UsageError(HELP)
    return None
