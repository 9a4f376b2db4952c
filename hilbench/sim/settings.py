"""This module defines the `--sim` keys and checks their values."""

import difflib
import re
import sys
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field

from hilbench.sim.adapter.models import ADAPTERS
from hilbench.sim.chip.datasheets import DATASHEETS, Datasheet

DEFAULT_REALISM = "field"


class SettingsError(ValueError):
    """The virtual rig cannot take this key or value."""


CHOICES = {
    "realism": ("field", "ideal"),
    "pace": ("fast", "real"),
    "mains": ("50", "60"),
    "adapter": tuple(ADAPTERS),
    "link": ("socket", "vxi11", "serial"),
    "smu": ("keithley2450", "keithley2400", "keithley2600", "keysight-b2900"),
    "scope": ("keysight-infiniivision", "rigol-ds1000z", "rigol-dho"),
    "wiring": ("full", "four-probes", "minimal", "board", "direct"),
    "miswire": (
        "no_sda_return",
        "probes_swapped",
        "probe_ratio",
        "instrument_off",
        "unknown_model",
        "supplies_swapped",
        "allseg",
        "no_shifter",
    ),
}
FIELDS = ("FR", "LF", "SR", "EVR", "BLK", "AON", "EN")
USB_FAULTS = ("usb_unplug", "sda_stuck")
# Each instrument fault with its usual target, and how the names of its possible targets begin.
INSTRUMENT_FAULTS = {
    "smu_timeout": ("smu_vdd", ("",)),
    "scope_timeout": ("scope", ("",)),
    "late_reply": ("smu_vdd", ("",)),
    "link_drop": ("smu_vdd", ("",)),
    "overload": ("smu_vdd", ("smu", "scope")),
    "ignored_limit": ("smu_vdd", ("smu",)),
    "stale_capture": ("scope", ("scope",)),
}
FAULTS = (*INSTRUMENT_FAULTS, *USB_FAULTS)

_OTHER_STRAP = {"CN91C4S48": "CN91C4S96", "CN91C4S96": "CN91C4S48"}  # one die, two parts

# The numbers that describe the rig, then those that describe the part: lowest, highest, meaning.
RIG_NUMBERS = {
    "pin_capacitance": (0, 10e-9, "Capacitance from each wired output to ground, in F."),
    "crosstalk": (0, 10e-9, "Capacitance between neighbouring wires, in F."),
    "panel_capacitance": (0, 1e-9, "Capacitance of each pixel of a panel, in F."),
    "hum": (0, 10, "Mains pick-up on an undriven 10 megohm probe, in V rms."),
    "ground_offset": (-2, 2, "DC that the scope's ground adds to every channel, in V."),
    "ground_loop": (0, 2, "Mains ripple that the ground adds to every channel, in V rms."),
    "decoupling": (1e-9, 1e-3, "The capacitor on each rail, in F."),
    "absorption": (0, 0.1, "The share of a supply step's charge that follows in each decade."),
    "socket_leakage": (0, 0.1, "What the socket itself draws from VDD at 3.3 V, in A."),
    "ito": (0, 100e3, "Glass track in series with the part's SCL and SDA, in ohms."),
    "pull_up": (500, 100e3, "The pull-up on SCL and on SDA, in ohms."),
    "bus_capacitance": (10e-12, 2e-9, "The most that SCL or SDA carries, in F."),
}
NUMBERS = {
    "frame_hz": (1, 2000, "Frame rate at FR=00, in Hz. Other codes and blink scale with it."),
    "standby_current": (0, 0.1, "Standby current of the VDD rail, in A."),
    "operating_current": (0, 0.1, "Operating current under the datasheet's conditions, in A."),
    "operating_scale": (0.01, 100, "Multiplies each part's own operating current."),
    "lcd_current": (0, 0.1, "VLCD current at 5 V, in A. CN90C8S35 only."),
    "ron": (1, 1e7, "On-resistance of every COM and SEG, in ohms."),
    "vol": (0.001, 5, "SDA low level at 3 mA, in V."),
    "input_leakage": (0, 1e-3, "Current into SCL and SDA at VDD, and out of them at 0 V, in A."),
    "min_vdd": (0.5, 6.5, "The part is held in reset below this VDD, in V."),
    "max_scl_hz": (100, 1e8, "The part loses a transfer that is clocked faster, in Hz."),
    "vih": (0.01, 6.5, "The lowest input taken as high at VDD = 3.3 V, in V."),
    "vil": (0.01, 6.5, "The highest input taken as low at VDD = 3.3 V, in V."),
    "bias_error": (-0.24, 0.24, "Moves the lowest inner level by this share of the drive."),
    "dc_offset": (-1, 1, "Shifts every level of the running SEG outputs, in V."),
    "ddram_read": (0, 1, "0: DDRAM reads as FFh, which the datasheet allows. CN90C8S35 only."),
    "nack_rate": (0, 1, "The share of bytes that the part refuses."),
    "defect_rate": (0, 1, "The share of serials that get one random defect."),
}
# Form, example, meaning.
_PIN = r"(?:COM|SEG)\d+"
DEFECTS = {
    "open_pin": (_PIN, "SEG17", "The output does not reach its pin."),
    "weak_pin": (_PIN, "COM2", "The output has 20 kilohms."),
    "short": (rf"{_PIN}\+{_PIN}", "SEG3+SEG4", "Two pins are joined."),
    "swap": (rf"{_PIN}\+{_PIN}", "SEG3+SEG4", "Two pins change places."),
    "stuck_bit": (r"SEG\d+/COM\d+:[01]", "SEG17/COM2:1", "A DDRAM bit keeps this value."),
    "dead_field": ("|".join(FIELDS), "|".join(FIELDS), "The field reads back but has no effect."),
}
CONTACTS = {
    "bad_contact": "The socket is open at this pin until the unit is reseated.",
    "worn_contact": "The socket is open at this pin for every unit.",
}
# Every key, with the form of its value and its meaning.
KEYS = {
    "seed": ("N", "With the serial, fixes the rig, the part and the noise. Default 0."),
    "realism": ("field|ideal", f"A real bench's flaws, or none. Default {DEFAULT_REALISM}."),
    "pace": ("fast|real", "Jump the clock (default), or take wall time."),
    "smu": ("|".join(CHOICES["smu"]), "The SMU model. The first is the default."),
    "scope": ("|".join(CHOICES["scope"]), "The scope model. The first is the default."),
    "adapter": ("|".join(CHOICES["adapter"]), "The FTDI chip. The first is the default."),
    "link": ("|".join(CHOICES["link"]), "The instruments' link; serial is for the SMUs only."),
    "wiring": ("|".join(CHOICES["wiring"]), "Which roles and pins are wired. Default full."),
    "miswire": ("|".join(CHOICES["miswire"]), "A mistake that the rig file does not show."),
    "fitted": ("PART|none", "What is really in the socket."),
    "mains": ("50|60", "The mains frequency, in Hz."),
    **{key: (f"{low:g}..{high:g}", text) for key, (low, high, text) in RIG_NUMBERS.items()},
    **{key: ("SEG17", text) for key, text in CONTACTS.items()},
    "fault": ("KIND[:INSTRUMENT][@N]", f"From the Nth operation on: {', '.join(FAULTS)}."),
    **{key: (f"{low:g}..{high:g}", text) for key, (low, high, text) in NUMBERS.items()},
    **{key: (example, text) for key, (_, example, text) in DEFECTS.items()},
}


