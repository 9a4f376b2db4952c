"""Gives each parser many damaged files: python -m benchmarks.fuzz [FILES]

It fails if one raises anything but a plain error, or takes far longer than the parser's usual.
"""

import statistics
import sys
import tempfile
import time
import traceback
import warnings
from contextlib import suppress
from pathlib import Path

from hilbench.errors import UsageError
from tests.files.fuzzing import TARGETS, damaged

MOST_RATIO = 2000  # the slowest file's processor time, over the median of the files that were read


def fuzz(target: str, count: int, folder: Path) -> bool:
    parse, examples = TARGETS[target]
    times, read, crashes = {}, [], {}
    for seed in range(-1, count):
        suffix, content = examples[0] if seed < 0 else damaged(target, seed)
        (path := folder / f"input{suffix}").write_bytes(content)
        started = time.process_time()
        try:
            with suppress(UsageError):
                parse(path)
                read.append(time.process_time() - started)
        except Exception as error:
            place = traceback.extract_tb(error.__traceback__)[-1]
            crashes[f"{place.filename}:{place.lineno}"] = f"seed {seed}: {error!r:.100}"
        if seed >= 0:  # the first file pays for the imports
            times[seed] = time.process_time() - started
    slowest = max(times, key=times.__getitem__)
    ratio = times[slowest] / statistics.median(read)
    print(
        f"{target}: {len(read) - 1:,} of {count:,} read, {len(crashes)} places crashed. "
        f"Seed {slowest} was slowest: {times[slowest]:.2f} s, {ratio:.0f} times the median "
        f"(target {MOST_RATIO})."
    )
    for place, crash in crashes.items():
        print(f"  {place}, {crash}")
    return not crashes and ratio <= MOST_RATIO


def main() -> None:
    count = int(sys.argv[1]) if sys.argv[1:] else 5000
    warnings.simplefilter("error", RuntimeWarning)
    with tempfile.TemporaryDirectory() as folder:
        passed = [fuzz(target, count, Path(folder)) for target in TARGETS]
    sys.exit(not all(passed))


if __name__ == "__main__":
    main()
