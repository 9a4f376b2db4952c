"""The true values of one individual part are a function of the seed and its serial."""

import math
import random
from collections.abc import Mapping
from typing import Any

from hilbench.sim.chip.datasheets import BLINK_HZ, TEST_VDD, Datasheet
from hilbench.sim.settings import DEFECTS, FIELDS

WEAK_OHMS = 20e3
# The CN90C4S40's datasheet gives both 65 Hz and 80 Hz for FR=00.
FRAME_TABLES = {
    "65 Hz": (65, 90, 45, 130),
    "80 Hz at FR=00 alone": (80, 90, 45, 130),
    "80 Hz with every code scaled": tuple(hz * 80 / 65 for hz in (65, 90, 45, 130)),
}


def open_points(sheet: Datasheet) -> dict[str, list[str]]:
    """Return the points that this datasheet leaves open, each with its possible answers."""
    points = {
        "first_polarity": ["COM low", "COM high"],
        "rst_reads": ["0", "1"],
        "sr_effect": ["weak", "strong"],
        "write_wrap": ["after the last SEG", "after the last address", "never"],
    }
    if sheet.eight_com:
        return points | {"display_off_level": ["ground", "top rail", "floating"]}
    points |= {"unused_bits_read": ["0", "1"], "ulp_effect": ["none", "strong"]}
    if sheet.vlcd_is_bottom:
        return points | {"frame_rate": list(FRAME_TABLES), "evr_moves": ["top", "bottom"]}
    return points | {"vlcd_share": ["little", "nearly half"]}


def _random_defect(sheet: Datasheet, taken: Mapping[str, str], dice: random.Random) -> str:
    """Return `key=value` for a defect that lies clearly beyond a limit which this part has."""
    pin, seg = dice.choice(sheet.pins), dice.randrange(sheet.segs - 1)
    ttl = sheet.eight_com
    kinds: dict[str, object] = {
        "frame_hz": dice.choice((35, 125)),
        "standby_current": 3e-6,
        "operating_current": f"{1.6 * sheet.operating_maximum:g}",
        "ron": 12000,
        "min_vdd": 3.0,
        "max_scl_hz": round(0.4 / sheet.timing.cycle),
        "vih": 1.9 if ttl else round((1.12 - sheet.input_low) * TEST_VDD, 2),
        "vil": 0.2 if ttl else round(sheet.input_low / 2 * TEST_VDD, 2),
        "bias_error": dice.choice((-0.08, 0.08)),
        "dc_offset": dice.choice((-0.15, 0.15)),
        "open_pin": pin,
        "weak_pin": pin,
        "short": f"SEG{seg}+SEG{seg + 1}",
        "swap": f"SEG{seg}+SEG{seg + 1}",
        "stuck_bit": f"SEG{seg}/COM{dice.randrange(sheet.coms)}:{dice.randrange(2)}",
        "nack_rate": 0.2,
        "dead_field": dice.choice([name for name in FIELDS if name != "BLK" or not ttl]),
        **({"lcd_current": 16e-6, "input_leakage": 5e-6} if ttl else {"vol": 0.7}),
    }
    key = dice.choice([key for key in kinds if key not in taken] or list(kinds))
    return f"{key}={kinds[key]}"


