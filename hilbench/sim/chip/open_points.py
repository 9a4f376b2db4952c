"""A datasheet leaves some points open, and a good part may give any answer to them."""

from hilbench.sim.chip.datasheets import Datasheet

# The CN90C4S40's datasheet gives both 65 Hz and 80 Hz for FR=00.
FRAME_TABLES = {
    "65 Hz": (65, 90, 45, 130),
    "80 Hz at FR=00 alone": (80, 90, 45, 130),
    "80 Hz with every code scaled": tuple(hz * 80 / 65 for hz in (65, 90, 45, 130)),
}
# Users' plans rely on the default seed, so its parts give the first answer to these points.
FIXED_AT_SEED_0 = frozenset(
    ("line_inversion", "display_off_hold", "read_length", "read_step", "blink_with_aon")
)


def open_points(sheet: Datasheet) -> dict[str, list[str]]:
    """Return the points that this datasheet leaves open, each with its possible answers."""
    points = {
        "first_polarity": ["COM low", "COM high"],
        "rst_reads": ["0", "1"],
        "sr_effect": ["weak", "strong"],
        "write_wrap": ["after the last SEG", "after the last address", "never"],
        "line_inversion": ["within a line", "between lines"],
        "display_off_hold": ["driver", "pull-down"],
    }
    if sheet.eight_com:
        return points | {
            "display_off_level": ["ground", "top rail", "floating"],
            "read_length": ["any", "one byte"],
        }
    points |= {
        "unused_bits_read": ["0", "1"],
        "ulp_effect": ["none", "strong"],
        "read_step": ["two addresses", "one address"],
        "blink_with_aon": ["blinks", "none"],
    }
    if sheet.vlcd_is_bottom:
        return points | {"frame_rate": list(FRAME_TABLES), "evr_moves": ["top", "bottom"]}
    return points | {"vlcd_share": ["little", "nearly half"]}


def forced_answers(sheet: Datasheet, text: str) -> dict[str, str]:
    """Read `POINT:ANSWER,...`. Raises ValueError with a remedy."""

    def plain(words: str) -> str:
        return words.strip().lower().replace("_", " ").replace("-", " ")

    points, forced = open_points(sheet), dict[str, str]()
    for pair in text.split(","):
        point, _, given = pair.lower().partition(":")
        point = point.strip()
        if point not in points:
            raise ValueError(
                f"the {sheet.name} has no open point {point!r}. "
                f"Write POINT:ANSWER, and choose from {', '.join(points)}."
            )
        answers = {plain(answer): answer for answer in points[point]}
        if plain(given) not in answers:
            raise ValueError(
                f"{point} has no answer {given!r}. Choose from {', '.join(points[point])}."
            )
        if point in forced:
            raise ValueError(f"{point} is named twice. Keep one answer.")
        forced[point] = answers[plain(given)]
    return forced
