"""What is wired to what, and the rig file that says so."""

import json
from collections.abc import Iterable, Mapping

from hilbench.sim.settings import Settings

Relay = tuple[str, int]  # mainframe, channel
PIN_SMU = "pin SMU"
PROBE_RATIO = 10
PROBE_OHMS = 10e6

_PINS = [*(f"COM{n}" for n in range(8)), *(f"SEG{n}" for n in range(96))]
MUXES = {"A": [*_PINS[0::3], "SDA"], "B": _PINS[1::3], "C": [*_PINS[2::3], "SCL"]}
CHANGEOVERS: dict[str, Relay] = {
    "lift_scl": ("relays", 108),
    "lift_sda": ("relays", 109),
    "logic_high": ("relays", 110),
    "logic_low": ("relays", 111),
}
LIFTS = {"SCL": CHANGEOVERS["lift_scl"], "SDA": CHANGEOVERS["lift_sda"]}
CARDS = {"mux": dict.fromkeys((1, 2, 3), "DAQM908A"), "relays": {1: "DAQM903A"}}
_PROBED = {
    "full": ("COM0", "mux A", "mux B", "mux C"),
    "four-probes": ("COM0", "COM1", "SEG0", "SEG1"),
    "minimal": ("COM0", "SEG0"),
}
_SINGLE = {
    "smu_vdd": ["vdd"],
    "smu_vlcd": ["vlcd"],
    "smu_pin": ["pin"],
    "smu_high": ["logic_high"],
    "smu_low": ["logic_low"],
}
_PAIRED = {"smu_vdd": ["vdd", "vlcd"], "smu_pin": ["pin"], "smu_high": ["logic_high", "logic_low"]}
_ROLES = {
    "full": ("vdd", "vlcd", "pin", "logic_high", "logic_low"),
    "four-probes": ("vdd", "vlcd"),
    "minimal": ("vdd",),
}


class Wiring:
    def __init__(self, settings: Settings, smu_channels: int) -> None:
        self._chip = settings.chip
        self.switched = settings.wiring == "full"
        self.roles = _ROLES[settings.wiring]
        self.smus = {
            name: [role for role in roles if role in self.roles]
            for name, roles in (_PAIRED if smu_channels > 1 else _SINGLE).items()
            if roles[0] in self.roles
        }
        self.instruments = [*self.smus, "scope", *(CARDS if self.switched else ())]
        self.strap = None
        if "vlcd" not in self.roles:
            self.strap = "gnd" if self._chip.vlcd_is_bottom else "vdd"
        self.probed = {f"probe {n}": node for n, node in enumerate(_PROBED[settings.wiring], 1)}
        self.wires = [] if self.switched else list(self.probed.items())
        self.contacts: dict[Relay, tuple[str, str]] = {}
        if self.switched:
            for number, ends in enumerate(self.probed.items(), 101):
                self.contacts["relays", number] = ends
            for slot, (name, pins) in enumerate(MUXES.items(), 1):
                self.contacts["relays", 104 + slot] = (PIN_SMU, f"mux {name}")
                for number, pin in enumerate(pins, 100 * slot + 1):
                    self.contacts["mux", number] = (f"mux {name}", pin)

    def rig_file(self, address: str, ports: Mapping[str, int]) -> str:
        """The intended wiring, whatever has been done to the real one."""
        lines = [
            "# A running virtual rig. These addresses last as long as it does.",
            *_table("[virtual]", control=address),
            *_table("[adapter]", url=f"sim://{address}", pull_up=2200, bus_capacitance=100e-12),
            *_table("[part]", chip=self._chip.name, package=self._chip.package, vlcd=self.strap),
            *_table("[instruments]"),
            *(
                f'{name} = {{ resource = "TCPIP::127.0.0.1::{port}::SOCKET", timeout = 2.0 }}'
                for name, port in ports.items()
            ),
            *_table("[roles]", scope="scope", switch=list(CARDS) if self.switched else None),
            *(
                f'{role} = {{ instrument = "{name}", channel = {channel} }}'
                for name, roles in self.smus.items()
                for channel, role in enumerate(roles, 1)
            ),
        ]
        for channel, node in enumerate(self.probed.values(), 1):
            lines += _table(
                "[[probes]]",
                channel=channel,
                **({"mux": node[4:]} if node.startswith("mux") else {"pin": node}),
                relay=f"relays:{100 + channel}" if self.switched else None,
                ratio=PROBE_RATIO,
                impedance=PROBE_OHMS,
            )
        if self.switched:
            for slot, (name, pins) in enumerate(MUXES.items(), 1):
                relay = f"relays:{104 + slot}"
                lines += _table(
                    f"[muxes.{name}]", instrument="mux", slot=slot, pin_relay=relay, pins=pins
                )
            lines += _table("[relays]", **{k: f"{m}:{n}" for k, (m, n) in CHANGEOVERS.items()})
        return "\n".join([*lines, ""])


def _table(header: str, **values: object) -> list[str]:
    # These strings, numbers and lists are spelt alike in JSON and TOML.
    return ["", header, *(f"{k} = {json.dumps(v)}" for k, v in values.items() if v is not None)]


def join(wires: Iterable[tuple[str, ...]]) -> dict[str, frozenset[str]]:
    """Each node that these wires touch, with all the nodes that it reaches."""
    nets: dict[str, frozenset[str]] = {}
    for ends in wires:
        net = frozenset(ends).union(*(nets.get(end, ()) for end in ends))
        nets.update(dict.fromkeys(net, net))
    return nets
