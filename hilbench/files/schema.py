"""Turns TOML tables into validated objects, with errors that name file, key and remedy."""

import difflib
from collections.abc import Iterable
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel, ConfigDict, ValidationError, model_validator

from hilbench.errors import UsageError

# pydantic speaks of Python's types here, which mean nothing in a TOML file.
_TABLE = "must be a table. Write [{key}] with its keys below, or put them in braces."
_SHAPES = {
    "model_type": _TABLE,
    "dict_type": _TABLE,
    "tuple_type": "must be a list. Put it in square brackets, or write each table as [[{key}]].",
}


class Section(BaseModel):
    """A table whose keys may be in any letter case, and must all be known."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, table: Any) -> Any:
        if not isinstance(table, dict):
            return table
        folded = {key.lower(): value for key, value in table.items()}
        if len(folded) < len(table):
            raise ValueError("has a key twice, in different letter case. Remove one.")
        for key in folded:
            if key not in cls.model_fields:
                raise ValueError(f'has the unknown key "{key}". {suggest(key, cls.model_fields)}')
        return folded


S = TypeVar("S", bound=Section)


def validate(model: type[S], table: dict[str, Any], path: Path | str) -> S:
    """Return the table as a `model`. Raises UsageError for the first key that is wrong."""
    try:
        return model.model_validate(table)
    except ValidationError as error:
        first = error.errors()[0]
        key = "".join(f"[{p + 1}]" if isinstance(p, int) else f".{p}" for p in first["loc"])[1:]
        if first["type"] == "missing":
            problem = "is missing. Add it."
        elif first["type"] == "value_error":
            problem = str(first["ctx"]["error"])
        elif first["type"] in _SHAPES:
            problem = _SHAPES[first["type"]].format(key=key)
        else:
            problem = f"is {first['input']!r}. {first['msg']}."
        raise UsageError(f"{path}: {key} {problem}".replace(":  ", ": ")) from None


def suggest(word: str, known: Iterable[str]) -> str:
    """Return a sentence that offers the nearest known word, or else lists them all."""
    names = list(known)
    close = difflib.get_close_matches(word, names, n=1)
    return f'Did you mean "{close[0]}"?' if close else f"Use one of: {', '.join(names)}."
