"""What each link did and when: a timeline always, a transcript on request."""

import json
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TextIO

_MOST_SPANS = 400


class Journal:
    """Shared by every link of a rig. Any thread may write to it."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._transcript: TextIO | None = None
        self._early: list[str] | None = None
        self.restart()

    def restart(self) -> None:
        """Begin a new run's timeline."""
        with self._lock:
            self._origin = time.perf_counter()
            self._spans: dict[str, list[list[float]]] = {}
            self._gap = 2e-4

    @contextmanager
    def span(self, lane: str) -> Iterator[None]:
        """Mark a lane (an instrument, "i2c" or "waits") as busy."""
        start = time.perf_counter()
        try:
            yield
        finally:
            with self._lock:
                spans = self._spans.setdefault(lane, [])
                spans.append([start - self._origin, time.perf_counter() - self._origin])
                # Long runs keep a coarser picture, so memory stays flat.
                while len(spans) > 4 * _MOST_SPANS:
                    spans[:] = _merged(spans, self._gap)
                    self._gap *= 2 if len(spans) > _MOST_SPANS else 1

    def timeline(self) -> dict[str, list[list[float]]]:
        """Return each lane's busy [start, end] spans, in seconds of wall time since `restart`."""
        with self._lock:
            return {
                lane: [[round(a, 5), round(b, 5)] for a, b in _merged(spans, self._gap)]
                for lane, spans in self._spans.items()
            }

    @property
    def tracing(self) -> bool:
        return self._early is not None

    def start_tracing(self) -> None:
        """Keep exchanges from now on. They wait in memory until `save_to` names a file."""
        self._early = []

    def save_to(self, path: Path | None) -> None:
        """Send the transcript to a file, or with None close the present one."""
        with self._lock:
            if self._transcript:
                self._transcript.close()
            self._transcript = None
            if path and self._early is not None:
                # Line-buffered, so a crash keeps the exchange that caused it.
                self._transcript = path.open("w", encoding="utf-8", buffering=1)
                self._transcript.writelines(self._early)
                self._early.clear()

    def record(self, link: str, **exchange: object) -> None:
        """Add one exchange to the transcript, as a line of JSON."""
        if self._early is None:
            return
        moment = round(time.perf_counter() - self._origin, 6)
        line = json.dumps({"t": moment, "link": link, **exchange}) + "\n"
        with self._lock:
            if self._transcript:
                self._transcript.write(line)
            else:
                self._early.append(line)


def _merged(spans: list[list[float]], gap: float) -> list[list[float]]:
    merged: list[list[float]] = []
    for start, end in sorted(spans):
        if merged and start - merged[-1][1] <= gap:
            merged[-1][1] = max(merged[-1][1], end)
        else:
            merged.append([start, end])
    return merged
