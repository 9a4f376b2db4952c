"""ngspice checks the capacitance and absorption models, on decks that share no code with them."""

import shutil
import subprocess
from itertools import pairwise

import numpy as np
import pytest

from hilbench.sim.circuit.terminals import ScopeProbe, SmuLeads
from tests.sim.hands import S40

pytestmark = pytest.mark.skipif(not shutil.which("ngspice"), reason="ngspice is not on PATH")

PINS = [*(f"COM{n}" for n in range(4)), *(f"SEG{n}" for n in range(40))]
PICTURES = {"checkerboard": "A5" * 20, "all on": "F" * 40, "digits": "D706E3A736B5F507F7B7" * 2}
FARADS = {"pin_capacitance": 50e-12, "crosstalk": 20e-12, "panel_capacitance": 10e-12}


def ngspice(folder, elements, analysis, vectors):
    """Return the times, then each vector."""
    control = [".control", "set num_threads=1", "set wr_singlescale", analysis]
    control += [f"wrdata out {' '.join(vectors)}", "quit", ".endc", ".end", ""]
    (folder / "deck.cir").write_text("\n".join(["deck", *elements, *control]), encoding="ascii")
    subprocess.run(["ngspice", "-n", "deck.cir"], cwd=folder, check=True, capture_output=True)
    return np.loadtxt(folder / "out").T


def thirds(pin, picture, by_frame):
    """Return one period of a pin's levels, from the BU9796A's table."""
    number = int(pin[3:])
    if pin.startswith("COM"):
        first = [0 if slot == number else 2 for slot in range(4)]
    else:
        first = [3 if bit == "1" else 1 for bit in f"{int(picture[number], 16):04b}"]
    second = [3 - level for level in first]
    return first + second if by_frame else np.column_stack([first, second]).ravel().tolist()


def harness(picture, by_frame, step, edge, periods, open_pin=None):
    """Return a 3.3 V driver with 3 kΩ outputs, its wires and its panel."""
    elements = [f"Cg{pin} {pin} 0 {FARADS['pin_capacitance']}" for pin in PINS]
    elements += [f"Cn{a} {a} {b} {FARADS['crosstalk']}" for a, b in pairwise(PINS)]
    elements += [
        f"Cp{a}{b} {a} {b} {FARADS['panel_capacitance']}" for a in PINS[:4] for b in PINS[4:]
    ]
    for pin in PINS:
        if pin == open_pin:
            elements.append(f"Rprobe {pin} 0 10e6")
            continue
        levels = thirds(pin, picture, by_frame)
        points = " ".join(
            f"{n * step:.9g} {1.1 * old:.3g} {n * step + edge:.9g} {1.1 * new:.3g}"
            for n, (old, new) in enumerate(pairwise([levels[-1], *levels * periods]))
        )
        elements += [f"V{pin} d{pin} 0 PWL({points})", f"R{pin} d{pin} {pin} 3000"]
    return elements


def running(hands, picture, by_frame, **keys):
    rig = hands(S40, frame_hz=65, **keys).power()
    rig.send(f"{'A4' if by_frame else 'A0'} E8 00 {picture} | C8")
    return rig


@pytest.mark.parametrize(
    ("picture", "by_frame", "open_pin"),
    [
        ("checkerboard", True, None),
        ("all on", True, None),
        ("digits", True, None),
        ("digits", False, None),
        ("checkerboard", False, "COM1"),
    ],
)
def test_the_supply_charge_agrees_within_two_per_cent(hands, tmp_path, picture, by_frame, open_pin):
    # The charge does not depend on a step's length, so the deck's steps are short.
    deck = harness(PICTURES[picture], by_frame, 100e-6, 20e-6, 1, open_pin)
    sources = [f"i(V{pin})" for pin in PINS if pin != open_pin]
    times, *amps = ngspice(tmp_path, deck, "tran 1u 800u 0 1u", sources)
    sourced = -np.array(amps)
    delivered = np.cumsum((sourced[:, 1:] + sourced[:, :-1]) / 2 * np.diff(times), axis=1)
    ends = np.array([np.interp(np.arange(9) * 100e-6, times[1:], row) for row in delivered])
    a_period = np.maximum(np.diff(ends), 0).sum()

    keys = {"open_pin": open_pin} if open_pin else {}
    loaded = running(hands, PICTURES[picture], by_frame, **FARADS, **keys).lcd_current()
    bare = running(hands, PICTURES[picture], by_frame).lcd_current()
    assert loaded - bare == pytest.approx(a_period * 65 / (2 if by_frame else 1), rel=0.02)


def test_an_open_pins_waveform_agrees_within_three_per_cent(hands, tmp_path):
    step, picture = 1 / 260, PICTURES["digits"]
    deck = harness(picture, True, step, 20e-6, 2, "SEG0")
    times, volts = ngspice(tmp_path, deck, f"tran 50u {16 * step} 0 50u", ["v(SEG0)"])
    expected = np.interp((8.1 + np.arange(32) / 4) * step, times, volts)

    rig = running(hands, picture, True, wiring="full", open_pin="SEG0", **FARADS)
    rig.probe("SEG0")
    rig.wait(24 * step)
    start = rig.circuit._scan.origin + 8.1 * step
    found = 10 * ScopeProbe(rig.circuit, "probe 4").sample(start, step / 4, 32)
    if rig.control.truth()["answers"]["first_polarity"] == "COM high":
        found = -found
    assert found == pytest.approx(expected, abs=0.03 * np.abs(expected).max())


def test_absorption_agrees_with_an_rc_ladder_within_three_per_cent(hands, tmp_path):
    rig = hands(S40, fitted="none", decoupling=10e-6, absorption=0.02)
    steps = [(0.0, 3.3), (1.0, 5.5), (3.0, 2.7)]
    for at, volts in steps:
        rig.wait(at - rig.control.now())
        rig.source("vdd", volts, limit=0.1, settle=0)
    rig.wait(20)
    moments = [0.03, 0.1, 0.9, 1.03, 1.3, 2.9, 3.03, 3.2, 4.0, 12.0]
    found = [SmuLeads(rig.circuit, "vdd").integrate(at, 1e-4).amps for at in moments]

    # Three branches a decade share each decade's 2 % of 10 µF.
    farads = 0.02 * 10e-6 / 3
    points = " ".join(
        f"{at} {old} {at + 3e-4} {new}" for (_, old), (at, new) in pairwise([(0, 0), *steps])
    )
    deck = [f"V1 rail 0 PWL({points})", "C0 rail 0 10u"]
    for n, tau in enumerate(1.3 * np.logspace(-3, 5, 25)):
        deck += [f"Ra{n} rail a{n} {tau / farads}", f"Ca{n} a{n} 0 {farads}"]
    deck.append(".options method=gear")
    times, amps = ngspice(tmp_path, deck, "tran 2m 12.1 0 2m", ["i(V1)"])
    assert found == pytest.approx(np.interp(moments, times, -amps), rel=0.03)
