"""Copies a station's finished runs to the shared PostgreSQL.

A run arrives whole or not at all, and the server itself says which runs it lacks. So the station
keeps no state, and a sync may be repeated, interrupted or run twice at once.
"""

import json
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import sqlalchemy as sa
from sqlalchemy.dialects import postgresql

from hilbench.results.records import RunVerdict
from hilbench.results.store import query_source, schema, schema_rows, sqlite_file
from hilbench.results.store.query_source import SERVER_SCHEMA
from hilbench.results.store.schema import runs

_RUNS_PER_COMMIT = 50
_IDS_PER_QUERY = 5000

_Rows = dict[sa.Table, list[schema_rows.Row]]


@dataclass(frozen=True)
class Synced:
    copied: int
    already_there: int
    running: int


def sync(folder: Path, url: str) -> Synced:
    query_source.parse_url(url)  # a bad URL is refused before anything is opened
    with query_source.reading(folder) as local, query_source.server(url) as shared:
        _prepare(shared, url)
        with sqlite_file.explained(folder):
            listed = local.execute(sa.select(runs.c.id, runs.c.run_id, runs.c.verdict)).all()
        finished = {run_id: key for key, run_id, verdict in listed if verdict != RunVerdict.RUNNING}
        lacking = sorted(finished[run_id] for run_id in _lacking(shared, list(finished)))
        copied = 0
        for start in range(0, len(lacking), _RUNS_PER_COMMIT):
            with sqlite_file.explained(folder):
                rows = _read(local, lacking[start : start + _RUNS_PER_COMMIT])
            with shared.begin():
                copied += _write(shared, rows)
    return Synced(copied, len(finished) - copied, len(listed) - len(finished))


def _prepare(shared: sa.Connection, url: str) -> None:
    with shared.begin():
        # Stations that meet an empty server at the same moment take turns.
        shared.execute(sa.select(sa.func.pg_advisory_xact_lock(schema.APPLICATION_ID)))
        if query_source.server_holds_store(shared, url):
            return
        if not sa.inspect(shared).has_schema(SERVER_SCHEMA):
            shared.execute(sa.schema.CreateSchema(SERVER_SCHEMA))
        schema.metadata.create_all(shared, checkfirst=False)
        schema.server_format.create(shared)
        shared.execute(sa.insert(schema.server_format).values(version=schema.VERSION))


def _lacking(shared: sa.Connection, run_ids: list[str]) -> set[str]:
    lacking = set(run_ids)
    with shared.begin():
        for start in range(0, len(run_ids), _IDS_PER_QUERY):
            asked = runs.c.run_id.in_(run_ids[start : start + _IDS_PER_QUERY])
            lacking.difference_update(shared.scalars(sa.select(runs.c.run_id).where(asked)))
    return lacking


def _read(local: sa.Connection, keys: Sequence[int]) -> _Rows:
    rows: _Rows = {}

    def fetch(table: sa.Table, column: str, wanted: Any) -> None:
        # Every station inserts in key order, so that two cannot deadlock.
        query = sa.select(table).where(table.c[column].in_(wanted)).order_by(*table.primary_key)
        rows[table] = [row._asdict() for row in local.execute(query)]

    fetch(runs, "id", keys)
    for table in (schema.tests, schema.measurements, schema.waveforms):
        fetch(table, "run", keys)
    fetch(schema.series, "id", {row["series"] for row in rows[schema.measurements]})
    hashes = {digest for row in rows[runs] for digest in json.loads(row["documents"]).values()}
    fetch(schema.documents, "hash", hashes)
    return rows


def _write(shared: sa.Connection, rows: _Rows) -> int:
    local_keys = {row["run_id"]: row.pop("id") for row in rows[runs]}
    insert = postgresql.insert(runs).on_conflict_do_nothing().returning(runs.c.run_id, runs.c.id)
    keys = {local_keys[run_id]: key for run_id, key in shared.execute(insert, rows[runs])}
    for table in (schema.documents, schema.series):
        if rows[table]:
            shared.execute(postgresql.insert(table).on_conflict_do_nothing(), rows[table])
    cursor = shared.connection.cursor()
    for table in (schema.tests, schema.measurements, schema.waveforms):
        names = ", ".join(f'"{column.name}"' for column in table.c)
        with cursor.copy(f"COPY {SERVER_SCHEMA}.{table.name} ({names}) FROM STDIN") as copy:
            for row in rows[table]:
                if row["run"] in keys:
                    copy.write_row(tuple((row | {"run": keys[row["run"]]}).values()))
    return len(keys)
