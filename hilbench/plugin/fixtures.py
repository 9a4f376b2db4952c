"""What a plan asks for by name, and the means to run its async tests and fixtures."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Generator, Iterator
from types import MethodType
from typing import TYPE_CHECKING, Any

import pytest

from hilbench.errors import UsageError

if TYPE_CHECKING:
    from hilbench.bench.bench import Bench
    from hilbench.chips.driver import LcdDriver
    from hilbench.chips.model import Chip
    from hilbench.run.check import Check
    from hilbench.run.recorder import Recorder
    from hilbench.run.stop_signals import Pilot
    from hilbench.run.unit_run import UnitRun


class Fixtures:
    def __init__(self) -> None:
        # Set from the start of a hil test's set-up to the end of its teardown.
        self.active: tuple[Pilot, UnitRun, Recorder] | None = None

    def _now(self) -> tuple[Pilot, UnitRun, Recorder]:
        if self.active is None:
            raise UsageError("This test uses the bench, but is not marked. Add pytest.mark.hil.")
        return self.active

    @pytest.fixture
    def chip(self) -> Chip:
        """The part's datasheet, as data."""
        return self._now()[1].unit.chip

    @pytest.fixture
    def dut(self) -> LcdDriver:
        """The part, powered at its nominal supplies and reset."""
        pilot, run, recorder = self._now()
        pilot.run(run.unit.make_ready())
        return recorder.conduct.watch("dut", run.unit.dut)

    @pytest.fixture
    def bench(self, dut: LcdDriver) -> Bench:
        """The rig's supplies and measurements."""
        _, run, recorder = self._now()
        return recorder.conduct.watch("bench", run.bench)

    @pytest.fixture
    def check(self) -> Check:
        """Records a reading and judges it against its limits."""
        return self._now()[2].check

    @pytest.fixture
    def hil_part(self) -> None:
        """Carries the part's name where one session runs several."""

    @pytest.hookimpl(tryfirst=True)
    def pytest_pyfunc_call(self, pyfuncitem: pytest.Function) -> bool | None:
        """Reached with a coroutine only if no other plugin, such as pytest-asyncio, took it."""
        if self.active and inspect.isasyncgenfunction(pyfuncitem.obj):
            raise UsageError("A test cannot yield. Remove the yield, or make it a fixture.")
        if self.active is None or not inspect.iscoroutinefunction(pyfuncitem.obj):
            return None
        arguments = {name: pyfuncitem.funcargs[name] for name in pyfuncitem._fixtureinfo.argnames}
        self.active[0].run(pyfuncitem.obj(**arguments))
        return True

    @pytest.hookimpl(wrapper=True, trylast=True)
    def pytest_fixture_setup(
        self, fixturedef: Any, request: pytest.FixtureRequest
    ) -> Generator[None, object, object]:
        original = fixturedef.func
        is_async = inspect.iscoroutinefunction(original) or inspect.isasyncgenfunction(original)
        if self.active is None or not is_async:
            return (yield)
        fixture = original
        if inspect.ismethod(original) and isinstance(request.instance, type(original.__self__)):
            fixture = MethodType(original.__func__, request.instance)
        fixturedef.func = _synchronous(fixture, self.active[0])
        try:
            return (yield)
        finally:
            fixturedef.func = original


def _synchronous(fixture: Callable[..., Any], pilot: Pilot) -> Callable[..., Iterator[object]]:
    # In a class, pytest hands a plain function the instance, to which `fixture` is bound already.
    def run(*_: object, **arguments: object) -> Iterator[object]:
        if inspect.iscoroutinefunction(fixture):
            yield pilot.run(fixture(**arguments))
            return
        steps = fixture(**arguments)
        yield pilot.run(anext(steps))
        pilot.run(anext(steps, None))

    return run
