"""Each datasheet row with its limit, the limit's source, and the tests that cover it."""

from typing import Any

from hilbench.chips.model import Chip, Limit
from hilbench.results.judge import limits_text
from hilbench.units import show


def coverage(chip: Chip) -> list[dict[str, Any]]:
    rows = []
    for row in chip.rows:
        limits = [limit for limit in chip.limits if limit.parameter == row.parameter]
        ours = any(limit.source == "bench" for limit in limits)
        rows.append(
            {
                "row": row.row,
                "limit": row.limit or "; ".join(_text(limit) for limit in limits),
                "source": f"bench, from {row.section}" if ours else f"datasheet {row.section}",
                "parameter": row.parameter,
                "tests": list(row.tests),
                "why_not": row.why_not,
                "only": row.only,
            }
        )
    return rows


def _text(limit: Limit) -> str:
    if limit.relative is not None:
        return f"ideal ± {limit.relative * 100:g} %"
    if limit.absolute is not None:
        return f"ideal ± {show(limit.absolute, limit.unit)}"
    pins = str(limit.when.get("pin", "")).rstrip("*")
    return f"{pins} {limits_text(limit.low, limit.high, limit.unit)}".strip()