class Specimen:
    """A specimen is one individual part. `keys` are the `--sim` keys that override its draws."""

    def __init__(self, sheet: Datasheet, seed: int, serial: str, keys: Mapping[str, str]) -> None:
        self.sheet = sheet
        self._identity = f"{seed}/{serial!r}"
        self._keys = dict(keys)
        self.defect = next((f"{key}={keys[key]}" for key in DEFECTS if key in keys), None)
        if self._dice("defective").random() < self._value("defect_rate", 0):
            self.defect = _random_defect(sheet, keys, self._dice("defect"))
            key, _, value = self.defect.partition("=")
            self._keys[key] = value
        self.answers = {
            point: self._dice(point).choice(answers)
            for point, answers in open_points(sheet).items()
        }
        self._draw_oscillator()
        self._draw_currents()
        self._draw_outputs()
        self._draw_interface()

    def _dice(self, name: str) -> random.Random:
        # One generator for each parameter, so that setting one key moves no other draw.
        return random.Random(f"{self._identity}/{name}")

    def _spread(self, name: str, mean: float, sigma: float) -> float:
        dice = self._dice(name)
        while abs(deviation := dice.gauss()) > 3:
            pass
        return mean + sigma * deviation

    def _value(self, key: str, typical: float, spread: float = 0.0) -> float:
        if key in self._keys:
            return float(self._keys[key])
        return typical * self._spread(key, 1, spread) if spread else typical

    def _draw_oscillator(self) -> None:
        table = FRAME_TABLES.get(self.answers.get("frame_rate", ""), self.sheet.frame_hz)
        speed = self._value("frame_hz", table[0], 0.025) / table[0]
        self.frame_hz = [hz * speed for hz in table]
        self.blink_hz = [0.0 if self.sheet.eight_com else hz * speed for hz in BLINK_HZ]

    def _draw_currents(self) -> None:
        sheet = self.sheet
        self.standby_current = self._value("standby_current", 0.2e-6, 0.15)
        self.lcd_standby_current = (
            0.0 if sheet.vlcd_is_bottom else self._value("lcd_standby_current", 4e-9, 0.15)
        )
        self.operating_current = self._value("operating_current", sheet.operating_typical, 0.05)
        self.operating_current *= self._value("operating_scale", 1)
        if sheet.eight_com:
            self.lcd_current = self._value("lcd_current", 4.7e-6, 0.05)
        else:
            share = {"little": 0.05, "nearly half": 0.45}.get(self.answers.get("vlcd_share", ""))
            self.lcd_current = self.operating_current * (share or 0.3)

    def _draw_outputs(self) -> None:
        sheet, keys = self.sheet, self._keys
        own, dice = self._value("ron", sheet.ron, 0.04), self._dice("pins")
        scatter = 0.0 if "ron" in keys else 0.04
        self.ron = {pin: own * (1 + dice.uniform(-scatter, scatter)) for pin in sheet.pins}
        if "weak_pin" in keys:
            self.ron[keys["weak_pin"]] = WEAK_OHMS
        if "open_pin" in keys:
            self.ron[keys["open_pin"]] = math.inf
        self.outputs = {pin: pin for pin in sheet.pins}  # which output each socket pin carries
        if "swap" in keys:
            one, other = keys["swap"].split("+")
            self.outputs |= {one: other, other: one}
        self.short = tuple(keys["short"].split("+")) if "short" in keys else ()
        self.dead_field = keys.get("dead_field", "").lower()
        self.drive_gain = self._spread("drive_gain", 0.994, 0.002)
        self.dc_offset = self._value("dc_offset", self._spread("dc_offset", 0, 0.003))
        self.spike = self._spread("spike", 0.85, 0.05)
        # A good ladder errs symmetrically, which leaves dc_offset as the only DC.
        self.bias_levels = [step / sheet.bias for step in range(1, sheet.bias)]
        error = self._spread("bias", 0, 0.002)
        self.bias_levels[0] += self._value("bias_error", error)
        self.bias_levels[-1] -= error

    def _draw_interface(self) -> None:
        ttl = self.sheet.eight_com
        self.vol = self._value("vol", 0.18, 0.06)
        self.input_leakage = self._value("input_leakage", 20e-9, 0.2)
        self.min_vdd = self._value("min_vdd", 1.9, 0.03)
        self.max_scl_hz = self._value("max_scl_hz", 3 / self.sheet.timing.cycle, 0.05)
        self.reads_ddram = bool(self._value("ddram_read", 1))
        self.nack_rate = self._value("nack_rate", 0)
        self._vih = self._value("vih", 1.05 if ttl else 0.56 * TEST_VDD, 0.02)
        self._vil = self._value("vil", 0.75 if ttl else 0.44 * TEST_VDD, 0.02)
        if "vil" in self._keys and "vih" not in self._keys:
            self._vih = max(self._vih, self._vil)
        self._vil = min(self._vil, self._vih)
        self.stuck_bit: tuple[int, int, int] | None = None  # cell, mask, level
        if stuck := self._keys.get("stuck_bit"):
            seg, com, level = stuck.replace(":", "/").split("/")
            self.stuck_bit = int(seg[3:]), 1 << (self.sheet.coms - 1 - int(com[3:])), int(level)

    def thresholds(self, vdd: float) -> tuple[float, float]:
        """Return the volts at which an input turns low, and at which it turns high."""
        scale = 1.0 if self.sheet.eight_com else vdd / TEST_VDD
        return self._vil * scale, self._vih * scale

    def truth(self) -> dict[str, Any]:
        """Return the part's own values, which include nothing of the rig around it."""
        plain = (
            "frame_hz blink_hz standby_current lcd_standby_current operating_current lcd_current "
            "vol input_leakage dc_offset drive_gain bias_levels min_vdd max_scl_hz defect answers"
        )
        return {name: getattr(self, name) for name in plain.split()} | {
            "ron": {pin: self.ron[output] for pin, output in self.outputs.items()},
            "vih": self._vih,
            "vil": self._vil,
            "answer_choices": open_points(self.sheet),
        }
