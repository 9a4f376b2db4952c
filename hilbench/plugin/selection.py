"""Collection: which tests run on which part."""

from __future__ import annotations

import os
from collections.abc import Generator, Sequence
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING

import pytest

from hilbench.errors import UsageError
from hilbench.plugin.collected_tests import CollectedTests, shadowed
from hilbench.plugin.plan import PART_PARAMETER, Plan, name_of, part_of, settings
from hilbench.run.options import Options, bundled

if TYPE_CHECKING:
    from hilbench.chips.model import Chip


class Selection:
    def __init__(self, options: Options, *, all_are_hil: bool) -> None:
        self.problem: UsageError | None = None  # matters only if a hil test is selected
        self.census = CollectedTests(all_are_hil=all_are_hil)
        self._options = options
        self._all_are_hil = all_are_hil

    @cached_property
    def chips(self) -> list[Chip]:
        from hilbench.rig.setup import chips_for

        try:
            return chips_for(self._options.rig, self._options.chip)
        except UsageError as error:
            self.problem = error
            return []

    def plans(self, items: Sequence[pytest.Item]) -> list[tuple[Chip, Plan]]:
        """For each part that has a test selected."""
        unselected, unopened = self.census.unselected(items), self.census.unopened()
        if not (selected := [item for item in items if item.get_closest_marker("hil")]):
            if self._options.strict and not self._all_are_hil:
                raise UsageError("No hil test is left to run, so nothing would be judged.")
            return []
        if not self.chips and self.problem:
            raise self.problem
        plans = []
        for chip in self.chips:
            if own := [item for item in selected if self._runs_on(item, chip)]:
                dropped = [item for item in unselected if self._runs_on(item, chip)]
                left_out = [(name_of(item), self._why_dropped(item)) for item in dropped]
                left_out += unopened + shadowed(own)
                plans.append((chip, Plan(_plan_name([*own, *dropped]), own, left_out)))
        return plans

    @pytest.hookimpl(trylast=True)
    def pytest_generate_tests(self, metafunc: pytest.Metafunc) -> None:
        if self.census.is_hil(metafunc.definition) and len(self.chips) > 1:
            metafunc.fixturenames.append(PART_PARAMETER)
            metafunc.parametrize(PART_PARAMETER, [chip.name for chip in self.chips], indirect=True)

    def pytest_itemcollected(self, item: pytest.Item) -> None:
        if self._all_are_hil:
            item.add_marker("hil")

    @pytest.hookimpl(wrapper=True, tryfirst=True)
    def pytest_collection_modifyitems(self, items: list[pytest.Item]) -> Generator[None]:
        yield
        hil = [item for item in items if item.get_closest_marker("hil")]
        if hil and self.chips:
            # Last and part by part, so that the rig is held for one unbroken run at a time.
            try:
                ordered = [i for chip in self.chips for i in hil if self._runs_on(i, chip)]
            except UsageError as error:
                raise pytest.UsageError(str(error)) from None
            items[:] = [item for item in items if not item.get_closest_marker("hil")] + ordered

    def _why_dropped(self, item: pytest.Item) -> str:
        return "deselected" if self.census.is_hil(item) else "uses the bench, but has no hil mark"

    def _runs_on(self, item: pytest.Item, chip: Chip) -> bool:
        """A test that does not apply to a part is not missing from its run."""
        if part_of(item) not in (None, chip.name):
            return False
        if (only := settings(item)["only"]) is None:
            return True
        from hilbench.chips.catalog import load_chip, part_names

        # A misspelt name would quietly drop the test for every part.
        if not chip.has(only) and not any(load_chip(name).has(only) for name in part_names()):
            raise UsageError(f'{item.nodeid}: only="{only}" names no field or limit of any part.')
        return chip.has(only)


def _plan_name(items: Sequence[pytest.Item]) -> str:
    """A bundled plan's name only if it is whole, so that a part of it cannot pass for all."""
    files = {item.path for item in items}
    common = Path(os.path.commonpath(files))
    folder = common.parent if common.is_file() else common
    if folder.parent == bundled("testplans") and files == set(folder.glob("test_*.py")):
        return folder.name
    return ", ".join(sorted(path.name for path in files))
