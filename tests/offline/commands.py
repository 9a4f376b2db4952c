"""Runs the two capture commands in this process. Their errors reach the test as exceptions."""

import typer
from typer.testing import CliRunner

from hilbench.cli.offline.analyze import analyze
from hilbench.cli.offline.decode import decode

_app = typer.Typer()
_app.command()(analyze)
_app.command()(decode)


def run(*arguments, stdin=None):
    return CliRunner().invoke(_app, list(map(str, arguments)), stdin, catch_exceptions=False)
