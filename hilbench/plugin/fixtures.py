"""The fixtures that a plan asks for by name."""

from __future__ import annotations

import inspect
from typing import TYPE_CHECKING, Any

import pytest

from hilbench.errors import UsageError
from hilbench.plugin import _compat

if TYPE_CHECKING:
    from hilbench.run.questions import Questions
    from hilbench.run.unit_run import UnitRun

NAMES = ("dut", "bench", "shared_bench", "chip", "check", "operator")


class Fixtures:
    """A test without the hil mark gets any other plugin's fixture of the same name."""

    def __init__(self) -> None:
        self.run: UnitRun | None = None  # set while a hil test or its fixtures are running
        self.questions: Questions | None = None

    # Static, since pytest warns of a method that is a fixture of a wide scope.
    @pytest.fixture(scope="session")
    @staticmethod
    def shared_bench(request: pytest.FixtureRequest) -> Any:
        """Give the bench to a fixture that spans several tests. It does not reset the part."""
        plugins = request.config.pluginmanager.get_plugins()
        [run] = [plugin.run for plugin in plugins if isinstance(plugin, Fixtures)]
        return run.bench(reset=False) if run else _theirs(request, "shared_bench")

    @pytest.fixture
    def bench(self, request: pytest.FixtureRequest) -> Any:
        """Give the rig's supplies and measurements."""
        if not self.run:
            return _theirs(request, "bench")
        request.getfixturevalue("dut")  # which resets the part
        return self.run.bench(reset=False)

    @pytest.fixture
    def dut(self, request: pytest.FixtureRequest) -> Any:
        """Give the part, powered at its nominal supplies and reset."""
        return self.run.bench(reset=True).dut if self.run else _theirs(request, "dut")

    @pytest.fixture
    def chip(self, request: pytest.FixtureRequest) -> Any:
        """Give the part's datasheet, as data."""
        return self.run.job.setup.wiring.chip if self.run else _theirs(request, "chip")

    @pytest.fixture
    def check(self, request: pytest.FixtureRequest) -> Any:
        """Records a reading and judges it against its limits."""
        recorder = self.run and self.run.recorder
        return recorder.check if recorder else _theirs(request, "check")

    @pytest.fixture
    def operator(self, request: pytest.FixtureRequest) -> Any:
        """Asks the person at the rig, and stores the answers."""
        if self.run and self.questions:
            return self.run.operator(self.questions)
        return _theirs(request, "operator")

    @pytest.fixture
    def hil_part(self) -> None:
        """Carries the part's name where one session runs several."""


def uses_the_bench(item: pytest.Item) -> bool:
    """Return whether a test asks for one of these fixtures, and not for another plugin's."""
    return any(
        all(getattr(each.func, "__module__", None) == __name__ for each in definitions)
        for definitions in _compat.fixture_definitions(item).values()
        if definitions
    )


def reaches_the_part(item: pytest.Item, fixture: pytest.FixtureDef[Any]) -> bool:
    """Return whether a fixture has the bench, itself or through the fixtures that it asks for."""
    definitions = _compat.fixture_definitions(item)
    reached: set[str] = set()
    waiting = [fixture]
    while waiting:
        each = waiting.pop()
        code = getattr(inspect.unwrap(each.func), "__code__", None)
        if code and "getfixturevalue" in code.co_names and each.argname not in NAMES:
            return True  # it may ask for anything
        for name in set(each.argnames) - reached:
            reached.add(name)
            waiting += definitions.get(name, ())
    return bool(reached & {"dut", "bench", "shared_bench"})


def _theirs(request: pytest.FixtureRequest, name: str) -> Any:
    try:
        return request.getfixturevalue(name)  # the definition that this one overrides
    except pytest.FixtureLookupError:
        raise UsageError(
            "This test uses the bench, but is not marked. Add pytest.mark.hil."
        ) from None
