"""The outputs' voltages and the supply currents are solved here for one unchanging state."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hilbench.sim.chip.datasheets import TEST_VDD
from hilbench.sim.chip.display import PULSE_PEAK, DisplayScan
from hilbench.sim.chip.specimen import Specimen
from hilbench.sim.circuit.source import INSULATION, Floats, connect
from hilbench.sim.circuit.wiring import PIN_SMU
from hilbench.sim.ports import Drive

NET_CAPACITANCE = 100e-12
TEST_VLCD = 5.0  # CN90C8S35 section 11.3


@dataclass(frozen=True)
class NetSolution:
    """These tables describe one net. They are laid out as the scan's, or have one entry."""

    volts: Floats
    smu_amps: Floats
    smu_limited: Floats
    rail_amps: Floats
    ohms: float
    outputs: dict[str, float]  # each output on the net, with its conductance


def _growth(volts: float, reference: float) -> float:
    """Return the factor by which an operating current follows its supply."""
    return math.sqrt(max(volts, 1.0) / reference) * min(volts, 1.0)


@dataclass(frozen=True)
class CircuitState:
    part: Specimen | None
    awake: bool
    scan: DisplayScan | None
    vdd: float
    vlcd: float
    strap: str | None
    nets: Mapping[str, frozenset[str]]
    probe_ohms: Mapping[str, float]
    smu: Drive
    socket_siemens: float = 0.0  # dirt between VDD and ground, with or without a part

    def net(self, node: str) -> frozenset[str]:
        return self.nets.get(node) or frozenset((node,))

    def probe_siemens(self, net: frozenset[str]) -> float:
        return sum(1 / ohms for probe, ohms in self.probe_ohms.items() if probe in net)

    def _outputs(self, net: frozenset[str]) -> dict[str, float]:
        part = self.part
        if part is None or not self.awake:
            return {}
        if self.scan is None and part.answers.get("display_off_level") == "floating":
            return {}
        return {part.outputs[pin]: 1 / part.ron[part.outputs[pin]] for pin in net & part.ron.keys()}

    @cached_property
    def _off_level(self) -> float:
        high = self.part and self.part.answers.get("display_off_level") == "top rail"
        return self.vlcd if high else 0.0

    @cached_property
    def _solved(self) -> dict[frozenset[str], NetSolution]:
        return {}

    def solve(self, net: frozenset[str]) -> NetSolution:
        if net in self._solved:
            return self._solved[net]
        scan, outputs = self.scan, self._outputs(net)
        zero = np.zeros((2, scan.steps) if scan else (1, 1))
        sources = [
            (scan.volts(output, self.vdd, self.vlcd) if scan else zero + self._off_level, g)
            for output, g in outputs.items()
        ]
        siemens = INSULATION + self.probe_siemens(net) + sum(outputs.values())
        volts, amps, limited = (
            sum((level * (g / siemens) for level, g in sources), zero),
            zero,
            zero,
        )
        if PIN_SMU in net:
            volts, amps, limited = connect(self.smu, volts, siemens)
        rail = zero
        for level, g in sources:
            # An output at ground takes nothing from the supply, and none feeds it.
            rail = rail + np.maximum(level - volts, 0) * (level > 0) * g
        self._solved[net] = NetSolution(volts, amps, limited, rail, 1 / siemens, outputs)
        return self._solved[net]

    def mean(self, table: Floats, start: float, stop: float) -> float:
        return self.scan.mean(table, start, stop) if self.scan else float(table[0, 0])

    def sample(self, net: frozenset[str], times: Floats) -> Floats:
        solution, scan = self.solve(net), self.scan
        if scan is None or not any(solution.outputs.values()):
            return np.full(len(times), solution.volts[0, 0])
        spikes = None
        for output, g in solution.outputs.items():
            if output.startswith("COM"):
                share = scan.spikes(output, self.vdd, self.vlcd) * g * solution.ohms
                spikes = share if spikes is None else spikes + share
        return scan.sample(solution.volts, spikes, solution.ohms * NET_CAPACITANCE, times)

    @cached_property
    def _pin_load(self) -> Floats | None:
        """Return what probes, shorts and the pin SMU draw through the outputs."""
        if self.scan is None and not self._off_level:
            return None
        loaded = [
            self.solve(net).rail_amps
            for net in set(self.nets.values())
            if (outputs := len(self._outputs(net)))
            and (outputs > 1 or PIN_SMU in net or self.probe_siemens(net))
        ]
        return sum(loaded[1:], loaded[0]) if loaded else None

    def _own_current(self, rail: str) -> float:
        """Return what flows into a supply pin, before the scan's two shares apply."""
        part, vdd, vlcd = self.part, self.vdd, self.vlcd
        if part is None:
            return 0.0
        if self.scan is None:
            if rail == "vdd":
                return part.standby_current * min(vdd, 1.0)
            return part.lcd_standby_current * min(vlcd, 1.0)
        if rail == "vdd":
            whole = part.sheet.eight_com or part.sheet.vlcd_is_bottom
            amps = part.operating_current - (0 if whole else part.lcd_current)
            return amps * _growth(vdd, TEST_VDD)
        if part.sheet.vlcd_is_bottom:  # the ladder's current leaves by this pin
            return -part.lcd_current * (vdd - vlcd) / TEST_VDD
        return part.lcd_current * _growth(vlcd, TEST_VLCD if part.sheet.eight_com else TEST_VDD)

    def _demand(self, rail: str) -> tuple[float, float, Floats | None]:
        """Return the steady current, the pulsed current's mean and the pins' load on one SMU."""
        pins = ("vdd", "vlcd") if self.strap == "vdd" else (rail,)
        own = sum(self._own_current(pin) for pin in pins)
        feeder = "vdd" if self.part and self.part.sheet.vlcd_is_bottom else "vlcd"
        load = self._pin_load if feeder in pins else None
        leak = self.socket_siemens * self.vdd if rail == "vdd" else 0.0
        if self.scan is None:
            return own + leak, 0.0, load
        return own * self.scan.steady + leak, own * self.scan.pulsed, load

    def mean_current(self, rail: str) -> float:
        steady, pulsed, load = self._demand(rail)
        return steady + pulsed + (0.0 if load is None else float(load[0].sum()) / load.shape[1])

    def current(self, rail: str, start: float, stop: float) -> tuple[float, float]:
        """Return the mean current over this span, and the magnitude of the peak."""
        steady, pulsed, load = self._demand(rail)
        mean = steady + (pulsed * self.scan.pulse_mean(start, stop) if self.scan else 0.0)
        peak = abs(steady + pulsed * PULSE_PEAK)
        if load is None:
            return mean, peak
        return mean + self.mean(load, start, stop), peak + float(load.max())
