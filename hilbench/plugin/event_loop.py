"""Puts a plan's tests and async fixtures on one pytest-asyncio loop, whatever the project's mode.

Other tests in the same project are left exactly as they are.
"""

import functools
import inspect
import reprlib
from collections.abc import AsyncIterator, Awaitable, Callable, Iterator
from contextlib import contextmanager
from types import MethodType
from typing import Any

import pytest
import pytest_asyncio

from hilbench.errors import PlanError
from hilbench.plugin import _compat
from hilbench.plugin.dead_code import returns_only_checks

Guard = Callable[[Awaitable[Any]], Awaitable[Any]]
_SCOPES = ("function", "class", "module", "package", "session")  # from narrow to wide


def adopt_test(item: pytest.Item) -> pytest.Item:
    """Return the item that pytest-asyncio will run for a hil test. A plain `def` stays as it is."""
    if not isinstance(item, pytest.Function) or not _is_async_test(item.obj):
        return item
    own = item.get_closest_marker("asyncio")
    named = {k: v for k, v in (own.kwargs if own else {}).items() if k != "scope"}
    item.add_marker(pytest.mark.asyncio(**named | {"loop_scope": loop_scope(item)}), append=False)
    return _compat.as_asyncio_test(item)


def loop_scope(item: pytest.Item) -> Any:
    """Return the scope that the test asks for, or else its fixtures do, or else the session."""
    mark = item.get_closest_marker("asyncio")
    if mark and (own := mark.kwargs.get("loop_scope") or mark.kwargs.get("scope")):
        return own
    fixtures = (each[-1].func for each in _compat.fixture_definitions(item).values() if each)
    asked = [scope for scope in map(_compat.declared_loop_scope, fixtures) if scope in _SCOPES]
    return max(asked, key=_SCOPES.index, default="session")


def is_async(function: object) -> bool:
    return inspect.iscoroutinefunction(function) or inspect.isasyncgenfunction(function)


def adopt_fixture(function: Callable[..., Any], scope: str, item: pytest.Item, guard: Guard) -> Any:
    """Return a copy of an async fixture that runs on the test's loop, under `guard`."""
    plain = getattr(function, "__func__", function)

    @functools.wraps(plain)
    async def guarded(*instance: object, **arguments: object) -> AsyncIterator[object]:
        if inspect.iscoroutinefunction(plain):
            yield await guard(plain(*instance, **arguments))
            return
        steps = plain(*instance, **arguments)
        yield await guard(anext(steps))
        if await guard(anext(steps, steps)) is not steps:
            raise PlanError(f"The fixture {plain.__name__} yields twice. Let it yield once.")

    widest = max(scope, loop_scope(item), key=_SCOPES.index)
    wanted: Any = _compat.declared_loop_scope(plain) or widest
    pytest_asyncio.fixture(guarded, loop_scope=wanted)
    return MethodType(guarded, function.__self__) if inspect.ismethod(function) else guarded


@contextmanager
def guarding_body(
    item: pytest.Item, guard: Guard, report: Callable[[BaseException], None]
) -> Iterator[None]:
    """Inside this block, an async test runs under `guard`, and a test's result is a mistake."""
    if not isinstance(item, pytest.Function):
        yield
        return
    body = item.obj

    def refuse(result: object) -> None:
        if result is not None and not returns_only_checks(item):
            said = f"The test returned {reprlib.repr(result)}, which nothing judges."
            report(PlanError(f"{said} Use `check` or `assert` in place of `return`."))

    @functools.wraps(body)
    async def guarded(**arguments: object) -> None:
        refuse(await guard(body(**arguments)))

    @functools.wraps(body)
    def plain(**arguments: object) -> object:
        result = body(**arguments)
        if inspect.isawaitable(result) or inspect.isasyncgen(result):
            return result  # pytest refuses it
        refuse(result)
        return None

    item.obj = guarded if inspect.iscoroutinefunction(body) else plain
    try:
        yield
    finally:
        item.obj = body


def _is_async_test(test: object) -> bool:
    inner = getattr(getattr(test, "hypothesis", None), "inner_test", test)
    return inspect.iscoroutinefunction(inner)
