"""Converts between the base SI units of the code and the prefixed units that people read."""

import math
import unicodedata
from functools import lru_cache

_SHOWN = {-12: "p", -9: "n", -6: "µ", -3: "m", 0: "", 3: "k", 6: "M", 9: "G"}
_PREFIXES = {"p": -12, "n": -9, "u": -6, "μ": -6, "m": -3, "k": 3, "K": 3, "M": 6, "G": 9}
_BASES = {"a": "A", "v": "V", "hz": "Hz", "s": "s", "f": "F", "ω": "Ω", "ohm": "Ω", "ohms": "Ω"}


def prefix_for(magnitude: float, unit: str) -> tuple[float, str]:
    """Return the divisor and prefixed unit that suit a value: 6e-6 A gives (1e-6, "µA")."""
    if unit not in _BASES.values() or not math.isfinite(magnitude) or magnitude == 0:
        return 1.0, unit
    power = min(max(3 * math.floor(math.log10(abs(magnitude) * 1.00005) / 3), -12), 9)
    return 10.0**power, _SHOWN[power] + unit


def show(value: float | None, unit: str = "", digits: int = 4) -> str:
    """Return a value as people write it, such as "6.012 µA". None gives an empty string."""
    if value is None:
        return ""
    divisor, shown = prefix_for(value, unit)
    text = f"{value / divisor:.{digits}g}"
    if text.endswith(("e+01", "e+02", "e+03")):  # 810 to two digits
        text = f"{float(text):.0f}"
    return f"{text} {shown}".rstrip()


@lru_cache(maxsize=256)
def parse_unit(text: str) -> tuple[float, str] | None:
    """Return a symbol's factor and base unit, such as (1e3, "Ω") for "kΩ". None if unknown."""
    # NFKC folds the micro sign into mu and the ohm sign into omega.
    text = unicodedata.normalize("NFKC", text).strip()
    if text in ("", "%"):
        return (0.01 if text else 1.0), ""
    if text.lower() in _BASES:
        return 1.0, _BASES[text.lower()]
    prefix, base = text[0], text[1:].strip().lower()
    # Only m and M differ by case.
    power = _PREFIXES.get(prefix, _PREFIXES.get(prefix.lower()))
    if power is None or base not in _BASES:
        return None
    return 10.0**power, _BASES[base]


def prefix_factor(text: str, base: str) -> float | None:
    """Return the factor of a symbol that is `base` with a prefix: 1e-6 for "uW" and "W"."""
    text = unicodedata.normalize("NFKC", text).strip()
    power = _PREFIXES.get(text[:1]) if base and text[1:] == base else None
    return None if power is None else 10.0**power
