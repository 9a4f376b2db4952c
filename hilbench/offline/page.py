"""Writes the report on a saved capture."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from hilbench.offline.analyze import Analysis
from hilbench.offline.channel_pins import BUS_PINS, Probe
from hilbench.reporting.html.pages import write_page
from hilbench.reporting.html.plots import Axis, Plot
from hilbench.reporting.run.plots import waveform_plot
from hilbench.results.records import conditions_text
from hilbench.signals.trace import Trace

_MOST_ROWS = 2000
_CLOCKS_SHOWN = 40
_COLUMNS = 400


def write_capture_page(path: Path, analysis: Analysis) -> None:
    """Write the analysis as one HTML page."""
    files = dict.fromkeys(file.name for file in analysis.files)
    write_page(
        path,
        "capture.html",
        title=", ".join(files),
        simulated=False,
        analysis=analysis,
        conditions_text=conditions_text,
        most_rows=_MOST_ROWS,
        periods=[waveform_plot(each) for each in analysis.lcd.waveforms] if analysis.lcd else [],
        bus_plots=list(_first_message(analysis)),
        records=[_plot(p, -np.inf, np.inf) for p, seen in analysis.channels if seen.min < seen.max],
    )


def _first_message(analysis: Analysis) -> Iterator[Plot]:
    if analysis.bus and analysis.bus.clock:
        start, period = analysis.bus.messages[0].time, 1 / analysis.bus.clock
        for probe, _ in analysis.channels:
            if probe.pin in BUS_PINS:
                yield _plot(probe, start - period, start + _CLOCKS_SHOWN * period)


def _plot(probe: Probe, begin: float, end: float) -> Plot:
    signal = probe.signal
    begin, end = max(begin, signal.start), min(end, signal.start + signal.duration)
    title = probe.name if probe.pin in ("", probe.name) else f"{probe.name} ({probe.pin})"
    if isinstance(signal, Trace):
        first, last = (int((time - signal.start) / signal.interval) for time in (begin, end))
        volts = signal.volts[first:last]
        plot = Plot(title, Axis("Time", "s"), Axis("Level", "V"), height=170)
        plot.line(begin + np.arange(len(volts)) * signal.interval, volts)
        return plot
    plot = Plot(title, Axis("Time", "s"), Axis("Level", whole=True), height=110)
    first, last = np.searchsorted(signal.edges, [begin, end]).tolist()
    edges = signal.edges[first:last]
    if len(edges) > _COLUMNS:
        # Edges too close to tell apart become one stroke, or two where they undo each other.
        columns, counts = np.unique(
            (edges - begin) // ((end - begin) / _COLUMNS), return_counts=True
        )
        edges = np.repeat(begin + columns * (end - begin) / _COLUMNS, 2 - counts % 2)
    levels = (first + np.arange(len(edges) + 1) + signal.starts_high) % 2
    plot.line(np.concatenate(([begin], np.repeat(edges, 2), [end])), np.repeat(levels, 2))
    return plot
