"""A run's waveforms and sweeps."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from numbers import Real

import numpy as np

from hilbench.reporting.html.plots import SERIES, Axis, Plot
from hilbench.results.records import Measurement, Verdict, Waveform, conditions_text

_SWEPT = {"evr": Axis("EVR code", whole=True), "vdd": Axis("VDD", "V")}
_FEWEST_READINGS = 3


def waveform_name(waveform: Waveform) -> str:
    conditions = {key: value for key, value in waveform.conditions.items() if key != "pin"}
    return f"{waveform.pin} ({conditions_text(conditions)})" if conditions else waveform.pin


def waveform_plot(*waveforms: Waveform, labels: Sequence[str] = ("",)) -> Plot:
    """One pin, from one unit or several, against the first one's ideal levels."""
    plot = Plot(waveform_name(waveforms[0]), Axis("Time", "s"), Axis("Level", "V"), height=190)
    plot.horizontal(waveforms[0].levels, "guide", "ideal levels")
    for waveform, style, label in zip(waveforms, SERIES, labels, strict=False):
        plot.line(np.arange(len(waveform.volts)) * waveform.interval, waveform.volts, style, label)
    return plot


def sweep_plots(measurements: Sequence[Measurement]) -> Iterator[Plot]:
    """A plot for each parameter with three or more readings along the EVR code or the supply."""
    for key, axis in _SWEPT.items():
        families = defaultdict(list)
        for m in measurements:
            valid = m.kind == "value" and m.value is not None and m.verdict != Verdict.INVALID
            if valid and isinstance(m.conditions.get(key), Real):
                families[m.parameter, m.unit].append(m)
        for (parameter, unit), family in families.items():
            if len(family) >= _FEWEST_READINGS and _steps(family, key) > 1:
                plot = Plot(f"{parameter} against {key.upper()}", axis, Axis("Reading", unit))
                _draw(plot, sorted(family, key=lambda m: float(m.conditions[key])), key)
                yield plot


def _steps(family: Sequence[Measurement], key: str) -> int:
    return len({m.conditions[key] for m in family})


def _draw(plot: Plot, family: list[Measurement], key: str) -> None:
    def along(some: list[Measurement], field: str = "value") -> tuple[list[float], list[float]]:
        return [float(m.conditions[key]) for m in some], [getattr(m, field) for m in some]

    curves = defaultdict(list)
    for m in family:
        curves[conditions_text({k: v for k, v in m.conditions.items() if k != key})].append(m)
    if len(curves) > 1 and len(curves) == len(family) == _steps(family, key):
        curves = defaultdict(list, {"": family})  # another condition moves with the swept one
    for index, (name, curve) in enumerate(curves.items()):
        style = SERIES[index % len(SERIES)]
        for limit in ("low", "high"):
            plot.line(*along(curve, limit), "limit", "limits")
        plot.line(*along(curve), style)
        plot.points(*along(curve), style, name if len(curves) <= len(SERIES) else "")
    for m in family:
        # With no limits to set the scale, error bars keep noise from looking like a trend.
        if m.verdict == Verdict.INFO and m.value is not None and m.uncertainty:
            ends = [m.value - m.uncertainty, m.value + m.uncertainty]
            plot.line([float(m.conditions[key])] * 2, ends, "guide", "uncertainty")
    plot.points(*along([m for m in family if m.verdict == Verdict.FAIL]), "bad", "failed")
