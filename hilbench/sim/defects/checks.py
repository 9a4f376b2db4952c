"""These checks hold the value of a part's `--sim` key to what that part has."""

import re
from collections.abc import Iterable, Mapping
from contextlib import suppress

from hilbench.sim.chip.commands import command_bits, field_codes, register_bits
from hilbench.sim.chip.datasheets import TIMING_SYMBOLS, Datasheet
from hilbench.sim.chip.open_points import forced_answers
from hilbench.sim.defects.keys import AT_CORNERS, DEFECTS, NUMBERS, PIN, PIN_MODES, SEG_MODES

_SECONDS = (1e-9, 1e-3, "The time is in seconds.")
_OHMS = (1, 1e12, "The resistance is in ohms.")
_RANGES = {
    "weak_pin": _OHMS,
    "pin_leak": _OHMS,
    "pin_offset": (-1, 1, "The offset is in volts."),
    "level_error": (-0.24, 0.24, "The error is a share of the drive."),
    "loses_state_below": (0.5, 6.5, "The supply is in volts."),
}


def number_in(value: str, low: float, high: float, meaning: str) -> float:
    """Return the number in `value`. Raises ValueError if there is none within the range."""
    with suppress(ValueError):
        if low <= float(value) <= high:
            return float(value)
    raise ValueError(f"give a plain number from {low:g} to {high:g}. {meaning}")


def checked_value(key: str, value: str, part: Datasheet) -> str:
    """Return the value as a specimen reads it. Raises ValueError with the cause and a remedy."""
    if key == "answer":
        forced_answers(part, value)
    elif key in NUMBERS:
        number_in(value, *NUMBERS[key])
        _check_applies(key, part)
    else:
        value = value.upper().replace(" ", "")
        form, example, _ = DEFECTS[key]
        if not (match := re.fullmatch(form, value, re.ASCII)):
            raise ValueError(f"the value is malformed. Write it like {key}={example}.")
        groups = {name: text for name, text in match.groupdict().items() if text}
        _check_pins(value, groups.get("mode"), part)
        _check_names(key, groups, part)
        _check_number(key, groups)
    return value


def _check_applies(key: str, part: Datasheet) -> None:
    if key == "lcd_current" and not part.eight_com:
        raise ValueError(f"the {part.name} has no LCD current of its own. Use operating_current.")
    if key == "ddram_read" and not part.eight_com:
        raise ValueError(f"the {part.name}'s datasheet promises DDRAM reads. Drop it.")
    if key in ("lcd_standby_current", "standby_sum") and part.vlcd_is_bottom:
        raise ValueError(f"VLCD is no supply on the {part.name}. Use standby_current.")
    if key == "blink_scale" and part.eight_com:
        raise ValueError(f"the {part.name} cannot blink. Drop it.")


def _check_pins(value: str, mode: str | None, part: Datasheet) -> None:
    pins = re.findall(PIN, value)
    for pin in pins:
        if pin not in part.pins:
            raise ValueError(
                f"the {part.name} has no {pin}. "
                f"Choose from COM0 to COM{part.coms - 1} and SEG0 to SEG{part.segs - 1}."
            )
    if len(set(pins)) < len(pins):
        raise ValueError("one pin is named twice. Name two different pins.")
    if mode in SEG_MODES and value.startswith("COM"):
        raise ValueError(f"{mode} does not change a COM. Choose a SEG.")
    if mode == "OFF" and part.eight_com:
        raise ValueError(
            f"the {part.name}'s datasheet allows any level with the display off. "
            "Choose another mode."
        )


def _check_names(key: str, groups: Mapping[str, str], part: Datasheet) -> None:
    def choose(what: str, given: str | None, known: Iterable[object]) -> None:
        names = [str(name) for name in known]
        if given is not None and given not in map(str.upper, names):
            raise ValueError(
                f"the {part.name} has no {what} {given}. Choose from {', '.join(names)}."
            )

    if part.eight_com and "BLK" in (groups.get("field"), groups.get("mode")):
        raise ValueError(f"the {part.name} cannot blink. Choose another field.")
    choose("mode", groups.get("mode"), PIN_MODES)
    choose("field", groups.get("field"), field_codes(part))
    choose("register bit", groups.get("bit"), register_bits(part))
    choose("command", groups.get("command"), command_bits(part))
    choose("level", groups.get("level"), range(part.bias + 1))
    if key == "lost_carry":
        choose("carry into address bit", groups["line"], part.address_lines[1:])
    choose("address line", groups.get("line"), part.address_lines)
    others = () if key == "needs_time" else AT_CORNERS
    choose(f"{key} parameter", groups.get("parameter"), (*others, *TIMING_SYMBOLS))
    if "codes" in groups:
        codes = groups["codes"].split("+")
        for code in codes:
            choose(f"{groups['field']} code", code, field_codes(part)[groups["field"]])
        if codes[0] == codes[1]:
            raise ValueError("one code is named twice. Name two different codes.")


def _check_number(key: str, groups: Mapping[str, str]) -> None:
    if "number" in groups:
        parameter = groups.get("parameter", "").lower()
        number_in(groups["number"], *(_RANGES.get(key) or NUMBERS.get(parameter, _SECONDS)))
