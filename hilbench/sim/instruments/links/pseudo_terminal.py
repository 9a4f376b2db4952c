"""The instrument's end of a POSIX pseudo-terminal, which a host opens as a serial port."""

import os
import select
import sys

if sys.platform != "win32":
    import termios
    import tty

BAUD_RATES = (300, 600, 1200, 2400, 4800, 9600, 19200, 38400, 57600, 115200)
FACTORY_BAUD = 9600  # 2400 user's manual, page 14-14


class PseudoTerminal:
    """Opens a new terminal at `path`. Raises ValueError on Windows, which has none."""

    path: str
    _near: int
    _far: int
    _wake: int
    _woken: int

    def __init__(self) -> None:
        if sys.platform == "win32":
            raise ValueError(
                "A virtual serial link needs a pseudo-terminal, which Windows does not have. "
                "Use the link 'socket' or 'vxi11'."
            )
        else:  # noqa: RET506 (mypy skips a platform's branch only in this form)
            # The far end stays open here too, or reads would fail while no host has it open.
            self._near, self._far = os.openpty()
            self._woken, self._wake = os.pipe()
            self.path = os.ttyname(self._far)
            tty.setraw(self._far)
            os.set_blocking(self._near, False)

    def host_settings(self) -> tuple[int, bool]:
        """Return the baud rate that the host has set, and whether it obeys XON and XOFF."""
        if sys.platform != "win32":
            input_flags, _, _, _, _, speed, _ = termios.tcgetattr(self._far)
            rates = {getattr(termios, f"B{baud}"): baud for baud in BAUD_RATES}
            return rates.get(speed, FACTORY_BAUD), bool(input_flags & termios.IXON)
        return FACTORY_BAUD, False

    def read(self, timeout: float | None) -> bytes:
        """Return what arrives within `timeout` seconds. Raises EOFError after `interrupt`."""
        ready, _, _ = select.select([self._near, self._woken], [], [], timeout)
        if self._woken in ready:
            raise EOFError
        return os.read(self._near, 4096) if ready else b""

    def write(self, data: bytes) -> None:
        """Send all of the data. Raises EOFError after `interrupt`."""
        rest = memoryview(data)
        while rest:
            if select.select([self._woken], [self._near], [])[0]:
                raise EOFError
            rest = rest[os.write(self._near, rest) :]

    def interrupt(self) -> None:
        """End the reads and writes of another thread. Call it once."""
        os.close(self._wake)

    def close(self) -> None:
        """Remove the terminal."""
        for descriptor in (self._near, self._far, self._woken):
            os.close(descriptor)
