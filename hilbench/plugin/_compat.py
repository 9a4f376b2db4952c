"""Every use of a private name of pytest or pytest-asyncio. Tested on pytest 8.4 and 9."""

from collections.abc import Callable, Generator, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from traceback import walk_tb
from types import TracebackType
from typing import Any

import pytest
from _pytest.runner import runtestprotocol

# pytest.raises and its relatives fail a test on the test's own behalf.
_ASSERTING = ("_pytest.raises", "_pytest.python_api", "_pytest.recwarn", "_pytest.unittest")
_FRAMEWORK = ("_pytest", "pytest_", "pluggy", "asyncio.", "anyio.", "hilbench.")


def run_item(item: pytest.Item, nextitem: pytest.Item | None) -> list[pytest.TestReport]:
    """Run a test's set-up, body and teardown. The reports are returned, and not yet logged."""
    return runtestprotocol(item, log=False, nextitem=nextitem)


def forget_attempt(item: pytest.Item) -> None:
    """Drop what one run of a test left on it, before it runs again."""
    item._report_sections.clear()
    item.user_properties.clear()
    if isinstance(item, pytest.Function) and item.cls:
        # Otherwise the next unit would find what this one left on `self`.
        vars(item).pop("_instance", None)
        item.obj = None


def tear_down_all(session: pytest.Session) -> None:
    """Tear down every fixture, whatever its scope."""
    with finishing_teardown(session, None):
        session._setupstate.teardown_exact(None)


@contextmanager
def finishing_teardown(session: pytest.Session, nextitem: pytest.Item | None) -> Iterator[None]:
    """Finish a teardown that a timeout cuts short. pytest would drop the other finalizers."""
    needed = nextitem.listchain() if nextitem else []
    stack = session._setupstate.stack
    pending = [(node, stack[node][0]) for node in reversed(stack) if node not in needed]
    try:
        yield
    except BaseException as first:
        errors = [first]
        for node, finalizers in pending:
            stack.pop(node, None)
            while finalizers:
                try:
                    finalizers.pop()()
                except BaseException as error:
                    errors.append(error)
        if len(errors) == 1:
            raise
        raise BaseExceptionGroup("errors during teardown", errors) from None


def fixture_definitions(item: pytest.Item) -> Mapping[str, Sequence[pytest.FixtureDef[Any]]]:
    """Return each fixture that a test uses, with its definitions. The last one is in force."""
    return item._fixtureinfo.name2fixturedefs if isinstance(item, pytest.Function) else {}


def fixture_values(fixtures: Iterable[pytest.FixtureDef[Any]]) -> list[object]:
    """Return the values of those fixtures that are set up now."""
    return [each.cached_result[0] for each in fixtures if each.cached_result]


def replace_fixture_function(fixture: pytest.FixtureDef[Any], function: Callable[..., Any]) -> None:
    fixture.func = function  # type: ignore[misc]


def fixture_that_raised(error: BaseException) -> tuple[pytest.FixtureDef[Any] | None, bool]:
    """Return the fixture that raised an error, if one did, and whether it was in its teardown."""
    found: tuple[pytest.FixtureDef[Any] | None, bool] = None, False
    for frame, _ in walk_tb(error.__traceback__):
        if frame.f_code is pytest.FixtureDef.finish.__code__:
            found = frame.f_locals["self"], True
        elif frame.f_code is pytest.FixtureDef.execute.__code__:
            found = frame.f_locals["self"], False
    return found


def raised_by_framework(traceback: TracebackType | None) -> bool:
    """Return whether pytest or a plugin raised this, as it does for a mistake in a plan."""
    modules = []
    while traceback:
        modules.append(str(traceback.tb_frame.f_globals.get("__name__")))
        traceback = traceback.tb_next
    last = next((name for name in reversed(modules) if name != "_pytest.outcomes"), "")
    plans = last.startswith("hilbench.testplans")
    return last.startswith(_FRAMEWORK) and not last.startswith(_ASSERTING) and not plans


def declared_loop_scope(fixture_function: object) -> str | None:
    """Return the `loop_scope` that a pytest_asyncio.fixture was given, if any."""
    return getattr(fixture_function, "_loop_scope", None)


def as_asyncio_test(item: pytest.Function) -> pytest.Function:
    """Hand a marked test to pytest-asyncio, which itself takes tests only as they are collected."""
    from pytest_asyncio.plugin import PytestAsyncioFunction

    kind = PytestAsyncioFunction.item_subclass_for(item) if type(item) is pytest.Function else None
    return kind._from_function(item) if kind else item


def asyncio_fixture_setup(
    fixture: pytest.FixtureDef[Any], request: pytest.FixtureRequest
) -> Generator[None, object, object]:
    """Return pytest-asyncio's wrapper of a fixture's set-up, to run it ahead of anyio's."""
    from pytest_asyncio.plugin import pytest_fixture_setup

    wrapper: Any = pytest_fixture_setup(fixture, request)
    return wrapper  # type: ignore[no-any-return]


@contextmanager
def real_stdin(config: pytest.Config) -> Iterator[None]:
    """Give back the standard input, which pytest replaces while it captures output."""
    capture = getattr(config.pluginmanager.getplugin("capturemanager"), "_global_capturing", None)
    if not (replaced := capture and capture.in_):
        yield
        return
    replaced.suspend()
    try:
        yield
    finally:
        replaced.resume()
