"""Holds each pin's top and bottom level against those of the other pins on its scope channel.

Every output switches between the same rails, and one channel has one gain and one offset. So a
pin that differs from the others there is weak, leaky or shifted, by less than the scope's accuracy.
"""

import math
import statistics
from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np

from hilbench.bench.measure.lcd_capture import PinView
from hilbench.signals.shape import Floats

_FEWEST_PINS = 4  # on one channel, for a median that two faulty pins cannot move far


@dataclass(frozen=True)
class Look:
    """One pin in one scene. `ideal` is the table that it should show."""

    pin: str
    channel: int
    view: PinView
    ideal: Floats


@dataclass(frozen=True)
class Rails:
    """A pin's lowest level and its swing, in volts, with the swing's standard uncertainty."""

    channel: int
    bottom: float
    span: float
    noise: float = 0.0

    @property
    def middle(self) -> float:
        return self.bottom + self.span / 2

    def loss_against(self, usual: "Rails") -> tuple[float, float]:
        """Return the share of the usual swing that this lacks, and its standard uncertainty."""
        return 1 - self.span / usual.span, math.hypot(self.noise, usual.noise) / usual.span


def rails_of(looks: Iterable[Look]) -> dict[str, Rails]:
    """Return the rails of each pin that should reach them in some of these looks."""
    by_pin = defaultdict(list)
    for look in looks:
        if look.ideal.max() == 1:
            by_pin[look.pin].append(look)
    found = {}
    for pin, own in by_pin.items():
        volts = np.concatenate([look.view.steps.volts for look in own])
        ideal = np.concatenate([look.ideal for look in own])
        bottom, top = (float(volts[ideal == share].mean()) for share in (0, 1))
        noise = max(look.view.steps.noise for look in own) * math.sqrt(2 / np.sum(ideal == 1))
        found[pin] = Rails(own[0].channel, bottom, top - bottom, noise)
    return found


def common_rails(rails: Mapping[str, Rails]) -> dict[int, Rails]:
    """Return the median rails of each channel that has enough pins."""
    by_channel = defaultdict(list)
    for each in rails.values():
        by_channel[each.channel].append(each)
    found = {}
    for channel, pins in by_channel.items():
        span = statistics.median(pin.span for pin in pins)
        # A channel on which most pins are dead shows no rails.
        if len(pins) >= _FEWEST_PINS and span > 0.5:
            found[channel] = Rails(channel, statistics.median(pin.bottom for pin in pins), span)
    return found


def against_common(rails: Mapping[str, Rails]) -> dict[str, tuple[Rails, Rails]]:
    """Return each pin's rails with its channel's, where the channel has any."""
    common = common_rails(rails)
    return {pin: (own, common[own.channel]) for pin, own in rails.items() if own.channel in common}


def swing_losses(rails: Mapping[str, Rails]) -> dict[str, tuple[float, float]]:
    """Return each pin's loss against its channel's median, with its standard uncertainty."""
    return {pin: own.loss_against(usual) for pin, (own, usual) in against_common(rails).items()}


def is_doubtful(loss: float, noise: float, resolved: float) -> bool:
    """Return whether a pin needs a closer look. The limit is half of the loss to be `resolved`."""
    may_be_faulty, may_fail_guarded = resolved - 4 * noise, resolved / 2 - 2 * noise
    surely_over = max(resolved / 2 + 6 * noise, may_be_faulty)
    return min(may_be_faulty, may_fail_guarded) < loss < surely_over


def control_pins(rails: Mapping[str, Rails], resolved: float) -> dict[int, str]:
    """Return each channel's most typical SEG, among those that are surely sound."""
    sound = {
        pin: abs(loss)
        for pin, (loss, noise) in swing_losses(rails).items()
        if pin.startswith("SEG") and loss < resolved / 2 and not is_doubtful(loss, noise, resolved)
    }
    return {rails[pin].channel: pin for pin in sorted(sound, key=sound.__getitem__, reverse=True)}
