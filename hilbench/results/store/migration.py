"""Brings a store of format 1 to format 2. It only adds, and all in the caller's transaction."""

import itertools
import json
import sqlite3
from contextlib import closing
from pathlib import Path

import sqlalchemy as sa

from hilbench.results.store import schema, schema_rows
from hilbench.results.store.query_source import SERVER_SCHEMA
from hilbench.results.store.schema import runs

_RUNS_AT_ONCE = 2000
_RIGHTS_ON_RUNS = sa.text(
    "SELECT privilege_type, CASE grantee WHEN 0 THEN 'PUBLIC' ELSE grantee::regrole::text END "
    f"FROM pg_class, aclexplode(relacl) WHERE oid = '{SERVER_SCHEMA}.runs'::regclass"
)


def back_up(path: Path) -> Path:
    """Copy a store to a new file beside it. The caller keeps other writers out meanwhile."""
    names = (f"{path.stem}-format-1{f'-{n}' * (n > 1)}{path.suffix}" for n in itertools.count(1))
    backup = next(each for each in map(path.with_name, names) if not each.exists())
    # A copy that was cut short must never bear a backup's name.
    scratch = path.with_name(f".{path.name}.part")
    try:
        scratch.unlink(missing_ok=True)
        with closing(sqlite3.connect(path)) as source, closing(sqlite3.connect(scratch)) as copy:
            source.backup(copy)
        return scratch.replace(backup)
    finally:
        scratch.unlink(missing_ok=True)


def migrate_file(connection: sa.Connection) -> None:
    _add_format_2(connection, runs.name)
    connection.exec_driver_sql(f"PRAGMA user_version = {schema.VERSION}")


def migrate_server(connection: sa.Connection) -> None:
    _add_format_2(connection, f"{SERVER_SCHEMA}.{runs.name}")
    # Format 1 did not say which store a run came from, so the station's name stands for it.
    connection.execute(sa.update(runs).values(origin=runs.c.station))
    # Whoever could sync or read before must still be able to.
    tables = ", ".join(f"{SERVER_SCHEMA}.{table.name}" for table in schema.TABLES_SINCE_2)
    for right, user in connection.execute(_RIGHTS_ON_RUNS).all():
        connection.connection.cursor().execute(f"GRANT {right} ON {tables} TO {user}")
    connection.execute(sa.update(schema.server_format).values(version=schema.VERSION))


def _add_format_2(connection: sa.Connection, runs_name: str) -> None:
    for name in schema.RUN_COLUMNS_SINCE_2:
        column = sa.schema.CreateColumn(runs.c[name]).compile(dialect=connection.dialect)
        connection.exec_driver_sql(f"ALTER TABLE {runs_name} ADD COLUMN {column}")
    schema.metadata.create_all(connection, schema.TABLES_SINCE_2, checkfirst=False)
    _fill_new_columns(connection)
    schema.runs_by_serial_key.create(connection)
    schema.note_format(connection, schema.VERSION)


def _fill_new_columns(connection: sa.Connection) -> None:
    old = sa.select(runs.c.id, runs.c.serial, runs.c.details, runs.c.documents).order_by(runs.c.id)
    update = sa.update(runs).where(runs.c.id == sa.bindparam("wanted"))
    pin_lists: dict[str, list[str]] = {}
    last = -1
    while rows := connection.execute(old.where(runs.c.id > last).limit(_RUNS_AT_ONCE)).all():
        values = []
        for row in rows:
            details = json.loads(row.details)
            for key, digest in json.loads(row.documents).items():
                if key in ("pins_checked", "pins_bonded"):
                    if digest not in pin_lists:
                        pin_lists |= schema_rows.read_documents(connection, [digest])
                    details[key] = pin_lists[digest]
            values.append(schema_rows.searchable(row.serial, details) | {"wanted": row.id})
        connection.execute(update, values)
        last = rows[-1].id
