"""Time and memory to judge a ten-million-row scope CSV: python -m benchmarks.big_csv"""

import multiprocessing
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import psutil

ROWS, BLOCK, INTERVAL = 10_000_000, 100_000, 1e-8
COM0, SEG = [0, 3, 2, 1, 2, 1, 2, 1], [3, 0, 1, 2, 1, 2, 3, 0]  # thirds of the drive
MOST_SECONDS, MOST_GB = 15, 1.5


def write(path: Path) -> None:
    """A COM and a SEG at 72 Hz, with noise, as a Keysight scope lays them out."""
    random = np.random.default_rng(0)
    with path.open("w", encoding="ascii") as file:
        file.write("x-axis,1,2\nsecond,Volt,Volt\n")
        for first in range(0, ROWS, BLOCK):
            times = np.arange(first, first + BLOCK) * INTERVAL
            steps = (times * 72 * 8).astype(np.intp) % 8
            volts = np.transpose([COM0, SEG])[steps] * 1.1 + random.normal(0, 0.03, (BLOCK, 2))
            cells = np.column_stack([times, volts]).ravel().tolist()
            file.write("%.7e,%.5e,%.5e\n" * BLOCK % tuple(cells))


def peak_bytes() -> int:
    if sys.platform == "win32":
        return int(psutil.Process().memory_info().peak_wset)
    import resource

    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak if sys.platform == "darwin" else peak * 1024


def judge(path: Path) -> tuple[str, float, int]:
    """Runs in a process of its own, so that imports count and the writer's memory does not."""
    from hilbench.chips.catalog import load_chip
    from hilbench.offline.analyze import analyse
    from hilbench.offline.page import write_capture_page

    analysis = analyse([path], load_chip("CN91C4S48"), ["1=COM0", "2=SEG3"])
    write_capture_page(path.with_suffix(".html"), analysis)
    assert analysis.lcd is not None
    found = f"{analysis.lcd.timing.frame_hz:.4f} Hz, {analysis.lcd.pixels}"
    return found, time.process_time(), peak_bytes()


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "big.csv"
        write(path)
        print(f"{ROWS:,} rows, {path.stat().st_size / 1e6:.0f} MB")
        started = time.perf_counter()
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            found, cpu, peak = pool.submit(judge, path).result()
        seconds = time.perf_counter() - started
    print(f"Found {found}")
    print(f"{seconds:.1f} s (target {MOST_SECONDS}), of which {cpu:.1f} s on the processor")
    print(f"{peak / 1e9:.2f} GB at the peak (target {MOST_GB})")


if __name__ == "__main__":
    main()
