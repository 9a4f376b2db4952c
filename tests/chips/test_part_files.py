"""A part file that a run would trip over is refused when it is loaded."""

import re
from importlib.resources import files

import pytest

from hilbench.chips.catalog import load_chip
from hilbench.errors import UsageError

GOOD = (files("hilbench.chips") / "parts" / "CN90C8S35.toml").read_text("utf-8")


@pytest.mark.parametrize(
    ("pattern", "replacement", "named"),
    [
        *(
            (rf"\b{name}\d?\b(?=[ \"])", "/", f'"{name.lower()}"')
            for name in ("EVR", "LF", "RST", "P")
        ),
        (r"\n24 = ", "\nlast = ", '"last"'),
        (r'23 = "0 0', '23 = "0 BLK', 'registers.23 has the field "blk"'),
        (r'24 = "FR1 FR0', '24 = "0 0', '"fr" and "sr" in one byte'),
        (r"sr = 2, lf", "sr = 4, lf", "defaults.sr is 4"),
        (r"operating_mode = \{", "operating_mode = { ulp = 0,", "operating_mode.ulp"),
        (r"80, 70, 60, 50", "80, 70", "rates.frame has 2 values"),
        (r"80, 70, 60, 50", "80, 70, 60, 0", "rates.frame has a rate of 0"),
        (r"1 1 1 1 0 AON", "1 1 1 1 BLK AON", "rates.blink has 0 values"),
        (r"LQFP48 = 35", "LQFP48 = 36", "packages.LQFP48"),
        (r"\nhigh = 5e-6", "", "operating_current, could fail nothing"),
    ],
)
def test_what_the_plans_need_is_asked_for_by_name(tmp_path, pattern, replacement, named):
    (path := tmp_path / "mine.toml").write_text(re.sub(pattern, replacement, GOOD), "utf-8")
    with pytest.raises(UsageError, match=f"mine.toml.*{re.escape(named)}"):
        load_chip(str(path))
