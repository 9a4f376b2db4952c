"""A whole qualification of the largest part on the relay rig, at the real pace.

python -m benchmarks.qualification_time [SCOPE]
"""

import sys
import tempfile
from pathlib import Path

from benchmarks.harness import run_trial
from benchmarks.stations import serve, verdict


def main(scope: str = "rigol-dho") -> int:
    with (
        tempfile.TemporaryDirectory() as name,
        serve(Path(name), "pace=real", f"scope={scope}") as rig,
    ):
        trial = run_trial("CN91C4S96", rig=str(rig))
    print(f"Simulated, with a {scope}: {trial.run.verdict} in {trial.run.duration_s:.0f} s")
    for test in sorted(trial.tests, key=lambda test: -test.duration_s)[:4]:
        print(f"  {test.name}: {test.duration_s:.1f} s")
    counts = trial.counters["counts"]["scope"]
    met = [
        verdict("Records", counts["records"], most=55),
        verdict("Scope queries", counts["queries"], most=500),
    ]
    return 0 if all(met) and trial.run.verdict == "pass" else 1


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
