"""Virtual instruments, written from their manuals. Each is a raw TCP socket on loopback.

`seed` fixes an instrument's systematic errors; its noise is new in every run. `idn` replaces the
reply to *IDN?.
"""

from collections.abc import Mapping, Sequence

from hilbench.sim.instruments.scope.infiniivision import InfiniiVision
from hilbench.sim.instruments.scope.rigol_models import Dho800, Ds1000z
from hilbench.sim.instruments.server import Endpoint, Fault
from hilbench.sim.instruments.smu.b2900 import B2900
from hilbench.sim.instruments.smu.channel import Unconnected
from hilbench.sim.instruments.smu.keithley2400 import Keithley2400
from hilbench.sim.instruments.smu.keithley2450 import Keithley2450
from hilbench.sim.instruments.smu.keithley2600 import Keithley2600
from hilbench.sim.instruments.switch import Daq970
from hilbench.sim.ports import Clock, ProbePort, RelayPort, SourcePort

__all__ = [
    "SCOPE_MODELS",
    "SMU_CHANNELS",
    "Endpoint",
    "Fault",
    "serve_scope",
    "serve_smu",
    "serve_switch",
]

_SMUS: dict[str, type[Keithley2400 | Keithley2450 | Keithley2600 | B2900]] = {
    "keithley2400": Keithley2400,
    "keithley2450": Keithley2450,
    "keithley2600": Keithley2600,
    "keysight-b2900": B2900,
}
_SCOPES: dict[str, type[InfiniiVision | Ds1000z | Dho800]] = {
    "keysight-infiniivision": InfiniiVision,
    "rigol-ds1000z": Ds1000z,
    "rigol-dho": Dho800,
}
SMU_CHANNELS = {"keithley2400": 1, "keithley2450": 1, "keithley2600": 2, "keysight-b2900": 2}
SCOPE_MODELS = tuple(_SCOPES)


def serve_smu(
    model: str,
    ports: Sequence[SourcePort],
    clock: Clock,
    *,
    serial: str,
    seed: int,
    fault: Fault | None = None,
    idn: str | None = None,
) -> Endpoint:
    """Serve a source-measure unit. Channels beyond the ports given have nothing connected."""
    if model not in _SMUS:
        raise ValueError(f"There is no virtual SMU {model!r}. Choose from {', '.join(_SMUS)}.")
    spare = SMU_CHANNELS[model] - len(ports)
    if spare < 0:
        raise ValueError(f"A {model} has {SMU_CHANNELS[model]} channel(s), not {len(ports)}.")
    kind = _SMUS[model]
    wired = [*ports, *(Unconnected() for _ in range(spare))]
    return Endpoint(kind(wired, clock, seed, idn or kind.IDN.format(serial)), fault)


def serve_scope(
    model: str,
    ports: Sequence[ProbePort],
    clock: Clock,
    *,
    serial: str,
    seed: int,
    fault: Fault | None = None,
    idn: str | None = None,
) -> Endpoint:
    """Serve the family's two- or four-channel oscilloscope."""
    if model not in _SCOPES:
        raise ValueError(f"There is no virtual scope {model!r}. Choose from {', '.join(_SCOPES)}.")
    if len(ports) not in (2, 4):
        raise ValueError(f"A {model} has 2 or 4 channels, not {len(ports)}.")
    kind = _SCOPES[model]
    return Endpoint(kind(ports, clock, seed, idn or kind.IDN[len(ports)].format(serial)), fault)


def serve_switch(
    cards: Mapping[int, str],
    port: RelayPort,
    clock: Clock,
    *,
    serial: str,
    seed: int,
    fault: Fault | None = None,
    idn: str | None = None,
) -> Endpoint:
    """Serve a DAQ970A with those cards in its slots. It has no errors for `seed` to fix."""
    return Endpoint(Daq970(cards, port, clock, serial, idn), fault)
