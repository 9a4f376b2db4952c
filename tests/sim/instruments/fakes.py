"""Small circuits for the virtual instruments to meet, and a plain socket client."""

import math
import socket
import time

import numpy as np

from hilbench.sim.ports import Drive, Terminals


class JumpingClock:
    real = False

    def __init__(self):
        self.time = 100.0

    def now(self):
        return self.time

    def wait_until(self, moment):
        self.time = max(self.time, moment)


class WallClock:
    real = True
    now = staticmethod(time.perf_counter)

    def wait_until(self, moment):
        while (left := moment - self.now()) > 0:
            time.sleep(left)


class Resistor:
    def __init__(self, clock, ohms=1e6):
        self.clock, self.ohms = clock, ohms
        self.driven = Drive("open")
        self.overshoots = []
        self.apertures = []

    def drive(self, drive):
        self.driven = drive

    def overshoot(self, volts):
        self.overshoots.append(volts)

    def integrate(self, start, aperture):
        assert start + aperture <= self.clock.now() + 1e-9, "asked about the future"
        self.apertures.append(aperture)
        mode, level, limit = self.driven.mode, self.driven.level, self.driven.limit
        wanted = level / self.ohms if mode == "voltage" else level * self.ohms
        held = max(-limit, min(wanted, limit))
        amps = held if mode == "voltage" else held / self.ohms
        return Terminals(amps * self.ohms, amps, held != wanted)


class Square:
    """A square wave through a 10x probe. It rises at each whole period, from `begins` on."""

    def __init__(self, clock, high=3.0, hertz=1000.0):
        self.clock, self.high, self.hertz = clock, high, hertz
        self.begins = 0.0
        self.sampled = []

    def sample(self, start, interval, count):
        times = start + interval * np.arange(count)
        assert times[-1] <= self.clock.now() + 1e-9, "asked about the future"
        self.sampled.append((start, interval, count))
        phase = (times - self.begins) * self.hertz
        return np.where((phase >= 0) & (phase % 1 < 0.5), self.high / 10, 0.0)

    def find_edge(self, level, rising, start, stop):
        assert stop <= self.clock.now() + 1e-9, "asked about the future"
        if not 0 < level < self.high / 10:
            return None
        shift = 0 if rising else 0.5
        cycle = max(0, math.ceil((start - self.begins) * self.hertz - shift))
        edge = self.begins + (cycle + shift) / self.hertz
        return edge if edge <= stop else None


class Relays:
    def __init__(self, clock):
        self.clock = clock
        self.moves = []

    def set_relay(self, channel, closed):
        self.moves.append((channel, closed, self.clock.now()))


class Client:
    def __init__(self, endpoint):
        self.endpoint = endpoint
        self.socket = socket.create_connection(("127.0.0.1", endpoint.port), timeout=10)
        self.socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self.lines = self.socket.makefile("rb")

    def close(self):
        self.lines.close()
        self.socket.close()

    def write(self, message):
        self.socket.sendall(message.encode() + b"\n")

    def ask(self, message):
        self.write(message)
        return self.lines.readline().decode().removesuffix("\n")

    def do(self, *messages):
        """Send messages, and see that they are done and that none of them was answered."""
        for message in messages:
            self.write(message)
        assert "VIRTUAL" in self.ask("*IDN?")

    def numbers(self, message):
        return [float(n) for n in self.ask(message).replace(";", ",").replace("\t", ",").split(",")]

    def number(self, message):
        (value,) = self.numbers(message)
        return value

    def error(self):
        return int(self.ask(":SYST:ERR?").split(",")[0])

    def block(self, message, digits):
        self.write(message)
        assert self.lines.read(2) == b"#%d" % digits
        data = self.lines.read(int(self.lines.read(digits)))
        assert self.lines.read(1) == b"\n"
        return data
