"""The line's side of the MES: it asks before a unit, and sends each run afterwards."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from hilbench.line.mes.hooks import ALLOW, SEND, Stopped, load_hooks, why_refused
from hilbench.line.mes.sender import Sender
from hilbench.results.store import Store


class Mes:
    """With no hooks file, it allows every unit and sends nothing."""

    def __init__(self, hooks_file: Path | None) -> None:
        self._hooks = load_hooks(hooks_file) if hooks_file else {}
        self._sender: Sender | None = None

    def start(self, store: Store, show: Callable[[int, str], None]) -> None:
        if hook := self._hooks.get(SEND):
            store.queues_runs = True
            self._sender = Sender(hook, store.path.parent, show)

    def why_refused(self, unit: Mapping[str, Any], stopped: Stopped) -> str:
        """Return "" if the unit may be tested."""
        hook = self._hooks.get(ALLOW)
        return why_refused(hook, unit, stopped) if hook else ""

    def send_waiting(self) -> None:
        """Have the stored runs sent, and return at once."""
        if self._sender:
            self._sender.wake()

    def finish_sending(self, interrupted: Stopped) -> None:
        if sender := self._sender:
            self._sender = None
            sender.close(interrupted)

    def close(self) -> None:
        self.finish_sending(lambda: True)
        for hook in self._hooks.values():
            hook.close()
