"""The states in which a previous user may have left an instrument.

Each state is made by the model's own commands, so a remote client can find it and undo it.
None of them switches an output on.
"""

from collections.abc import Sequence

from hilbench.sim.instruments.scpi import Instrument
from hilbench.sim.instruments.syntax import block

STATE_SHARE = 0.3  # of instruments, for each row below
ERROR_SHARE = 0.5
REPLY_SHARE = 0.25
BLOCK_SHARE = 0.5
BLOCK_BYTES = 30_000  # libsigrok pull request 246: such a block answered *IDN? on a DHO

# A row is one message, or several messages of which one is drawn.
Row = str | tuple[str, ...]

_KEITHLEY_2400: Sequence[Row] = (
    ":SOUR:VOLT:RANG 20;LEV 12",
    ":SOUR:VOLT:PROT 20",
    (":SENS:CURR:PROT 0.1;RANG 0.1", ":SENS:CURR:PROT 1e-6;RANG 1e-6"),
    ":SOUR:FUNC CURR;:SOUR:CURR:RANG 1e-3;LEV 1e-3",
    (":SENS:CURR:NPLC 0.01", ":SENS:CURR:NPLC 10"),
    (":SENS:AVER:TCON MOV;COUN 10;STAT ON", ":SENS:AVER:TCON REP;COUN 20;STAT ON"),
    ":SYST:AZER OFF",
    ":CALC2:FEED CURR;NULL:OFFS 2e-6;STAT ON",
    ":CALC1:STAT ON",
    ":SYST:RSEN ON",
    ":ROUT:TERM REAR",
    (":OUTP:SMOD ZERO", ":OUTP:SMOD HIMP"),
    ":SOUR:DEL 0.5",
    ":TRIG:COUN 5",
    ":SENS:FUNC:CONC OFF",
    (":FORM:ELEM VOLT", ":FORM:ELEM CURR,TIME"),
    ":FORM:DATA SREAL",
)
_KEITHLEY_2450: Sequence[Row] = (
    ":SOUR:VOLT:RANG 20;LEV 12",
    ":SOUR:VOLT:PROT PROT2",
    ":SOUR:VOLT:HIGH:CAP ON;:SOUR:CURR:HIGH:CAP ON",
    (":SOUR:VOLT:ILIM 0.1;:SENS:CURR:RANG 0.1", ":SENS:CURR:RANG 1e-8"),
    ":SOUR:FUNC CURR;:SOUR:CURR:RANG 1e-3;LEV 1e-3",
    (':SENS:FUNC "VOLT"', ':SENS:FUNC "RES"'),
    (":SENS:CURR:NPLC 0.01;:SENS:VOLT:NPLC 0.01", ":SENS:CURR:NPLC 10;:SENS:VOLT:NPLC 10"),
    (":SENS:CURR:AVER:TCON MOV;COUN 10;STAT ON", ":SENS:CURR:AVER:TCON REP;COUN 20;STAT ON"),
    ":SENS:VOLT:AVER:TCON MOV;COUN 10;STAT ON",
    ":SENS:CURR:AZER OFF;:SENS:VOLT:AZER OFF",
    ":SENS:CURR:REL 2e-6;REL:STAT ON",
    ":SENS:VOLT:REL 0.1;REL:STAT ON",
    ":CALC:CURR:MATH:FORM MXB;MMF 0.5;STAT ON",
    (":SENS:CURR:UNIT WATT", ":SENS:VOLT:UNIT OHM"),
    ":SENS:CURR:RSEN ON;:SENS:VOLT:RSEN ON",
    ":ROUT:TERM REAR",
    (":OUTP:VOLT:SMOD ZERO", ":OUTP:VOLT:SMOD HIMP"),
    ":SOUR:VOLT:READ:BACK OFF",
    ":SOUR:VOLT:DEL 0.5",
    (":FORM:DATA REAL", ":FORM:ASC:PREC 3"),
)
_TSP_CHANNEL: Sequence[Row] = (
    "smu#.source.rangev=40 smu#.source.levelv=12",
    "smu#.source.highc=smu#.ENABLE",
    ("smu#.measure.rangei=1", "smu#.measure.rangei=1e-7"),
    "smu#.source.func=smu#.OUTPUT_DCAMPS smu#.source.leveli=1e-3",
    ("smu#.measure.nplc=0.001", "smu#.measure.nplc=10"),
    tuple(
        f"smu#.measure.filter.type=smu#.FILTER_{kind} smu#.measure.filter.count=10 "
        "smu#.measure.filter.enable=smu#.FILTER_ON"
        for kind in ("MOVING_AVG", "REPEAT_AVG", "MEDIAN")
    ),
    "smu#.measure.autozero=smu#.AUTOZERO_OFF",
    "smu#.measure.rel.leveli=2e-6 smu#.measure.rel.enablei=smu#.REL_ON",
    "smu#.measure.rel.levelv=0.1 smu#.measure.rel.enablev=smu#.REL_ON",
    "smu#.sense=smu#.SENSE_REMOTE",
    ("smu#.source.offmode=smu#.OUTPUT_ZERO", "smu#.source.offmode=smu#.OUTPUT_HIGH_Z"),
    "smu#.measure.delay=0.5",
)
_B2900_CHANNEL: Sequence[Row] = (
    ":SOUR#:VOLT:RANG 20;LEV 12",
    (":SENS#:CURR:PROT 0.1;RANG 0.1", ":SENS#:CURR:PROT 1e-6;RANG 1e-6"),
    (":OUTP#:HCAP ON", ":SOUR#:FUNC:MODE CURR;:SOUR#:CURR 1e-3"),
    ":SENS#:CURR:NPLC:AUTO ON",
    (":SENS#:CURR:NPLC 0.001", ":SENS#:CURR:NPLC 10"),
    ":SENS#:FUNC:OFF:ALL",
    ":SENS#:REM ON",
    ":OUTP#:OFF:MODE ZERO",
    ":OUTP#:PROT ON",
    ":OUTP#:OFF:AUTO ON",
)
_SCOPE_CHANNEL: Sequence[Row] = (
    (":CHAN#:DISP ON", ":CHAN#:DISP OFF"),
    (":CHAN#:PROB 1", ":CHAN#:PROB 100"),
    ":CHAN#:SCAL 0.5;OFFS 0.4",
    ":CHAN#:COUP AC",
    ":CHAN#:INV ON",
)
_SCOPE: Sequence[Row] = (
    (":ACQ:TYPE AVER", ":ACQ:TYPE PEAK"),
    (":TIM:SCAL 0.2", ":TIM:SCAL 1e-6"),
    (":TIM:MODE ROLL", ":TIM:MODE XY"),
    ":TRIG:EDGE:SOUR CHAN2;SLOP NEG",
    ":TRIG:SWE NORM",
    (":WAV:FORM ASC", ":WAV:FORM WORD"),
    ":WAV:SOUR CHAN2",
    ":STOP",
)
_INFINIIVISION: Sequence[Row] = (
    ":TRIG:MODE GLIT",
    ":TIM:REF LEFT;POS 1e-3",
    ":WAV:UNS OFF;BYT LSBF",
    ":WAV:POIN 100",
)
_RIGOL: Sequence[Row] = (":TRIG:MODE PULS", ":WAV:STAR 101;STOP 200", ":ACQ:AVER 16")


