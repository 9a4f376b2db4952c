"""pytest's hooks: each hil test is recorded, and each part's last one ends its run."""

from __future__ import annotations

import functools
import inspect
from collections.abc import Generator
from contextlib import AbstractContextManager, nullcontext
from typing import TYPE_CHECKING, Any

import pytest

from hilbench.errors import HilbenchError, MissingRole, StoreError, UsageError
from hilbench.plugin import PLUGIN_NAME
from hilbench.plugin.fixtures import Fixtures
from hilbench.plugin.plan import name_of, settings
from hilbench.plugin.selection import Selection
from hilbench.run.options import Options, plan_path

if TYPE_CHECKING:
    from hilbench.run.recorder import Recorder
    from hilbench.run.runner import BenchSession, Listener
    from hilbench.run.unit_run import Finished, Job

_XDIST = "pytest-xdist would put several tests on one rig at once. Run hil tests without -n."


class HilPlugin:
    __name__ = PLUGIN_NAME

    def __init__(
        self, options: Options, listener: Listener | None = None, *, run_files: bool = True
    ) -> None:
        """With a listener this serves a hilbench command, where every test is a hil test."""
        self.options = options
        self.selection = Selection(options, all_are_hil=listener is not None)
        self.jobs: list[Job] = []
        self.finished: list[Finished] = []
        self.problem: HilbenchError | None = None  # what kept a run from beginning
        self.bench: BenchSession | None = None
        self._commanded = listener is not None
        self._listener = listener
        self._run_files = run_files
        self._fixtures = Fixtures()
        self._job_of: dict[pytest.Item, Job] = {}
        self._begun: Job | None = None
        self._phase_seconds = 0.0

    def begin(self, job: Job, serial: str, *, reference: bool = False) -> None:
        """Start a unit. Its plan's items then run through pytest as usual."""
        self._begun = job
        self.open_bench().begin(job, serial, reference=reference)

    def pytest_configure(self, config: pytest.Config) -> None:
        config.pluginmanager.register(self.selection)
        config.pluginmanager.register(self.selection.census)
        config.pluginmanager.register(self._fixtures)
        asked = self._commanded or config.getoption("hil_rig") or config.option.markexpr == "hil"
        if asked and getattr(config.option, "numprocesses", None):
            raise pytest.UsageError(_XDIST)
        if self.options.plan and not self._commanded:
            try:
                config.args[:] = [str(plan_path(self.options.plan))]
            except UsageError as error:
                raise pytest.UsageError(str(error)) from None

    def pytest_collection_finish(self, session: pytest.Session) -> None:
        config = session.config
        if config.getoption("collectonly") or hasattr(config, "workerinput"):
            return
        try:
            if plans := self.selection.plans(session.items):
                from hilbench.run.runner import make_job
                from hilbench.run.summary import Silent

                self.options = self.options.checked()
                for chip, plan in plans:
                    self.jobs.append(job := make_job(self.options, chip, plan))
                    self._job_of |= dict.fromkeys(plan.items, job)
                self._listener = self._listener or Silent()
        except UsageError as error:
            raise pytest.UsageError(str(error)) from None

    def open_bench(self) -> BenchSession:
        """From here on, signals are the bench's to handle."""
        if self.bench is None:
            from hilbench.run.runner import BenchSession

            assert self._listener
            self.bench = BenchSession(self.options, self._listener, run_files=self._run_files)
        return self.bench

    @pytest.hookimpl(wrapper=True, trylast=True)
    def pytest_runtest_setup(self, item: pytest.Item) -> Generator[None]:
        if item not in self._job_of:
            if item.get_closest_marker("hil"):
                pytest.fail(_XDIST, pytrace=False)
            return (yield)
        from hilbench.run.unit_run import NOT_RUN

        job = self._job_of[item]
        if job is not self._begun and not self.problem:
            if self.bench and (abort := self.bench.pilot.abort()):
                self._begun = job
                pytest.fail(f"{abort} This part was not tested.", pytrace=False)
            try:
                with _uncaptured(item.config):
                    self.begin(job, self.options.serial or "")
            except StoreError as error:
                self.problem = error
                raise pytest.fail.Exception(str(error), pytrace=False) from None
        bench = self.open_bench()
        if (run := bench.current) is None:
            pytest.skip(NOT_RUN)
        if run.stopped:
            pytest.fail(self._finish().run.message, pytrace=False)
        assert self._listener
        self._fixtures.active = bench.pilot, run, run.new_recorder(name_of(item))
        self._listener.test_began(name_of(item))
        marks = settings(item)
        self._phase_seconds = marks["timeout"]
        if abort := bench.pilot.abort():
            raise abort
        if reason := job.setup.wiring.lacks(*marks["needs"]):
            raise MissingRole(reason)
        with bench.pilot.phase(self._phase_seconds):
            return (yield)

    @pytest.hookimpl(wrapper=True, trylast=True)
    def pytest_runtest_call(self, item: pytest.Item) -> Generator[None]:
        if self._fixtures.active is None:
            return (yield)
        pilot, run, recorder = self._fixtures.active
        test: Any = getattr(item, "obj", None)
        if inspect.iscoroutinefunction(test):

            @functools.wraps(test)
            async def guarded(**arguments: object) -> object:
                return await pilot.guard(recorder.conduct.run(test(**arguments)))

            item.obj = guarded  # type: ignore[attr-defined]
        try:
            with pilot.phase(self._phase_seconds):
                yield
        finally:
            item.obj = test  # type: ignore[attr-defined]
            while run.unit.missing:
                recorder.note_error(MissingRole(run.unit.missing.pop()))
        recorder.called = True
        return None

    @pytest.hookimpl(wrapper=True, trylast=True)
    def pytest_runtest_teardown(self) -> Generator[None]:
        if self._fixtures.active is None:
            return (yield)
        with self._fixtures.active[0].phase(self._phase_seconds, abortable=False):
            return (yield)

    @pytest.hookimpl(wrapper=True, tryfirst=True)
    def pytest_runtest_makereport(
        self, item: pytest.Item, call: pytest.CallInfo[None]
    ) -> Generator[None, pytest.TestReport, pytest.TestReport]:
        """Outermost, so that no skip or xfail can hide what the checks found."""
        report = yield
        if self._fixtures.active is None:
            return report
        recorder = self._fixtures.active[2]
        if call.excinfo:
            recorder.note_error(call.excinfo.value)
        elif report.failed:
            recorder.note_error(RuntimeError(report.longreprtext))
        for slip in recorder.conduct.slips():
            recorder.note_error(slip)
        recorder.ended = call.when == "teardown"
        _align(report, item, recorder)
        if call.when == "teardown":
            self._end_test(item, recorder, report)
        return report

    def pytest_keyboard_interrupt(self) -> None:
        if self.bench and self.bench.current:
            self.bench.current.aborted = "The session was stopped from inside a test."

    @pytest.hookimpl(wrapper=True, trylast=True)
    def pytest_sessionfinish(self, session: pytest.Session) -> Generator[None]:
        try:
            self._finish_open_run()
            if self.bench and self.bench.pilot.signal:
                session.exitstatus = pytest.ExitCode.INTERRUPTED
            elif not session.exitstatus and any(map(self.is_bad, self.finished)):
                session.exitstatus = pytest.ExitCode.TESTS_FAILED
        finally:
            yield

    def pytest_terminal_summary(self, terminalreporter: pytest.TerminalReporter) -> None:
        if self.finished and not self._commanded:
            from rich.console import Console

            from hilbench.run.summary import print_summary

            console = Console(markup=False, emoji=False, highlight=False)
            with console.capture() as captured:
                for notice in getattr(self._listener, "notices", ()):
                    console.print(notice, soft_wrap=True)
                for finished in self.finished:
                    print_summary(console, finished)
            terminalreporter.section("hilbench")
            terminalreporter.write(captured.get())

    def pytest_unconfigure(self) -> None:
        try:
            self._finish_open_run()
        finally:
            if self.bench:
                self.bench.close()
            for job in self.jobs:
                job.setup.close()

    def is_bad(self, finished: Finished) -> bool:
        verdict = finished.run.verdict
        return verdict != "pass" and (verdict != "partial" or self.options.strict)

    def _end_test(self, item: pytest.Item, recorder: Recorder, report: pytest.TestReport) -> None:
        assert self._fixtures.active and self.bench and self._listener
        pilot, run, _ = self._fixtures.active
        self._fixtures.active = None
        self._listener.test_ended(result := run.add(recorder))
        ending = item.session.shouldfail or item.session.shouldstop or pilot.signal
        if run.stopped or ending or item is run.job.plan.items[-1]:
            finished = self._finish()
            # Whatever keeps the run from passing must be red in pytest's own JUnit file too.
            red = any(test.outcome in ("fail", "error", "aborted") for test in finished.tests)
            news = finished.run.message != result.message and (run.errors or not finished.stored)
            if self.is_bad(finished) and (news or not red):
                _make_red(report, finished.run.message)

    def _finish(self) -> Finished:
        assert self.bench
        self.finished.append(self.bench.finish())
        return self.finished[-1]

    def _finish_open_run(self) -> None:
        if self.bench and (run := self.bench.current):
            if self._fixtures.active:
                from hilbench.run.stop_signals import Aborted

                recorder, self._fixtures.active = self._fixtures.active[2], None
                recorder.note_error(Aborted(run.aborted or "pytest ended in the middle of a test."))
                run.add(recorder)
            self._finish()


def _uncaptured(config: pytest.Config) -> AbstractContextManager[None]:
    """The guardian and the watchdog speak when pytest no longer can, so need the real stderr."""
    capture = config.pluginmanager.getplugin("capturemanager")
    return capture.global_and_fixture_disabled() if capture else nullcontext()


def _align(report: pytest.TestReport, item: pytest.Item, recorder: Recorder) -> None:
    """Make pytest's report say what the record says, once for each change."""
    result = recorder.result()
    before, recorder.shown = recorder.shown, result.message
    if result.outcome == "pass" or (result.message == before and report.passed):
        return
    if result.outcome == "skipped":
        if not report.skipped:
            report.outcome = "skipped"
            report.longrepr = (str(item.path), (item.location[1] or 0) + 1, result.message)
    elif report.failed and not recorder.explains_itself:
        report.sections.append(("hilbench", result.message))
    else:
        _make_red(report, result.message)


def _make_red(report: pytest.TestReport, message: str) -> None:
    report.outcome, report.longrepr = "failed", message
    vars(report).pop("wasxfail", None)
