"""Hooks that ask an MES before each unit, and post each run to it as JSON over HTTP.

    MES_URL=http://127.0.0.1:8000 hilbench line --rig rig.toml --hooks mes_hooks.py

Change the two paths and the JSON to suit your MES.
"""

import json
import os
import urllib.request
from typing import Any

MES_URL = os.environ["MES_URL"].rstrip("/")
ALLOW_TIMEOUT = 3  # seconds; with no answer by then, the unit is refused
SEND_TIMEOUT = 20  # seconds; with no answer by then, the run is sent again later


def allow_unit(unit: dict[str, Any]) -> bool | str:
    """Return True to test the unit, or else the reason, which the operator sees."""
    answer = json.loads(_post("/allow", unit))
    return answer["allowed"] is True or answer.get("reason", "no reason was given")


def send_run(run: dict[str, Any]) -> None:
    """Raise if the MES has not taken the run. It may come twice, so the MES must check its id."""
    _post("/runs", run, {"Idempotency-Key": run["id"]})


def _post(path: str, body: dict[str, Any], headers: dict[str, str] | None = None) -> bytes:
    headers = {"Content-Type": "application/json", **(headers or {})}
    request = urllib.request.Request(MES_URL + path, json.dumps(body).encode(), headers)
    with urllib.request.urlopen(request, timeout=SEND_TIMEOUT) as reply:  # raises on 4xx and 5xx
        if reply.url != request.full_url:
            # urllib follows a redirect without the body, so a login page would look like success.
            raise RuntimeError(f"The MES redirects to {reply.url}. Check MES_URL and the login.")
        return bytes(reply.read())
