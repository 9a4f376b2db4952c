"""Every hil test that collection came across, whether or not it was then selected.

pytest reports `-k` and `--deselect`, but says nothing of tests that a node id, `--lf`, `--ignore`
or a skipped file leaves out. Without them a part of a plan would pass for the whole.
"""

import ast
from collections import Counter
from collections.abc import Generator, Iterable
from pathlib import Path

import pytest

from hilbench.plugin.fixtures import Fixtures

_TEST_FILES = "test_*.py"
_DEFINITIONS = (ast.FunctionDef, ast.AsyncFunctionDef, ast.ClassDef)


class CollectedTests:
    def __init__(self, *, all_are_hil: bool) -> None:
        self.errors: list[str] = []
        self._all_are_hil = all_are_hil
        self._items: dict[str, pytest.Item] = {}
        self._classes: dict[str, pytest.Class] = {}  # met, but gave none of their tests
        self._files: set[Path] = set()

    def is_hil(self, node: pytest.Item | pytest.Collector) -> bool:
        return self._all_are_hil or node.get_closest_marker("hil") is not None

    def unselected(self, selected: Iterable[pytest.Item]) -> list[pytest.Item]:
        chosen = {item.nodeid for item in selected}
        left = (item for name, item in self._items.items() if name not in chosen)
        return [item for item in left if self.is_hil(item) or _uses_the_bench(item)]

    def unopened(self) -> list[tuple[str, str]]:
        """Files and classes of hil tests that gave no test at all, and why they are missing."""
        opened = {each.path for each in (*self._items.values(), *self._classes.values())}
        files = [
            path.name
            for path in sorted(self._files - opened)
            if self._all_are_hil or b"mark.hil" in path.read_bytes()
        ]
        classes = [each.name for each in self._classes.values() if self.is_hil(each)]
        return [(name, "skipped or left out as a whole") for name in files] + [
            (name, "left out as a whole, or has an __init__") for name in classes
        ]

    @pytest.hookimpl(wrapper=True, trylast=True)
    def pytest_make_collect_report(
        self, collector: pytest.Collector
    ) -> Generator[None, pytest.CollectReport, pytest.CollectReport]:
        """Innermost, so before `--lf` thins the result."""
        report = yield
        if isinstance(collector, pytest.Class) and (report.result or not _has_tests(collector)):
            self._classes.pop(collector.nodeid, None)
        for node in report.result:
            if isinstance(node, pytest.Item):
                self._items[node.nodeid] = node
            elif isinstance(node, pytest.Class):
                self._classes[node.nodeid] = node
        if report.failed:
            # Without pytest's own frames, which a syntax error comes wrapped in.
            lines = report.longreprtext.splitlines()
            own = "\n".join(line[1:] for line in lines if line.startswith("E "))
            self.errors.append(f"{collector.path}:\n{own or report.longreprtext}")
        if isinstance(collector, pytest.Module):
            # A file that simply has no test in it is not missing.
            if not report.passed or collector.config.getoption("lf", False):
                self._files.add(collector.path)
        elif isinstance(collector, pytest.Directory) and not report.passed:
            self._files.update(collector.path.rglob(_TEST_FILES))
        return report

    @pytest.hookimpl(wrapper=True)
    def pytest_ignore_collect(
        self, collection_path: Path, config: pytest.Config
    ) -> Generator[None, bool | None, bool | None]:
        ignored = yield
        if ignored and collection_path.match(_TEST_FILES):
            self._files.add(collection_path)
        elif ignored and collection_path.is_dir():
            # Only by name: pytest also ignores virtual environments, which hold our own plans.
            named = [Path(each).absolute() for each in config.getoption("ignore") or ()]
            globs = config.getoption("ignore_glob") or ()
            if collection_path in named or any(map(collection_path.match, globs)):
                self._files.update(collection_path.rglob(_TEST_FILES))
        return ignored


def _has_tests(group: pytest.Class) -> bool:
    """pytest gives none of the tests of a class with an `__init__`, and only warns."""
    names = filter(group.funcnamefilter, dir(group.obj))
    return any(callable(getattr(group.obj, name, None)) for name in names)


def _uses_the_bench(item: pytest.Item) -> bool:
    """True of a test that forgot its mark. Other plugins have a `dut` or a `check` too."""
    if not isinstance(item, pytest.Function):
        return False
    used = (definitions[-1].func for definitions in item._fixtureinfo.name2fixturedefs.values())
    return any(isinstance(getattr(fixture, "__self__", None), Fixtures) for fixture in used)


def shadowed(items: Iterable[pytest.Item]) -> list[tuple[str, str]]:
    """Tests that a later one of the same name replaces, so that pytest never sees them."""
    found = []
    for path in sorted({item.path for item in items if item.path.suffix == ".py"}):
        module = ast.parse(path.read_bytes())
        classes = [node.body for node in module.body if isinstance(node, ast.ClassDef)]
        for body in (module.body, *classes):
            names = Counter(node.name for node in body if isinstance(node, _DEFINITIONS))
            found += [name for name, n in names.items() if n > 1 and name.lower()[:4] == "test"]
    return [(name, "defined twice, so the first never runs") for name in found]
