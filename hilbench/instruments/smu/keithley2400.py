"""Keithley 2400 and 2401, after the series' user's manual and data sheet."""

import re
from collections.abc import Sequence
from datetime import date
from functools import partial

from hilbench.instruments.link import Link, Session
from hilbench.instruments.registry import Family
from hilbench.instruments.scpi_session import Scpi
from hilbench.instruments.smu.source_meter import SourceMeter
from hilbench.instruments.smu.tables import Accuracy, Commands, VoltageReading
from hilbench.links.clock import Clock

_ACCURACY = Accuracy(
    amps={
        1e-6: (0.029, 300e-12),
        1e-5: (0.027, 700e-12),
        1e-4: (0.025, 6e-9),
        1e-3: (0.027, 60e-9),
        1e-2: (0.035, 600e-9),
        1e-1: (0.055, 6e-6),
    },
    volts={0.2: (0.012, 300e-6), 2.0: (0.012, 300e-6), 20.0: (0.015, 1.5e-3)},
)

# The status word
_OVER_RANGE = 1 << 0
_COMPLIANCE = 1 << 3
_RANGE_COMPLIANCE = 1 << 16


class _Dialect(Scpi):
    """Appendix G: under the GPIB protocol "488.1", a query must be alone in its message."""

    def __init__(self, *, serial: bool) -> None:
        super().__init__()
        self._settled = serial

    def takes_compound(self, session: Session) -> bool:
        # Asked at first need, so that switching off never waits on it.
        if not self._settled:
            # Early firmware may not know the question. Lone queries suit either protocol.
            year = re.search(r" (\d{4}) \d\d:", session.identity)
            recent = year is not None and int(year[1]) >= 2006
            self._compound = recent and session.number(session.query(":SYST:MEP:STAT?")) == 1
            self._settled = True
        return self._compound

    def ask(
        self, session: Session, commands: Sequence[str], queries: Sequence[str], extra: float = 0.0
    ) -> list[str]:
        self.takes_compound(session)
        return super().ask(session, commands, queries, extra)


def _parse(position: int, session: Session, replies: list[str]) -> tuple[float, bool]:
    fields = [session.number(field) for field in replies[0].split(",")]
    if len(fields) != 3:
        raise session.garbled(replies[0])
    status = int(fields[2])
    value = 9.9e37 if status & _OVER_RANGE else fields[position]
    return value, bool(status & (_COMPLIANCE | _RANGE_COMPLIANCE))


def _commands(source: str, sense: str) -> Commands:
    return Commands(
        output=":OUTP",
        level=f":SOUR:{source}:LEV",
        source_range=f":SOUR:{source}:RANG",
        limit=f":SENS:{sense}:PROT",
        measure_range=f":SENS:{sense}:RANG",
        nplc=f":SENS:{sense}:NPLC",
        # No *RST: it would also select the front terminals.
        set_up=[
            ":SOUR:CLE:AUTO OFF",  # Else :READ? switches the output on and off by itself.
            ":SENS:FUNC:CONC OFF",
            f':SENS:FUNC "{sense}"',
            f":SOUR:FUNC {source}",
            f":SOUR:{source}:MODE FIX",
            f":SOUR:{source}:RANG:AUTO OFF",
            ":SOUR:DEL 0",
            # A fixed range left from before would bar a small limit. Setting ours ends autorange.
            f":SENS:{sense}:RANG:AUTO ON",
            ":SYST:RSEN OFF",
            ":SENS:AVER:STAT OFF",
            ":CALC:STAT OFF",
            ":CALC2:NULL:STAT OFF",
            ":ARM:COUN 1",
            ":ARM:SOUR IMM",
            ":TRIG:COUN 1",
            ":TRIG:SOUR IMM",
            ":TRIG:DEL 0",
            ":SYST:AZER:STAT OFF",
            ":FORM:DATA ASC",
            ":FORM:ELEM VOLT,CURR,STAT",
        ],
        off_at_zero=":OUTP:SMOD ZERO",
        off_floating=":OUTP:SMOD HIMP",
        zero=[":SYST:AZER:STAT ONCE"],
        # :MEAS? would reset the limit and switch the output on.
        reading=[":READ?"],
        parse=partial(_parse, ["VOLT", "CURR"].index(sense)),
        # The voltage is the first field, and only the level that was set unless it is measured.
        voltage_reading=VoltageReading(
            ":READ?", before=[':SENS:FUNC "VOLT"'], after=[':SENS:FUNC "CURR"']
        ),
        terminals=":ROUT:TERM",
        switches={
            "4-wire sensing": ":SYST:RSEN",
            "a filter": ":SENS:AVER:STAT",
            "a relative offset": ":CALC2:NULL:STAT",
            "math": ":CALC:STAT",
        },
    )


def _calibration_due(dialect: _Dialect, session: Session) -> date | None:
    if not dialect.takes_compound(session):
        return None
    # The service manual asks for the password before any calibration command, so this may be
    # refused. The first query sees to it that a reply still comes.
    reply = session.query(":OUTP?;:CAL:PROT:NDUE?").partition(";")[2]
    if not reply:
        session.write("*CLS")
        return None
    try:
        year, month, day = (int(session.number(field)) for field in reply.split(","))
        return date(year, month, day)
    except ValueError:
        return None  # never entered


async def _attach(link: Link, clock: Clock) -> SourceMeter:
    dialect = _Dialect(serial=link.resource.upper().startswith("ASRL"))
    return SourceMeter(
        link,
        clock,
        dialect,
        _ACCURACY,
        [(_commands("VOLT", "CURR"), _commands("CURR", "VOLT"))],
        line_frequency=":SYST:LFR?",
        calibration_due=partial(_calibration_due, dialect),
    )


FAMILY = Family("Keithley 2400, 2401", r"^KEITHLEY[^,]*,\s*MODEL 240[01]\b", _attach)
