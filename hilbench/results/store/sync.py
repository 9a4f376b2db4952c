"""Copies a station's finished runs to the shared PostgreSQL.

A run arrives whole or not at all, and the server itself says which runs it lacks. So the station
keeps no state, and a sync may be repeated, interrupted or run twice at once.
"""

import hashlib
import json
import socket
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import sqlalchemy as sa
from sqlalchemy.dialects import postgresql

from hilbench.errors import StoreError
from hilbench.results.identity import ListedRun, by_unit, is_station_number
from hilbench.results.records import RunVerdict
from hilbench.results.store import (
    migration,
    query_source,
    run_list,
    schema,
    schema_rows,
    sqlite_file,
)
from hilbench.results.store.query_source import SERVER_SCHEMA
from hilbench.results.store.schema import runs

_RUNS_PER_COMMIT = 50
_IDS_PER_QUERY = 5000
_OF_A_RUN = (schema.tests, schema.measurements, schema.waveforms, schema.answers)
_NO_RIGHT = "42501"  # PostgreSQL's code for it

_Rows = dict[sa.Table, list[schema_rows.Row]]


@dataclass(frozen=True)
class Synced:
    copied: int
    already_there: int
    running: int
    voids: int = 0


def sync(folder: Path, url: str) -> Synced:
    query_source.parse_url(url)  # a bad URL is refused before anything is opened
    with query_source.reading(folder) as local, query_source.server(url) as shared:
        _prepare(shared, url)
        with sqlite_file.explained(folder):
            listed = sorted(run_list.list_runs(local), key=lambda run: run.id)
        finished = {run.run_id: run.id for run in listed if run.verdict != RunVerdict.RUNNING}
        # In the station's own order, which the server's ids then keep.
        lacking = sorted(finished[run_id] for run_id in _lacking(shared, list(finished)))
        origin, numbered_by = _origin(folder, listed), _numbered_by(listed)
        copied = 0
        for start in range(0, len(lacking), _RUNS_PER_COMMIT):
            with sqlite_file.explained(folder):
                rows = _read(local, lacking[start : start + _RUNS_PER_COMMIT])
            for row in rows[runs]:
                row |= {"origin": origin, "numbered_by": numbered_by.get(row["id"], "")}
            with shared.begin():
                copied += _write(shared, rows)
        with sqlite_file.explained(folder):
            has_voids = schema.format_of(local) > 1
            voids = local.execute(_in_key_order(schema.voids)).all() if has_voids else []
        with shared.begin():
            voided = _write_voids(shared, [row._asdict() for row in voids])
    return Synced(copied, len(finished) - copied, len(listed) - len(finished), voided)


def _origin(folder: Path, listed: Sequence[ListedRun]) -> str:
    """Return a name for this store that differs from any other's, even from a copy's."""
    facts = [socket.gethostname(), str(Path(folder).resolve()), *(r.run_id for r in listed[:1])]
    return hashlib.sha256(json.dumps(facts).encode()).hexdigest()[:16]


def _numbered_by(listed: Sequence[ListedRun]) -> dict[int, str]:
    """Return, for each run of a unit that this station numbered, that unit's first run."""
    units = (unit for unit in by_unit(listed) if is_station_number(unit[0].serial, unit[0].station))
    return {run.id: unit[0].run_id for unit in units for run in unit}


def _prepare(shared: sa.Connection, url: str) -> None:
    with shared.begin():
        # Stations that meet an empty server at the same moment take turns.
        shared.execute(sa.select(sa.func.pg_advisory_xact_lock(schema.APPLICATION_ID)))
        if query_source.server_holds_store(shared, url):
            if schema.format_of(shared) < schema.VERSION:
                _migrate(shared, url)
            return
        if not sa.inspect(shared).has_schema(SERVER_SCHEMA):
            shared.execute(sa.schema.CreateSchema(SERVER_SCHEMA))
        schema.metadata.create_all(shared, checkfirst=False)
        schema.server_format.create(shared)
        shared.execute(sa.insert(schema.server_format).values(version=schema.VERSION))


