"""One unit's run: begun in the store before power, and given its verdict only after power-off."""

import secrets
import socket
import time
from dataclasses import dataclass, field, replace
from datetime import datetime
from functools import cached_property
from importlib.metadata import version
from pathlib import Path
from typing import Any, cast

from hilbench.bench.baseline import load_baseline
from hilbench.bench.bench import Bench
from hilbench.bench.unit import Unit
from hilbench.errors import PartFault, RigError, StoreError, UnsafeRig, UsageError
from hilbench.plugin.plan import Plan, name_of
from hilbench.results.coverage import coverage
from hilbench.results.judge import Decision
from hilbench.results.limits import LimitSet
from hilbench.results.records import Bin, Outcome, Run, RunVerdict, TestResult
from hilbench.results.store import Store
from hilbench.results.verdict import decide
from hilbench.rig.open_rig import OpenRig
from hilbench.rig.setup import RigSetup
from hilbench.run.check import Check
from hilbench.run.options import Options
from hilbench.run.recorder import Recorder
from hilbench.run.stop_signals import Aborted, TimedOut

NOT_RUN = "not run, since the run had stopped"


@dataclass(frozen=True)
class Job:
    """Everything that stays the same from unit to unit."""

    options: Options
    setup: RigSetup
    plan: Plan
    limits: LimitSet

    @cached_property
    def details(self) -> dict[str, Any]:
        return _details(self)


@dataclass
class Finished:
    run: Run
    tests: list[TestResult]
    safe: bool  # no output is left in doubt
    stored: bool
    folder: Path | None = None
    notices: list[str] = field(default_factory=list)
    misused: bool = False  # the rig file, not the rig, is at fault

    @property
    def warnings(self) -> list[str]:
        names = sorted({m.parameter for test in self.tests for m in test.measurements if m.looser})
        looser = [f"limits looser than the datasheet's: {', '.join(names)}"] if names else []
        return [*looser, *self.run.details.get("warnings", ())]


