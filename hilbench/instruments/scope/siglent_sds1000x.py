"""Siglent SDS1000X-E, after the commands of scopehal and libsigrok."""

import re

import numpy as np

from hilbench.instruments.link import Link, Session
from hilbench.instruments.registry import Family
from hilbench.instruments.roles import Trigger
from hilbench.instruments.scope.record import Block, Request, Window, transfer_seconds
from hilbench.instruments.scope.siglent import Siglent, signed_block
from hilbench.instruments.scpi_session import Expected
from hilbench.links.clock import Clock

_MODEL = r"^(?:\*IDN )?SIGLENT[^,]*,\s*SDS1\d\d([24])X-E"
_SHARED_DEPTHS = (("7K", 7_000), ("70K", 70_000), ("700K", 700_000))
_WHOLE_DEPTHS = (("14K", 14_000), ("140K", 140_000), ("1.4M", 1_400_000))
_LEAST_FILL = 0.8  # the sample rate has steps, so a record may not fill the memory
_CODES_A_DIVISION = 25


class Sds1000x(Siglent):
    gain_accuracy = 0.03
    _divisions = 14
    _timebase_names = ("TDIV", "TRDL")
    _run, _stop, _single = "TRMD AUTO", "STOP", "TRMD SINGLE"
    _force, _status, _depth_name = "FRTR", "SAST?", "MSIZ"
    _rate = 0.0  # samples a second in the last record

    def _defaults(self) -> list[str]:
        # A reset may keep a transfer that an earlier program thinned or cut.
        return ["ACQW SAMPLING", "WFSU SP,1,NP,0,FP,0"]

    def _usual_settings(self) -> dict[str, str | None]:
        usual = {"ATTN": None, "CPL": "D1M", "INVS": "OFF"}
        channels = range(1, self.channel_count + 1)
        own = {f"C{n}:{key}": value for n in channels for key, value in usual.items()}
        return {"ACQW": "SAMPLING", "TDIV": None, "MSIZ": None, **own}

    def _hide(self, channel: int) -> str:
        return f"C{channel}:TRA OFF"

    def _channel_settings(
        self, channel: int, ratio: float, scale: float, offset: float
    ) -> tuple[list[str], list[Expected]]:
        name = f"C{channel}"
        expected = [
            Expected(f"channel {channel}'s coupling", f"{name}:CPL", "D1M"),
            Expected(f"{name}:ATTN", f"{name}:ATTN", ratio),
            Expected(f"{name}:VDIV", f"{name}:VDIV", scale),
            Expected(f"{name}:OFST", f"{name}:OFST", offset, slack=scale / 20),
        ]
        return [f"{name}:TRA ON", *self._commands(expected)], expected

    def _trigger_settings(self, trigger: Trigger, slack: float) -> list[Expected]:
        name = f"C{trigger.channel}"
        return [
            Expected("the trigger's source", "TRSE", f"EDGE,SR,{name},HT,OFF"),
            Expected("the trigger's slope", f"{name}:TRSL", "POS" if trigger.rising else "NEG"),
            Expected("the trigger level", f"{name}:TRLV", trigger.level, slack=slack),
        ]

    def _depth(self, points: int, window: Window) -> tuple[str, int]:
        shared = any({first, first + 1} <= window.ratios.keys() for first in (1, 3))
        depths = _SHARED_DEPTHS if shared else _WHOLE_DEPTHS
        return next((each for each in depths if _LEAST_FILL * each[1] >= points), depths[-1])

    def _fetch(self, session: Session, channel: int, request: Request) -> Block:
        name = f"C{channel}"
        if self._known.get("rate of") != self._history.record:
            self._rate = session.number(self._scpi.peek(session, "SARA?"))
            self._known["rate of"] = self._history.record
        replies = self._scpi.ask(session, [], [f"{name}:VDIV?", f"{name}:OFST?"])
        scale, offset = map(session.number, replies)
        points = round(self._rate * self._length)
        data = session.query_block(f"{name}:WF? DAT2", extra=transfer_seconds(points))
        if not data or abs(len(data) - points) > points / 100:
            raise session.error(
                f"channel {channel} gave {len(data)} of {points} samples. "
                "Run the test again; if it persists, switch the scope off and on."
            )
        return signed_block(
            np.frombuffer(data, np.int8),
            request,
            interval=1 / self._rate,
            start=-request.lead * self._length,
            volts_a_code=scale / _CODES_A_DIVISION,
            offset=offset,
        )


async def _attach(link: Link, clock: Clock) -> Sds1000x:
    return Sds1000x(link, clock, int(re.findall(_MODEL, link.identity, re.IGNORECASE)[0]))


FAMILY = Family("Siglent SDS1000X-E", _MODEL, _attach)
