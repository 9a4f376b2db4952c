from contextlib import ExitStack, closing

import pytest
import pyvisa

from hilbench.sim.instruments import SMU_CHANNELS, serve_scope, serve_smu, serve_switch
from hilbench.sim.instruments.traits import Traits
from tests.sim.instruments.fakes import Client, JumpingClock, Relays, Resistor, Square


class Lab:
    """Serves instruments on fake circuits, and closes them after the test."""

    def __init__(self, stack):
        self.clock = JumpingClock()
        self._stack = stack

    def connect(self, endpoint):
        """A plain client for a socket, and pyvisa for the other links."""
        if endpoint.resource.endswith("SOCKET"):
            return self._stack.enter_context(closing(Client(endpoint)))
        visa = pyvisa.ResourceManager("@py").open_resource(
            endpoint.resource, read_termination=endpoint.terminator, write_termination="\n"
        )
        visa.endpoint = endpoint
        return self._stack.enter_context(visa)

    def _serve(self, serve, model, ports, seed=1, **options):
        endpoint = serve(model, ports, self.clock, serial="VIRTUAL1", seed=seed, **options)
        self._stack.callback(endpoint.close)
        return self.connect(endpoint), ports

    def smu(self, model, ohms=1e6, **options):
        loads = [Resistor(self.clock, ohms) for _ in range(SMU_CHANNELS[model])]
        client, _ = self._serve(serve_smu, model, loads, **options)
        return client, *loads

    def scope(self, model, channels=4, **options):
        waves = [Square(self.clock) for _ in range(channels)]
        return self._serve(serve_scope, model, waves, **options)

    def switch(self, **options):
        cards = {1: "DAQM908A", 2: "DAQM908A", 3: "DAQM903A"}
        return self._serve(serve_switch, cards, Relays(self.clock), **options)

    def wait(self, seconds):
        self.clock.wait_until(self.clock.now() + seconds)


@pytest.fixture
def lab():
    with ExitStack() as stack:
        yield Lab(stack)


@pytest.fixture
def quirks(monkeypatch):
    """The set of seeded quirks that instruments in the field have. None is left used."""
    chosen = set()
    monkeypatch.setattr(Traits, "has", lambda self, quirk, share=0: self.field and quirk in chosen)
    return chosen
