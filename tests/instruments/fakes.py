"""Small circuits for the virtual instruments, and a scripted instrument."""

import contextlib
import socket
import threading

import numpy as np

from hilbench.sim.ports import Drive, SupplyOutput, Terminals


class JumpingClock:
    """The virtual instruments' clock and the drivers', in one."""

    real = False

    def __init__(self):
        self._now = 0.0

    def now(self):
        return self._now

    def wait_until(self, moment):
        self._now = max(self._now, moment)

    async def sleep(self, seconds):
        self._now += seconds


class Resistor:
    def __init__(self, ohms):
        self.ohms = ohms
        self.drives = [Drive("open")]
        self.overshoots = []
        self.apertures = []

    @property
    def now(self):
        return self.drives[-1]

    def drive(self, drive):
        self.drives.append(drive)

    def overshoot(self, volts):
        self.overshoots.append(self.now)

    def integrate(self, start, aperture):
        self.apertures.append(aperture)
        drive = self.now
        if drive.mode == "open":
            return Terminals(0.0, 0.0, False)
        gain = 1 / self.ohms if drive.mode == "voltage" else self.ohms
        wanted = drive.level * gain
        held = float(np.clip(wanted, -drive.limit, drive.limit))
        if drive.mode == "voltage":
            return Terminals(held * self.ohms, held, held != wanted)
        return Terminals(held, held / self.ohms, held != wanted)


class SupplyLoad:
    """A resistor on a supply's output. `held` is a voltage that something else keeps it at."""

    def __init__(self, ohms):
        self.ohms = ohms
        self.held = 0.0
        self.outputs = [SupplyOutput()]

    def set_output(self, output):
        self.outputs.append(output)

    def integrate(self, start, aperture):
        output = self.outputs[-1]
        if not output.on:
            return Terminals(self.held, 0.0, False)
        amps = min(output.level / self.ohms, output.limit)
        return Terminals(amps * self.ohms, amps, amps < output.level / self.ohms)


class SteadyCurrent:
    """A current through a meter."""

    def __init__(self, amps):
        self.amps = amps
        self.ohms = [np.inf]
        self.apertures = []

    def set_ohms(self, ohms):
        self.ohms.append(ohms)

    def integrate(self, start, aperture):
        self.apertures.append(aperture)
        return Terminals(self.amps * min(self.ohms[-1], 1e7), self.amps, False)


class Square:
    """A square wave behind a 10x probe. It rises at each whole period."""

    def __init__(self, low, high, hertz):
        self.low, self.high, self.hertz = low, high, hertz

    def sample(self, start, interval, count):
        phase = (start + interval * np.arange(count)) * self.hertz % 1
        return np.where(phase < 0.5, self.high, self.low) / 10

    def find_edge(self, level, rising, start, stop):
        if not self.low < level * 10 < self.high:
            return None
        shift = 0 if rising else 0.5
        edge = (np.ceil(start * self.hertz - shift) + shift) / self.hertz
        return float(edge) if edge <= stop else None


class Relays:
    def __init__(self):
        self.closed = set()
        self.moves = []

    def set_relay(self, channel, closed):
        if closed != (channel in self.closed):
            self.moves.append((channel, closed))
        (self.closed.add if closed else self.closed.discard)(channel)


class Scripted:
    """Answers each message from a table: text, bytes, or a function that is given the socket."""

    def __init__(self, replies):
        self.replies = replies
        self.heard = []
        self.connections = 0
        self._server = socket.create_server(("127.0.0.1", 0))
        self.port = self._server.getsockname()[1]
        threading.Thread(target=self._accept, daemon=True).start()

    def close(self):
        with contextlib.suppress(OSError):
            self._server.shutdown(socket.SHUT_RDWR)
        self._server.close()

    def _accept(self):
        with contextlib.suppress(OSError):
            while True:
                connection, _ = self._server.accept()
                self.connections += 1
                threading.Thread(target=self._serve, args=(connection,), daemon=True).start()

    def _serve(self, connection):
        with contextlib.suppress(OSError), connection, connection.makefile("rb") as lines:
            connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            for line in lines:
                message = line.decode().removesuffix("\n")
                self.heard.append(message)
                reply = self.replies.get(message)
                if callable(reply):
                    reply = reply(connection)
                if reply is not None:
                    connection.sendall(reply.encode() + b"\n" if isinstance(reply, str) else reply)
