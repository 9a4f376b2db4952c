"""Exercises a part through its pins alone, and yields everything that it shows there."""

import numpy as np
import pytest

from tests.sim.faults.hurried import MINIMA, hurried
from tests.sim.hands import S35, S40, SEGS, START, STOP, pins

_FOUR_COM_MODES = [
    *(f"{0xA0 | code:X}" for code in (0, 1, 2, 3, 4, 8, 16, 24)),
    *("C0", "D8", "F9", "FA", "FB"),
    *(f"{0xE0 | evr & 7:X} {0xF8 | evr >> 3 << 2:X}" for evr in range(1, 16)),
]
_EIGHT_COM_MODES = [
    *(f"{0xE0 | code:X}" for code in (0, 1, 2, 3, 4, 8, 12)),
    *("F1", "F4", "F9", "FA", "FB"),
    *(f"{0xC0 | evr:X}" for evr in range(2, 32)),
]


def _near(values, margin):
    return values, pytest.approx(values, abs=margin)


def _exact(value):
    return value, value


def _currents(rig):
    amps = [rig.read(rail).amps for rail in ("vdd", "vlcd")]
    return amps, pytest.approx(amps, rel=0.02, abs=50e-9)


def _memory(rig):
    return _exact(rig.fetch("80" if rig.chip == S35 else "E8 80", _picture_bytes(rig)))


def _picture_bytes(rig):
    return SEGS[rig.chip] // (1 if rig.chip == S35 else 2)


def _write(rig, picture):
    return _exact(rig.send(("00" if rig.chip == S35 else "E8 00") + picture.hex()))


def _supply(rig, volts):
    rig.source("vlcd", 0)
    rig.power(volts, 0 if rig.chip == S40 else volts)


def observations(rig, pin):
    """Yield each result, with what another part's result must equal to count as the same."""
    reset, on = ("F2", "F5") if rig.chip == S35 else ("EA", "C8")
    rig.power(vlcd=5.5 if rig.chip == S35 else None)
    for picture in (b"\x00" * 48, b"\xff" * 48, bytes(range(1, 250, 5))):
        yield _write(rig, picture[: _picture_bytes(rig)])
        yield _currents(rig)
        yield _memory(rig)
        yield _exact(rig.send(on))
        yield _near(rig.record(pin, 0.03, 60), 0.02)
        yield _exact(rig.send(reset))
        rig.wait(0.03)
    for mode in _EIGHT_COM_MODES if rig.chip == S35 else _FOUR_COM_MODES:
        yield _exact((rig.send(f"{on} | {mode}"), rig.registers()))
        yield _near(rig.record(pin, 0.03, 60), 0.02)
        yield _currents(rig)
        yield _exact((rig.send(reset), rig.registers()))
        rig.wait(0.03)
    for blink in () if rig.chip == S35 else range(1, 8):
        yield _write(rig, b"\xff" * _picture_bytes(rig))
        yield _exact((rig.send(f"C8 {0xF0 | blink:X}"), rig.registers()))
        yield _near(rig.record(pin, 4, 200), 0.02)
        yield _exact((rig.send(reset), rig.registers()))
    yield from _commands_with_data(rig)
    for volts in (3.3, 2.5 if rig.chip == S35 else 2.7, 5.5):
        rig.send(on)
        _supply(rig, volts)
        yield _exact(rig.registers())
        yield _memory(rig)
        yield _near(rig.record(pin, 0.03, 60), 0.02)
        rig.send(reset)
        rig.wait(0.03)
        yield _currents(rig)
        yield from _dc_rows(rig, pin, volts)
        for row in MINIMA:
            yield _exact(hurried(rig, row))


def _commands_with_data(rig):
    eight_com = rig.chip == S35
    for command in (0xC2, 0xE2, 0xF4, 0xF8) if eight_com else (0xA2, 0xC0, 0xE0, 0xE8, 0xF0, 0xF8):
        rig.send(f"80 {command & 0x7F:X} 5A | 82 {command:X} 04 {command:X} | 81 08 C3")
        yield _memory(rig)
    for address in (1, 2, 4, 8, 16):
        rig.send(f"{address:02X} {address + 0x60:X}")
        yield _memory(rig)


def _dc_rows(rig, pin, vdd):
    high, low = {S35: (1.4, 0.4), S40: (0.7 * vdd, 0.3 * vdd)}.get(rig.chip, (0.8 * vdd, 0.2 * vdd))
    for role, relay, volts in (("logic_high", 110, high), ("logic_low", 111, low)):
        rig.source(role, volts)
        rig.relay(relay)
        rig.send("00 96" if role == "logic_high" else "00 69")
        rig.relay(relay, closed=False)
        yield _memory(rig)
    rig.mpsse(START + bytes((0x11, 0, 0, 0x7C)) + pins(0, 1))
    yield _near(np.mean(rig.record("SDA", 1e-3, 5)), 0.05)
    rig.mpsse(pins(1, 1) + pins(0, 1) + STOP)
    rig.relay(108)
    rig.relay(relay := 104 + rig.tap("SCL"))
    rig.source("pin", vdd)
    yield _near(rig.read("pin").amps, 0.5e-6)
    rig.release("pin")
    rig.relay(relay, closed=False)
    rig.tap("SCL", closed=False)
    rig.relay(108, closed=False)
    rig.send("F5" if rig.chip == S35 else "C8")
    rig.relay(relay := 104 + rig.tap(pin))
    rig.source("pin", -10e-6, limit=6, mode="current")
    yield _near(rig.read("pin").volts, 0.02)
    rig.release("pin")
    rig.relay(relay, closed=False)
    rig.tap(pin, closed=False)
