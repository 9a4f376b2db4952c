"""Keithley 2450, after its reference manual and data sheet."""

from hilbench.instruments.link import Link
from hilbench.instruments.registry import Family
from hilbench.instruments.scpi_session import Scpi, require_scpi_command_set
from hilbench.instruments.smu.source_meter import SourceMeter
from hilbench.instruments.smu.tables import (
    Accuracy,
    Commands,
    HighCapacitance,
    VoltageReading,
    value_and_flag,
)
from hilbench.links.clock import Clock

_ACCURACY = Accuracy(
    amps={
        1e-6: (0.025, 300e-12),
        1e-5: (0.025, 700e-12),
        1e-4: (0.02, 6e-9),
        1e-3: (0.02, 60e-9),
        1e-2: (0.02, 600e-9),
        1e-1: (0.025, 6e-6),
    },
    volts={0.2: (0.012, 200e-6), 2.0: (0.012, 300e-6), 20.0: (0.015, 1e-3)},
)


def _commands(source: str, sense: str, limit: str, unit: str) -> Commands:
    return Commands(
        output=":OUTP",
        level=f":SOUR:{source}",
        source_range=f":SOUR:{source}:RANG",
        limit=f":SOUR:{source}:{limit}",
        measure_range=f":SENS:{sense}:RANG",
        nplc=f":SENS:{sense}:NPLC",
        # No *RST: it would also select the front terminals.
        set_up=[
            f":SOUR:FUNC {source}",
            f":SOUR:{source}:RANG:AUTO OFF",
            f":SOUR:{source}:READ:BACK OFF",  # It would double each reading's time.
            f":SOUR:{source}:DEL 0",
            f':SENS:FUNC "{sense}"',
            # A fixed range left from before would bend the limit. Setting ours ends autorange.
            f":SENS:{sense}:RANG:AUTO ON",
            f":SENS:{sense}:UNIT {unit}",
            f":SENS:{sense}:RSEN OFF",
            f":SENS:{sense}:AVER OFF",
            f":SENS:{sense}:REL:STAT OFF",
            f":SENS:{sense}:AZER OFF",
            f":CALC:{sense}:MATH:STAT OFF",
            ":SENS:COUN 1",
            ":FORM:DATA ASC",
            ":FORM:ASC:PREC 7",
        ],
        off_at_zero=f":OUTP:{source}:SMOD ZERO",
        off_floating=f":OUTP:{source}:SMOD HIMP",
        zero=[":SENS:AZER:ONCE"],
        zeros_kept=10,  # Its manual gives no number. This is the 2600B's.
        reading=[":READ?", f":SOUR:{source}:{limit}:TRIP?"],
        parse=value_and_flag,
        voltage_reading=VoltageReading(
            ':READ? "defbuffer1", SOUR',
            before=[":SOUR:VOLT:READ:BACK ON"],  # Else it only repeats the level that was set.
            after=[":SOUR:VOLT:READ:BACK OFF"],
        ),
        # Its accuracy in this mode is specified from the 100 µA range up.
        high_capacitance=HighCapacitance(f":SOUR:{source}:HIGH:CAP", lowest_range=100e-6),
        protection=(":SOUR:VOLT:PROT", "PROT10"),
        terminals=":ROUT:TERM",
        switches={
            "4-wire sensing": f":SENS:{sense}:RSEN",
            "a filter": f":SENS:{sense}:AVER",
            "a relative offset": f":SENS:{sense}:REL:STAT",
            "math": f":CALC:{sense}:MATH:STAT",
        },
    )


async def _attach(link: Link, clock: Clock) -> SourceMeter:
    await link.run(require_scpi_command_set)
    channel = _commands("VOLT", "CURR", "ILIM", "AMP"), _commands("CURR", "VOLT", "VLIM", "VOLT")
    return SourceMeter(link, clock, Scpi(), _ACCURACY, [channel], line_frequency=":SYST:LFR?")


FAMILY = Family("Keithley 2450", r"^KEITHLEY[^,]*,\s*MODEL 2450\b", _attach)
