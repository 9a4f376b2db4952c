"""The part of Lua that a host sends to a TSP instrument: assignments, calls and expressions."""

import operator
import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache

from hilbench.sim.instruments.syntax import CommandError

Value = float | str | bool | None
# An expression gives a list, since a call may return several values or none.
Expression = Callable[["Interpreter"], list[Value]]

_TOKEN = re.compile(
    r"""--.*|[A-Za-z_]\w*(?:\.[A-Za-z_]\w*)*|(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?"""
    r"""|"[^"]*"|'[^']*'|\S"""
)
_LITERALS = {"true": True, "false": False, "nil": None}
_PRECEDENCE: tuple[dict[str, Callable[[float, float], float]], ...] = (
    {"+": operator.add, "-": operator.sub},
    {"*": operator.mul, "/": operator.truediv},
)


def runtime_error(cause: str) -> CommandError:
    return CommandError(-286, f"TSP Runtime error at line 1: {cause}")


def number(value: Value) -> float:
    if isinstance(value, bool) or not isinstance(value, int | float):
        raise runtime_error("number expected")
    return float(value)


@dataclass(frozen=True)
class Attribute:
    get: Callable[[], Value]
    put: Callable[[float], None] | None = None


class Interpreter:
    """Stricter than Lua in one way: an unknown name is an error, where Lua would give nil."""

    def __init__(self) -> None:
        self.values: dict[str, Value] = {}
        self.attributes: dict[str, Attribute] = {}
        self.functions: dict[str, Callable[[list[Value]], list[Value]]] = {}

    def read(self, name: str) -> Value:
        if name in self.attributes:
            return self.attributes[name].get()
        if name not in self.values:
            raise runtime_error(f"unknown name '{name}'")
        return self.values[name]

    def assign(self, name: str, value: Value) -> None:
        if "." not in name:
            self.values[name] = value
        elif name in self.attributes and (put := self.attributes[name].put):
            put(number(value))
        else:
            raise runtime_error(f"cannot set '{name}'")

    def call(self, name: str, arguments: list[Value]) -> list[Value]:
        if name not in self.functions:
            raise runtime_error(f"attempt to call '{name}' (a nil value)")
        return self.functions[name](arguments)


@lru_cache(maxsize=1024)
def statements(line: str) -> tuple[Expression, ...]:
    """Compile a whole line first: after a syntax error none of it runs."""
    try:
        return tuple(_Parser(line).statements())
    except RecursionError:
        raise CommandError(-285, "TSP Syntax error at line 1: too many syntax levels") from None


def _first(values: list[Value]) -> Value:
    return values[0] if values else None


class _Parser:
    def __init__(self, line: str) -> None:
        self._tokens: list[str] = [
            t for t in reversed(_TOKEN.findall(line)) if not t.startswith("--")
        ]

    def statements(self) -> list[Expression]:
        found = []
        while self._tokens:
            if not self._take(";"):
                found.append(self._statement())
        return found

    @property
    def _next(self) -> str:
        return self._tokens[-1] if self._tokens else "<eof>"

    def _take(self, token: str) -> bool:
        return self._next == token and bool(self._tokens.pop())

    def _require(self, found: bool) -> None:
        if not found:
            text = f"TSP Syntax error at line 1: unexpected symbol near '{self._next}'"
            raise CommandError(-285, text)

    def _name(self) -> str:
        self._require(self._next[0].isidentifier())
        return self._tokens.pop()

    def _statement(self) -> Expression:
        self._take("local")
        names = [self._name()]
        if self._take("("):
            return self._call(names[0])
        while self._take(","):
            names.append(self._name())
        self._require(self._take("="))
        values = self._list()

        def assign(lua: Interpreter) -> list[Value]:
            for name, value in zip(names, values(lua) + [None] * len(names), strict=False):
                lua.assign(name, value)
            return []

        return assign

    def _call(self, name: str) -> Expression:
        if self._take(")"):
            return lambda lua: lua.call(name, [])
        arguments = self._list()
        self._require(self._take(")"))
        return lambda lua: lua.call(name, arguments(lua))

    def _list(self) -> Expression:
        """As in Lua, only the last expression of a list can give more than one value."""
        items = [self._expression()]
        while self._take(","):
            items.append(self._expression())
        return lambda lua: [_first(item(lua)) for item in items[:-1]] + items[-1](lua)

    def _expression(self, level: int = 0) -> Expression:
        if level == len(_PRECEDENCE):
            return self._operand()
        left = self._expression(level + 1)
        while self._next in _PRECEDENCE[level]:
            operation = _PRECEDENCE[level][self._tokens.pop()]
            left = _arithmetic(operation, left, self._expression(level + 1))
        return left

    def _operand(self) -> Expression:
        if self._take("-"):
            return _arithmetic(operator.sub, lambda _: [0.0], self._operand())
        if self._take("("):
            inner = self._expression()
            self._require(self._take(")"))
            return lambda lua: [_first(inner(lua))]
        token = self._next
        literal: Value
        if token in _LITERALS:
            literal = _LITERALS[token]
        elif re.match(r"\.?\d", token):
            literal = float(token)
        elif len(token) > 1 and token[0] in "'\"":
            literal = token[1:-1]
        else:
            name = self._name()
            return self._call(name) if self._take("(") else lambda lua: [lua.read(name)]
        self._tokens.pop()
        return lambda _: [literal]


def _arithmetic(
    operation: Callable[[float, float], float], left: Expression, right: Expression
) -> Expression:
    def evaluate(lua: Interpreter) -> list[Value]:
        try:
            return [operation(number(_first(left(lua))), number(_first(right(lua))))]
        except ZeroDivisionError:
            raise runtime_error("division by zero") from None

    return evaluate