def _migrate(shared: sa.Connection, url: str) -> None:
    try:
        migration.migrate_server(shared)
    except sa.exc.ProgrammingError as error:
        if getattr(error.orig, "sqlstate", "") != _NO_RIGHT:
            raise
        raise StoreError(
            f"{query_source.source_name(url)} holds an older format, which only the user who owns "
            "its tables can upgrade. Run hilbench sync once as that user. Nothing was copied."
        ) from None


def _lacking(shared: sa.Connection, run_ids: list[str]) -> set[str]:
    lacking = set(run_ids)
    with shared.begin():
        for start in range(0, len(run_ids), _IDS_PER_QUERY):
            asked = runs.c.run_id.in_(run_ids[start : start + _IDS_PER_QUERY])
            lacking.difference_update(shared.scalars(sa.select(runs.c.run_id).where(asked)))
    return lacking


def _in_key_order(table: sa.Table, absent: Sequence[str] = ()) -> sa.Select[Any]:
    # Every station inserts in key order, so that two cannot deadlock.
    columns = [column for column in table.c if column.name not in absent]
    return sa.select(*columns).order_by(*table.primary_key)


def _read(local: sa.Connection, keys: Sequence[int]) -> _Rows:
    rows: _Rows = {table: [] for table in schema.TABLES_SINCE_2}
    old = schema.format_of(local) == 1

    def fetch(table: sa.Table, column: str, wanted: Any, absent: Sequence[str] = ()) -> None:
        if not (old and table in schema.TABLES_SINCE_2):
            query = _in_key_order(table, absent).where(table.c[column].in_(wanted))
            rows[table] = [row._asdict() for row in local.execute(query)]

    fetch(runs, "id", keys, schema.RUN_COLUMNS_SINCE_2 if old else ())
    if old:
        for row, run in zip(
            rows[runs], schema_rows.read_runs(local, runs.c.id.in_(keys)), strict=True
        ):
            row |= schema_rows.searchable(run.serial, run.details)
    # A void goes with its run, so that the server never counts that run even for a moment.
    fetch(schema.voids, "run_id", [row["run_id"] for row in rows[runs]])
    for table in _OF_A_RUN:
        fetch(table, "run", keys)
    fetch(schema.series, "id", {row["series"] for row in rows[schema.measurements]})
    hashes = {digest for row in rows[runs] for digest in json.loads(row["documents"]).values()}
    fetch(schema.documents, "hash", hashes)
    return rows


def _write(shared: sa.Connection, rows: _Rows) -> int:
    local_keys = {row["run_id"]: row.pop("id") for row in rows[runs]}
    insert = postgresql.insert(runs).on_conflict_do_nothing().returning(runs.c.run_id, runs.c.id)
    keys = {local_keys[run_id]: key for run_id, key in shared.execute(insert, rows[runs])}
    for table in (schema.documents, schema.series, schema.voids):
        if rows[table]:
            shared.execute(postgresql.insert(table).on_conflict_do_nothing(), rows[table])
    cursor = shared.connection.cursor()
    for table in _OF_A_RUN:
        names = ", ".join(f'"{column.name}"' for column in table.c)
        with cursor.copy(f"COPY {SERVER_SCHEMA}.{table.name} ({names}) FROM STDIN") as copy:
            for row in rows[table]:
                if row["run"] in keys:
                    copy.write_row(tuple((row | {"run": keys[row["run"]]}).values()))
    return len(keys)


def _write_voids(shared: sa.Connection, rows: list[schema_rows.Row]) -> int:
    """Add the voids of runs that were synced earlier, and return how many were new."""
    insert = postgresql.insert(schema.voids).on_conflict_do_nothing()
    return len(shared.execute(insert.returning(schema.voids.c.run_id), rows).all()) if rows else 0
