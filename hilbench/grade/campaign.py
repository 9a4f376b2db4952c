"""Draws faults and good parts, and runs the plan on each, on every core."""

import multiprocessing
import os
import random
import signal
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor, as_completed
from concurrent.futures.process import BrokenProcessPool
from dataclasses import dataclass, replace
from itertools import chain, islice, zip_longest

from hilbench.errors import RigError, UsageError
from hilbench.grade.trial import Result, try_part
from hilbench.results.records import RunVerdict
from hilbench.rig.virtual import fault_model
from hilbench.run.options import Options

Progress = Callable[[str, int, int], None]


@dataclass(frozen=True)
class Part:
    """A virtual part: a member of a class of faults, or a good one, whose `fault` is empty."""

    kind: str
    fault: str
    seed: str  # its `--sim` setting; empty where the user gave one

    @property
    def settings(self) -> list[str]:
        return [each for each in (self.fault, self.seed) if each]


@dataclass(frozen=True)
class Campaign:
    classes: dict[str, tuple[str, int]]  # the meaning and the size of each class
    good: list[tuple[Part, Result]]
    faulty: list[tuple[Part, Result]]


def is_stopped(result: Result) -> bool:
    return result.verdict in (RunVerdict.FAIL, RunVerdict.ERROR)


def run_campaign(
    options: Options, faults: int, good: int, seed: int, progress: Progress
) -> Campaign:
    """Run the plan on this many faulty and good parts. The classes are drawn from in turn."""
    if faults < 0 or good < 1:
        raise UsageError("A grade needs 0 or more faults, and 1 or more good parts.")
    model, given = fault_model(options.chip or "", options.sim)
    dice, drawn = random.Random(seed), []
    for kind in model:
        # The user's own keys describe every part, so no fault may set them again.
        members = [each for each in kind.settings if each.partition("=")[0] not in given]
        drawn.append([(kind.name, each) for each in dice.sample(members, len(members))])
    dice.shuffle(drawn)
    chosen = [*islice(filter(None, chain.from_iterable(zip_longest(*drawn))), faults)]
    parts = [
        Part(kind, fault, "" if "seed" in given else f"seed={dice.randrange(1, 10**6)}")
        for kind, fault in [("", "")] * good + chosen
    ]
    pool = ProcessPoolExecutor(
        os.cpu_count(), multiprocessing.get_context("spawn"), initializer=_leave_signals_to_parent
    )
    try:
        good_parts = _run(pool, options, parts[:good], "Good parts", progress)
        if all(is_stopped(result) for _, result in good_parts):
            raise UsageError(
                "The plan stops every good part on this rig, so it cannot be graded. Try it with "
                f"`hilbench run --rig sim`. The first ended so: {good_parts[0][1].message}"
            )
        faulty = _run(pool, options, parts[good:], "Faulty parts", progress)
    except BrokenProcessPool:
        raise RigError("A process ended in the middle of a run. Check the plan.") from None
    finally:
        pool.shutdown(cancel_futures=True)
    classes = {kind.name: (kind.meaning, len(kind.settings)) for kind in model}
    return Campaign(classes, good_parts, faulty)


def _run(
    pool: ProcessPoolExecutor,
    options: Options,
    parts: Sequence[Part],
    what: str,
    progress: Progress,
) -> list[tuple[Part, Result]]:
    futures = [pool.submit(_try, options, part, n) for n, part in enumerate(parts)]
    for done, future in enumerate(as_completed(futures), 1):
        if future.result()[1].verdict is RunVerdict.ABORTED:
            raise KeyboardInterrupt
        progress(what, done, len(futures))
    return [future.result() for future in futures]


def _try(options: Options, part: Part, number: int) -> tuple[Part, Result]:
    """Return the part's result, and the part without its seed if it escapes that way too."""
    # With one seed for all, only a serial makes one good part differ from the next.
    serial = f"G{number}" if number and not part.settings else None
    result = try_part(replace(options, sim=[*options.sim, *part.settings], serial=serial))
    if part.fault and part.seed and not is_stopped(result):
        plain = replace(options, sim=[*options.sim, part.fault])
        return part if is_stopped(try_part(plain)) else replace(part, seed=""), result
    return (replace(part, seed=f"--serial {serial}") if serial else part), result


def _leave_signals_to_parent() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
