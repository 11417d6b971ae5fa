"""The archive's index in SQLite: which segment holds which time, and the records of what happened."""

import sqlite3
from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager
from dataclasses import astuple, dataclass, fields
from pathlib import Path
from typing import Any, Literal

from swingwatch.errors import InputError

VERSION = 1
"""Of the whole archive: this index, the layout of the folder and the columns of its files."""
APPLICATION = int.from_bytes(b"swar")
FILE = "index.sqlite"
LONGEST_SEGMENT = 240.0
"""Seconds. A segment covers a minute, and a PMU whose clock is off may widen that by a minute on either side."""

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

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.path = folder / FILE

    def create(self) -> None:
        self.folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        with closing(sqlite3.connect(self.path)) as db:
            if not self._has_tables(db):
                db.executescript(_TABLES)

    def check(self) -> None:
        """Raises `InputError` unless there is an archive that this release reads."""
        if self.path.is_file():
            with self._connected() as db:
                if self._has_tables(db):
                    return
        raise InputError(f"{self.folder}: holds no archive")

    def execute(self, statement: str, *values: object) -> list[Any]:
        with self._connected() as db:
            return db.execute(statement, values).fetchall()

    def segments(self, where: str, *values: object) -> list[Segment]:
        return [Segment(*row) for row in self.execute(f"SELECT * FROM segments WHERE {where}", *values)]

    def overlapping(self, start: float, end: float) -> list[Segment]:
        """In the order in which they were written."""
        where = "first BETWEEN ? AND ? AND last >= ? ORDER BY +rowid"
        return self.segments(where, start - LONGEST_SEGMENT, end, start)

    def records(self, kind: RecordKind, where: str, *values: object) -> list[IndexRecord]:
        rows = self.execute(f"SELECT * FROM records WHERE kind = ? AND {where}", kind, *values)
        return [IndexRecord(*row) for row in rows]

    def open_segment(self, segment: Segment) -> None:
        marks = ", ".join("?" * len(fields(Segment)))
        self.execute(f"INSERT OR IGNORE INTO segments VALUES ({marks})", *astuple(segment))

    def close_segment(self, segment: Segment) -> None:
        statement = "UPDATE segments SET first = ?, last = ?, phasors = ?, bytes = ?, reference = ? WHERE name = ?"
        self.execute(statement, *astuple(segment)[3:8], segment.name)

    def mark_summarised(self, segments: Iterable[Segment]) -> None:
        with self._connected() as db:
            db.executemany("UPDATE segments SET summarised = 1 WHERE name = ?", [(each.name,) for each in segments])

    def remove_segment(self, segment: Segment) -> None:
        self.execute("DELETE FROM segments WHERE name = ?", segment.name)

    def put(self, records: Iterable[IndexRecord]) -> None:
        marks = ", ".join("?" * len(fields(IndexRecord)))
        with self._connected() as db:
            db.executemany(f"INSERT OR REPLACE INTO records VALUES ({marks})", map(astuple, records))

    @contextmanager
    def _connected(self) -> Iterator[sqlite3.Connection]:
        with closing(sqlite3.connect(f"{self.path.resolve().as_uri()}?mode=rw", uri=True, timeout=10)) as db, db:
            yield db

    def _has_tables(self, db: sqlite3.Connection) -> bool:
        queries = ("PRAGMA application_id", "PRAGMA user_version", "SELECT count(*) FROM sqlite_master")
        application, version, tables = (db.execute(query).fetchone()[0] for query in queries)
        if tables and application != APPLICATION:
            raise InputError(f"{self.path}: is not the index of an archive")
        if version > VERSION:
            raise InputError(f"{self.folder}: is an archive of format {version}, and this release reads 1 to {VERSION}")
        return bool(tables)
