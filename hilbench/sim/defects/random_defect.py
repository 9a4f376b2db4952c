"""The key `defect_rate` gives some serials one defect from this short list."""

import random
from collections.abc import Mapping

from hilbench.sim.chip.datasheets import TEST_VDD, Datasheet

# A change to any list here changes which defect each serial gets.
_FIELDS = ("FR", "LF", "SR", "EVR", "BLK", "AON", "EN")


def random_defect(sheet: Datasheet, taken: Mapping[str, str], dice: random.Random) -> str:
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
        "dead_field": dice.choice([name for name in _FIELDS if name != "BLK" or not ttl]),
        **({"lcd_current": 16e-6, "input_leakage": 5e-6} if ttl else {"vol": 0.7}),
    }
    key = dice.choice([key for key in kinds if key not in taken] or list(kinds))
    return f"{key}={kinds[key]}"
