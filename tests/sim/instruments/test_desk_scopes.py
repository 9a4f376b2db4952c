"""The Siglent scopes and the larger Rigol DHOs take and send records as their sources say."""

import struct

import numpy as np
import pytest
from pytest import approx

from hilbench.sim.instruments import leftovers

HD, XE = "siglent-sds800x", "siglent-sds1000x"


def read_block(scope, message, line_feeds):
    scope.write(message)
    while scope.lines.read(1) != b"#":
        pass
    data = scope.lines.read(int(scope.lines.read(int(scope.lines.read(1)))))
    assert scope.lines.read(line_feeds) == b"\n" * line_feeds
    return data


def slow_scope(lab, model, **options):
    """Return a scope whose four channels see 2 Hz."""
    scope, waves = lab.scope(model, **options)
    for wave in waves:
        wave.hertz = 2.0
    return scope


def assert_square(volts, interval, error):
    assert np.percentile(volts, [25, 75]) == approx([0, 3], abs=error)
    rises = np.flatnonzero((volts[:-1] < 1.5) & (volts[1:] >= 1.5))
    assert np.diff(rises).mean() * interval == approx(0.5, rel=1e-3)


def test_an_sds800x_takes_a_long_forced_record(lab, quirks):
    scope = slow_scope(lab, HD, realism="field")
    scope.do(*(f":CHAN{n}:SWIT ON;PROB VAL,10;SCAL 1;OFFS -1.5" for n in range(1, 5)))
    scope.do(":ACQ:MMAN FMD;MDEP 100k", ":TIM:SCAL 2")
    assert scope.ask(":TRIG:STAT?") == "Roll"
    assert scope.ask(":TRIG:STOP;MODE FTRIG;STAT?") == "Stop"  # the status lags
    lab.wait(19)
    assert scope.ask(":TRIG:STAT?") == "Trig'd"
    lab.wait(2)
    assert scope.ask(":TRIG:STAT?;:WAV:SOUR C4;WIDT WORD") == "Stop"
    preamble = read_block(scope, ":WAV:PRE?", 1)
    scale, offset, per_division, interval, probe = (
        struct.unpack_from("<f", preamble, at)[0] for at in (156, 160, 164, 176, 328)
    )
    codes = np.frombuffer(read_block(scope, ":WAV:DATA?", 2), "<i2")
    assert (len(preamble), len(codes), per_division) == (346, 100_000, 7680)
    assert_square((codes * scale / per_division - offset) * probe, interval, 0.15)
    assert len(read_block(scope, ":WAV:INT 10;DATA?", 2)) == 20_000
    assert scope.error() == 0


def test_an_sds800x_drops_settings_without_an_error(lab, quirks):
    quirks.add("loses the command after a new timebase")
    scope = slow_scope(lab, HD, realism="field")
    assert scope.ask(":ACQ:MDEP 10k;MMAN FMD;MDEP?") == "50M"
    assert scope.number(":CHAN2:SCAL 0.5;SCAL?") == 1
    assert scope.ask(":TRIG:EDGE:SOUR C2;SOUR?") == "LINE"
    assert scope.ask(":TIM:SCAL 1e-3;:CHAN2:SWIT ON;SWIT?") == "OFF"
    assert scope.ask(":TRIG:STOP;:ACQ:MDEP 10k;MDEP?;:TIM:SCAL 1;SCAL?") == "50M;1.00E-03"
    assert scope.error() == 0


def test_a_single_that_is_stopped_early_leaves_no_record(lab):
    scope = slow_scope(lab, HD)
    scope.do(":TIM:SCAL 1", ":TRIG:MODE SING", ":TRIG:STOP")
    assert read_block(scope, ":WAV:DATA?", 2) == b""


def test_an_sds1000x_takes_a_long_forced_record(lab, quirks):
    scope = slow_scope(lab, XE, realism="field")
    scope.do(*(f"C{n}:TRA ON;C{n}:ATTN 10;C{n}:VOLT_DIV 1V;C{n}:OFST -1.5V" for n in range(1, 5)))
    scope.do("CHDR OFF;MSIZ 70K;TDIV 1S;C1:TRLV 5V;TRMD SINGLE", "FRTR")
    lab.wait(20)
    assert scope.ask("SAST?;INR?") == "Ready;8192"  # the force came too early
    scope.do("FRTR")
    lab.wait(7.1)
    assert scope.ask("SAST?;INR?;INR?;SANU? C1") == "Stop;1;0;7.00E+04"
    codes = np.frombuffer(read_block(scope, "C3:WF? DAT2", 2), "i1")
    assert_square(codes / 25 + 1.5, 1 / scope.number("SARA?"), 0.25)
    assert len(read_block(scope, "WFSU SP,7,NP,0,FP,0;C3:WF? DAT2", 2)) == 10_000
    assert scope.ask("CMR?;EXR?") == "0;0"


def test_an_sds1000x_repeats_the_header_and_has_no_error_queue(lab):
    scope = slow_scope(lab, XE)
    assert scope.ask("C1:VDIV 500MV;C1:VDIV?") == "C1:VDIV 5.00E-01V"
    assert scope.ask("MSIZ?;C2:TRA ON;MSIZ?") == "MSIZ 14M;MSIZ 7M"
    scope.do(":SYST:ERR?", "CHDR LONG")
    assert scope.ask("TDIV?;CMR?;CMR?") == "TIME_DIV 1.00E-06S;CMR 1;CMR 0"


@pytest.mark.parametrize(("model", "most"), [("rigol-dho1000", "50M"), ("rigol-dho4000", "250M")])
def test_a_larger_dho_has_its_own_depths_and_rolls_like_a_dho800(lab, model, most):
    scope = slow_scope(lab, model)
    scope.do(f":ACQ:MDEP {most}")
    assert scope.error() == 0
    scope.do(":ACQ:MDEP 5M")
    assert scope.error() == -224
    assert scope.ask(":CHAN1:PROB 10;SCAL 1;:ACQ:MDEP 100k;:TIM:SCAL 2.5;MODE?") == "ROLL"
    scope.do(":TIM:ROLL 0;:SING;:TFOR")
    lab.wait(26)
    codes = scope.block(":WAV:MODE RAW;FORM WORD;STOP 100000;DATA?", 9)
    step, origin, reference = scope.numbers(":WAV:PRE?")[7:]
    assert_square((np.frombuffer(codes, "<u2") - origin - reference) * step, 25e-5, 0.2)


def test_a_50_ohm_input_leaves_nothing_of_a_probed_signal(lab):
    scope, _ = lab.scope("rigol-dho4000")
    scope.do(":CHAN1:PROB 10;SCAL 1;:TIM:SCAL 1e-3")
    swings = [
        np.ptp(np.frombuffer(scope.block(f":CHAN1:IMP {ohms};:WAV:DATA?", 9), "u1").astype(int))
        for ohms in ("OMEG", "FIFT")
    ]
    assert swings == approx([3 * 7500 / 256, 0], abs=4)


@pytest.mark.parametrize("model", [HD, XE, "rigol-dho1000", "rigol-dho4000"])
@pytest.mark.parametrize("channels", [2, 4])
def test_every_leftover_is_a_valid_command(lab, monkeypatch, model, channels):
    for name, share in {"ERROR": 0, "REPLY": 0, "BLOCK": 0, "STATE": 0.7}.items():
        monkeypatch.setattr(leftovers, f"{name}_SHARE", share)
    for seed in range(8):
        scope, _ = lab.scope(model, channels, realism="field", seed=seed)
        assert scope.number("*ESR?") == 0
