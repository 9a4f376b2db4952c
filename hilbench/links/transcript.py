"""Reading back the transcript that a Journal wrote."""

import json
from pathlib import Path
from typing import Any

from hilbench.errors import UsageError


class ReplayMismatch(AssertionError):
    """The driver did not do what the transcript holds. No handler of rig errors catches it."""


def read_exchanges(path: Path, name: str) -> list[tuple[int, dict[str, Any]]]:
    """Return one link's exchanges, each with its line number."""
    try:
        texts = path.read_text(encoding="utf-8-sig").split("\n")
    except (OSError, UnicodeError) as error:
        raise UsageError(f"{path} cannot be read ({error}). Name a --trace transcript.") from None
    links: dict[str, list[tuple[int, dict[str, Any]]]] = {}
    for number, text in enumerate(texts, 1):
        if not text.strip():
            continue
        try:
            line = json.loads(text)
            links.setdefault(line["link"], []).append((number, line))
        except (ValueError, KeyError, TypeError):
            if number < len(texts):  # A crash may cut the last line short.
                raise UsageError(
                    f"{path}, line {number}: not an exchange. Use the file as --trace wrote it."
                ) from None
    if name not in links:
        raise UsageError(f"{path} has nothing from {name!r}. Name one of: {', '.join(links)}.")
    return links[name]
