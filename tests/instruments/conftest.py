from contextlib import AsyncExitStack

import pytest

from hilbench.instruments.registry import connect
from hilbench.links.journal import Journal
from hilbench.sim import instruments as virtual
from tests.instruments.fakes import JumpingClock, Scripted


class Lab:
    """Starts instruments on loopback, connects to them, and clears up."""

    def __init__(self, stack):
        self.clock = JumpingClock()
        self.journal = Journal()
        self.endpoint = None
        self._stack = stack

    async def connect(self, timeout=2.0):  # noqa: ASYNC109
        instrument = await connect(
            "unit",
            f"TCPIP::127.0.0.1::{self.endpoint.port}::SOCKET",
            timeout=timeout,
            library="@py",
            clock=self.clock,
            journal=self.journal,
        )
        self._stack.push_async_callback(instrument.close)
        return instrument

    def scripted(self, replies):
        return self._keep(Scripted(replies))

    def smu(self, model, loads, **options):
        return self._serve(virtual.serve_smu, model, loads[: virtual.SMU_CHANNELS[model]], options)

    def supply(self, model, loads, **options):
        return self._serve(virtual.serve_supply, model, loads, options)

    def dmm(self, model, circuit, **options):
        return self._serve(virtual.serve_dmm, model, circuit, options)

    def scope(self, model, signals, **options):
        return self._serve(virtual.serve_scope, model, signals, options)

    def switch(self, cards, relays, **options):
        return self._serve(virtual.serve_switch, cards, relays, options)

    def _serve(self, serve, kind, ports, options):
        options = {"serial": "VIRTUAL1", "seed": 1, **options}
        return self._keep(serve(kind, ports, self.clock, **options))

    def _keep(self, endpoint):
        self.endpoint = endpoint
        self._stack.callback(endpoint.close)
        return endpoint


@pytest.fixture
async def lab():
    async with AsyncExitStack() as stack:
        yield Lab(stack)
