"""The `bench` fixture: what a plan can ask of the rig. Every reading carries its uncertainty."""

import math
from collections.abc import Awaitable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from hilbench.bench.bus import Bus
from hilbench.bench.measure.ammeter import Current
from hilbench.bench.measure.current_reading import held_against_harness, supply_reading
from hilbench.bench.measure.currents import Currents
from hilbench.bench.measure.lcd_capture import SLOWEST
from hilbench.bench.measure.pin_scan import scan_pins
from hilbench.bench.measure.pin_source import PinSource
from hilbench.bench.measure.waveforms import Waveforms
from hilbench.bench.unit import Unit
from hilbench.errors import MissingRole, UsageError
from hilbench.instruments.extra import ExtraInstrument
from hilbench.links.together import together
from hilbench.reading import Conditions, Reading
from hilbench.signals import lcd, mains
from hilbench.signals.blink import blink_rate


class SupplyVoltages(NamedTuple):
    """The two supplies, in volts."""

    vdd: float
    vlcd: float


class Bench:
    def __init__(self, unit: Unit) -> None:
        self._unit = unit
        self._rig = unit.rig
        self._wiring = unit.rig.wiring
        self._pin_source = PinSource(unit.rig, unit.supplies, unit.view, unit.dut)
        self.dut = unit.dut
        self.chip = unit.chip
        self.bus = Bus(unit.rig, unit.supplies, unit.master)

    @property
    def pins(self) -> list[str]:
        """The COM and SEG pins that the scope can reach."""
        return list(self._wiring.probed)

    def has(self, *needs: str) -> bool:
        return not self._wiring.lacks(*needs)

    def require(self, *needs: str) -> None:
        """Skip the rest of the test, which makes the run partial, unless the rig has these."""
        self._wiring.require(*needs)

    def instrument(self, name: str) -> ExtraInstrument:
        """Return an instrument of the rig file's `roles.extra`, or raise MissingRole."""
        self._wiring.require(f"instrument:{name}")
        return self._rig.extras[name.lower()]

    async def sleep(self, seconds: float) -> None:
        await self._rig.sleep(seconds)

    async def together(self, *measurements: Awaitable[Any]) -> list[Any]:
        """Overlap measurements of one state of the part. They take turns where they must."""
        return await together(*measurements)

    async def identify(self) -> str | None:
        """Which part is fitted. It is left reset."""
        found = await self._unit.identify()
        await self.dut.reset()
        return found

    @property
    def supplies(self) -> SupplyVoltages:
        """VDD and VLCD as they are now set, in volts."""
        return SupplyVoltages(self._unit.supplies.vdd, self._unit.supplies.vlcd)

    def supply_corners(self) -> list[SupplyVoltages]:
        """Return the corners of the datasheet's VDD and VLCD ranges that this rig can reach.

        If the board or the bus cuts the ranges short, the test cannot end as a pass.
        """
        self._unit.missing.append(self._wiring.lacks("full_supply_range"))
        return [SupplyVoltages(*corner) for corner in self._unit.supplies.corners()]

    def can_supply(self, vdd: float | None = None, vlcd: float | None = None) -> bool:
        """Return whether the rig, the board and the bus allow `set_supplies` these voltages."""
        try:
            self._unit.supplies.resolve(vdd, vlcd)
        except MissingRole:
            return False
        return True

    async def rail_voltage(self, rail: str = "vdd") -> Reading:
        """Return the volts that the source of "vdd" or "vlcd" measures at its terminals."""
        if (role := rail.lower()) not in ("vdd", "vlcd"):
            raise UsageError(f'The bench has no rail "{rail}". Use "vdd" or "vlcd".')
        self._wiring.require(role)
        sample = await self._unit.supplies.measure_voltage(role, 1 / self._rig.line_frequency)
        if sample is None:
            raise MissingRole(f"needs a {role} source that measures its own voltage")
        conditions, wanted = {**self._conditions(), "rail": role}, getattr(self.supplies, role)
        return Reading(sample.value, "V", sample.uncertainty, conditions, self._state(), wanted)

    async def set_supplies(self, vdd: float | None = None, vlcd: float | None = None) -> None:
        """One that is left out is nominal, or follows VDD. The next test starts from nominal."""
        await self._unit.set_supplies(vdd, vlcd)
        self._unit.vdd_was_chosen = vdd is not None

    async def power_cycle(self) -> None:
        """Off and on again as the power-on reset needs, with no software reset after it."""
        await self._unit.power_cycle()

    async def currents(self) -> Currents:
        """Measure both rails at once in the present mode, settled and free of probe loading."""
        rails = await self._unit.meter.rails()
        running = self.dut.mode["en"]
        judged = [r for r in self.chip.supply.operating_rails if r in rails] if running else ["vdd"]
        supply = self._judged_current("operating_current", *(rails[role] for role in judged))
        if running and (reason := self._wiring.lacks("separate_rails")):
            self._unit.missing.append(reason)
            supply = replace(supply, unjudged="the sum of both rails, since VLCD is strapped")
        if "vlcd" not in rails:
            return Currents(supply, None)
        return Currents(supply, self._judged_current("lcd_current", rails["vlcd"]))

    async def prepare_operating_current(self) -> None:
        """Let the SMUs zero themselves for `chip.operating_mode`, while the plan goes on.

        It only saves time, and does nothing until a capture has shown that mode's frame rate.
        """
        self._unit.meter.expect(self.dut.mode | self.chip.operating_mode)

    async def supply_current(self) -> Reading:
        return (await self.currents()).supply

    async def total_current(self) -> Reading:
        """Measure the sum of the currents of every rail that feeds the part."""
        rails = await self._unit.meter.rails()
        feeds = self.chip.supply.vlcd_rail == "top"
        return self._current(*(each for role, each in rails.items() if feeds or role == "vdd"))

    async def lcd_current(self) -> Reading:
        reading = (await self.currents()).lcd
        if reading is None:
            raise MissingRole("needs the vlcd role")
        return reading

    async def waveforms(self, pins: Sequence[str] | None = None) -> Waveforms:
        """Capture the reference COM, and by default the pins that one capture can add."""
        wiring, scope = self._wiring, self._rig.scope
        if pins is None:
            segs_first = sorted(wiring.probed, key=lambda pin: pin not in ("SEG0", "SEG1"))
            first_seg = next(pin for pin in segs_first if pin.startswith("SEG"))
            pins = wiring.groups(list(dict.fromkeys([first_seg, *segs_first])), wiring.reference)[0]
        names = sorted({wiring.pin_name(pin) for pin in pins}, key=wiring.bonded.index)
        views = await self._unit.view.look(names)
        views = {pin: views[pin] for pin in wiring.bonded if pin in views}
        self._unit.pins_checked.update(views)
        return Waveforms(
            self.chip,
            views,
            views[wiring.reference],
            self._state(),
            self._conditions(),
            scope.gain_accuracy,
            scope.timebase_accuracy,
        )

    @property
    def reads_ddram(self) -> bool:
        """Return False for a part that cannot read DDRAM, and need not by its datasheet."""
        return self._unit.reads_ddram

    async def stored_pixels(self) -> dict[str, list[int]]:
        """What DDRAM holds, by SEG: read back, or failing that seen on the pins in reach."""
        dut = self.dut
        if self.reads_ddram:
            return {f"SEG{seg}": row for seg, row in enumerate(await dut.read_pixels())}
        before = {name: dut.mode[name] for name in ("en", "aon", "aoff")}
        await dut.configure(en=1, aon=0, aoff=0)
        pixels = (await self.waveforms(self.pins)).pixels
        await dut.configure(before)
        return pixels

    async def frame_frequency(self) -> Reading:
        return (await self.waveforms([])).frame_frequency

    async def blink_frequency(self, frame_frequency: Reading) -> Reading:
        """Measure the blink rate with every pixel on. It is 0 Hz if the part does not blink.

        `frame_frequency`, read before blinking was set, scales the ideal rate.
        """
        mode, rates = self.dut.mode, self.chip.rates
        if not (rates.blink and mode["en"] and mode["aon"] and mode["lf"] and not mode["aoff"]):
            raise UsageError("Blink is measured with en=1, aon=1 and lf=1, on a part that has it.")
        scale = frame_frequency.value / rates.frame[mode["fr"]]
        ideal = rates.blink[mode["blk"]] * scale
        # With blink off, watch for one period of the slowest rate.
        duration = 2.3 / (SLOWEST * ideal) if ideal else 1 / (scale * min(rates.blink[1:]))
        pin = next(pin for pin in self._wiring.probed if pin.startswith("SEG"))
        traces = await self._rig.scope.capture([pin], min(duration, 30.0), 20_000)
        hertz, spread, note = 0.0, 0.0, ""
        try:
            hertz, spread = blink_rate(traces[pin], frame_frequency.value)
        except lcd.Flat:
            note = f"{pin} does not blink: BLK has no effect" if ideal else ""
        except lcd.SignalError:
            hertz, note = 1 / traces[pin].duration, f"{pin} changes, but too seldom to be timed"
        return Reading(hertz, "Hz", spread, {"blk": mode["blk"]}, self._state(), ideal, note)

    async def static_levels(self) -> list[tuple[Reading, bool]]:
        """Measure the mean level of each pin in one capture, and whether it stays there."""
        view = self._unit.view
        await view.settle()
        traces = await self._rig.scope.capture(self._wiring.first_pins, mains.WHOLE_PERIODS, 10_000)
        levels = []
        for pin, trace in traces.items():
            volts = mains.hum_on_steady_pin(trace).taken_from(trace).volts
            # Means of fifty samples are short beside a step, and quiet beside a level.
            smooth = volts[: len(volts) // 50 * 50].reshape(-1, 50).mean(axis=1)
            mean = float(smooth.mean()) - view.ground
            spread = math.hypot(self._rig.scope.gain_accuracy * mean, trace.resolution / 2)
            reading = Reading(mean, "V", spread, {"pin": pin}, self._state())
            levels.append((reading, bool(np.ptp(smooth) < 0.25)))
        return levels

    async def scan_pins(self, *, quick: bool = False) -> list[Reading]:
        """Check every pin in `pins`, and name opens, shorts and swaps. It overwrites DDRAM.

        `quick` looks at each pin once, and again only at those that are wrong.
        """
        readings = await scan_pins(self._wiring, self._unit.view, self.dut, quick=quick)
        self._unit.pins_checked.update(self._wiring.probed)
        return readings

    async def on_resistances(self, pins: Sequence[str] | None = None) -> list[Reading]:
        """Measure with ±10 µA and the display off, by default on every pin in reach."""
        names = self._wiring.forceable if pins is None else map(self._wiring.pin_name, pins)
        if pins is None and not self._wiring.forceable:
            self._wiring.forcing(self._wiring.reference)
        return await self._pin_source.on_resistances(names)

    async def sda_low_voltage(self) -> Reading:
        return await self._pin_source.sda_low_voltage(self._unit.master)

    async def input_currents(self) -> list[Reading]:
        readings = await self._pin_source.input_currents()
        await self._unit.master.stop()
        return readings

    def _state(self) -> Conditions:
        vdd, vlcd = self.supplies
        return {"vdd": vdd, "vlcd": vlcd, **self.dut.mode}

    def _conditions(self) -> Conditions:
        """Return the supplies that the test chose, or that differ from the nominal ones."""
        vdd, vlcd = self.supplies
        stated = self._unit.vdd_was_chosen or vdd != self.chip.supply.nominal_vdd
        conditions = {"vdd": vdd} if stated else {}
        usual = vdd >= self.chip.supply.vdd[0] and self._unit.supplies.resolve(vdd, None)[1] == vlcd
        return conditions if usual else conditions | {"vlcd": vlcd}

    def _current(self, *rails: Current) -> Reading:
        return supply_reading(rails, self._conditions(), self._state())

    def _judged_current(self, parameter: str, *rails: Current) -> Reading:
        """Under the datasheet's conditions, the wiring must not drown the part's own current."""
        reading, mode = self._current(*rails), self.dut.mode
        usual = self.supplies == self._unit.supplies.resolve(None, None)
        if usual and mode == mode | self.chip.operating_mode | {"en": 1}:
            return held_against_harness(reading, rails, self._wiring, parameter)
        return reading
