"""The archive's index in SQLite: which segment holds which time, and the records of what happened."""

import sqlite3
from collections.abc import Callable, Iterable
from contextlib import closing
from dataclasses import astuple, dataclass, fields
from pathlib import Path
from typing import Any, Literal, TypeVar

from swingwatch.errors import InputError

VERSION = 1
"""Of the whole archive: this index, the layout of the folder and the columns of its files."""
APPLICATION = int.from_bytes(b"swar")
FILE = "index.sqlite"
LONGEST_SEGMENT = 240.0
"""Seconds. A segment covers a minute, and a PMU whose clock is off may widen that by a minute on either side."""
HOUR = 3600

T = TypeVar("T")
RecordKind = Literal["point", "change", "applied", "alarm", "disturbance", "detection", "margin"]

_TABLES = f"""
PRAGMA auto_vacuum = FULL;
BEGIN IMMEDIATE;
-- Dates are seconds from 1970. A date less `shift` is the time on the stream's clock. `bytes` is null while it is open.
CREATE TABLE IF NOT EXISTS segments (
    name TEXT UNIQUE, run TEXT, shift REAL, first REAL, last REAL, phasors INTEGER, bytes INTEGER, reference TEXT,
    summarised INTEGER
);
CREATE INDEX IF NOT EXISTS segments_by_date ON segments (first);
-- `body` is JSON. `tags` and `words` are what a search looks at.
CREATE TABLE IF NOT EXISTS records (
    kind TEXT, key TEXT, run TEXT, shift REAL, first REAL, last REAL, body BLOB, tags TEXT, words TEXT,
    UNIQUE (kind, key, run, shift)
);
CREATE INDEX IF NOT EXISTS records_by_date ON records (kind, first);
PRAGMA application_id = {APPLICATION};
PRAGMA user_version = {VERSION};
COMMIT;
"""
_TRIGGERS = "".join(
    f"""CREATE TRIGGER {table}_{action}_{row} AFTER {action} ON {table} BEGIN
        DELETE FROM changed_hours WHERE hour = CAST({row}.first / {HOUR} AS INTEGER);
        INSERT INTO changed_hours (hour) VALUES (CAST({row}.first / {HOUR} AS INTEGER));
    END;"""
    for table in ("segments", "records")
    for action, row in (("insert", "new"), ("update", "new"), ("update", "old"), ("delete", "old"))
)
_CHANGED_HOURS = f"""
BEGIN IMMEDIATE;
-- The hours from 1970 whose rows have changed since they were last copied.
CREATE TABLE changed_hours (serial INTEGER PRIMARY KEY AUTOINCREMENT, hour INTEGER);
INSERT INTO changed_hours (hour)
    SELECT CAST(first / {HOUR} AS INTEGER) FROM segments UNION SELECT CAST(first / {HOUR} AS INTEGER) FROM records;
{_TRIGGERS}
COMMIT;
"""


@dataclass(frozen=True, slots=True)
class Segment:
    """Up to a minute of one run's frames on one clock."""

    name: str
    """Its path in each of the archive's folders, with no suffix."""
    run: str
    shift: float
    first: float
    last: float
    """While it is open, the latest date that it may come to hold."""
    phasors: int = 0
    bytes: int | None = None
    reference: str = ""
    """The channel from which the angles of its summary are measured."""
    summarised: bool = False
    """It is part of its hour's summary by minute."""


@dataclass(frozen=True, slots=True)
class IndexRecord:
    """A later one with the same kind, key, run and shift replaces it."""

    kind: RecordKind
    key: str
    run: str
    shift: float
    first: float
    last: float
    body: bytes
    tags: str = ""
    words: str = ""


class Index:
    """Each call has a connection of its own, so any thread or process may make one."""

    def __init__(self, folder: Path, file: str = FILE) -> None:
        self.folder = folder
        self.path = folder / file

    def create(self) -> None:
        self.folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        sqlite3.connect(self.path).close()
        if not self._transact(self._has_tables):
            self._transact(lambda db: db.executescript(_TABLES))
        if not self.execute("SELECT 1 FROM sqlite_master WHERE name = 'changed_hours'"):
            self._transact(lambda db: db.executescript(_CHANGED_HOURS))

    def check(self) -> None:
        """Raises `InputError` unless there is an archive that this release reads."""
        if not (self.path.is_file() and self._transact(self._has_tables)):
            raise InputError(f"{self.folder}: holds no archive")

    def execute(self, statement: str, *values: object) -> list[Any]:
        return self._transact(lambda db: db.execute(statement, values).fetchall())

    def segments(self, where: str, *values: object) -> list[Segment]:
        return [Segment(*row) for row in self.execute(f"SELECT * FROM segments WHERE {where}", *values)]

    def overlapping(self, start: float, end: float) -> list[Segment]:
        """In the order in which they were written."""
        where = "first BETWEEN ? AND ? AND last >= ? ORDER BY +rowid"
        return self.segments(where, start - LONGEST_SEGMENT, end, start)

    def records(self, kind: RecordKind, where: str, *values: object) -> list[IndexRecord]:
        rows = self.execute(f"SELECT * FROM records WHERE kind = ? AND {where}", kind, *values)
        return [IndexRecord(*row) for row in rows]

    def add_segments(self, segments: Iterable[Segment]) -> None:
        marks = ", ".join("?" * len(fields(Segment)))
        self._execute_for_each(f"INSERT OR IGNORE INTO segments VALUES ({marks})", map(astuple, segments))

    def close_segment(self, segment: Segment) -> None:
        """It is added if the index was rebuilt before its first piece was written."""
        marks = ", ".join("?" * len(fields(Segment)))
        update = "UPDATE SET first = ?, last = ?, phasors = ?, bytes = ?, reference = ?"
        values = astuple(segment)
        self.execute(f"INSERT INTO segments VALUES ({marks}) ON CONFLICT (name) DO {update}", *values, *values[3:8])

    def mark_summarised(self, segments: Iterable[Segment]) -> None:
        self._execute_for_each("UPDATE segments SET summarised = 1 WHERE name = ?", ((each.name,) for each in segments))

    def remove_segment(self, segment: Segment) -> None:
        self.execute("DELETE FROM segments WHERE name = ?", segment.name)

    def put(self, records: Iterable[IndexRecord]) -> None:
        marks = ", ".join("?" * len(fields(IndexRecord)))
        self._execute_for_each(f"INSERT OR REPLACE INTO records VALUES ({marks})", map(astuple, records))

    def _execute_for_each(self, statement: str, rows: Iterable[tuple[Any, ...]]) -> None:
        listed = list(rows)  # A transaction may be tried twice.
        self._transact(lambda db: db.executemany(statement, listed))

    def _transact(self, work: Callable[[sqlite3.Connection], T]) -> T:
        with closing(self._connect()) as db, db:
            return work(db)

    def _connect(self) -> sqlite3.Connection:
        return sqlite3.connect(f"{self.path.resolve().as_uri()}?mode=rw", uri=True, timeout=10)

    def _has_tables(self, db: sqlite3.Connection) -> bool:
        queries = ("PRAGMA application_id", "PRAGMA user_version", "SELECT count(*) FROM sqlite_master")
        application, version, tables = (db.execute(query).fetchone()[0] for query in queries)
        if tables and application != APPLICATION:
            raise InputError(f"{self.path}: is not the index of an archive")
        if version > VERSION:
            raise InputError(f"{self.folder}: is an archive of format {version}, and this release reads 1 to {VERSION}")
        return bool(tables)
