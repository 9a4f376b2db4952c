"""Scopes' and simulators' files: their units, their channel names, and what is no waveform."""

import json
import struct

import pytest

from hilbench.errors import UsageError
from hilbench.offline.analyze import analyse
from hilbench.offline.readers import ReadOptions, read_capture
from tests.files.saving import CASES
from tests.offline.commands import run

FILES = CASES / "captures"


def square(*header, time=1e-4, high=3.3, form="{t:.9g},{v:g}"):
    """Return 100 Hz at 100 µs a sample, with `time` and `high` in the file's units."""
    rows = (form.format(n=n, t=n * time, v=high * (n // 50 % 2)) for n in range(500))
    return "\n".join([*header, *rows, ""])


def figures(path, *options):
    (found,) = json.loads(run("analyze", path, *options, "--json").stdout)["channels"]
    return [found[key] for key in ("name", "samples", "interval", "min", "max", "frequency")]


@pytest.mark.parametrize(
    ("name", "meant"),
    [
        ("hantek-dso5000.csv", ["CH1", 1000, 2e-6, -0.08, 3.28, 5000]),
        ("unit-word-first.csv", ["CH1", 500, 1e-4, 0.02, 3.3, 100]),
        ("unit-word-zh.csv", ["CH1", 500, 1e-4, 0.02, 3.3, 100]),
        ("tek-ch2.isf", ["CH2", 1000, 1e-5, 0, 3.2, 1000]),
        ("rigol-ds1000e-ch2.csv", ["CH2", 600, 1e-5, 0.08, 2.96, 1000]),
        ("owon-index.csv", ["CH1", 1000, 2e-6, 0.04, 3.24, 5000]),
        ("owon-vds1022.csv", ["CH1", 1000, 1e-5, 0.08, 4.96, 500]),
        ("siglent-sds1000x.bin", ["CH1", 1400, 1e-6, 0, 3.2, 5000]),
        ("ltspice.txt", ["V(com0)", 10001, 1e-6, 0, 3.3, 1000]),
    ],
)
def test_each_example_gives_the_signal_that_it_was_made_from(name, meant):
    channel, *numbers = figures(FILES / name)
    assert (channel, numbers) == (meant[0], pytest.approx(meant[1:], rel=1e-4))


@pytest.mark.parametrize(
    "header",
    [
        "timeMilliseconds,VoltageMv",
        "TimeMs,CH1 [milli-volts]",
        "time (msec),CH1 (mV DC)",
        "TIME_MS,CH1_MV",
        "t/ms,U/mV",
        "millis,mV",
        "ms since trigger,mV at COM0",
        "Elapsed time in milliseconds,CH1mV",
        "Zeit in Millisekunden,Spannung [Millivolt]",
        "时间（毫秒）,电压毫伏",
        "時間[ミリ秒],CH1[ミリボルト]",
        "Time,CH1\nms,mV DC",
        "elapsedmilliseconds,ch1millivolts",
        "Time <ms>,CH1 mVpk",
        "msTime,mVCH1",
        "Tms,通道1毫伏",
        "Time unit,ms\nY Unit,mV\nX,Y",
        "Horizontal Units,ms\nVertical Units,mV\n\nTIME,CH1",
    ],
)
def test_a_unit_is_found_wherever_the_heading_has_it(save, header):
    found = figures(save(square(header, time=0.1, high=3300)))
    assert found[1:] == pytest.approx([500, 1e-4, 0, 3.3, 100])


@pytest.mark.parametrize(
    "name", ["Channel A", "CH1 (COM0)", "CH1 (yellow)", "MS_CLK", "VDD_3V3", "Microphone", "BUS"]
)
def test_a_name_is_not_taken_for_a_unit(save, name):
    assert figures(save(square(f"Time,{name}"))) == pytest.approx([name, 500, 1e-4, 0, 3.3, 100])


@pytest.mark.parametrize(
    "header",
    [
        "Clock time,Nano D2",
        "Time,VDD (3.3V)",
        "Time,CH1 [10x]",
        "Time,CH1 (Vpp)",
        "Sent to us by Li\nTime,Signal (filtered)",
    ],
)
def test_a_remark_is_not_taken_for_a_unit(save, header):
    assert figures(save(square(header)))[1:] == pytest.approx([500, 1e-4, 0, 3.3, 100])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (square("Time,CH1 (counts)", high=50), '"counts", which is no known unit'),
        (square("Time,CH1 (10 mV)", high=50), '"10 mV", which is no known unit'),
        (square("Time,CH1 (V/div)"), '"V/div"'),
        (square("Time,CH1 500mV"), '"CH1 500mV"'),
        (square("Time,CH1 x1000"), '"x1000"'),
        (square("Time,CH1", "s,Furlong"), '"Furlong"'),
        (square("Time (ticks),CH1"), "'ticks', which is no known unit"),
        (square("time_minutes,CH1"), "minutes"),
        (square("Time,CH1", "min,mV"), "'min', which is no known unit"),
        (square("Time,CH1 (cV)"), '"cV"'),
        (square("Time,Centivolts"), '"Centivolts"'),
        (square("# time in ms", "Time,CH1 (V)"), 'names "ms" above its header'),
        (square("单位:毫伏", "Time (s),CH1"), 'names "毫伏" above its header'),
        (square("Time (s),CH1 (mA)"), '"CH1" is left out, because it is not in volts'),
        (square("v1,V(out)"), 'a sweep of the source "v1"'),
        (square("time,V(a)*I(R1)"), "not in volts"),
        (square("Time interval :,2.00", "index,CH1", form="{n},{v}"), "--sample-interval 2us"),
        (square("X,Level dBm", time=0.5), "is a spectrum"),
        (square("Time,CH1", high=900), "--voltage-unit mV"),
        (square("Time,CH1", time=100), "--time-unit ms"),
        (square("Time (s),CH1 (V)", high=3300), "would reach 3,300 V"),
        (square("Time (ps),CH1 (V)", time=2e-6), "a sample every 2e-18 s"),
        (square("Time,CH1", time=-1e-4), "does not advance"),
        (square("Frequency (Hz),CH1 (dBV)", time=100), "is a spectrum"),
        (square("X,FFT", "Hz,dBV", time=100), "is a spectrum"),
        (square("Horizontal Units,Hz", "", "TIME,MATH", time=0.5), "is a spectrum"),
        ("Freq.\tV(out)\n1e0\t(-3dB,45°)\n", "is a spectrum"),
        (square("Segments,8,SegmentSize,250", "Time,Ampl"), "sequence record"),
        (square("#timebase=2000(ns)", ",#threshold=1500(mv)"), "no analog channel"),
        (square("#timebase=2(ps)", ",#voltbase=1(uV)", "#size=4064"), "truncated"),
        ((FILES / "tek-spectrum.isf").read_bytes(), "is a spectrum"),
        ((FILES / "tek-ch2.isf").read_bytes().replace(b'"V"', b'"A"'), '"A" against "s"'),
        ((FILES / "tek-ch2.isf").read_bytes()[:-100], "truncated"),
        ((FILES / "siglent-sds1000x.bin").read_bytes()[:-100], "truncated"),
        ((FILES / "lecroy-sequence.trc").read_bytes(), "sequence record of 8 segments"),
    ],
    ids=lambda value: value[:24] if isinstance(value, str) else "binary",
)
def test_what_is_not_volts_against_seconds_is_refused(save, content, message):
    with pytest.raises(UsageError, match=message):
        read_capture(save(content))


@pytest.mark.parametrize(
    ("content", "options"),
    [
        (square("Time,CH1", time=100, high=3300), "--time-unit us --voltage-unit mV"),
        (
            square("Time (ticks),CH1 (counts)", time=2, high=66),
            "--time-unit 50us --voltage-unit 50mV",
        ),
        (square("CH1", form="{v}"), "--sample-interval 100us"),
        (square(form="{n},{v}"), "--sample-interval 10kHz"),
        (square("Time,CH1", form="{n},{v}"), "--sample-interval 1e-4"),
        (square("Sample rate: 10 kSa/s", "Index,CH1", form="{n},{v}"), ""),
        (square("Sample rate,10000", form="{t:g},{v}"), ""),
        (square("#timebase=20000000000(ps)", ",#voltbase=1000000(mv/100)", "#size=500"), ""),
    ],
    ids=lambda value: value[:24],
)
def test_options_and_settings_say_what_the_columns_do_not(save, content, options):
    found = figures(save(content), *options.split())
    assert found == pytest.approx(["CH1", 500, 1e-4, 0, 3.3, 100])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--voltage-unit mV", "states 1 where --voltage-unit gives 0.001"),
        ("--sample-interval 1ms", "times 100 µs apart"),
        ("--time-unit mV", "is not understood"),
        ("--sample-interval 0", "is not understood"),
        ("--segment 2", "no segment 2"),
    ],
)
def test_an_option_that_contradicts_the_file_is_refused(save, options, message):
    with pytest.raises(UsageError, match=message):
        run("analyze", save(square("Time (s),CH1 (V)")), *options.split())


