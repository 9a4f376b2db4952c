"""Opens results for reading: a station's folder, or the shared PostgreSQL."""

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import sqlalchemy as sa

from hilbench.errors import StoreError, UsageError
from hilbench.results.records import Run, TestResult
from hilbench.results.store import schema, schema_rows, sqlite_file

Source = str | os.PathLike[str]

SERVER_SCHEMA = "hilbench"
# Without these, a server that vanishes holds a scheduled sync for hours.
_CONNECTION_DEFAULTS = {"connect_timeout": "10", "keepalives_idle": "30", "client_encoding": "utf8"}
_URL_LIKE = re.compile(r"://|^\s*postgres(ql)?(\+\w+)?:|password\s*=", re.IGNORECASE)


def is_url(source: Source) -> bool:
    return bool(_URL_LIKE.search(os.fspath(source)))


def source_name(source: Source) -> str:
    """What to call a source in messages and pages: never its user or password."""
    if not is_url(source):
        return os.fspath(source)
    url = parse_url(os.fspath(source))
    host = url.host or url.query.get("host", "")
    return f"postgresql://{host}{f':{url.port}' if url.port else ''}/{url.database or ''}"


@contextmanager
def reading(source: Source) -> Iterator[sa.Connection]:
    """One consistent view of the results, while stations go on writing. Nothing is created."""
    if is_url(source):
        with server(os.fspath(source)) as connection:
            connection.execution_options(isolation_level="REPEATABLE READ")
            if not server_holds_store(connection, source):
                raise UsageError(f"{source_name(source)} has no results. Run hilbench sync first.")
            yield connection
        return
    path = Path(source)
    if not path.is_file():
        path /= sqlite_file.FILE_NAME
    none = UsageError(f"There are no results in {source}. Name the folder that holds results.db.")
    with sqlite_file.explained(path):
        if not path.exists():
            raise none
        # On read-only media SQLite cannot make the side files that it needs to share a store.
        archived = not os.access(path.parent, os.W_OK) and not Path(f"{path}-wal").exists()
        with sqlite_file.connect(path, immutable=archived) as connection:
            connection.exec_driver_sql("BEGIN")
            if not sqlite_file.holds_store(connection, path):
                raise none
            yield connection


def load_run(source: Source, run_id: str) -> tuple[Run, list[TestResult]]:
    with reading(source) as connection:
        if found := schema_rows.read_run(connection, run_id):
            return found
    raise UsageError(
        f"{source_name(source)} has no run with the id {run_id!r}. "
        "A report on the unit's serial lists its run ids."
    )


@contextmanager
def server(text: str) -> Iterator[sa.Connection]:
    """A connection to PostgreSQL, whose failures are StoreErrors that hold no password."""
    url = parse_url(text)
    try:
        import psycopg
    except ImportError:
        raise UsageError("PostgreSQL needs psycopg. Install hilbench[postgres].") from None
    defaults = {key: value for key, value in _CONNECTION_DEFAULTS.items() if key not in url.query}
    try:
        engine = sa.create_engine(
            url.update_query_dict(defaults),
            poolclass=sa.NullPool,
            execution_options={"schema_translate_map": {None: SERVER_SCHEMA}},
        )
        with engine.connect() as connection:
            yield connection
    except (sa.exc.SQLAlchemyError, psycopg.Error) as error:
        cause = str(getattr(error, "orig", None) or error).strip().partition("\n")[0]
        for password in (url.password, *url.normalized_query.get("password", ())):
            cause = cause.replace(password, "***") if password else cause
        raise StoreError(
            f"{source_name(text)}: {' '.join(cause.split()).rstrip('.')}. Check that the server is "
            "up and that the URL and the user's rights are right, then run the command again."
        ) from None


def server_holds_store(connection: sa.Connection, source: Source) -> bool:
    table = f"{SERVER_SCHEMA}.{schema.server_format.name}"
    if connection.scalar(sa.select(sa.func.to_regclass(table))) is None:
        return False
    version = connection.execute(sa.select(schema.server_format.c.version)).scalar_one()
    sqlite_file.check_version(version, source_name(source))
    schema.note_format(connection, version)
    return True


def parse_url(text: str) -> sa.URL:
    # The text is never echoed: where it does not parse, any part of it may be the password.
    refusal = UsageError(
        "That is not a PostgreSQL URL. Write postgresql://USER:PASSWORD@HOST:PORT/DATABASE, "
        "with %40 for any @ in the password."
    )
    try:
        url = sa.make_url(text.strip())
    except (sa.exc.ArgumentError, ValueError):
        raise refusal from None
    stray_at = "@" in text.strip().partition("@")[2] and "@" not in (url.username or "")
    if stray_at or url.get_backend_name().lower() not in ("postgresql", "postgres"):
        raise refusal
    if "@" in f"{url.host}{url.database}" or "?" in (url.username or ""):
        raise refusal
    return url.set(drivername="postgresql+psycopg")
