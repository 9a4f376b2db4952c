"""The one rule that says whether a reading meets a limit's condition."""

import math
from fnmatch import fnmatchcase

# A number, a text in which * stands for anything, or an inclusive range whose ends may be infinite.
Condition = float | str | tuple[float, float]

# How far a quantity may be from a condition and still meet it. Any other must match exactly.
# The supplies' figure covers the gap that keeps VLCD under VDD.
TOLERANCES = {"vdd": 0.03, "vlcd": 0.03, "temperature": 0.5}
_ROUNDING = 1e-9


def meets(name: str, value: str | float, wanted: Condition) -> bool:
    """Return whether `value`, of the quantity called `name`, meets the condition."""
    number, span = _number(value), _span(wanted)
    if number is None or span is None:
        return isinstance(wanted, str) and _matches(condition_text(value), wanted)
    tolerance = TOLERANCES.get(name, 0.0)
    return _at_most(span[0] - tolerance, number) and _at_most(number, span[1] + tolerance)


def lies_within(inner: Condition, outer: Condition) -> bool:
    """Return whether every value that meets `inner` also meets `outer`."""
    values = inner if isinstance(inner, tuple) else (inner,)
    return all(meets("", value, outer) for value in values)


def condition_text(wanted: Condition) -> str:
    """Return a condition as a person writes it, such as "3.3" or "-40 to 85"."""
    if isinstance(wanted, str):
        return wanted
    if not isinstance(wanted, tuple):
        return f"{wanted:.10g}"
    low, high = map(condition_text, wanted)
    if math.isinf(wanted[0]):
        return f"{high} or less"
    return f"{low} or more" if math.isinf(wanted[1]) else f"{low} to {high}"


def _matches(text: str, pattern: str) -> bool:
    # A text such as "burn-in [2]" must match itself, although brackets are a pattern's too.
    text, pattern = text.casefold(), pattern.casefold()
    return text == pattern or fnmatchcase(text, pattern)


def _span(wanted: Condition) -> tuple[float, float] | None:
    if isinstance(wanted, tuple):
        return wanted
    number = _number(wanted)
    return None if number is None else (number, number)


def _number(value: str | float) -> float | None:
    """A file cannot tell the step "168" from the number 168, so the two are the same."""
    try:
        number = float(value)
    except ValueError:
        return None
    return None if math.isnan(number) else number


def _at_most(smaller: float, larger: float) -> bool:
    return smaller < larger or math.isclose(smaller, larger, rel_tol=_ROUNDING)
