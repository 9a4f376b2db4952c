"""A production unit at the real pace: against a sequential script, and against its own floor."""

import json
import statistics
import sys
import tempfile
import time
import tomllib
from collections import Counter
from contextlib import closing
from contextvars import ContextVar
from pathlib import Path
from types import SimpleNamespace

from benchmarks.sequential_script import Script
from benchmarks.stations import HILBENCH, seconds_a_unit, serve, verdict
from hilbench.results.store import Store
from hilbench.sim.client import Control

UNITS = 20
BEHIND_ZERO = "beside the autozero"


def without_overlap() -> None:
    from hilbench.bench.measure.currents import CurrentMeter
    from hilbench.links import together

    async def in_turn(*jobs, return_exceptions):
        return [await job for job in jobs]

    together.asyncio = SimpleNamespace(gather=in_turn)
    CurrentMeter.expect = lambda meter, mode: None


def counting_the_floor(path: Path) -> None:
    """Adds up only what physics asks for, and only along the chain that cannot overlap."""
    import atexit

    from hilbench.bench.bench import Bench
    from hilbench.bench.measure.ammeter import Ammeter
    from hilbench.bench.measure.currents import CurrentMeter
    from hilbench.i2c.master import I2cMaster
    from hilbench.rig.open_rig import OpenRig
    from hilbench.rig.probes import Probes

    floor, beside = Counter(), ContextVar("beside", default=False)
    waveforms = Bench.waveforms

    async def beside_the_currents(bench):
        """This capture is the shorter of two things that the plan does at once."""
        beside.set(True)
        return await waveforms(bench)

    Bench.waveforms = beside_the_currents

    # What the plan does between asking for the SMUs' zero and their next reading hides behind it.
    zeroing, expect = SimpleNamespace(on=False), CurrentMeter.expect

    def begin_zeroing(meter, mode):
        zeroing.on = True
        expect(meter, mode)

    def zero_seconds(meter, aperture):
        """A 2450 converts two references at each new aperture, and each part has its own."""
        was_on, zeroing.on = zeroing.on, False
        return 2 * aperture * was_on

    CurrentMeter.expect = begin_zeroing

    def count(owner, method, kind, seconds):
        original = getattr(owner, method)

        async def counted(self, *arguments, **keywords):
            taken = 0 if beside.get() else seconds(self, *arguments)
            floor[BEHIND_ZERO if zeroing.on else kind] += taken
            return await original(self, *arguments, **keywords)

        setattr(owner, method, counted)

    count(OpenRig, "sleep", "settling", lambda _, seconds: seconds)
    count(Probes, "capture", "records", lambda _, pins, duration, points: duration)
    # The rails are read side by side, so one counts. Quick range-finding readings do not.
    count(Ammeter, "_sample", "apertures", lambda m, a: a * (m._role == "vdd" and a > 0.01))
    count(I2cMaster, "_run", "bus", lambda m, batch, _: bits(batch) / m.pace.frequency)
    count(Ammeter, "read", "autozero", zero_seconds)
    atexit.register(lambda: path.write_text(json.dumps(floor), encoding="utf-8"))


def bits(batch) -> int:
    return 9 * sum(reply.name in ("ACK", "DATA") for reply in batch.replies)


def where_the_time_went(results: Path, rig: Path) -> str:
    """From the last unit's timeline, and the rig's own count of what it was sent."""
    with Store(results) as store:
        (run,) = store.history("CN91C4S96", f"S{UNITS}", simulated=True)
    busy = reached = 0.0
    for start, end in sorted(span for lane in run.details["timeline"].values() for span in lane):
        busy, reached = busy + max(0, end - max(start, reached)), max(reached, end)
    address = tomllib.loads(rig.read_text(encoding="utf-8"))["virtual"]["control"]
    with closing(Control(address)) as control:
        counts = control.counters()["operations"]
    sent = ", ".join(f"{name} {count / (UNITS + 1):.0f}" for name, count in counts.items())
    return f"links and waits {busy:.3f}, between them {run.duration_s - busy:.3f}; sent: {sent}"


def script_seconds(rig: Path) -> float:
    times = []
    with closing(Script(tomllib.loads(rig.read_text(encoding="utf-8")))) as script:
        for _ in range(5):
            began = time.perf_counter()
            script.unit()
            times.append(time.perf_counter() - began)
    return statistics.median(times)


def main() -> int:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        with serve(folder, "pace=real", "wiring=four-probes", "frame_hz=72") as rig:
            line = ["line", "--rig", rig, "--results", folder]
            patched = [sys.executable, "-m", "benchmarks.production_time"]
            ours = seconds_a_unit([*HILBENCH, *line], UNITS)
            profile = where_the_time_went(folder, rig)
            in_turn = seconds_a_unit([*patched, "in-turn", *line], UNITS)
            seconds_a_unit([*patched, folder / "floor.json", *line], UNITS)
            script = script_seconds(rig)
        parts = json.loads((folder / "floor.json").read_text(encoding="utf-8"))
    parts = {kind: seconds / (UNITS + 1) for kind, seconds in parts.items()}
    parts["autozero"] = max(parts["autozero"], parts.pop(BEHIND_ZERO))
    floor = sum(parts.values())
    print("Seconds a unit, with modelled instrument timing:")
    print(f"  hilbench {ours:.3f}, without overlap {in_turn:.3f}, sequential script {script:.3f}")
    print(f"  floor {floor:.3f}:", ", ".join(f"{kind} {s:.3f}" for kind, s in parts.items()))
    print(f"Overlap: {in_turn / ours:.2f}x, {(in_turn - ours) / (script - ours):.0%} of the gain")
    print(f"  last unit: {profile}")
    met = [
        verdict("Script / hilbench", script / ours, least=3),
        verdict("hilbench / floor", ours / floor, most=1.25),
        verdict("Seconds", ours, most=1),
    ]
    return 0 if all(met) else 1


if __name__ == "__main__":
    if len(sys.argv) == 1:
        sys.exit(main())
    from hilbench.cli import main as hilbench

    how = sys.argv.pop(1)
    without_overlap() if how == "in-turn" else counting_the_floor(Path(how))
    hilbench()
