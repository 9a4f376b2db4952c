"""Replaces functions of the standard library for the length of one run."""

from collections.abc import Callable
from contextlib import ExitStack
from typing import Any


class Hooks(ExitStack):
    """Puts every function back when it is closed."""

    def add(self, owner: object, name: str, handler: Callable[..., Any]) -> None:
        """Send calls of `owner.name` to `handler`, which is given the usual function first.

        The caller is then two frames above the handler.
        """
        usual = getattr(owner, name)
        self.callback(setattr, owner, name, usual)
        setattr(owner, name, lambda *given, **named: handler(usual, *given, **named))
