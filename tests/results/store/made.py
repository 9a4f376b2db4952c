"""Records and stores made to order."""

import itertools
from dataclasses import replace
from datetime import datetime, timedelta, timezone

from hilbench.results.records import Bin, Measurement, Outcome, Run, RunVerdict, TestResult, Verdict

CHIP = "CN91C4S96"
MORNING = datetime(2026, 3, 2, 8, 0, tzinfo=timezone(timedelta(hours=8)))
AWKWARD = ["LOT1/007", "../x", "007", "=1+1", "<b>x</b>", "$a$", "批次七", "a'b\"c;--", "[red]x"]
_BINS = {"pass": Bin.PASS, "fail": Bin.PARAMETRIC, "error": Bin.RIG_ERROR}
_BINS |= {"aborted": Bin.ABORTED, "partial": Bin.PARTIAL, "running": None}
_count = itertools.count()


def a_run(verdict="pass", **fields):
    """Each run starts a second after the one before."""
    number = next(_count)
    defaults = {
        "run_id": f"run-{number}",
        "started": MORNING + timedelta(seconds=number),
        "chip": CHIP,
        "simulated": True,
        "bin": _BINS[verdict],
        "duration_s": 1.25,
    }
    return Run(verdict=RunVerdict(verdict), **defaults | fields)


def reading(parameter, value, low=None, high=None, unit="A", **fields):
    if low is None and high is None:
        return Measurement(parameter, value, Verdict.INFO, unit, **fields)
    inside = (low is None or value >= low) and (high is None or value <= high)
    fields = {"limit_source": "datasheet 9.2"} | fields
    verdict = Verdict.PASS if inside else Verdict.FAIL
    return Measurement(parameter, value, verdict, unit, low=low, high=high, **fields)


def a_test(*measurements, name="test_currents", **fields):
    failed = any(m.verdict == Verdict.FAIL for m in measurements)
    outcome = Outcome.FAIL if failed else Outcome.PASS
    return replace(TestResult(name, outcome, measurements=measurements), **fields)


def keep(store, run, *tests):
    store.begin(run)
    for test in tests:
        store.add_test(run.run_id, test)
    store.finish(run)
    return run


def keep_unit(store, *measurements, waveforms=(), **fields):
    """A run of one test, with the verdict that its measurements earn."""
    test = a_test(*measurements, waveforms=waveforms)
    return keep(store, a_run(**{"verdict": str(test.outcome)} | fields), test)
