"""Which tests of the bundled plans a rig can run, read from the tests themselves."""

import ast
import contextlib
import runpy
from collections.abc import Iterable, Iterator
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import pytest

from hilbench.rig.wiring import Wiring
from hilbench.run.options import bundled


def bundled_plans(wiring: Wiring) -> dict[str, dict[str, str]]:
    """For each plan, each test that applies to the part, with what it lacks ("" for nothing)."""
    folders = sorted({path.parent for path in bundled("testplans").glob("*/test_*.py")})
    return {
        folder.name: {
            name: lack
            for path in sorted(folder.glob("test_*.py"))
            for name, lack in _tests(path, wiring)
        }
        for folder in folders
    }


def _tests(path: Path, wiring: Wiring) -> Iterator[tuple[str, str]]:
    module = runpy.run_path(str(path))
    for node in ast.parse(path.read_bytes()).body:
        if isinstance(node, ast.AsyncFunctionDef | ast.FunctionDef) and node.name[:5] == "test_":
            own = getattr(module[node.name], "pytestmark", [])
            marks = _hil_arguments(module.get("pytestmark", [])) | _hil_arguments(own)
            if marks.get("only") is None or wiring.chip.has(marks["only"]):
                needs = marks.get("needs", ())
                needs = [needs] if isinstance(needs, str) else list(needs)
                # As in a run: the marks skip a test before its body is reached.
                yield node.name, wiring.lacks(*needs) or wiring.lacks(*_required(node, wiring))


def _hil_arguments(marks: pytest.MarkDecorator | list[pytest.Mark]) -> dict[str, Any]:
    listed = marks if isinstance(marks, list) else [marks.mark]
    return {k: v for mark in reversed(listed) if mark.name == "hil" for k, v in mark.kwargs.items()}


def _required(test: ast.AST, wiring: Wiring) -> Iterator[str]:
    for call in _calls(test, wiring):
        called = ast.unparse(call.func)
        names = [str(each.value) for each in call.args if isinstance(each, ast.Constant)]
        if called == "bench.require":
            yield from names
        # Two things that the bench refuses by itself where VLCD is strapped.
        elif called == "bench.set_supplies" and [k.arg for k in call.keywords] == ["vlcd"]:
            yield "vlcd"
        elif called == "check" and names[:1] == ["operating_current"]:
            yield "separate_rails"


def _calls(node: ast.AST, wiring: Wiring) -> Iterator[ast.Call]:
    """But for those behind an `if` that the part and the wiring alone rule out."""
    children: Iterable[ast.AST] = ast.iter_child_nodes(node)
    if isinstance(node, ast.If):
        bench = SimpleNamespace(has=lambda *needs: not wiring.lacks(*needs))
        with contextlib.suppress(NameError, AttributeError):  # it depends on the run
            taken = eval(ast.unparse(node.test), {"chip": wiring.chip, "bench": bench})
            children = node.body if taken else node.orelse
    if isinstance(node, ast.Call):
        yield node
    for child in children:
        yield from _calls(child, wiring)
