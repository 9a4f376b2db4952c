"""Format version 2 of the store: the same tables in SQLite and in PostgreSQL.

Every later release must read this format, so a change here needs a new VERSION and a migration.
"""

from datetime import UTC, datetime
from typing import Any

import sqlalchemy as sa

VERSION = 2
APPLICATION_ID = 0x48494C42  # "HILB", in the SQLite header


def note_format(connection: sa.Connection, version: int) -> None:
    """Remember the format of the store at the other end, since format 1 is read as it is."""
    connection.info["hilbench_format"] = version


def format_of(connection: sa.Connection) -> int:
    return int(connection.info.get("hilbench_format", VERSION))


def storable(text: str) -> str:
    """Spell out the characters that a database or a UTF-8 file cannot hold, as \\x00 or \\udc80."""
    return text.replace("\0", "\\x00").encode("utf-8", "backslashreplace").decode("utf-8")


class _Text(sa.TypeDecorator[str]):
    impl = sa.Text
    cache_ok = True

    def process_bind_param(self, value: str | None, dialect: sa.Dialect) -> str | None:
        return None if value is None else storable(value)


class _Utc(sa.TypeDecorator[datetime]):
    """SQLite keeps no time zone, so times go in as UTC."""

    impl = sa.DateTime(timezone=True)
    cache_ok = True

    def process_bind_param(self, value: datetime | None, dialect: sa.Dialect) -> datetime | None:
        return value and value.astimezone(UTC)

    def process_result_value(self, value: datetime | None, dialect: sa.Dialect) -> datetime | None:
        if value is None:
            return None
        return value.astimezone(UTC) if value.tzinfo else value.replace(tzinfo=UTC)


# Only a column spelled INTEGER is SQLite's row id.
_Key = sa.BigInteger().with_variant(sa.Integer(), "sqlite")


def _texts(*names: str) -> list[sa.Column[str]]:
    return [sa.Column(name, _Text, nullable=False) for name in names]


def _later_texts(*names: str) -> list[sa.Column[str]]:
    return [sa.Column(name, _Text, nullable=False, server_default="") for name in names]


metadata = sa.MetaData()

_since_2: list[sa.Column[Any]] = [
    # `serial_key` is the serial as it is compared. The last two are filled on a server only.
    *_later_texts("serial_key", "step", "origin", "numbered_by"),
    *(sa.Column(name, sa.Double) for name in ("temperature", "measured_temperature")),
    *(sa.Column(name, sa.Integer) for name in ("pins_seen", "pins_total")),
]
RUN_COLUMNS_SINCE_2 = [column.name for column in _since_2]

runs = sa.Table(
    "runs",
    metadata,
    sa.Column("id", _Key, primary_key=True),  # local to one database
    sa.Column("run_id", _Text, nullable=False, unique=True),
    sa.Column("started", _Utc, nullable=False),
    sa.Column("utc_offset_s", sa.Integer, nullable=False),
    *_texts("chip", "serial", "lot", "board_rev", "operator", "station", "plan"),
    sa.Column("simulated", sa.Boolean, nullable=False),
    sa.Column("reference", sa.Boolean, nullable=False),
    *_texts("verdict"),
    sa.Column("bin", sa.Integer),
    *_texts("message"),
    sa.Column("duration_s", sa.Double, nullable=False),
    # Two JSON objects: the short details, and the hash in `documents` of each long one.
    *_texts("details", "documents"),
    *_since_2,
    sa.Index("runs_by_serial", "serial", "chip"),
    sa.Index("runs_by_lot", "lot", "chip", "simulated", "reference", "verdict"),
    sa.Index(
        "runs_running",
        "verdict",
        sqlite_where=sa.text("verdict = 'running'"),
        postgresql_where=sa.text("verdict = 'running'"),
    ),
)
runs_by_serial_key = sa.Index("runs_by_serial_key", runs.c.serial_key, runs.c.chip)

