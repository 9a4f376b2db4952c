"""Siglent SDS800X HD, after the commands of scopehal and PyMeasure."""

import re
import struct

import numpy as np

from hilbench.instruments.link import Link, Session
from hilbench.instruments.registry import Family
from hilbench.instruments.roles import Trigger
from hilbench.instruments.scope.record import Block, Request, Window, transfer_seconds
from hilbench.instruments.scope.siglent import Siglent, signed_block
from hilbench.instruments.scpi_session import Expected
from hilbench.links.clock import Clock

_MODEL = r"^SIGLENT[^,]*,\s*SDS8\d([24])X ?HD"
_DEPTHS = (("10k", 10_000), ("100k", 100_000), ("1M", 1_000_000))
_DESCRIPTOR_BYTES = 346
_WORD = 1


class Sds800x(Siglent):
    gain_accuracy = 0.015
    _divisions = 10
    _timebase_names = (":TIM:SCAL", ":TIM:DEL")
    _run, _stop, _single = ":TRIG:MODE AUTO", ":TRIG:STOP", ":TRIG:MODE SING"
    _force, _status, _depth_name = ":TRIG:MODE FTRIG", ":TRIG:STAT?", ":ACQ:MDEP"

    def _defaults(self) -> list[str]:
        transfer = [":WAV:WIDT WORD", ":WAV:STAR 0", ":WAV:INT 1", ":WAV:POIN 0"]
        return [self._run, ":ACQ:MMAN FMD", ":ACQ:TYPE NORM", ":TRIG:TYPE EDGE", *transfer]

    def _usual_settings(self) -> dict[str, str | None]:
        usual = {"PROB": None, "COUP": "DC", "INV": "OFF"}
        channels = range(1, self.channel_count + 1)
        own = {f":CHAN{n}:{key}": value for n in channels for key, value in usual.items()}
        return {":TIM:SCAL": None, ":ACQ:MDEP": None, **own}

    def _hide(self, channel: int) -> str:
        return f":CHAN{channel}:SWIT OFF"

    def _channel_settings(
        self, channel: int, ratio: float, scale: float, offset: float
    ) -> tuple[list[str], list[Expected]]:
        commands, expected = super()._channel_settings(channel, ratio, scale, offset)
        # It drops the scale and the offset of a channel that is off.
        first = [f":CHAN{channel}:SWIT ON", f":CHAN{channel}:PROB VAL,{ratio:g}"]
        return first + [each for each in commands[1:] if ":PROB" not in each], expected

    def _trigger_settings(self, trigger: Trigger, slack: float) -> list[Expected]:
        slope = "RISING" if trigger.rising else "FALLING"
        return [
            Expected("the trigger's source", ":TRIG:EDGE:SOUR", f"C{trigger.channel}"),
            Expected("the trigger's slope", ":TRIG:EDGE:SLOP", slope),
            Expected("the trigger level", ":TRIG:EDGE:LEV", trigger.level, slack=slack),
        ]

    def _depth(self, points: int, window: Window) -> tuple[str, int]:
        return next((each for each in _DEPTHS if each[1] >= 0.95 * points), _DEPTHS[-1])

    def _fetch(self, session: Session, channel: int, request: Request) -> Block:
        session.write(f":WAV:SOUR C{channel}")
        descriptor = session.query_block(":WAV:PRE?")
        if len(descriptor) < _DESCRIPTOR_BYTES:
            raise session.garbled(repr(descriptor))

        def field(kind: str, at: int) -> float:
            return float(struct.unpack_from(f"<{kind}", descriptor, at)[0])

        points, interval, probe = int(field("i", 116)), field("f", 176), field("f", 328)
        codes_a_division = field("f", 164)
        if field("h", 32) != _WORD or not min(points, interval, probe, codes_a_division) > 0:
            raise session.error("the waveform descriptor is not valid. Run the test again.")
        if field("h", 344) != channel - 1:
            raise session.error(f"it sends another channel for {channel}. Run the test again.")
        data = session.query_block(":WAV:DATA?", extra=transfer_seconds(2 * points))
        if len(data) != 2 * points:
            raise session.error(
                f"channel {channel} gave {len(data)} of {2 * points} bytes. "
                "Run the test again; if it persists, switch the scope off and on."
            )
        return signed_block(
            np.frombuffer(data, "<i2"),
            request,
            interval=interval,
            start=field("d", 180) - self._length / 2,
            volts_a_code=probe * field("f", 156) / codes_a_division,
            offset=probe * field("f", 160),
            step=16,  # twelve bits in sixteen
        )


async def _attach(link: Link, clock: Clock) -> Sds800x:
    return Sds800x(link, clock, int(re.findall(_MODEL, link.identity, re.IGNORECASE)[0]))


FAMILY = Family("Siglent SDS800X HD", _MODEL, _attach)
