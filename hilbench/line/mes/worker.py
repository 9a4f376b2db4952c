"""The process that runs a user's hooks file. It reads calls and writes replies as JSON lines.

It is run as a script, and imports nothing of hilbench, so that it starts quickly.
"""

import asyncio
import importlib.machinery
import importlib.util
import inspect
import json
import os
import queue
import signal
import sys
import threading
import traceback
from pathlib import Path
from types import ModuleType
from typing import Any, BinaryIO


def main(path: Path) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the line decides when its hooks end
    calls, replies = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)  # what a hook prints must not be taken for a reply
    waiting: queue.SimpleQueue[bytes] = queue.SimpleQueue()
    threading.Thread(target=_read, args=(calls, waiting), daemon=True).start()

    def send(**reply: object) -> None:
        replies.write(json.dumps(reply).encode() + b"\n")
        replies.flush()

    try:
        module = _load(path)
    except BaseException as error:
        send(error=_described(error, path))
        os._exit(1)
    send(value={name: _kind(value) for name, value in vars(module).items()})
    while True:
        name, argument = json.loads(waiting.get())
        try:
            value = getattr(module, name)(argument)
            value = asyncio.run(_awaited(value)) if inspect.isawaitable(value) else value
            send(value=value if isinstance(value, bool | str | None) else {"": repr(value)[:200]})
        except BaseException as error:
            send(error=_described(error, path))


def _read(calls: BinaryIO, waiting: "queue.SimpleQueue[bytes]") -> None:
    """End with the line, however it ends, and even if a hook hangs."""
    for call in calls:
        waiting.put(call)
    os._exit(0)


def _load(path: Path) -> ModuleType:
    sys.path.insert(0, str(path.parent))
    loader = importlib.machinery.SourceFileLoader("hilbench_hooks", str(path))
    spec = importlib.util.spec_from_loader(loader.name, loader)
    assert spec
    module = sys.modules[loader.name] = importlib.util.module_from_spec(spec)
    exec(compile(path.read_bytes(), path, "exec"), vars(module))
    return module


def _kind(value: Any) -> str | float:
    """Return a number as it is, and say of anything else whether it can be a hook."""
    if type(value) in (int, float):
        return float(value)
    if not callable(value):
        return "other"
    if inspect.isgeneratorfunction(value) or inspect.isasyncgenfunction(value):
        return "unfit"
    try:
        inspect.signature(value).bind(None)
    except (TypeError, ValueError):
        return "unfit"
    return "function"


async def _awaited(value: Any) -> Any:
    return await value


def _described(error: BaseException, path: Path) -> str:
    frames = traceback.extract_tb(error.__traceback__)
    lines = [frame.lineno for frame in frames if frame.filename == str(path)]
    where = f" ({path.name}, line {lines[-1]})" if lines else ""
    return f"{type(error).__name__}: {str(error)[:500]}{where}"


if __name__ == "__main__":
    main(Path(sys.argv[1]))
