"""The runs that the MES has yet to take. Each is queued in the transaction that stores it."""

from datetime import UTC, datetime
from typing import TYPE_CHECKING, NamedTuple

import sqlalchemy as sa

from hilbench.results.store.schema import outbox, runs

if TYPE_CHECKING:
    from hilbench.results.store.local import Store

_DESTINATION = "mes"


class Waiting(NamedTuple):
    id: int
    run_id: str
    event: str  # "run" or "void"


def queue_run(connection: sa.Connection, run_id: str) -> None:
    """Queue a run as it begins, so that one whose process is killed is sent too."""
    _queue(connection, run_id, "run")


def queue_void(connection: sa.Connection, run_id: str) -> None:
    """Queue the voiding of a run, if the run itself was ever queued."""
    if connection.scalar(sa.select(outbox.c.id).where(outbox.c.run_id == run_id)):
        _queue(connection, run_id, "void")


def _queue(connection: sa.Connection, run_id: str, event: str) -> None:
    row = {"run_id": run_id, "event": event, "destination": _DESTINATION}
    connection.execute(sa.insert(outbox), row | {"queued": datetime.now(UTC)})


class Outbox:
    def __init__(self, store: "Store") -> None:
        self._store = store

    def waiting(self) -> tuple[list[Waiting], int]:
        """Return what may be sent now, and how many ended runs wait in all.

        One unit's runs go in their order, or an old pass could replace a new failure in the MES.
        Those that have failed least go first, so that one bad run cannot hold up the others.
        """
        query = (
            sa.select(outbox, runs.c.serial_key)
            .join(runs, runs.c.run_id == outbox.c.run_id)
            .where(outbox.c.destination == _DESTINATION, outbox.c.delivered.is_(None))
            .where(runs.c.verdict != "running")
            .order_by(outbox.c.id.desc())
        )
        with self._store.transaction() as connection:
            rows = connection.execute(query).all()
        oldest = {row.serial_key: row for row in rows}.values()
        due = sorted(oldest, key=lambda row: (row.attempts, row.id))
        return [Waiting(row.id, row.run_id, row.event) for row in due], len(rows)

    def note_taken(self, waiting: Waiting) -> None:
        self._note(waiting, delivered=datetime.now(UTC))

    def note_failure(self, waiting: Waiting, why: str) -> None:
        self._note(waiting, last_error=why)

    def _note(self, waiting: Waiting, **values: object) -> None:
        change = sa.update(outbox).where(outbox.c.id == waiting.id)
        with self._store.transaction(write=True) as connection:
            connection.execute(change.values(attempts=outbox.c.attempts + 1, **values))
