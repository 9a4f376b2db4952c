"""Keithley 2600B series, after its reference manual and data sheet. It speaks TSP, not SCPI."""

import re
from collections.abc import Sequence
from datetime import UTC, date, datetime
from functools import partial

from hilbench.instruments.link import Link, Session
from hilbench.instruments.registry import Family
from hilbench.instruments.scpi_session import packed, refusal, send, spelt
from hilbench.instruments.smu.source_meter import SourceMeter
from hilbench.instruments.smu.tables import (
    Accuracy,
    Commands,
    HighCapacitance,
    VoltageReading,
    value_and_flag,
)
from hilbench.links.clock import Clock

_AMPS = {
    1e-6: (0.025, 500e-12),
    1e-5: (0.025, 1.5e-9),
    1e-4: (0.02, 25e-9),
    1e-3: (0.02, 200e-9),
    1e-2: (0.02, 2.5e-6),
    1e-1: (0.02, 20e-6),
}
_VOLTS_260X = {0.1: (0.015, 150e-6), 1.0: (0.015, 200e-6), 6.0: (0.015, 1e-3), 40.0: (0.015, 8e-3)}
_VOLTS_261X = {0.2: (0.015, 225e-6), 2.0: (0.02, 350e-6), 20.0: (0.015, 5e-3)}
# As the last argument of print, it gives all its values: code, text and more.
_NEXT_ERROR = "errorqueue.next()"


class _Tsp:
    def __init__(self) -> None:
        self._cleared_at = -1

    def setting(self, name: str, value: float | str) -> str:
        return f"{name} = {spelt(value)}"

    def getting(self, name: str) -> str:
        return name

    def peek(self, session: Session, query: str) -> str:
        return session.query(f"print({query})")

    def ask(
        self, session: Session, commands: Sequence[str], queries: Sequence[str], extra: float = 0.0
    ) -> list[str]:
        if self._cleared_at != session.failures:
            # The default of six digits would blur a date by hours.
            commands = ["errorqueue.clear()", "format.asciiprecision = 10", *commands]
            self._cleared_at = session.failures
        sent = [*commands, *queries]
        messages = [" ".join(each) for each in packed(commands, session.longest_message)]
        send(session, messages, lambda: self._answers(session, [_NEXT_ERROR], sent))
        room = session.longest_message - len("print()")
        *first, last = packed([*queries, _NEXT_ERROR], room, gap=2)
        fields = [field for each in first for field in self._print(session, each, extra)]
        fields += self._answers(session, last, sent, extra)
        return [{"true": "1", "false": "0"}.get(field, field) for field in fields]

    def _print(self, session: Session, values: Sequence[str], extra: float) -> list[str]:
        reply = session.query(f"print({', '.join(values)})", extra=extra)
        if len(fields := reply.split("\t")) < len(values) + (_NEXT_ERROR in values):
            raise session.garbled(reply)
        return fields

    def _answers(
        self, session: Session, values: Sequence[str], sent: Sequence[str], extra: float = 0.0
    ) -> list[str]:
        """Print values that end with the next error, and return the others."""
        fields, count = self._print(session, values, extra), len(values) - 1
        if code := int(session.number(fields[count])):
            raise refusal(session, code, fields[count + 1], sent)
        return fields[:count]


def _commands(smu: str, source: str, sense: str) -> Commands:
    function = "OUTPUT_DCVOLTS" if source == "v" else "OUTPUT_DCAMPS"
    return Commands(
        output=f"{smu}.source.output",
        level=f"{smu}.source.level{source}",
        source_range=f"{smu}.source.range{source}",
        limit=f"{smu}.source.limit{sense}",
        measure_range=f"{smu}.measure.range{sense}",
        nplc=f"{smu}.measure.nplc",
        # No reset: even one channel's would put 0 V on a pin that should float.
        set_up=[
            f"{smu}.source.func = {smu}.{function}",
            f"{smu}.source.autorange{source} = 0",
            f"{smu}.sense = {smu}.SENSE_LOCAL",
            f"{smu}.measure.autorange{sense} = 0",
            f"{smu}.measure.filter.enable = 0",
            f"{smu}.measure.rel.enablei = 0",
            f"{smu}.measure.rel.enablev = 0",
            f"{smu}.source.limitp = 0",  # A power limit would lower the other one.
            f"{smu}.measure.count = 1",
            f"{smu}.measure.delay = 0",
        ],
        off_at_zero=f"{smu}.source.offmode = {smu}.OUTPUT_ZERO",
        off_floating=f"{smu}.source.offmode = {smu}.OUTPUT_HIGH_Z",
        zero=[f"{smu}.measure.autozero = {smu}.AUTOZERO_ONCE"],
        zeros_kept=10,
        reading=[f"{smu}.measure.{sense}()", f"{smu}.source.compliance"],
        parse=value_and_flag,
        voltage_reading=VoltageReading(f"{smu}.measure.v()"),
        high_capacitance=HighCapacitance(f"{smu}.source.highc", range_follows_limit=True),
        switches={
            "4-wire sensing": f"{smu}.sense",
            "a filter": f"{smu}.measure.filter.enable",
            "a relative offset": f"{smu}.measure.rel.enablei",
        },
    )


def _calibration_due(tsp: _Tsp, smus: Sequence[str], session: Session) -> date | None:
    replies = tsp.ask(session, [], [f"{smu}.cal.due" for smu in smus])
    # Seconds since 1970. A date that was never entered is at or near zero.
    moments = [moment for moment in map(session.number, replies) if 1e8 < moment < 1e10]
    return datetime.fromtimestamp(min(moments), UTC).date() if moments else None


async def _attach(link: Link, clock: Clock) -> SourceMeter:
    model = re.split(r"(?i)model ", link.identity)[1]
    smus = ["smua"] if model[3] == "1" else ["smua", "smub"]
    tsp = _Tsp()
    return SourceMeter(
        link,
        clock,
        tsp,
        Accuracy(_AMPS, _VOLTS_260X if model[2] == "0" else _VOLTS_261X),
        [(_commands(smu, "v", "i"), _commands(smu, "i", "v")) for smu in smus],
        line_frequency="localnode.linefreq",
        calibration_due=partial(_calibration_due, tsp, smus),
    )


FAMILY = Family(
    "Keithley 2601B, 2602B, 2604B, 2611B, 2612B, 2614B",
    r"^Keithley[^,]*,\s*Model 26[01][124]B\s*,",
    _attach,
)
