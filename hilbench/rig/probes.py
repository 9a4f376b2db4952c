"""Captures by pin name, with each channel's own offset taken out."""

import time
from collections.abc import Awaitable, Callable, Sequence
from dataclasses import replace

from hilbench.errors import RigError, UsageError
from hilbench.instruments.roles import Scope, Trigger
from hilbench.rig.relays import RelayRouter
from hilbench.rig.wiring import Wiring
from hilbench.signals.trace import Trace

# One window for every supply, so that one zero serves. It leaves room for switching spikes.
WINDOW = (-1.0, 6.5)
_WORST_OFFSET = 0.4
_ZERO_LIFE = 15 * 60  # a scope's offset drifts as it warms


class Probes:
    def __init__(self, scope: Scope, wiring: Wiring, router: RelayRouter) -> None:
        self._scope = scope
        self._wiring = wiring
        self._router = router
        self._zeros: dict[int, float] = {}
        self._zeroed_at = 0.0
        self.gain_accuracy = scope.gain_accuracy
        self.timebase_accuracy = scope.timebase_accuracy

    async def prepare(self) -> None:
        ratios = {probe.channel: probe.ratio for probe in self._wiring.file.probes}
        if max(ratios) > self._scope.channel_count:
            raise UsageError(
                f"The rig file puts a probe on channel {max(ratios)}, but the scope has "
                f"{self._scope.channel_count}. Correct [[probes]]."
            )
        await self._scope.prepare(ratios, *WINDOW)

    async def zero(self) -> None:
        """With the part unpowered, so that every probe sees 0 V."""
        if self._zeros and time.monotonic() - self._zeroed_at < _ZERO_LIFE:
            return
        channels = [probe.channel for probe in self._wiring.file.probes]
        async with self._router.holding():
            await self._scope.arm(0.02, 5000)
            await self._scope.finish()
            traces = await self._scope.read(channels)
        zeros = {n: float(trace.volts.mean()) for n, trace in zip(channels, traces, strict=True)}
        for channel, trace in zip(channels, traces, strict=True):
            if abs(zeros[channel]) + float(trace.volts.std()) > _WORST_OFFSET:
                raise RigError(
                    f"Scope channel {channel} reads {zeros[channel]:.2f} V with the part "
                    "unpowered. Check its probe and ground, and that nothing else feeds the part."
                )
        self._zeros, self._zeroed_at = zeros, time.monotonic()

    async def capture(
        self,
        pins: Sequence[str],
        duration: float,
        points: int,
        *,
        stimulus: Callable[[], Awaitable[object]] | None = None,
        falling: float = 0.0,
    ) -> dict[str, Trace]:
        """With a `stimulus`, the record starts where the first pin falls through `falling`."""
        routes = [self._wiring.route(pin) for pin in pins]
        channels = [route.channel for route in routes]
        if len(set(channels)) < len(channels):
            raise UsageError(f"{', '.join(pins)} share a scope channel. Capture them apart.")
        async with self._router.holding(relay for route in routes for relay in route.relays):
            trigger = Trigger(channels[0], falling, rising=False) if stimulus else None
            await self._scope.arm(duration, points, trigger)
            if stimulus:
                await stimulus()
            await self._scope.finish()
            traces = await self._scope.read(channels)
        for pin, channel, trace in zip(pins, channels, traces, strict=True):
            if trace.clipped:
                raise RigError(
                    f"{pin} runs off the screen on scope channel {channel}, further than any "
                    "supply could drive it. Check that the probe's ratio is the rig file's."
                )
        return {
            pin: replace(trace, volts=trace.volts - self._zeros[channel])
            for pin, channel, trace in zip(pins, channels, traces, strict=True)
        }
