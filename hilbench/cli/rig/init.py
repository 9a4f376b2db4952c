"""`hilbench init`."""

from pathlib import Path
from typing import Annotated

import typer

from hilbench.cli.terminal import console
from hilbench.errors import UsageError

# What is written, and its template in fixtures/.
_FILES = {
    "rig.toml": "minimal.toml",
    "plan/test_board.py": "init/plan.py",
    ".github/workflows/hil.yml": "init/hil.yml",
}
_NEXT = """
Next, in {folder}:
  1. Try the sample plan on the virtual rig:
       hilbench run --rig sim --chip CN91C4S96 --plan plan
  2. Put your part, addresses and probes in rig.toml.
  3. With a good part in the socket, check the bench:
       hilbench doctor --rig rig.toml
  4. Run the sample plan on it, and then the whole qualification:
       hilbench run --rig rig.toml --plan plan
       hilbench run --rig rig.toml
  5. For CI, follow the notes at the top of .github/workflows/hil.yml."""


def init(
    folder: Annotated[Path, typer.Argument(metavar="[DIR]", help="where to write them")] = Path(),
) -> None:
    """Write a rig file, a sample plan and a CI job. Nothing is overwritten."""
    from hilbench.run.options import bundled

    screen = console()
    for name, template in _FILES.items():
        written = _create(folder / name, (bundled("fixtures") / template).read_bytes())
        said = f"Wrote {folder / name}" if written else f"Kept {folder / name}: it already exists"
        screen.print(said, soft_wrap=True)
    screen.print(_NEXT.format(folder=folder.absolute()), soft_wrap=True)


def _create(path: Path, content: bytes) -> bool:
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        if path.is_symlink() or path.exists():
            return False
        file = path.open("xb")
        try:
            with file:
                file.write(content)
        except OSError:
            path.unlink()  # or the next try would keep half a file
            raise
    except OSError as error:
        raise UsageError(
            f"{path} cannot be written ({error.strerror}: {error.filename or path}). "
            "Name a folder that you may write to."
        ) from None
    return True
