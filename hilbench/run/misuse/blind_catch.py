"""Tells a fault that a plan expects from one that `except Exception` happens to swallow."""

import ast
import linecache

from hilbench.errors import MissingRole
from hilbench.run.misuse.origin import in_users_code

_EVERYTHING = ("Exception", "BaseException")


def caught_blindly(fault: BaseException) -> bool:
    """Return whether the plan caught this fault without naming its kind or looking at it."""
    # A traceback begins at the frame that caught the exception.
    if not (caught := fault.__traceback__) or not in_users_code(caught.tb_frame):
        return False
    try:
        tree = ast.parse("".join(linecache.getlines(caught.tb_frame.f_code.co_filename)))
    except SyntaxError:  # the file has changed since it was imported
        return False
    around = [
        node
        for node in ast.walk(tree)
        if isinstance(node, ast.Try | ast.With)
        and node.body[0].lineno <= caught.tb_lineno <= (node.body[-1].end_lineno or 0)
    ]
    kinds = {kind.__name__ for kind in type(fault).__mro__} - set(_EVERYTHING)
    for node in reversed(around):  # from the innermost
        if isinstance(node, ast.With):
            names = set().union(*map(_names, node.items))
            if "raises" in names or names & kinds:
                return False
            if "suppress" in names and names & set(_EVERYTHING):
                return True
            continue
        for handler in node.handlers:
            names = _names(handler.type) if handler.type else set(_EVERYTHING)
            if names & kinds:
                return False
            if names & set(_EVERYTHING):
                return _ignores(handler, fault)
    return False


def _ignores(handler: ast.ExceptHandler, fault: BaseException) -> bool:
    """A handler that does something may be judging the part. It cannot make up for a role."""
    if isinstance(fault, MissingRole):
        return not any("MissingRole" in _names(each) for each in handler.body)
    return all(isinstance(each, ast.Pass) for each in handler.body)


def _names(tree: ast.AST) -> set[str]:
    return {getattr(node, field, "") for node in ast.walk(tree) for field in ("id", "attr")}
