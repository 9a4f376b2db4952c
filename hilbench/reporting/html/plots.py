"""Small inline SVG plots. Their colours come from the classes in `templates/style.css`."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import numpy as np
from markupsafe import Markup, escape
from numpy.typing import ArrayLike, NDArray

from hilbench.units import prefix_for

Style = Literal["a", "b", "c", "d", "limit", "guide", "bad"]
SERIES: tuple[Style, ...] = ("a", "b", "c", "d")

_Values = NDArray[np.float64]
_LEFT, _RIGHT, _TOP, _BOTTOM = 62, 16, 20, 36


@dataclass(frozen=True)
class Axis:
    """Values are in base units; the axis picks the prefix. A `whole` axis counts things."""

    label: str
    unit: str = ""
    whole: bool = False


@dataclass(frozen=True)
class _Mark:
    shape: str
    style: Style
    x: _Values
    y: _Values
    label: str


class _Scale:
    def __init__(self, axis: Axis, values: list[_Values], start: float, end: float) -> None:
        seen = np.concatenate([np.empty(0), *values])
        seen = seen[np.isfinite(seen)]
        low, high = (float(seen.min()), float(seen.max())) if seen.size else (0.0, 1.0)
        largest = max(abs(low), abs(high))
        pad = (high - low) * 0.04 if high - low > largest * 1e-9 else largest * 0.05 or 1.0
        self.low, self.high = low if axis.whole and low == 0 else low - pad, high + pad
        self.start, self.end = start, end
        divisor, unit = prefix_for(largest, axis.unit)
        self.title = f"{axis.label} ({unit})" if unit else axis.label

        rough = max((self.high - self.low) / max(abs(end - start) / 50, 4), axis.whole)
        power = 10.0 ** math.floor(math.log10(rough))
        step = next(power * m for m in (1, 2, 5, 10) if power * m >= rough * 0.85)
        marks = range(math.ceil(self.low / step), math.floor(self.high / step) + 1)
        self.ticks = [(float(self(n * step)), f"{n * step / divisor:.10g}") for n in marks]

    def __call__(self, values: _Values | float) -> _Values:
        share = (np.asarray(values) - self.low) / (self.high - self.low)
        return np.asarray(np.round(self.start + share * (self.end - self.start), 1))


class Plot:
    """Add marks, then put the plot in a template: `{{ plot }}`. Labels make the legend."""

    def __init__(self, title: str, x: Axis, y: Axis, width: int = 480, height: int = 220) -> None:
        self.title = title
        self._x, self._y, self._width, self._height = x, y, width, height
        self._marks: list[_Mark] = []

    def line(self, x: ArrayLike, y: ArrayLike, style: Style = "a", label: str = "") -> None:
        """A long line is thinned to its envelope, so no spike is lost."""
        self._add("line", style, *_envelope(_floats(x), _floats(y), self._width), label)

    def points(self, x: ArrayLike, y: ArrayLike, style: Style = "a", label: str = "") -> None:
        self._add("points", style, x, y, label)

    def bars(
        self, edges: ArrayLike, heights: ArrayLike, style: Style = "a", label: str = ""
    ) -> None:
        """A histogram: there is one more edge than there are heights."""
        self._add("bars", style, np.repeat(_floats(edges), 2), _steps(_floats(heights)), label)

    def horizontal(self, y: ArrayLike | None, style: Style = "guide", label: str = "") -> None:
        """A rule at each value. None and NaN draw nothing."""
        self._add("horizontal", style, [], y, label)

    def vertical(self, x: ArrayLike | None, style: Style = "guide", label: str = "") -> None:
        self._add("vertical", style, x, [], label)

    def _add(
        self, shape: str, style: Style, x: ArrayLike | None, y: ArrayLike | None, label: str
    ) -> None:
        xs, ys = _floats(x), _floats(y)
        if all(np.isfinite(v).any() for v in (xs, ys) if v.size) and xs.size + ys.size:
            self._marks.append(_Mark(shape, style, xs, ys, label))

    def __html__(self) -> Markup:
        right, bottom = self._width - _RIGHT, self._height - _BOTTOM
        x = _Scale(self._x, [mark.x for mark in self._marks], _LEFT, right)
        y = _Scale(self._y, [mark.y for mark in self._marks], bottom, _TOP / 2)
        grid = "".join(f"M{at} {y.end}V{bottom}" for at, _ in x.ticks)
        grid += "".join(f"M{_LEFT} {at}H{right}" for at, _ in y.ticks)
        parts = [f'<path class="grid" d="{grid}"/>']
        parts += [f'<text x="{at}" y="{bottom + 14}">{text}</text>' for at, text in x.ticks]
        parts += [f'<text class="y" x="{_LEFT - 5}" y="{at + 4}">{t}</text>' for at, t in y.ticks]
        parts += [
            f'<text x="{(_LEFT + right) / 2}" y="{self._height - 4}">{escape(x.title)}</text>',
            f'<text transform="translate(11 {bottom / 2}) rotate(-90)">{escape(y.title)}</text>',
        ]
        parts += [
            f'<path class="{mark.shape} {mark.style}" d="{_PATHS[mark.shape](mark, x, y)}"/>'
            for mark in self._marks
        ]
        named = {mark.label: mark for mark in self._marks if mark.label}
        legend = "".join(
            f'<span class="key"><i class="{mark.shape} {mark.style}"></i>{escape(label)}</span> '
            for label, mark in named.items()
        )
        return Markup(
            f"<figure><figcaption><b>{escape(self.title)}</b> {legend}</figcaption>"
            f'<svg class="plot" viewBox="0 0 {self._width} {self._height}" role="img" '
            f'aria-label="{escape(self.title)}">{"".join(parts)}</svg></figure>'
        )


def _floats(values: ArrayLike | None) -> _Values:
    return np.atleast_1d(np.asarray(values, dtype=float))


def _steps(heights: _Values) -> _Values:
    return np.concatenate([[0.0], np.repeat(heights, 2), [0.0]])


def _envelope(x: _Values, y: _Values, columns: int) -> tuple[_Values, _Values]:
    if len(x) <= 4 * columns:
        return x, y
    starts = np.linspace(0, len(x), columns, endpoint=False).astype(int)
    extremes = np.column_stack([np.fmin.reduceat(y, starts), np.fmax.reduceat(y, starts)])
    return np.repeat(x[starts], 2), extremes.ravel()


def _places(mark: _Mark, x: _Scale, y: _Scale) -> list[str]:
    known = np.isfinite(mark.x) & np.isfinite(mark.y)
    pairs = zip(x(mark.x[known]).tolist(), y(mark.y[known]).tolist(), strict=True)
    return [f"{across:g} {down:g}" for across, down in pairs]


def _joined(mark: _Mark, x: _Scale, y: _Scale) -> str:
    return "M" + " ".join(_places(mark, x, y))


_PATHS: dict[str, Callable[[_Mark, _Scale, _Scale], str]] = {
    "line": _joined,
    "bars": _joined,
    # A stroke of no length with round ends is a dot.
    "points": lambda m, x, y: "".join(f"M{at}h0" for at in dict.fromkeys(_places(m, x, y))),
    "horizontal": lambda m, x, y: "".join(
        f"M{x.start} {at}H{x.end}" for at in y(m.y[np.isfinite(m.y)])
    ),
    "vertical": lambda m, x, y: "".join(
        f"M{at} {y.start}V{y.end}" for at in x(m.x[np.isfinite(m.x)])
    ),
}


def bin_edges(values: _Values) -> _Values:
    """Histogram edges that suit the bulk of the values, even where all are equal."""
    low, high = float(values.min()), float(values.max())
    if high - low <= max(abs(low), abs(high)) * 1e-9:
        half = abs(low) * 0.002 or 1e-12
        return np.array([low - half, high + half])
    first, third = np.percentile(values, [25, 75])
    width = 2 * (third - first) / len(values) ** (1 / 3)  # Freedman and Diaconis
    return np.linspace(low, high, int(np.clip((high - low) / width if width else 20, 10, 80)) + 1)
