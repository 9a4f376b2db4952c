"""One file that tells a developer what a rig is, how it was found, and all that was said to it."""

import platform
from importlib.metadata import version
from pathlib import Path

from hilbench.errors import UsageError
from hilbench.links.journal import Journal
from hilbench.rig.setup import RigSetup

LINK = "doctor"  # of the lines that are no exchange; a replay passes over them
_PACKAGES = ("hilbench", "pyftdi", "pyvisa", "pyvisa-py")


def begin_bug_report(path: Path, setup: RigSetup) -> Journal:
    """Return a journal that writes each exchange to `path` as it happens."""
    journal = Journal()
    journal.start_tracing()
    journal.record(
        LINK,
        versions={name: version(name) for name in _PACKAGES},
        python=platform.python_version(),
        system=platform.platform(),
        chip=setup.wiring.chip.name,
        rig_file=setup.text,
    )
    try:
        if path.is_file() and path.stat().st_size and not _is_bug_report(path):
            raise UsageError(f"{path} exists, and is no earlier bug report. Choose another name.")
        journal.save_to(path)
    except OSError as error:
        raise UsageError(
            f"{path} cannot be written ({error.strerror}). Choose another --bug-report file."
        ) from None
    return journal


def _is_bug_report(path: Path) -> bool:
    with path.open("rb") as file:
        return f'"link": "{LINK}", "versions"'.encode() in file.read(100)
