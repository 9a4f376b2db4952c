"""This walk visits each row of the electrical and timing tables, at each supply that it covers."""

from collections.abc import Iterator

from hilbench.sim.chip.datasheets import HIGHEST_SUPPLY, TEST_VDD, Datasheet
from hilbench.sim.faults.fault_class import FaultClass, members

_OVER, _UNDER = 1.25, 0.75
_STANDBY_MAXIMUM = _INPUT_MAXIMUM = 1e-6
_LCD_MAXIMUM = 10e-6
_VOL_MAXIMUM = 0.4
_VIH_OVER = 1.2  # any more would put a CN91 part's threshold at VDD
# The datasheets give only typical values for these, so the sizes are assumed.
_SLOW, _FAST, _RON, _DRIVE = 0.55, 1.6, 3.3, 0.8
_TIMES = (1.5, 3.0)  # multiples of a row's minimum
_TIMING = {
    "clock": ("SCL period, high time or low time", ("cycle", "high", "low")),
    "data": ("data set-up time or hold time", ("data_setup", "data_hold")),
    "START": (
        "START set-up time, hold time or bus-free time",
        ("start_setup", "start_hold", "bus_free"),
    ),
    "STOP": ("STOP set-up time", ("stop_setup",)),
}


def walk(sheet: Datasheet) -> Iterator[FaultClass]:
    # Only the CN90C8S35's table holds for the whole supply range. The others hold at 3.3 V.
    at_corners = sheet.eight_com
    for name, meaning, values in _dc_rows(sheet):
        settings = (setting for key, value in values.items() for setting in members(key, [value]))
        yield FaultClass(name, f"{meaning}.", tuple(settings))
        if at_corners:
            yield _at_corners(name, meaning, [f"{key}:{size:.3g}" for key, size in values.items()])
    for group, (words, rows) in _TIMING.items():
        name, meaning = f"{group} timing too slow", f"The part needs too long a {words}"
        needs = [f"{row}:{n * getattr(sheet.timing, row):.3g}" for row in rows for n in _TIMES]
        yield FaultClass(name, f"{meaning}.", members("needs_time", needs))
        if at_corners:
            yield _at_corners(name, meaning, needs)
    yield from _currents(sheet)
    yield from _function(sheet)


def _at_corners(name: str, meaning: str, values: list[str]) -> FaultClass:
    return FaultClass(
        f"{name} at a supply corner",
        f"{meaning}, at one end of the supply range only.",
        members("low_supply", values) + members("high_supply", values),
    )


def _dc_rows(sheet: Datasheet) -> Iterator[tuple[str, str, dict[str, float]]]:
    yield (
        "input threshold wrong",
        "The inputs need more than VIH, or less than VIL",
        {
            "vih": _VIH_OVER * sheet.least_high_input(TEST_VDD),
            "vil": _UNDER * sheet.most_low_input(TEST_VDD),
        },
    )
    yield "on-resistance high", "Every output is too weak", {"ron": _RON * sheet.ron}
    yield (
        "standby current high",
        "VDD draws too much with the display off",
        {"standby_current": _OVER * _STANDBY_MAXIMUM},
    )
    if sheet.eight_com:
        leakage = {"input_leakage": _OVER * _INPUT_MAXIMUM}
        yield "input current high", "SCL and SDA draw too much", leakage
    else:
        yield "SDA low level high", "SDA stays above VOL at 3 mA", {"vol": _OVER * _VOL_MAXIMUM}


def _currents(sheet: Datasheet) -> Iterator[FaultClass]:
    if not sheet.vlcd_is_bottom:
        yield FaultClass(
            "LCD standby current high",
            "VLCD draws too much with the display off.",
            members("lcd_standby_current", [_OVER * _STANDBY_MAXIMUM]),
        )
    if not sheet.vlcd_is_bottom and not sheet.eight_com:
        yield FaultClass(
            "standby sum high",
            "Each rail's standby current is under the limit, but their sum is over it.",
            members("standby_sum", [2 * _UNDER * _STANDBY_MAXIMUM]),
        )
    yield FaultClass(
        "operating current high",
        "The running part draws too much under the datasheet's conditions.",
        members("operating_current", [_OVER * sheet.operating_maximum])
        + members("lcd_current", [_OVER * _LCD_MAXIMUM] if sheet.eight_com else []),
    )
    # Only the CN90C8S35's datasheet says how FR and LF move the current.
    fields = ("SR", "FR", "LF") if sheet.eight_com else ("SR",)
    yield FaultClass(
        "current in the wrong order",
        "A power-saving field does not move the current, or moves it the wrong way.",
        members("current_order", (f"{f}:{how}" for f in fields for how in ("flat", "reversed"))),
    )


def _function(sheet: Datasheet) -> Iterator[FaultClass]:
    typical = sheet.frame_hz[0]
    highest = 80 if sheet.vlcd_is_bottom else typical  # that datasheet also gives 80 Hz
    yield FaultClass(
        "frame rate wrong",
        "The oscillator is far too slow or too fast.",
        members("frame_hz", (_SLOW * typical, _FAST * highest)),
    )
    yield FaultClass(
        "drive voltage low",
        "The outputs swing far less than the datasheet's formula gives.",
        members("drive_gain", [_DRIVE]),
    )
    if sheet.eight_com:  # section 14 gives V0 down to VLCD = 2.5 V
        yield FaultClass(
            "drive voltage low at a supply corner",
            "The outputs swing too little at the lowest VLCD only.",
            members("low_supply", [f"drive_gain:{_DRIVE}"]),
        )
    else:
        yield FaultClass(
            "blink rate wrong",
            "Every blink rate is far too slow or too fast, while the frame rate is right.",
            members("blink_scale", (_SLOW, _FAST)),
        )
    yield FaultClass(
        "dead at a supply corner",
        "The part stops working near one end of its supply range.",
        members("min_vdd", [sheet.lowest_supply + 0.3]) + members("max_vdd", [HIGHEST_SUPPLY - 1]),
    )
    yield FaultClass(
        "bytes refused", "The part refuses one byte in five.", members("nack_rate", [0.2])
    )
