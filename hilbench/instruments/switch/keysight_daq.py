"""Keysight 34970A and DAQ970A mainframes, after the 34970A user's guide."""

import re
from collections.abc import Sequence

from hilbench.instruments.link import Link, Session
from hilbench.instruments.registry import Family
from hilbench.instruments.scpi_session import Scpi, packed
from hilbench.links.clock import Clock

# By the end of the card's name: 34908A and DAQM908A are both "908".
_CHANNELS: dict[str, Sequence[int]] = {
    "900": range(1, 21),
    "901": range(1, 21),
    "902": range(1, 17),
    "903": range(1, 21),
    "904": [10 * row + column for row in range(1, 5) for column in range(1, 9)],
    "908": range(1, 41),
}


class KeysightDaq:
    def __init__(self, link: Link) -> None:
        self._link = link
        self._scpi = Scpi()
        self._fitted: list[list[int]] | None = None

    async def open_all(self) -> None:
        def confirm(session: Session) -> None:
            # A card in a scan list would close only one channel at a time.
            self._scpi.ask(session, [":ROUT:SCAN (@)"], ["*OPC?"], extra=1.0)
            for card in self._cards(session):
                self._settle(session, [], dict.fromkeys(card, False))

        await self._link.make_safe(":ABOR;:SYST:CPON ALL", confirm)

    async def move(self, *, opening: Sequence[int], closing: Sequence[int]) -> None:
        def job(session: Session) -> None:
            fitted = {channel for card in self._cards(session) for channel in card}
            if missing := sorted({*opening, *closing} - fitted):
                raise session.error(
                    f"no card has relay {missing[0]}. Check slot {missing[0] // 100}, "
                    "and the relay numbers in the rig file."
                )
            # Each step is confirmed before the next, so a stuck relay cannot join two pins.
            for verb, channels in (("OPEN", opening), ("CLOS", closing)):
                if channels:
                    commands = [f":ROUT:{verb} {each}" for each in _lists(session, channels)]
                    self._settle(session, commands, dict.fromkeys(channels, verb == "CLOS"))

        if opening or closing:
            await self._link.run(job)

    def _cards(self, session: Session) -> list[list[int]]:
        """Return the channels of each relay card. Cards are changed only with the power off."""
        if self._fitted is None:
            # The 34970A calls its slots 100 to 300, and the DAQ970A 1 to 3.
            unit = 1 if "DAQ97" in session.identity.upper() else 100
            # Each goes alone: like *IDN?, a reply of free text must end its message.
            replies = {slot: session.query(f":SYST:CTYP? {slot * unit}") for slot in (1, 2, 3)}
            self._fitted = [
                [100 * slot + channel for channel in _CHANNELS[card[1]]]
                for slot, reply in replies.items()
                if (card := re.search(r",\s*(?:34|DAQM)(90[0-48])A", reply))
            ]
        return self._fitted

    def _settle(self, session: Session, commands: list[str], wanted: dict[int, bool]) -> None:
        queries = [f":ROUT:CLOS? {each}" for each in _lists(session, list(wanted))]
        reply = ",".join(self._scpi.ask(session, commands, ["*OPC?", *queries])[1:])
        states = [session.number(state) != 0 for state in reply.split(",")]
        if len(states) != len(wanted):
            raise session.garbled(reply)
        for (channel, closed), state in zip(wanted.items(), states, strict=True):
            if state != closed:
                raise session.error(
                    f"relay {channel} did not {'close' if closed else 'open'}. Check its card; "
                    "a 40-channel multiplexer closes only one channel at a time."
                )


def _lists(session: Session, channels: Sequence[int]) -> list[str]:
    """Return channel lists that are short enough for the link."""
    room = session.longest_message - len(":ROUT:CLOS? (@)")
    return [f"(@{','.join(each)})" for each in packed([str(n) for n in channels], room)]


async def _attach(link: Link, clock: Clock) -> KeysightDaq:
    return KeysightDaq(link)


FAMILY = Family(
    "Keysight 34970A, 34972A, DAQ970A, DAQ973A",
    r"^(Keysight|Agilent|HEWLETT)[^,]*,\s*(3497[02]A|DAQ97[03]A)\b",
    _attach,
)