def test_one_segment_of_a_sequence_is_read():
    (found,) = read_capture(FILES / "lecroy-sequence.trc", ReadOptions(segment=3))
    volts = found.signal.volts
    assert [found.name, len(volts), found.signal.interval, volts.min(), volts.max()] == (
        pytest.approx(["CH2", 250, 1e-6, 0, 3], abs=1e-6)
    )
    assert "40 ms after the first" in found.notes[0]


def test_a_siglent_offset_is_subtracted_and_pointed_out(save):
    content = bytearray((FILES / "siglent-sds1000x.bin").read_bytes())
    struct.pack_into("<dI", content, 0x50, -500, 7)
    (found,) = read_capture(save(bytes(content)))
    assert (found.signal.volts.min(), "-0.5 V" in found.notes[1]) == (0.5, True)


def test_an_isf_sample_that_looks_like_a_line_end_is_kept(save):
    header = b':WFMP:BYT_N 1;BN_F RP;WFI "Ch3, DC";XIN 1e-3;YMU 0.01;YOF 10;:CURV #14'
    (found,) = read_capture(save(header + bytes([210, 110, 13, 10])))
    assert (found.name, list(found.signal.volts)) == ("CH3", pytest.approx([2, 1, 0.03, 0]))


@pytest.mark.parametrize(
    ("content", "note"),
    [
        ((FILES / "rigol-ds1054z.wfm").read_bytes(), "can be off by several volts"),
        (square("Time,CH1 (V)"), "Seconds are assumed"),
        (square("Time (s),CH1"), "Volts are assumed"),
        (square("time,V(a),I(R1)", form="{t:g},{v},0.1"), '"I(R1)" is left out'),
        (square("Time (s),CH1 (V),D7-D0", form="{t:g},{v},0x00"), '"D7-D0" is left out'),
        (square("Time (s),CH1 (V)") + "Mean,1.5\n", "1 line of text among the samples"),
    ],
    ids=lambda value: value[:24] if isinstance(value, str) else "binary",
)
def test_what_is_assumed_or_left_out_gets_a_note(save, content, note):
    (found,) = analyse([save(content)]).notes
    assert note in found
