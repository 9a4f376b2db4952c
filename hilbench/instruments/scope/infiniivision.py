"""Keysight InfiniiVision X-Series, after the 2000 X and 4000 X programmer's guides."""

import re

import numpy as np

from hilbench.instruments.link import Link, Session
from hilbench.instruments.registry import Family
from hilbench.instruments.scope.acquisition import Recorder, one_two_five
from hilbench.instruments.scope.record import (
    Block,
    Request,
    Window,
    parse_preamble,
    transfer_seconds,
)
from hilbench.instruments.scpi_session import Scpi
from hilbench.links.clock import Clock

_MODEL = r"^(?:KEYSIGHT|AGILENT)[^,]*,\s*(?:[DM]SO|EDU)-?X ?[1-4]\d\d([24])"
_RUNNING = 1 << 3  # in the operation status condition register
_BYTE = 0
_HOLE, _CLIPPED_LOW, _CLIPPED_HIGH = 0, 1, 255


class InfiniiVision(Recorder):
    gain_accuracy = 0.03
    timebase_accuracy = 50e-6
    _divisions = 10
    _fine_timebase = True
    _thins = True
    _offset_sign = 1
    _timebase_names = (":TIM:SCAL", ":TIM:POS")
    _edge_prefix = ":TRIG"

    def _defaults(self) -> list[str]:
        return [
            ":STOP",
            ":TIM:MODE MAIN",
            ":TIM:REF CENT",
            ":ACQ:TYPE NORM",
            ":TRIG:MODE EDGE",
            ":WAV:FORM BYTE",
            ":WAV:UNS 1",
        ]

    def _start(self, session: Session, request: Request, window: Window) -> None:
        # Reading the arm and trigger events clears them.
        self._scpi.ask(session, [":STOP"], ["*OPC?", ":AER?", ":TER?"])
        if self._needs_timebase(request):
            self._set_timebase(session, request)
        self._set_trigger(session, request, window)
        session.write(":SING")

    def _is_armed(self, session: Session, request: Request) -> bool:
        [armed] = self._scpi.ask(session, [], [":AER?"])
        if not session.number(armed):
            return False
        if not request.trigger:
            # A single acquisition never triggers by itself, whatever the sweep mode.
            self._scpi.ask(session, [":TRIG:FORC"], [], extra=self._length)
        return True

    def _is_done(self, session: Session, request: Request) -> bool:
        [condition] = self._scpi.ask(session, [], [":OPER:COND?"])
        if int(session.number(condition)) & _RUNNING:
            return False
        if request.trigger and not session.number(session.query(":TER?")):
            raise session.error("it stopped with no trigger. Check that nobody is operating it.")
        return True

    def _fetch(self, session: Session, channel: int, request: Request) -> Block:
        points = int(one_two_five(max(request.points, 500)))
        select = [f":WAV:SOUR CHAN{channel}", ":WAV:POIN:MODE RAW", f":WAV:POIN {points}"]
        [reply] = self._scpi.ask(session, select, [":WAV:PRE?"])
        if reply == "+0":  # A DSO-X 2022A sometimes has no preamble at the first asking.
            [reply] = self._scpi.ask(session, [], [":WAV:PRE?"])
        preamble = parse_preamble(session, reply, _BYTE)
        data = session.query_block(":WAV:DATA?", extra=transfer_seconds(points))
        codes = np.frombuffer(data, np.uint8)
        filled = np.count_nonzero(codes != _HOLE)
        if not filled or not filled == len(codes) == preamble.points:
            raise session.error(
                f"channel {channel} gave {filled} of {preamble.points:.0f} samples. "
                "Run the test again; if it persists, switch the scope off and on."
            )
        # The origin is in volts.
        zero = preamble.y_origin - preamble.y_reference * preamble.y_increment
        return Block(codes, preamble, zero, (_CLIPPED_LOW, _CLIPPED_HIGH))


async def _attach(link: Link, clock: Clock) -> InfiniiVision:
    channels = int(re.findall(_MODEL, link.identity, re.IGNORECASE)[0])
    return InfiniiVision(link, clock, Scpi(), channels)


FAMILY = Family("Keysight InfiniiVision 1000 X to 4000 X", _MODEL, _attach)
