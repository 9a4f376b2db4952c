"""The doctor's findings, in the order in which they are made."""

from collections.abc import Awaitable, Callable
from dataclasses import dataclass
from enum import StrEnum

from hilbench.errors import HilbenchError


class Status(StrEnum):
    OK = "ok"
    WARNING = "warning"
    FAILED = "FAILED"
    UNCHECKED = "not checked"


class Caution(Exception):
    """Raised by a check that the rig passes, but with something that the user should know."""


@dataclass(frozen=True)
class Finding:
    check: str
    status: Status
    text: str


class Checklist:
    def __init__(self, show: Callable[[Finding], None]) -> None:
        self.findings: list[Finding] = []
        self._show = show

    @property
    def well(self) -> bool:
        return not (self.checks(Status.FAILED) or self.checks(Status.UNCHECKED))

    def add(self, check: str, status: Status, text: str) -> None:
        self.findings.append(finding := Finding(check, status, text))
        self._show(finding)

    def checks(self, status: Status) -> list[str]:
        return [each.check for each in self.findings if each.status is status]

    async def attempt(self, check: str, work: Callable[[], Awaitable[str]], *needs: str) -> bool:
        """Make a check if those that it `needs` passed. `work` returns what it saw, or raises."""
        if not self.allows(check, *needs):
            return False
        try:
            self.add(check, Status.OK, await work())
        except Caution as caution:
            self.add(check, Status.WARNING, str(caution))
        except HilbenchError as error:
            self.add(check, Status.FAILED, str(error))
            return False
        return True

    def allows(self, check: str, *needs: str) -> bool:
        """If not, the check is listed as one that could not be made."""
        passed = self.checks(Status.OK) + self.checks(Status.WARNING)
        if missing := [need for need in needs if need not in passed]:
            self.add(check, Status.UNCHECKED, f"It needs: {', '.join(missing)}.")
        return not missing
