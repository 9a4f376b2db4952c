"""Turns a campaign into coverage by class, escapes, false rejects and each test's worth."""

from collections import Counter
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from scipy import stats

from hilbench.grade.campaign import Campaign, Part, is_stopped
from hilbench.grade.trial import Result
from hilbench.reporting.html.pages import write_page
from hilbench.results.records import RunVerdict
from hilbench.run.options import Options

CONFIDENCE = 0.95


def summarise(campaign: Campaign, options: Options, seed: int) -> dict[str, Any]:
    """Return the grade as plain data, which is also its JSON."""
    classes = []
    for name, (meaning, size) in campaign.classes.items():
        tried = [pair for pair in campaign.faulty if pair[0].kind == name]
        classes.append({"name": name, "meaning": meaning, "size": size, **_coverage(tried, size)})
    pins, bonded = max(result.pins for _, result in campaign.good)
    return {
        "chip": options.chip,
        "plan": options.plan,
        "sim": options.sim,
        "seed": seed,
        "simulated": True,
        "pins_checked": pins,
        "pins_bonded": bonded,
        **_coverage(campaign.faulty, sum(size for _, size in campaign.classes.values())),
        "errors": _described(p for p in campaign.faulty if p[1].verdict is RunVerdict.ERROR),
        "good_parts": len(campaign.good),
        "false_rejects": _described(pair for pair in campaign.good if is_stopped(pair[1])),
        "classes": classes,
        "tests": _worth_of_tests(campaign),
    }


def write_grade_page(path: Path, grade: dict[str, Any]) -> None:
    title = f"What the plan {Path(grade['plan']).name} lets through on a {grade['chip']}"
    write_page(path, "grade.html", title=title, simulated=True, g=grade, confidence=CONFIDENCE)


def _coverage(tried: Sequence[tuple[Part, Result]], size: int) -> dict[str, Any]:
    escaped = [" ".join(part.settings) for part, result in tried if not is_stopped(result)]
    caught, interval = len(tried) - len(escaped), None
    if len(tried) == size:
        interval = [caught / size] * 2
    elif tried:
        interval = list(stats.binomtest(caught, len(tried)).proportion_ci(CONFIDENCE))
    return {"faults": len(tried), "caught": caught, "escaped": escaped, "interval": interval}


def _described(pairs: Iterable[tuple[Part, Result]]) -> list[dict[str, str]]:
    return [
        {"sim": " ".join(part.settings), "verdict": result.verdict, "message": result.message}
        for part, result in pairs
    ]


def _worth_of_tests(campaign: Campaign) -> list[dict[str, Any]]:
    """Return, for each test, the faults that it caught, and those that no other test did."""
    caught, alone = Counter[str](), Counter[str]()
    for _, result in campaign.faulty:
        names = [name for name, stopped in result.tests.items() if stopped]
        caught.update(names)
        alone.update(names if len(names) == 1 else ())
    every = {name: None for _, result in campaign.good for name in result.tests}
    return [{"name": name, "caught": caught[name], "alone": alone[name]} for name in every]