@dataclass(frozen=True)
class RigFault:
    """A fault strikes one link from operation number `after` on."""

    kind: str
    target: str  # an instrument's name in the rig file, or "usb"
    after: int


@dataclass(frozen=True)
class Settings:
    """These are the checked `--sim` keys. `chip` is the part that the rig file names."""

    chip: Datasheet
    fitted: Datasheet | None
    seed: int = 0
    realism: str = DEFAULT_REALISM
    pace: str = "fast"
    mains: str = ""
    adapter: str = "ft232h"
    link: str = "socket"
    smu: str = "keithley2450"
    scope: str = "keysight-infiniivision"
    wiring: str = "full"
    miswire: str = ""
    fault: RigFault | None = None
    rig: Mapping[str, float] = field(default_factory=dict)  # the RIG_NUMBERS that were given
    contacts: Mapping[str, str] = field(default_factory=dict)  # the CONTACTS that were given
    part: Mapping[str, str] = field(default_factory=dict)  # the checked NUMBERS and DEFECTS keys


def parse_pairs(pairs: Iterable[str]) -> dict[str, str]:
    """Turn `KEY=VALUE` words into a mapping with lower-case keys."""
    found: dict[str, str] = {}
    for pair in pairs:
        key, _, value = (word.strip() for word in pair.partition("="))
        if not key or not value:
            raise SettingsError(f"--sim {pair!r} is not KEY=VALUE. Write it like --sim seed=3.")
        if found.setdefault(key.lower(), value) != value:
            raise SettingsError(f"--sim {key} is given twice with different values. Keep one.")
    return found