# Long details, such as the rig file, are kept once however many runs share them.
documents = sa.Table(
    "documents",
    metadata,
    sa.Column("hash", _Text, primary_key=True),
    *_texts("json"),
)

tests = sa.Table(
    "tests",
    metadata,
    sa.Column("run", _Key, primary_key=True),
    sa.Column("test", sa.Integer, primary_key=True),  # its place in the run, from 0
    *_texts("name", "outcome", "message"),
    sa.Column("duration_s", sa.Double, nullable=False),
    sqlite_with_rowid=False,
)

# What a measurement shares with the same measurement of other units. The id is a hash of the
# rest, so that every station gives a series the same one.
series = sa.Table(
    "series",
    metadata,
    sa.Column("id", _Key, primary_key=True, autoincrement=False),
    *_texts("test", "parameter", "conditions", "conditions_json", "unit", "kind", "limit_source"),
    sa.Column("looser", sa.Boolean, nullable=False),
)

measurements = sa.Table(
    "measurements",
    metadata,
    sa.Column("run", _Key, primary_key=True),
    sa.Column("test", sa.Integer, primary_key=True),
    sa.Column("position", sa.Integer, primary_key=True),
    sa.Column("series", _Key, nullable=False),
    # Limits stay with the value: a tolerance around a measured level differs from unit to unit.
    *(sa.Column(name, sa.Double) for name in ("value", "low", "typical", "high", "uncertainty")),
    *_texts("verdict"),
    sa.Column("marginal", sa.Boolean, nullable=False),
    *_texts("detail"),
    sqlite_with_rowid=False,
)

waveforms = sa.Table(
    "waveforms",
    metadata,
    sa.Column("run", _Key, primary_key=True),
    sa.Column("test", sa.Integer, primary_key=True),
    sa.Column("position", sa.Integer, primary_key=True),
    *_texts("pin", "conditions_json", "levels_json"),
    sa.Column("interval_s", sa.Double, nullable=False),
    sa.Column("volts", sa.LargeBinary, nullable=False),  # zlib of little-endian float32
)

# A void is a row of its own, so that a station needs no right to change what it has synced.
voids = sa.Table(
    "voids",
    metadata,
    sa.Column("run_id", _Text, primary_key=True),
    *_texts("who", "why"),
    sa.Column("voided", _Utc, nullable=False),
)

# What an operator was asked during a run, and answered.
answers = sa.Table(
    "answers",
    metadata,
    sa.Column("run", _Key, primary_key=True),
    sa.Column("test", sa.Integer, primary_key=True),
    sa.Column("position", sa.Integer, primary_key=True),
    *_texts("question", "answer", "operator"),
    sa.Column("answered", _Utc, nullable=False),
)

# What another system has yet to be told about a run. It stays at the station.
outbox = sa.Table(
    "outbox",
    metadata,
    sa.Column("id", _Key, primary_key=True),
    *_texts("run_id", "event", "destination"),  # an event is the run's end, or its voiding
    sa.Column("queued", _Utc, nullable=False),
    sa.Column("attempts", sa.Integer, nullable=False, server_default="0"),
    *_later_texts("last_error"),
    *(sa.Column(name, _Utc) for name in ("next_attempt", "delivered")),
    sa.UniqueConstraint("run_id", "event", "destination"),
    sa.Index("outbox_waiting", "destination", "delivered"),
)

# What a station must remember over a restart, such as a handler's request numbers.
station_state = sa.Table(
    "station_state",
    metadata,
    sa.Column("name", _Text, primary_key=True),
    *_texts("json"),
)

TABLES_SINCE_2 = [voids, answers, outbox, station_state]

# PostgreSQL has no header to hold the version, so there it is this table's one row.
server_format = sa.Table(
    "hilbench_format", sa.MetaData(), sa.Column("version", sa.Integer, nullable=False)
)
