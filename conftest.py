"""`pytest -m hil` needs no test tool; in CI, where all are installed, no test may skip."""

import os

import pytest


def pytest_configure(config):
    if config.option.markexpr == "hil" and config.args_source.name == "TESTPATHS":
        config.args.remove("tests")


@pytest.hookimpl(wrapper=True, tryfirst=True)
def pytest_runtest_makereport():
    return _refuse_skip((yield))


@pytest.hookimpl(wrapper=True, tryfirst=True)
def pytest_make_collect_report():
    return _refuse_skip((yield))


def _refuse_skip(report):
    if report.skipped and os.environ.get("HILBENCH_NO_SKIPS"):
        report.outcome, report.longrepr = "failed", f"Skipped, in CI: {report.longrepr}"
    return report
