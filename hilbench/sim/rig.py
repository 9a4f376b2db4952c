"""A whole virtual rig, serving on loopback."""

import math
from collections.abc import Callable, Mapping
from contextlib import ExitStack
from typing import Any, Self, TypeVar

from hilbench.sim import instruments
from hilbench.sim.adapter.ftdi import FtdiAdapter
from hilbench.sim.circuit.fixture import Circuit
from hilbench.sim.circuit.terminals import RelayCoils, ScopeProbe, SmuLeads
from hilbench.sim.circuit.wiring import CARDS, Wiring
from hilbench.sim.clock import FastClock, RealClock
from hilbench.sim.server import ControlServer
from hilbench.sim.settings import USB_FAULTS, SettingsError, read_settings

T = TypeVar("T")
_UNKNOWN_SCOPE = "ACME INSTRUMENTS,WAVEBOX 9,VIRTUAL-scope,1.0"


class VirtualRig:
    """Serves from daemon threads until it is closed. `settings` are the `--sim` keys."""

    def __init__(self, chip: str, settings: Mapping[str, str]) -> None:
        self._settings = given = read_settings(chip, settings)
        self._wiring = wiring = Wiring(given, instruments.SMU_CHANNELS[given.smu])
        fault = given.fault
        if fault and fault.target not in wiring.instruments and fault.kind not in USB_FAULTS:
            raise SettingsError(
                f"--sim fault aims at {fault.target!r}, which this rig does not have. "
                f"Choose from {', '.join(wiring.instruments)}."
            )
        self._clock = RealClock() if given.pace == "real" else FastClock()
        self._circuit = circuit = Circuit(given, wiring, self._clock)
        self._adapter = FtdiAdapter(circuit, given)
        with ExitStack() as stack:
            self._endpoints = {}
            for name in wiring.instruments:
                self._endpoints[name] = endpoint = self._serve(name)
                stack.callback(endpoint.close)
            server = ControlServer(
                self._adapter,
                {
                    "real": lambda: self._clock.real,
                    "now": self._clock.now,
                    "advance": self._advance,
                    "counters": self._counters,
                    "insert": self._up_to_date(circuit.insert),
                    "state": self._up_to_date(self._state),
                    "truth": self._up_to_date(self._truth),
                    "vcd": self._up_to_date(circuit.bus.vcd),
                },
            )
            stack.callback(server.close)
            if given.miswire == "instrument_off":
                self._endpoints["smu_vdd"].close()
            self._stack = stack.pop_all()
        self.control = f"127.0.0.1:{server.port}"

    def _serve(self, name: str) -> instruments.Endpoint:
        given, circuit, clock = self._settings, self._circuit, self._clock
        common: dict[str, Any] = {
            "serial": f"VIRTUAL-{name}",
            "seed": given.seed * 16 + self._wiring.instruments.index(name),
        }
        if given.fault and given.fault.target == name:
            common["fault"] = instruments.Fault(given.fault.kind, given.fault.after)
        if name in CARDS:
            return instruments.serve_switch(CARDS[name], RelayCoils(circuit, name), clock, **common)
        if name == "scope":
            probes = [ScopeProbe(circuit, probe) for probe in self._wiring.probed]
            if given.miswire == "probes_swapped":
                probes[:2] = probes[1::-1]
            idn = _UNKNOWN_SCOPE if given.miswire == "unknown_model" else None
            return instruments.serve_scope(given.scope, probes, clock, idn=idn, **common)
        sources = [SmuLeads(circuit, role) for role in self._wiring.smus[name]]
        return instruments.serve_smu(given.smu, sources, clock, **common)

    def _up_to_date(self, call: Callable[..., T]) -> Callable[..., T]:
        def locked(*arguments: object) -> T:
            with self._circuit.lock:
                self._circuit.catch_up()
                return call(*arguments)

        return locked

    def _advance(self, seconds: float) -> None:
        if not math.isfinite(seconds):
            raise ValueError("a wait must be finite")
        if not self._clock.real:
            self._clock.wait_until(self._clock.now() + seconds)

    def _state(self) -> dict[str, object]:
        circuit = self._circuit
        return {"powered": circuit.powered, "violations": list(circuit.violations.entries)}

    def _truth(self) -> dict[str, object]:
        part = self._circuit.part
        return part.truth() | {"set_bits_duration": self._adapter.set_bits} if part else {}

    def _counters(self) -> dict[str, object]:
        operations = {name: endpoint.operations for name, endpoint in self._endpoints.items()}
        return {
            "usb_round_trips": self._adapter.round_trips,
            "operations": operations | {"usb": self._adapter.writes},
        }

    def rig_file(self) -> str:
        """The TOML that connects a bench to this rig."""
        ports = {name: endpoint.port for name, endpoint in self._endpoints.items()}
        return self._wiring.rig_file(self.control, ports)

    def close(self) -> None:
        self._stack.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
