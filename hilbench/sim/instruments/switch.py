"""Keysight DAQ970A. Commands: the ROUTe and SYSTem chapters of the 34970A/34972A guides."""

from collections.abc import Mapping

from hilbench.sim.instruments.scpi import Instrument
from hilbench.sim.instruments.syntax import CommandError, block, channel_list
from hilbench.sim.instruments.traits import Traits
from hilbench.sim.ports import Clock, RelayPort

# The figure of the related 34931A armature card; none was found for these.
RELAY_SECONDS = 4e-3
MULTIPLEXER = "DAQM908A"
CARD_CHANNELS = {MULTIPLEXER: 40, "DAQM903A": 20}
SLOTS = (1, 2, 3)


class Daq970(Instrument):
    IDN = "Keysight Technologies,DAQ970A,{},A.03.01"
    serial_terminator = "\r\n"  # as a 34970A; the DAQ970A has no serial port of its own

    def __init__(
        self, cards: Mapping[int, str], port: RelayPort, clock: Clock, traits: Traits, idn: str
    ) -> None:
        for slot, card in cards.items():
            if slot not in SLOTS or card not in CARD_CHANNELS:
                known = " or ".join(CARD_CHANNELS)
                raise ValueError(f"Cannot fit {card} in slot {slot}: slots 1 to 3 take {known}.")
        super().__init__(clock, traits, idn)
        # A pyvisa user saw this on a 34461A. That a DAQ970A shares it is an assumption.
        self.ignores_timeout = traits.has("ignores a VXI-11 timeout")
        self.channels = [
            100 * slot + number
            for slot, card in cards.items()
            for number in range(1, CARD_CHANNELS[card] + 1)
        ]
        self._cards = dict(cards)
        self._port = port
        self._closed: set[int] = set()
        self._scan: list[int] = []
        self._busy_until = 0.0

        listed = self._channels
        self.on(":ROUTe:CLOSe", self._close, listed)
        self.on(":ROUTe:CLOSe:EXCLusive", lambda these: self._close(these, alone=True), listed)
        self.on(":ROUTe:OPEN", lambda these: self._move(set(these), closed=False), listed)
        self.on(":ROUTe:CLOSe?", lambda these: self._states(these, closed=True), listed)
        self.on(":ROUTe:OPEN?", lambda these: self._states(these, closed=False), listed)
        self.on(":ROUTe:DONE?", self.complete)
        self.setting(":ROUTe:SCAN", listed, self._scan_list, self._set_scan)
        self.on(":ROUTe:SCAN:SIZE?", lambda: f"{len(self._scan):+d}")
        self.on(":SYSTem:CPON", self._reset_card, str)
        self.on(":SYSTem:CTYPe?", self._card_type, str)
        self.on(":SYSTem:PRESet", lambda: self._reset_card("ALL"))
        self.on(":ABORt", lambda: None)  # scans never start: there is no internal DMM

    def reset(self) -> None:
        super().reset()
        self._scan = []
        self._reset_card("ALL")

    def complete(self) -> bool:
        self.clock.wait_until(self._busy_until)
        return True

    def _channels(self, text: str) -> list[int]:
        channels = channel_list(text)
        for channel in channels:
            slot, number = divmod(channel, 100)
            if slot not in self._cards:
                raise CommandError(111, "Channel list: slot number out of range")
            if not 1 <= number <= CARD_CHANNELS[self._cards[slot]]:
                raise CommandError(112, "Channel list: channel number out of range")
        return channels

    def _move(self, channels: set[int], closed: bool) -> None:
        moving = channels - self._closed if closed else channels & self._closed
        if moving:
            self.complete()  # break before make
            for channel in sorted(moving):
                self._port.set_relay(channel, closed)
            self._closed ^= moving
            self._busy_until = self.clock.now() + RELAY_SECONDS

    def _close(self, channels: list[int], alone: bool = False) -> None:
        # The single-ended multiplexer holds one channel at a time: the last one named.
        last = {c // 100: c for c in channels if self._cards[c // 100] == MULTIPLEXER}
        wanted = {c for c in channels if last.get(c // 100, c) == c}
        cleared = {c // 100 for c in channels} if alone else set(last)
        self._move({c for c in self._closed - wanted if c // 100 in cleared}, closed=False)
        self._move(wanted, closed=True)

    def _states(self, channels: list[int], closed: bool) -> str:
        return self.join(*((channel in self._closed) == closed for channel in channels))

    def _set_scan(self, channels: list[int]) -> None:
        if any(self._cards[channel // 100] != MULTIPLEXER for channel in channels):
            raise CommandError(305, "Not able to perform requested operation")
        self._scan = sorted(set(channels))
        for slot in {channel // 100 for channel in channels}:
            self._reset_card(str(slot))

    def _scan_list(self) -> bytes:
        text = f"(@{','.join(map(str, self._scan))})".encode()
        return block(text, len(str(len(text))))

    @staticmethod
    def _slot(text: str) -> int:
        """The DAQ970A numbers its slots 1 to 3, and also takes the 34970A's 100 to 300."""
        for slot in SLOTS:
            if text in (str(slot), str(slot * 100)):
                return slot
        raise CommandError(-224)

    def _reset_card(self, text: str) -> None:
        slots = SLOTS if text.upper() == "ALL" else (self._slot(text),)
        self._move({channel for channel in self._closed if channel // 100 in slots}, closed=False)

    def _card_type(self, text: str) -> str:
        card = self._cards.get(self._slot(text))
        return f"Keysight Technologies,{card},0,1.0" if card else "Keysight Technologies,0,0,0"