def read_settings(chip: str, given: Mapping[str, str]) -> Settings:
    """Check the keys for a rig that tests `chip`. Raises SettingsError with a remedy."""
    values = {key.strip().lower(): str(value).strip() for key, value in given.items()}
    for key in values:
        if key not in KEYS:
            near = difflib.get_close_matches(key, KEYS, n=1)
            hint = f"Did you mean {near[0]}? " if near else ""
            raise SettingsError(f"Unknown --sim key {key!r}. {hint}`hilbench sim keys` lists them.")
    sheet = DATASHEETS[_choose("chip", chip, DATASHEETS)]
    fitted = DATASHEETS.get(
        _choose("fitted", values.get("fitted", sheet.name), [*DATASHEETS, "none"])
    )
    seed = values.get("seed", "0")
    if not re.fullmatch(r"[0-9]{1,40}", seed):
        raise SettingsError(f"--sim seed={seed} is not a whole number from 0 up. Try seed=3.")
    choices = {key: _choose(key, values[key], CHOICES[key]) for key in CHOICES if key in values}
    if choices.get("link") == "serial" and sys.platform == "win32":
        raise SettingsError("--sim link=serial needs a pseudo-terminal. On Windows, use vxi11.")
    if choices.get("miswire") == "allseg":
        fitted = _with_other_strap(fitted)
    return Settings(
        sheet,
        fitted,
        int(seed),
        fault=_fault(values["fault"]) if "fault" in values else None,
        rig={key: _number(key, values[key]) for key in RIG_NUMBERS if key in values},
        contacts={key: _contact(key, values[key], sheet) for key in CONTACTS if key in values},
        part={
            key: _part_value(key, value, fitted)
            for key, value in values.items()
            if key in NUMBERS or key in DEFECTS
        },
        **choices,
    )


def _choose(key: str, value: str, choices: Iterable[str]) -> str:
    names = {choice.lower(): choice for choice in choices}
    if value.lower() not in names:
        known = ", ".join(names.values())
        raise SettingsError(f"The virtual rig has no {key} {value!r}. Choose from {known}.")
    return names[value.lower()]


def _with_other_strap(part: Datasheet | None) -> Datasheet:
    if part is None or part.name not in _OTHER_STRAP:
        raise SettingsError(
            "--sim miswire=allseg needs a part with an allseg pad. "
            f"Fit a {' or a '.join(_OTHER_STRAP)}."
        )
    return DATASHEETS[_OTHER_STRAP[part.name]]


def _number(key: str, value: str) -> float:
    low, high, meaning = (RIG_NUMBERS | NUMBERS)[key]
    with suppress(ValueError):
        if low <= float(value) <= high:
            return float(value)
    raise SettingsError(
        f"--sim {key}={value}: give a plain number from {low:g} to {high:g}. {meaning}"
    )


def _contact(key: str, value: str, part: Datasheet) -> str:
    if value.upper() not in (*part.pins, "SCL", "SDA"):
        raise SettingsError(
            f"--sim {key}={value}: the {part.name} has no such pin. Choose from "
            f"COM0 to COM{part.coms - 1}, SEG0 to SEG{part.segs - 1}, SCL and SDA."
        )
    return value.upper()


def _fault(value: str) -> RigFault:
    match = re.fullmatch(r"(\w+)(?::(\w+))?(?:@([1-9][0-9]{0,17}))?", value.lower())
    if not match:
        raise SettingsError(
            f"--sim fault={value} is not KIND[:INSTRUMENT][@N] with N from 1 up. "
            "Write it like fault=link_drop:scope@20."
        )
    kind = _choose("fault", match[1], FAULTS)
    usual, possible = INSTRUMENT_FAULTS.get(kind, ("usb", ("usb",)))
    target = match[2] or usual
    if not target.startswith(possible):
        raise SettingsError(f"--sim fault={kind} cannot happen to {target}. Aim it at {usual}.")
    return RigFault(kind, target, int(match[3] or 1))


def _part_value(key: str, value: str, part: Datasheet | None) -> str:
    said = f"--sim {key}={value}"
    if part is None:
        raise SettingsError(f"{said} describes a part, but fitted=none. Drop one of the two.")
    if key in DEFECTS:
        return _defect(said, key, value.upper().replace(" ", ""), part)
    _number(key, value)
    if key == "lcd_current" and not part.eight_com:
        raise SettingsError(
            f"{said}: the {part.name} has no LCD current of its own. Use operating_current."
        )
    if key == "ddram_read" and not part.eight_com:
        raise SettingsError(f"{said}: the {part.name}'s datasheet promises DDRAM reads. Drop it.")
    return value


def _defect(said: str, key: str, value: str, part: Datasheet) -> str:
    form, example, _ = DEFECTS[key]
    if not re.fullmatch(form, value):
        raise SettingsError(f"{said} is malformed. Write it like {key}={example}.")
    pins = re.findall(_PIN, value)
    for pin in pins:
        if pin not in part.pins:
            raise SettingsError(
                f"{said}: the {part.name} has no {pin}. "
                f"Choose from COM0 to COM{part.coms - 1} and SEG0 to SEG{part.segs - 1}."
            )
    if len(set(pins)) < len(pins):
        raise SettingsError(f"{said} names one pin twice. Name two different pins.")
    if value == "BLK" and part.eight_com:
        raise SettingsError(f"{said}: the {part.name} cannot blink. Choose another field.")
    return value
