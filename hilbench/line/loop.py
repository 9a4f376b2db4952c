"""The unit loop: a serial, power up, test, power off, store, and only then the verdict."""

import contextlib
import socket
import sys
import threading
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

from hilbench.errors import HilbenchError, RigError, StoreError, UnsafeRig, UsageError
from hilbench.line import scans
from hilbench.line.alarms import Alarms
from hilbench.line.lot import Lot
from hilbench.line.page_state import PageState
from hilbench.line.reference import compare
from hilbench.line.terminal import Terminal
from hilbench.line.unit import Tested
from hilbench.plugin.hooks import HilPlugin
from hilbench.plugin.launch import launch
from hilbench.results.identity import folded
from hilbench.results.records import RunVerdict, TestResult, stage_text
from hilbench.results.yields import retest_key
from hilbench.rig.setup import chips_for
from hilbench.run.job import Job
from hilbench.run.misuse import SERVICE_THREAD
from hilbench.run.options import Options
from hilbench.run.runner import Listener
from hilbench.run.stop_signals import Stopped
from hilbench.run.summary import printable
from hilbench.run.unit_run import Finished

if TYPE_CHECKING:
    from hilbench.line.web import Page
    from hilbench.plugin.item_runner import ItemRunner


class Line(Listener):
    """Runs the collected plan on unit after unit, and shows each one's progress."""

    _items: "ItemRunner"

    def __init__(self, options: Options, rule: scans.SerialRule, port: int | None) -> None:
        super().__init__()
        if len(chips_for(options.rig, options.chip)) > 1:
            raise UsageError("A line tests one part. Name it with --chip.")
        self._plugin = HilPlugin(replace(options, strict=True), self, run_files=False)
        self._rule = rule
        self._inbox = scans.Inbox()
        self._state = PageState()
        self._terminal = Terminal()
        self._page = None if port is None else self._make_page(port)
        self._attended = self._terminal.typed_at or self._page is not None
        self._alarms = Alarms()

    def run(self, pytest_args: Sequence[str]) -> int:
        """The exit code. Raises whatever stopped the line, or kept it from starting."""
        why = ""
        try:
            # Standard output is for verdicts alone, whatever pytest or the plan prints.
            with contextlib.redirect_stdout(sys.stderr):
                launch(self._plugin, pytest_args, self._serve_shift)
        except HilbenchError as error:
            why = str(error)
            raise type(error)(printable(why)) from None
        finally:
            self._state.stopped(why)
            if self._page:
                self._page.close()
        return 128 + self._signal() if self._signal() else 0

    def _serve_shift(self, items: "ItemRunner", job: Job) -> None:
        self._items, self._job = items, job
        try:
            self._start(job)
        except Stopped as error:
            if self._signal():
                return
            raise RigError(f"The rig did not open. {error}") from None
        self._serve()

    def notice(self, text: str) -> None:
        self._terminal.say(text)

    def test_began(self, name: str) -> None:
        self._state.step_began()

    def test_ended(self, result: TestResult) -> None:
        self._state.step_ended(result)

    def run_ended(self, finished: Finished) -> None:
        if not finished.safe:
            self._state.alarm(finished.run.message)

    def _make_page(self, port: int) -> "Page":
        try:
            from hilbench.line.web import Page
        except ImportError as error:
            raise UsageError(
                f"The operator page needs {error.name}. Run: pip install 'hilbench[line]'"
            ) from None
        return Page(port, self._state, self._offer, self._inbox.resume)

    def _start(self, job: Job) -> None:
        """Everything that can be refused is refused here, before the first prompt."""
        _check_whole(job)
        runner = self._items.runner
        store, rig = runner.store, runner.open_rig(job)
        rig.fitness(hardware=job.options.require_hardware, strict=True)
        chip, name = job.setup.wiring.chip.name, job.options.lot or ""
        self._lot = lot = Lot(store, chip, name, simulated=rig.simulated)
        self._station = rig.file.station.name or socket.gethostname()
        steps = [test.name for test in job.plan.tests]
        where = stage_text(job.options.step or "", job.options.temperature)
        pins = len(job.setup.wiring.probed), len(job.setup.wiring.bonded)
        self._state.started(
            lot, self._station, where, pins, steps, numbering=not self._rule.pattern
        )
        self._inbox.open(paused=False)
        if self._page:
            self._page.start()
        plan = f"{job.plan.name} ({where})" if where else job.plan.name
        self._terminal.started(lot, plan, pins, self._page.address if self._page else None)
        threading.Thread(
            target=self._read_input, name=f"{SERVICE_THREAD}-scans", daemon=True
        ).start()

    def _read_input(self) -> None:
        with contextlib.suppress(OSError):  # a terminal that has hung up
            source = scans.lines(self._terminal.read)
            if self._terminal.typed_at:
                scans.feed_from_terminal(source, self._offer)
            else:
                scans.feed_from_pipe(self._inbox, source)
        if not self._page:
            self._inbox.end()

    def _offer(self, text: str) -> str:
        if why := self._inbox.offer(text):
            self._state.refused(text, why)
            self._terminal.refused(text, why)
        return why

    def _serve(self) -> None:
        paused = False
        while True:
            self._terminal.prompt(paused=paused, numbering=not self._rule.pattern)
            if (text := self._inbox.take(self._signal)) is None:
                break
            # At once, since the store may keep the line waiting before the test begins.
            self._state.ready()
            if paused:
                paused = False
                self._inbox.open(paused=False)
                continue
            try:
                serial = self._rule.serial(text)
            except UsageError as error:
                self._inbox.open(paused=False)
                self._state.rejected(text, str(error))
                self._terminal.rejected(text, str(error))
                continue
            paused = self._announce(self._test(serial or self._lot.next_serial(self._station)))
            if self._signal():
                break
        self._lot.recount()
        self._terminal.ended(self._lot)

    def _test(self, serial: str) -> Tested:
        reference = serial == self._rule.reference
        earlier = [] if reference else self._lot.earlier(serial)
        options = self._job.options
        stage = self._job.plan.name, folded(options.step or ""), options.temperature
        this = stage, folded(options.board_rev or "")
        tries = [
            run for run in earlier if retest_key(run) == this and run.verdict != RunVerdict.VOID
        ]
        for retried in (False, True):
            self._state.testing(serial, retest=bool(tries), reference=reference, retried=retried)
            finished = self._items.run_unit(self._job, serial, reference=reference)
            run = finished.run
            if not finished.stored:
                break
            self._lot.count(run, earlier)
            hopeless = retried or finished.misused or not finished.safe or self._signal()
            if run.verdict is not RunVerdict.ERROR or hopeless:
                break
            self._terminal.say(f"{serial}: rig error, trying once more. {run.message}")
        comparison = None
        if reference and run.verdict in (RunVerdict.PASS, RunVerdict.FAIL):
            comparison = compare(self._items.runner.store, run, finished.tests)
        return Tested(finished, tries[-1] if tries else None, retried, comparison)

    def _announce(self, tested: Tested) -> bool:
        """Show the verdict, and return whether the line pauses. Raises if it cannot go on."""
        finished, message = tested.finished, tested.finished.run.message
        alarm = self._alarms.after(tested)
        fatal: HilbenchError | None = None
        if not finished.safe:
            fatal = UnsafeRig(f"{message}\nThe line has stopped. Do not touch the part yet.")
        elif not finished.stored:
            fatal = StoreError(f"{finished.run.serial} has no verdict: test it again. {message}")
        elif finished.misused:
            fatal = UsageError(message)
        elif alarm and alarm.kind == "errors" and not self._attended:
            fatal = RigError(f"The line has stopped: {alarm}")
        paused = bool(alarm) and self._attended and not fatal
        if not fatal and not self._signal():
            # First, so that a scan made the moment the verdict shows is never refused.
            self._inbox.open(paused=paused)
        self._state.verdict(tested, self._lot, pause=alarm if paused else None)
        try:
            if finished.stored:
                self._terminal.verdict(tested)
        except HilbenchError as error:  # which must not hide a live socket
            fatal = fatal or error
        if fatal:
            raise fatal
        if alarm:
            self._terminal.say(f"{'Paused' if paused else 'Warning'}: {alarm}")
        return paused

    def _signal(self) -> int:
        return (self._plugin.items and self._plugin.items.runner.stop.signal) or 0


def _check_whole(job: Job) -> None:
    """No unit could pass a plan that cannot run in full."""
    if left_out := [f"{name} ({why})" for name, why in job.plan.left_out]:
        raise UsageError(
            f"A line runs its whole plan, but this leaves out {', '.join(left_out)}. "
            "Select every test, or name a shorter plan with --plan."
        )
    if all(test.record for test in job.plan.tests):
        raise UsageError("This plan only records, so no unit could pass. Use `hilbench run`.")
    reasons = [(test.name, test.lacks(job.setup.wiring)) for test in job.plan.tests]
    if missing := [f"{name} {why}" for name, why in reasons if why]:
        raise RigError(
            f"This rig cannot run the whole plan: {'; '.join(missing)}. "
            "Add that to the rig, or name another plan with --plan."
        )
