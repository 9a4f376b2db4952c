"""Which pins and pixels a run checked, and which of them failed."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from hilbench.results.records import Measurement, Run, Verdict

_UNCHECKED = "unchecked"


@dataclass(frozen=True)
class Segment:
    number: int
    state: str
    pixels: list[str]


@dataclass(frozen=True)
class PinMap:
    """A state is "pass", "fail", "invalid" or "unchecked"."""

    checked: int
    bonded: int
    coms: int
    others: dict[str, str]  # the COM pins, and any other that failed
    segments: list[Segment]
    bad: list[str]


def pin_map(run: Run, measurements: Sequence[Measurement]) -> PinMap | None:
    bonded = list(run.details.get("pins_bonded") or ())
    if not bonded:
        return None
    checked = set(run.details.get("pins_checked") or ()) & set(bonded)
    coms = run.details.get("coms") or sum(pin.startswith("COM") for pin in bonded)
    pins = {pin: "pass" if pin in checked else _UNCHECKED for pin in bonded}
    pixels: dict[tuple[str, str], str] = {}
    for verdict in (Verdict.INVALID, Verdict.FAIL):  # a failure is drawn over an invalid reading
        for m in measurements:
            if m.verdict == verdict and "pin" in m.conditions:
                pin = str(m.conditions["pin"]).upper()
                pins[pin] = str(verdict)
                if "com" in m.conditions:
                    pixels[pin, str(m.conditions["com"]).upper().removeprefix("COM")] = str(verdict)

    segments, others = [], {}
    for pin, state in pins.items():
        if not (found := re.fullmatch(r"SEG(\d+)", pin)):
            others[pin] = state
            continue
        # A pin that is bad as a whole says nothing good about its pixels.
        located = any(failed == pin for failed, _ in pixels)
        rest = "pass" if pin in checked and (state == "pass" or located) else _UNCHECKED
        column = [pixels.get((pin, str(com)), rest) for com in range(coms)]
        segments.append(Segment(int(found[1]), state, column))
    segments.sort(key=lambda segment: segment.number)

    bad = []
    for pin in (pin for pin, state in pins.items() if state == "fail"):
        rows = sorted(f"COM{com}" for (at, com), s in pixels.items() if at == pin and s == "fail")
        bad.append(f"{pin} ({', '.join(rows)})" if rows else pin)
    return PinMap(len(checked), len(bonded), coms, others, segments, bad)
