"""These clocks keep the rig's time, at the fast pace or the real one."""

import threading
import time


class FastClock:
    """This clock stands still until somebody waits, so a slow host never hides a missing wait."""

    real = False

    def __init__(self) -> None:
        self._now = 0.0
        self._lock = threading.Lock()

    def now(self) -> float:
        return self._now

    def wait_until(self, moment: float) -> None:
        with self._lock:
            self._now = max(self._now, moment)


class RealClock:
    """This clock follows wall time."""

    real = True

    def __init__(self) -> None:
        self._origin = time.perf_counter()

    def now(self) -> float:
        return time.perf_counter() - self._origin

    def wait_until(self, moment: float) -> None:
        while (left := moment - self.now()) > 0:
            time.sleep(left)
