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
_SDS800X_CHANNEL: Sequence[Row] = (
    (":CHAN#:SWIT ON", ":CHAN#:SWIT OFF"),
    (":CHAN#:PROB VAL,1", ":CHAN#:PROB VAL,100"),
    *_SCOPE_CHANNEL[2:],
    ":CHAN#:BWL 20M",
)
_SDS800X: Sequence[Row] = (
    ":ACQ:TYPE PEAK",
    (":ACQ:MMAN FMD;MDEP 10k", ":ACQ:MMAN FSR;SRAT 1e3"),
    ":TIM:DEL 1e-3",
    ":TIM:SCAL 0.2;SCAL?",
    (":ACQ:MODE ROLL", ":ACQ:MODE XY"),
    (":TRIG:EDGE:SOUR C2;SLOP FALL", ":TRIG:TYPE PULS"),
    (":WAV:INT 10", ":WAV:POIN 1000", ":WAV:STAR 500"),
    ":WAV:WIDT WORD;SOUR C2",
    (":TRIG:MODE NORM", ":TRIG:STOP"),
)
_SDS1000X_CHANNEL: Sequence[Row] = (
    ("C#:TRA ON", "C#:TRA OFF"),
    ("C#:ATTN 1", "C#:ATTN 100"),
    "C#:VDIV 0.5V;C#:OFST 0.4V",
    "C#:CPL A1M",
    "C#:INVS ON",
    "BWL C#,ON",
)
_SDS1000X: Sequence[Row] = (
    ("CHDR OFF", "CHDR LONG"),
    ("ACQW PEAK_DETECT", "ACQW AVERAGE,16"),
    "TDIV 0.2S",
    "TRDL 1MS",
    "XYDS ON",
    ("TRSE EDGE,SR,C2,HT,OFF;C2:TRSL NEG", "TRSE GLIT,SR,C1"),
    ("WFSU SP,10,NP,0,FP,0", "WFSU SP,1,NP,1000,FP,500"),
    ("TRMD NORM", "STOP"),
)
_DP800: Sequence[Row] = (
    (":APPL CH1,12,3", ":APPL CH1,5,0.001"),
    (":APPL CH2,24,3", ":APPL CH2,5,0.001"),
    ":OUTP:OVP:VAL CH1,2;:OUTP:OVP CH1,ON",
    ":OUTP:OVP:VAL CH2,2;:OUTP:OVP CH2,ON",
    ":OUTP:OCP:VAL CH1,0.001;:OUTP:OCP CH1,ON",
    (":OUTP:TRAC CH1,ON", ":OUTP:TRAC CH2,ON"),
    ":INST:NSEL 3",
)
_E36300: Sequence[Row] = (
    (":APPL CH1,6,3", ":APPL CH1,5,0.002"),
    (":APPL CH2,24,1", ":APPL CH2,5,0.001"),
    ":VOLT:PROT 2,(@1)",
    ":VOLT:PROT 2,(@2)",
    ":CURR:PROT:STAT ON,(@1,2);DEL 0,(@1,2)",
    ":OUTP:TRAC ON",
    ":OUTP:COUP:CHAN ALL",
    ":INST:NSEL 3",
)
_TRUEVOLT: Sequence[Row] = (
    (":CONF:CURR:AC", ":CONF:CURR:DC MIN", ":CONF:CURR:DC 1", ":CONF:CURR:DC 10"),
    (":CURR:NPLC 0.02", ":CURR:NPLC 100"),
    ":CURR:ZERO:AUTO OFF",
    ":CURR:NULL:STAT ON;VAL 2e-6",
    ":CALC:SCAL:GAIN 0.5;STAT ON",
    (":SAMP:COUN 5", ":TRIG:COUN 3"),
    (":TRIG:SOUR BUS", ":TRIG:SOUR EXT", ":TRIG:DEL 0.5"),
)
_DMM6500: Sequence[Row] = (
    (':FUNC "CURR:AC"', ':FUNC "CURR"'),
    (":CURR:RANG 1e-5", ":CURR:RANG 1"),
    (":CURR:NPLC 0.0005", ":CURR:NPLC 12"),
    ":CURR:AZER OFF",
    ":CURR:REL 2e-6;REL:STAT ON",
    (":CURR:AVER:TCON MOV;COUN 10;STAT ON", ":CURR:AVER:TCON REP;COUN 20;STAT ON"),
    ":COUN 5",
)
_WHOLE_INSTRUMENT = {
    "keithley2400": _KEITHLEY_2400,
    "keithley2450": _KEITHLEY_2450,
    "rigol-dp800": _DP800,
    "keysight-e36300": _E36300,
    "keysight-34461a": _TRUEVOLT,
    "keysight-34465a": (*_TRUEVOLT, ":CURR:SWIT:MODE FAST", ":CURR:APER 0.001"),
    "keithley-dmm6500": _DMM6500,
}


def leave_used(instrument: Instrument, model: str, channels: Sequence[int]) -> None:
    """Put the instrument in a state drawn from its seed. `channels` are its channel numbers."""
    traits = instrument.traits
    for row in _rows(model, channels):
        if traits.has(f"left {row}", STATE_SHARE):
            message = row if isinstance(row, str) else traits.draw(f"which {row}").choice(row)
            instrument.execute(message)
    if traits.has("left an error", ERROR_SHARE):
        instrument.execute("smua.source.limiv=1" if model == "keithley2600" else ":SYST:EROR?")
    if model.startswith("rigol-dho"):
        if traits.has("left a block", BLOCK_SHARE):
            instrument.unread = block(traits.draw("block").randbytes(BLOCK_BYTES), 9)
    elif traits.has("left a reply", REPLY_SHARE):  # an assumption: only the DHO has a source
        instrument.unread = instrument.show(1.234567e-6).encode()


def _rows(model: str, channels: Sequence[int]) -> Sequence[Row]:
    if model in _WHOLE_INSTRUMENT:
        return _WHOLE_INSTRUMENT[model]
    match model:
        case "keithley2600":
            return [*_for_each("ab", _TSP_CHANNEL), "format.asciiprecision=3"]
        case "keysight-b2900":
            formats: list[Row] = [":FORM:ELEM:SENS VOLT,TIME", (":FORM REAL,32", ":FORM REAL,64")]
            return [*_for_each(channels, _B2900_CHANNEL), *formats]
        case "keysight-infiniivision":
            each = _for_each(channels, [*_SCOPE_CHANNEL, ":CHAN#:BWL ON"])
            return [*each, *_SCOPE, *_INFINIIVISION]
        case "siglent-sds800x":
            return [*_for_each(channels, _SDS800X_CHANNEL), *_SDS800X]
        case "siglent-sds1000x":
            return [*_for_each(channels, _SDS1000X_CHANNEL), *_SDS1000X]
        case "rigol-dho4000":
            return [*_rows("rigol-dho", channels), *_for_each(channels, [":CHAN#:IMP FIFT"])]
        case "rigol-ds1000z" | "rigol-dho" | "rigol-dho1000":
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
