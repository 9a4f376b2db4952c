"""The checklist on the terminal."""

from rich.console import Console
from rich.table import Table
from rich.text import Text

from hilbench.doctor.checklist import Checklist, Finding, Status
from hilbench.run.summary import printable

_STYLES = {
    Status.OK: "green",
    Status.WARNING: "yellow",
    Status.FAILED: "bold red",
    Status.UNCHECKED: "dim",
}
_STATUS_WIDTH, _CHECK_WIDTH = 12, 21


def show_finding(console: Console, finding: Finding) -> None:
    head = Text.assemble(
        (finding.status.ljust(_STATUS_WIDTH), _STYLES[finding.status]),
        f"{printable(finding.check)} ".ljust(_CHECK_WIDTH),
    )
    _hang(console, head, printable(finding.text))


def show_plans(console: Console, plans: dict[str, dict[str, str]]) -> None:
    """`plans` gives, for each plan, what the rig lacks for each of its tests."""
    for plan, tests in plans.items():
        able = [name for name, lack in tests.items() if not lack]
        partial = "" if len(able) == len(tests) else " A run of it is partial."
        console.print()
        console.print(
            f"As wired, this rig can run {len(able)} of the {len(tests)} {plan} tests.{partial}",
            style="bold",
            soft_wrap=True,
        )
        _hang(console, Text("  can run  ", style="green"), ", ".join(able))
        for name, lack in tests.items():
            if lack:
                _hang(console, Text("  cannot   ", style="yellow"), f"{name} {lack}")


def show_verdict(console: Console, checklist: Checklist) -> None:
    console.print()
    for status, label in (
        (Status.WARNING, "Warnings"),
        (Status.UNCHECKED, "Not checked"),
        (Status.FAILED, "FAILED"),
    ):
        if checks := checklist.checks(status):
            text = printable(f"{label}: {', '.join(checks)}.")
            console.print(text, style=_STYLES[status], soft_wrap=True)
    if checklist.well:
        console.print("No check failed.", style="bold green")


def _hang(console: Console, head: Text, text: str) -> None:
    """Wrapped beside its heading on a terminal. In a log, one line that can be searched."""
    if not console.is_terminal:
        console.print(Text.assemble(head, text), soft_wrap=True)
        return
    row = Table.grid()
    row.add_column(width=len(head), no_wrap=True)
    row.add_column(overflow="fold")
    row.add_row(head, Text(text))
    console.print(row)
