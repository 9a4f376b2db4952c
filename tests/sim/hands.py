"""Works a virtual rig by hand: ideal sources and probes, and raw MPSSE through real pyftdi."""

from contextlib import closing

import numpy as np
from pyftdi.ftdi import Ftdi

from hilbench.sim.circuit.terminals import RelayCoils, ScopeProbe, SmuLeads
from hilbench.sim.circuit.wiring import MUXES
from hilbench.sim.client import Control, usb_device
from hilbench.sim.ports import Drive
from hilbench.sim.rig import VirtualRig

S40, S35, S48, S96 = PARTS = ("CN90C4S40", "CN90C8S35", "CN91C4S48", "CN91C4S96")
SEGS = {S40: 40, S35: 35, S48: 48, S96: 96}
REGISTER_READS = {
    S40: ("EC 8C", "EC 8D", "EC 8E"),
    S35: ("A3", "A4"),
    S48: ("EC 90", "EC 91", "EC 92"),
    S96: ("ED 80", "ED 81", "ED 82"),
}


def pins(scl, sda, repeats=100):
    return bytes((0x80, scl | sda << 1, 0x03)) * repeats


START = pins(1, 1) + pins(1, 0) + pins(0, 0)
RESTART = pins(0, 1) + START
STOP = pins(0, 0) + pins(1, 0) + pins(1, 1)
ACKNOWLEDGE = pins(0, 1, 1) + b"\x22\x00"


def put(*values):
    return b"".join(bytes((0x11, 0, 0, value)) + ACKNOWLEDGE for value in values)


class Hands:
    """The rig is ideal unless a test asks for `realism="field"`."""

    def __init__(self, chip, **keys):
        self.chip = chip
        keys = {"realism": "ideal"} | keys
        self.rig = VirtualRig(chip, {key: str(value) for key, value in keys.items()})
        self.control = Control(self.rig.control)
        self.circuit = self.rig._circuit
        self.ftdi = Ftdi()

    def close(self):
        with closing(self.rig), closing(self.control):
            self.ftdi.close()

    @property
    def violations(self):
        return self.control.state()["violations"]

    def wait(self, seconds):
        self.control.advance(seconds)

    def source(self, role, level, limit=5e-3, mode="voltage", on=True, settle=0.02):
        SmuLeads(self.circuit, role).drive(Drive(mode, level, limit, on))
        self.wait(settle)

    def release(self, role):
        self.source(role, 0.0, 0.0, "open", on=False)

    def read(self, role, aperture=1.0):
        start = self.control.now()
        self.wait(aperture)
        return SmuLeads(self.circuit, role).integrate(start, aperture)

    def power(self, vdd=3.3, vlcd=None):
        self.source("vdd", vdd)
        self.source("vlcd", {S40: 0.0, S35: 5.0}.get(self.chip, vdd) if vlcd is None else vlcd)
        return self

    def relay(self, channel, closed=True, mainframe="relays"):
        RelayCoils(self.circuit, mainframe).set_relay(channel, closed)
        self.wait(0.005)

    def tap(self, pin, closed=True):
        """Join a pin to its card's common, and return the card's slot."""
        slot, names = next(card for card in enumerate(MUXES.values(), 1) if pin in card[1])
        self.relay(100 * slot + names.index(pin) + 1, closed, "mux")
        return slot

    def probe(self, pin):
        slot = self.tap(pin)
        self.relay(101 + slot)
        return ScopeProbe(self.circuit, f"probe {slot + 1}")

    def record(self, pin, seconds, count):
        probe = self.probe(pin)
        start = self.control.now()
        self.wait(seconds)
        volts = 10 * probe.sample(start, seconds / count, count)
        self.tap(pin, closed=False)
        return volts

    def watch(self, channel, seconds, count):
        """Return the volts at the tip of a probe, with no relay moved."""
        start = self.control.now()
        self.wait(seconds)
        probe = ScopeProbe(self.circuit, f"probe {channel}")
        tip = self.circuit.probe_ratio[f"probe {channel}"]
        return tip * probe.sample(start, seconds / count, count)

    def lcd_current(self):
        """Return the LCD rail's mean current over whole periods of the running display."""
        periods = 10 * 2 * self.circuit._scan.frame
        return self.read("vdd" if self.chip == S40 else "vlcd", periods).amps

    def steps(self, pin, count, step):
        """The middle of each of a period's steps, from the one that the scan begins with."""
        probe, origin = self.probe(pin), self.circuit._scan.origin
        start = origin + np.ceil((self.control.now() - origin) / (count * step)) * count * step
        self.wait(2 * count * step)
        volts = 10 * probe.sample(start + step / 2, step, count)
        self.tap(pin, closed=False)
        return volts

    def mpsse(self, commands, replies=0, hz=75e3):
        if not self.ftdi.is_connected:
            device = usb_device(self.rig.control)
            self.ftdi.open_mpsse_from_device(device, direction=3, initial=3, frequency=1.5 * hz)
            self.ftdi.enable_3phase_clock(True)
            if self.ftdi.has_drivezero:
                self.ftdi.enable_drivezero_mode(0x07)
        self.ftdi.write_data(commands + b"\x87")
        return bytes(self.ftdi.read_data_bytes(replies, 2))

    def send(self, text, address=0x7C):
        """Send transactions separated by `|`; whether every byte was acknowledged."""
        acks = b""
        for transaction in text.split("|"):
            data = bytes.fromhex(transaction)
            acks += self.mpsse(START + put(address, *data) + STOP, len(data) + 1)
        return not any(ack & 1 for ack in acks)

    def fetch(self, text, count=1):
        data = bytes.fromhex(text)
        reads = b"".join(
            pins(0, 1, 1) + bytes((0x20, 0, 0, 0x13, 0, 0xFF * (n == count - 1)))
            for n in range(count)
        )
        commands = START + put(0x7C, *data) + RESTART + put(0x7D) + reads + STOP
        return self.mpsse(commands, len(data) + 2 + count)[-count:]

    def registers(self):
        """With the RST and unused bits masked."""
        masks = (0x1F, 0xFF) if self.chip == S35 else (0x07, 0xFF, 0x1F)
        reads = zip(REGISTER_READS[self.chip], masks, strict=True)
        return [self.fetch(read)[0] & mask for read, mask in reads]

    def run(self):
        """A checkerboard under the conditions of the datasheet's operating current."""
        if self.chip == S35:
            assert self.send("F2 | E0 00" + "AA55" * 17 + "AA | F5")
        else:
            assert self.send("EA | A4 E8 00" + "A5" * (SEGS[self.chip] // 2) + "| C8")
        return self
