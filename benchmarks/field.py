"""Good virtual parts on awkward rigs: none may fail, and on a typical rig none may end in error.

python -m benchmarks.field [PARTS [PROCESSES]]
"""

import random
import re
import sys
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass

from benchmarks.harness import run_trial
from hilbench.chips.catalog import part_names
from hilbench.errors import UsageError

SMUS = ("keithley2450", "keithley2400", "keithley2600", "keysight-b2900")
SCOPES = ("keysight-infiniivision", "rigol-ds1000z", "rigol-dho")
WIRINGS = ("full", "four-probes", "minimal", "board", "direct")
# From a typical amount to the worst that is thought likely. These are estimates.
AMOUNTS = {
    "pin_capacitance": (50e-12, 150e-12),
    "crosstalk": (20e-12, 50e-12),
    "hum": (0.07, 0.72),
    "ground_offset": (-0.15, 0.15),
    "ground_loop": (0.01, 0.15),
    "decoupling": (100e-9, 10e-6),
    "absorption": (0.005, 0.02),
    "ito": (200, 1000),
    "bus_capacitance": (80e-12, 400e-12),
    "panel_capacitance": (10e-12, 50e-12),
}
# Most values of these are refused, and a refused run would show nothing of the other effects.
SELDOM = ("ground_loop", "ito", "bus_capacitance")


@dataclass(frozen=True)
class Case:
    chip: str
    harsh: bool
    sim: tuple[str, ...]


def case(seed: int) -> Case:
    """Every other case is harsh: some of its effects lie between typical and worst, or at worst."""
    dice, harsh = random.Random(seed), seed % 2 == 1
    wiring = dice.choice(WIRINGS)
    sim = {"seed": seed, "smu": dice.choice(SMUS), "scope": dice.choice(SCOPES), "wiring": wiring}
    for key, (typical, worst) in AMOUNTS.items() if harsh else ():
        fitted = key != "panel_capacitance" or wiring == "board"
        if fitted and dice.random() < (0.2 if key in SELDOM else 0.7):
            share = dice.choice((1.0, dice.random(), dice.random() ** 4))
            sim[key] = f"{typical + share * (worst - typical):.3g}"
    return Case(dice.choice(part_names()), harsh, tuple(f"{k}={v}" for k, v in sim.items()))


def outcome(case: Case) -> tuple[str, str]:
    """Return the qualification's verdict, and its cause or its violations."""
    try:
        trial = run_trial(case.chip, *case.sim)
    except UsageError as refusal:
        return "refused", str(refusal)
    if violations := trial.state["violations"]:
        return "violation", str(violations)
    return trial.run.verdict, trial.complaints


def main(parts: int = 300, processes: int = 2) -> int:
    counts, causes, problems = Counter(), Counter(), []
    planned = [case(seed) for seed in range(1, parts + 1)]
    with ProcessPoolExecutor(processes) as pool:
        for each, (verdict, why) in zip(planned, pool.map(outcome, planned), strict=True):
            counts["harsh" if each.harsh else "typical", str(verdict)] += 1
            stopped = verdict in ("error", "refused")
            if stopped:
                causes[re.sub(r"-?\d[\d.]*( [a-zµ]?[A-ZΩs]\b)?", "#", why)[:60]] += 1
            if verdict not in ("pass", "partial") and not (each.harsh and stopped):
                problems.append(f"{each.chip} {' '.join(each.sim)}: {verdict}: {why[:600]}")
                print(problems[-1], file=sys.stderr)
            print(".", end="", file=sys.stderr, flush=True)
    print("\nAll figures are simulated.\n\n| Rig | Verdict | Parts |\n|---|---|---|")
    for (rig, verdict), count in sorted(counts.items()):
        print(f"| {rig} | {verdict} | {count} |")
    print(
        "\nCauses of errors and refusals:", *(f"{n:4} {why}" for why, n in causes.items()), sep="\n"
    )
    print(f"\n{len(problems)} problems", *problems, sep="\n\n")
    return 1 if problems else 0


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
