"""Defects that lie just beyond each limit, and what the readings of a good part should be."""

import random

from hilbench.results.records import Measurement

# From the datasheets, not from the product: COMs, SEGs, operating maximum, VIH, VIL, top clock.
PARTS = {
    "CN90C4S40": (4, 40, 20e-6, 2.31, 0.99, 400e3),
    "CN90C8S35": (8, 35, 5e-6, 1.4, 0.4, 400e3),
    "CN91C4S48": (4, 48, 20e-6, 2.64, 0.66, 100e3),
    "CN91C4S96": (4, 96, 20e-6, 2.64, 0.66, 100e3),
}


def defects(chip: str, dice: random.Random) -> dict[str, tuple[str, tuple[str, ...]]]:
    """One of each kind that applies. Values lie 3 % beyond the limit, or more where said."""
    coms, segs, operating, vih, vil, clock = PARTS[chip]
    pins = [f"COM{n}" for n in range(coms)] + [f"SEG{n}" for n in range(segs)]
    pin, weak, (one, other) = dice.choice(pins), dice.choice(pins), dice.sample(pins, 2)
    near = dice.randrange(len(pins) - 1)
    cell = f"SEG{dice.randrange(segs)}/COM{dice.randrange(coms)}"
    low, high = {"CN90C4S40": (45.5, 104), "CN90C8S35": (56, 104)}.get(chip, (50.4, 93.6))
    sign = dice.choice((-1, 1))
    values = {
        "frame_hz": (dice.choice((low * 0.97, high * 1.03)), "frame_frequency"),
        "standby_current": (1.03e-6, "standby_current"),
        "operating_current": (operating * 1.03, "operating_current"),
        "ron": (5000 * 1.03, "on_resistance"),
        "min_vdd": ((2.5 if coms == 8 else 2.7) * 1.03, "VDD = 2."),
        "max_scl_hz": (clock * 0.7, "No ACK"),  # the FT232H's legal clock is under the table's
        "vih": (vih * 1.03, "VIH"),
        "vil": (vil * 0.97, "VIL"),
        "bias_error": (sign * 0.045, "bias_level"),  # twice the uncertainty beyond
        "dc_offset": (sign * 0.09, "dc_offset"),  # likewise
        "nack_rate": (0.01, "No ACK"),
    }
    if coms == 8:
        values |= {
            "lcd_current": (10.3e-6, "lcd_current"),
            "input_leakage": (1.06e-6, "input_current"),
        }
    else:
        values["vol"] = (0.4 * 1.06, "sda_low_voltage")
    fields = [
        name for name in ("FR", "LF", "SR", "EVR", "BLK", "AON", "EN") if name != "BLK" or coms == 4
    ]
    return (
        {key: (f"{key}={value:.6g}", (named,)) for key, (value, named) in values.items()}
        | {f"dead_field={name}": (f"dead_field={name}", (name,)) for name in fields}
        | {
            "open_pin": (f"open_pin={pin}", (f"{pin} is open",)),
            "weak_pin": (f"weak_pin={weak}", (f"on_resistance (pin={weak})",)),
            "short": (
                f"short={pins[near]}+{pins[near + 1]}",
                (f"{pins[near]} is shorted to {pins[near + 1]}",),
            ),
            "swap": (f"swap={one}+{other}", (f"{one} carries the signal of {other}",)),
            "stuck_bit": (f"stuck_bit={cell}:{dice.randrange(2)}", (cell,)),
        }
    )


def true_value(m: Measurement, truth: dict) -> float | None:
    """What the rig knows that a reading should have been, where it knows."""
    c, name = m.conditions, m.parameter
    if name in ("standby_current", "lcd_standby_current", "operating_current", "lcd_current"):
        return truth[name]
    if name == "bias_level":
        return truth["bias_levels"][int(str(c["level"])[0]) - 1]
    values = {
        "frame_frequency": lambda: truth["frame_hz"][0],
        "frame_ratio": lambda: truth["frame_hz"][c["fr"]] / truth["frame_hz"][0],
        "blink_frequency": lambda: truth["blink_hz"][c["blk"]],
        "drive_voltage": lambda: truth["drive_gain"] * m.typical,
        "drive_ratio": lambda: m.typical,
        "dc_offset": lambda: truth["dc_offset"],
        "on_resistance": lambda: truth["ron"][c["pin"]],
        "sda_low_voltage": lambda: truth["vol"],
        "input_current": lambda: truth["input_leakage"] * (1 if c["level"] == "high" else -1),
    }
    return values[name]() if name in values else None
