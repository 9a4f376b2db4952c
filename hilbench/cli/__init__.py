"""The hilbench command. Each subcommand imports what it needs only when it is run."""

import io
import signal
import sys
from types import FrameType

from hilbench.errors import HilbenchError


def main() -> None:
    signal.signal(signal.SIGTERM, _terminate)
    for stream in (sys.stdout, sys.stderr):
        # A Windows code page must not turn a µ or a Chinese serial into a crash.
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    try:
        from hilbench.cli.app import app

        app()
    except HilbenchError as error:
        print(error, file=sys.stderr)
        sys.exit(error.exit_code)
    except (KeyboardInterrupt, SystemExit) as ending:
        # typer turns a Ctrl-C into this exit code.
        if isinstance(ending, SystemExit) and ending.code != 130:
            raise
        signal.signal(signal.SIGINT, signal.SIG_IGN)  # another would break into Python's own exit
        sys.exit(130)
    finally:
        if _terminated:
            sys.exit(143)


_terminated: list[int] = []


def _terminate(number: int, _: FrameType | None) -> None:
    """Until a bench takes the signals over, SIGTERM unwinds as Ctrl-C does."""
    _terminated.append(number)
    raise KeyboardInterrupt
