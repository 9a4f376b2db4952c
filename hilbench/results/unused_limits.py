"""Finds the rows of a limits file that a run did not apply, and says whether that is right."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from hilbench.chips.catalog import load_chip, part_names
from hilbench.chips.model import Chip, Limit
from hilbench.files.schema import suggest
from hilbench.reading import Conditions
from hilbench.results.limits import RUN_CONDITIONS, LimitSet, conditions_needed


@dataclass(frozen=True)
class Use:
    """One reading of a parameter, and the rows of the limits file that judged it."""

    parameter: str
    state: Conditions
    rows: Sequence[Limit]


@dataclass(frozen=True)
class Unused:
    """A message for each row that was not applied, sorted by what that does to the run."""

    misspelt: list[str] = field(default_factory=list)  # the file is wrong
    dropped: list[str] = field(default_factory=list)  # the run cannot pass
    spare: list[str] = field(default_factory=list)  # other rows judged all its readings


def unused_limits(limits: LimitSet, uses: Sequence[Use], run: Conditions) -> Unused:
    """`run` holds the run's temperature and step, where it has them."""
    found = Unused()
    for row in limits.user:
        readings = [use for use in uses if use.parameter == row.parameter]
        if any(row in use.rows for use in readings):
            continue
        own = row.when.keys() - RUN_CONDITIONS
        seen = {key for use in readings for key in use.state}
        at = f" at {conditions_needed(row, list(row.when))}" if row.when else ""
        unused = f"The limits file's {row.parameter}{at} applied to no reading."
        if readings and (unknown := sorted(own - seen)):
            found.misspelt.append(
                f'The limits file gives {row.parameter} the condition "{unknown[0]}", which its '
                f"readings do not have. {suggest(unknown[0], sorted(seen | RUN_CONDITIONS))}"
            )
        elif row.conflicts(run) or (not readings and _is_another_parts(row, limits.chip)):
            continue
        elif unstated := sorted(row.when.keys() - own - seen - run.keys()):
            found.dropped.append(f"{unused} Give the run's {unstated[0]}, with --{unstated[0]}.")
        elif row.when and readings and all(_has_own_row(use, row) for use in readings):
            found.spare.append(unused)
        else:
            found.dropped.append(f"{unused} Correct it, remove it, or run a plan that measures it.")
    return found


def _has_own_row(use: Use, unused: Limit) -> bool:
    """Return whether the file has a row for this reading's own case, such as another load."""
    return any(row.when.keys() >= unused.when.keys() for row in use.rows)


def _is_another_parts(row: Limit, chip: Chip) -> bool:
    """A row for every part may name a parameter that only some of the parts have."""
    others = map(load_chip, part_names())
    return not chip.has(row.parameter) and any(other.has(row.parameter) for other in others)
