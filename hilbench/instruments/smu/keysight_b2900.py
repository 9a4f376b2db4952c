"""Keysight B2900 series, after its command reference and data sheet."""

import re

from hilbench.instruments.link import Link
from hilbench.instruments.registry import Family
from hilbench.instruments.scpi_session import Scpi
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
        1e-6: (0.025, 500e-12),
        1e-5: (0.025, 1.5e-9),
        1e-4: (0.02, 25e-9),
        1e-3: (0.02, 200e-9),
        1e-2: (0.02, 2.5e-6),
        1e-1: (0.02, 20e-6),
    },
    volts={0.2: (0.015, 225e-6), 2.0: (0.02, 350e-6), 20.0: (0.015, 5e-3)},
)


def _commands(n: int, source: str, sense: str) -> Commands:
    return Commands(
        output=f":OUTP{n}",
        level=f":SOUR{n}:{source}",
        source_range=f":SOUR{n}:{source}:RANG",
        limit=f":SENS{n}:{sense}:PROT",
        measure_range=f":SENS{n}:{sense}:RANG",
        nplc=f":SENS{n}:{sense}:NPLC",
        # No *RST: it would drop the other channel too. Trigger counts, math and offsets do not
        # bear on a spot measurement.
        set_up=[
            f":OUTP{n}:ON:AUTO OFF",
            f":OUTP{n}:OFF:AUTO OFF",
            f":OUTP{n}:PROT OFF",  # Else reaching the limit drops this rail, out of order.
            f":SOUR{n}:FUNC:MODE {source}",
            f":SOUR{n}:FUNC:SHAP DC",
            f":SOUR{n}:{source}:MODE FIX",
            f":SOUR{n}:{source}:RANG:AUTO OFF",
            f':SENS{n}:FUNC "{sense}"',
            f':SENS{n}:FUNC:OFF "{source}","RES"',
            f":SENS{n}:{sense}:RANG:AUTO OFF",
            f":SENS{n}:{sense}:NPLC:AUTO OFF",  # Else the range decides the aperture.
            f":SENS{n}:REM OFF",
            ":FORM:DATA ASC",
        ],
        off_at_zero=f":OUTP{n}:OFF:MODE ZERO",
        off_floating=f":OUTP{n}:OFF:MODE HIZ",
        zero=[],
        reading=[f":MEAS:{sense}? (@{n})", f":SENS{n}:{sense}:PROT:TRIP?"],
        parse=value_and_flag,
        reading_switches_on=True,
        voltage_reading=VoltageReading(
            f":MEAS:VOLT? (@{n})",
            before=[f':SENS{n}:FUNC "VOLT"'],
            after=[f':SENS{n}:FUNC:OFF "VOLT"'],
        ),
        # In this mode a reading on the 10 and 100 µA ranges takes 23 ms to settle to 0.1 %.
        high_capacitance=HighCapacitance(f":OUTP{n}:HCAP", lowest_range=10e-6, settling=0.04),
        switches={
            "4-wire sensing": f":SENS{n}:REM",
            "an automatic aperture": f":SENS{n}:{sense}:NPLC:AUTO",
        },
    )


async def _attach(link: Link, clock: Clock) -> SourceMeter:
    count = 2 if re.search(r",\s*B29\d2", link.identity, re.IGNORECASE) else 1
    channels = [
        (_commands(n, "VOLT", "CURR"), _commands(n, "CURR", "VOLT")) for n in range(1, count + 1)
    ]
    return SourceMeter(link, clock, Scpi(), _ACCURACY, channels, line_frequency=":SYST:LFR?")


FAMILY = Family(
    "Keysight B2901, B2902, B2911, B2912",
    r"^(Keysight|Agilent)[^,]*,\s*B29[01][12][A-C]\b",
    _attach,
)