class UnitRun:
    unit: Unit
    bench: Bench

    def __init__(self, job: Job, store: Store, serial: str, *, reference: bool) -> None:
        self.job = job
        self.tests: list[TestResult] = []
        self.stopped = False
        self.aborted = ""
        self.errors: list[BaseException] = []  # those outside any test
        self.rig_failed = False
        self._store = store
        self._fault: BaseException | None = None
        self._began = time.perf_counter()
        options, wiring, started = job.options, job.setup.wiring, datetime.now().astimezone()
        self.run = Run(
            run_id=f"{started:%Y%m%d-%H%M%S}-{secrets.token_hex(4)}",
            started=started,
            chip=wiring.chip.name,
            serial=serial,
            lot=options.lot or "",
            board_rev=options.board_rev or "",
            operator=options.operator or "",
            station=wiring.file.station.name or socket.gethostname(),
            plan=job.plan.name,
            simulated=wiring.file.simulated,
            reference=reference,
            details={**job.details, "warnings": []},
        )
        store.begin(self.run)

    async def attach(self, rig: OpenRig) -> None:
        """The last checks before the part may be powered."""
        options, details = self.job.options, self.run.details
        self.run = replace(self.run, simulated=rig.simulated)
        details["instruments"] = rig.describe()
        if options.require_hardware and rig.simulated:
            raise UsageError(
                "Hardware is required, but an instrument is virtual. Check the rig file."
            )
        details["warnings"] += (overdue := rig.overdue())
        if overdue and options.strict:
            raise RigError(" ".join(overdue))
        if baseline := load_baseline(options.results, rig):
            amps = {role: current.amps for role, current in baseline.rails.items()}
            details["baseline"] = {"taken": baseline.taken, "amps": amps}
        self.unit = Unit(rig, baseline.rails if baseline else {}, self.run.serial)
        self.bench = Bench(self.unit)

    def new_recorder(self, name: str) -> Recorder:
        return Recorder(name, Check(self.job.limits, cast(Decision, self.job.options.decision)))

    def add(self, recorder: Recorder) -> TestResult:
        """Keep a finished test, and stop the run if nothing after it could be trusted."""
        for error in recorder.errors:
            if isinstance(error, PartFault):
                self._fault = self._fault or error
            self.aborted = str(error) if isinstance(error, Aborted) else self.aborted
            self.rig_failed |= isinstance(error, RigError | TimedOut)
        self.stopped |= bool(self._fault or self.aborted or self.rig_failed)
        result = recorder.result()
        self._keep(result)
        return result

    async def power_off(self) -> None:
        if not hasattr(self, "unit") or not self.unit.rig.live:
            return
        try:
            await self.unit.power_off()
        except Exception as error:
            self.errors.append(error)
        self.run.details["warnings"] += await self.unit.rig.complaints()
        if not self.unit.reads_ddram:
            self.run.details["warnings"].append(
                "This part does not read DDRAM back, nor does its datasheet say that it can. "
                "DDRAM was checked through the SEG pins that the scope reaches."
            )
        checked = self.unit.pins_checked
        self.run.details["pins_checked"] = [p for p in self.job.setup.wiring.bonded if p in checked]

    def finish(self, timeline: dict[str, Any], *, safe: bool) -> Finished:
        names = [name_of(item) for item in self.job.plan.items][len(self.tests) :]
        for name, why in [*((name, NOT_RUN) for name in names), *self.job.plan.left_out]:
            self._keep(TestResult(name, Outcome.SKIPPED, why))
        self.run.details["timeline"] = timeline
        if not names and not self.stopped:
            self.errors += map(UsageError, self.job.limits.misspelt())
        # An alarm comes first, wherever it is shown.
        errors = [str(e) for e in sorted(self.errors, key=lambda e: not isinstance(e, UnsafeRig))]
        verdict, number, message = decide(
            self.tests, aborted=self.aborted, errors=errors, fault=self._fault
        )
        if verdict is RunVerdict.PASS:
            self.run.details["warnings"] += self._unused_limits()
        duration = time.perf_counter() - self._began
        run = replace(self.run, verdict=verdict, bin=number, message=message, duration_s=duration)
        stored = not any(isinstance(error, StoreError) for error in self.errors)
        try:
            self._store.finish(run)
        except StoreError as error:
            stored, message = False, f"{message}\nThe result was not stored. {error}".strip()
            run = replace(run, verdict=RunVerdict.ERROR, bin=Bin.RIG_ERROR, message=message)
        misused = any(isinstance(error, UsageError) for error in self.errors)
        return Finished(run, self.tests, safe, stored, misused=misused)

    def _keep(self, result: TestResult) -> None:
        self.tests.append(result)
        if any(isinstance(error, StoreError) for error in self.errors):
            return  # each further try would wait on the same locked or full store
        try:
            self._store.add_test(self.run.run_id, result)
        except StoreError as error:
            self.errors.append(error)
            self.stopped = True

    def _unused_limits(self) -> list[str]:
        return [
            f"The limits file's {limit.parameter} matched no reading of this run"
            + (f". Check its conditions: {', '.join(limit.when)}." if limit.when else ".")
            for limit in self.job.limits.unused
        ]


def _details(job: Job) -> dict[str, Any]:
    wiring = job.setup.wiring
    details = {
        "software": f"hilbench {version('hilbench')}",
        "plan_hash": job.plan.hash,
        "limits_hash": job.limits.hash,
        "decision": job.options.decision,
        "package": wiring.package,
        "rig_file": job.setup.text,
        "panel": wiring.file.board.panel,
        "coms": wiring.chip.coms,
        "pins_bonded": wiring.bonded,
        "coverage": coverage(wiring.chip),
    }
    if job.options.temperature is not None:
        details["temperature"] = job.options.temperature
    return details