def leave_used(instrument: Instrument, model: str, channels: Sequence[int]) -> None:
    """Put the instrument in a state drawn from its seed. `channels` are its channel numbers."""
    traits = instrument.traits
    for row in _rows(model, channels):
        if traits.has(f"left {row}", STATE_SHARE):
            message = row if isinstance(row, str) else traits.draw(f"which {row}").choice(row)
            instrument.execute(message)
    if traits.has("left an error", ERROR_SHARE):
        instrument.execute("smua.source.limiv=1" if model == "keithley2600" else ":SYST:EROR?")
    if model == "rigol-dho":
        if traits.has("left a block", BLOCK_SHARE):
            instrument.unread = block(traits.draw("block").randbytes(BLOCK_BYTES), 9)
    elif traits.has("left a reply", REPLY_SHARE):  # an assumption: only the DHO has a source
        instrument.unread = instrument.show(1.234567e-6).encode()


def _rows(model: str, channels: Sequence[int]) -> Sequence[Row]:
    match model:
        case "keithley2400":
            return _KEITHLEY_2400
        case "keithley2450":
            return _KEITHLEY_2450
        case "keithley2600":
            return [*_for_each("ab", _TSP_CHANNEL), "format.asciiprecision=3"]
        case "keysight-b2900":
            formats: list[Row] = [":FORM:ELEM:SENS VOLT,TIME", (":FORM REAL,32", ":FORM REAL,64")]
            return [*_for_each(channels, _B2900_CHANNEL), *formats]
        case "keysight-infiniivision":
            each = _for_each(channels, [*_SCOPE_CHANNEL, ":CHAN#:BWL ON"])
            return [*each, *_SCOPE, *_INFINIIVISION]
        case "rigol-ds1000z" | "rigol-dho":
            return [*_for_each(channels, [*_SCOPE_CHANNEL, ":CHAN#:BWL 20M"]), *_SCOPE, *_RIGOL]
    # A switch: one relay may be closed on each card.
    slots = sorted({channel // 100 for channel in channels})
    return [tuple(f":ROUT:CLOS (@{c})" for c in channels if c // 100 == slot) for slot in slots]


def _for_each(channels: Sequence[int | str], rows: Sequence[Row]) -> list[Row]:
    """Repeat the rows for each channel, with its name in place of `#`."""
    return [
        row.replace("#", name) if isinstance(row, str) else tuple(m.replace("#", name) for m in row)
        for name in map(str, channels)
        for row in rows
    ]
