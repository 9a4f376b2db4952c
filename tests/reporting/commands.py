"""The report commands, without the rest of the program."""

import typer
from typer.testing import CliRunner

from hilbench.cli.results.compare import compare
from hilbench.cli.results.grr import grr
from hilbench.cli.results.report import report
from hilbench.cli.results.sync import sync
from hilbench.cli.results.void import void

_app = typer.Typer()
for _command in (report, compare, grr, sync, void):
    _app.command()(_command)


def hilbench(*arguments):
    """What the command prints. Its errors are raised."""
    result = CliRunner().invoke(_app, [str(one) for one in arguments], catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.stdout
