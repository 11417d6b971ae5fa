"""The journal's tables on the disk, with a copy in memory that outlasts a disk which is full."""

import logging
import sqlite3
from contextlib import ExitStack, closing, suppress
from pathlib import Path
from typing import Any, NamedTuple

from monitor.storage.journal_file import IN_USE, DiskError, connect, has_write_ahead_log, lock
from swingwatch.errors import InputError

log = logging.getLogger(__name__)

# Rows of the log: on the disk, in memory while the disk fails, and in a journal that has no file.
MAX_ROWS, MAX_ROWS_WAITING, MAX_ROWS_WITH_NO_FILE = 1_000_000, 100_000, 2000
_STATE_TABLES = {
    "standing": "rowid, id, record, active, acknowledged, current",
    "changes": "rowid, id, t, events, stage",
    "state": "rowid, key, value",
}
_LOG_COLUMNS = "written, kind, id, t, body, unsent"
_CONFIRM = "UPDATE log SET unsent = NULL WHERE kind = 'alarm' AND id = ? AND unsent = ?"


class Statement(NamedTuple):
    """SQL that changes a table other than the log."""

    query: str
    values: tuple[object, ...] = ()


class LogRow(NamedTuple):
    written: float
    kind: str
    id: str
    t: float
    body: str
    unsent: int | None = None


class JournalStore:
    """Memory always holds the small tables whole. It holds rows of the log only until the disk has taken them."""

    def __init__(self, path: Path | None) -> None:
        self.trouble: str | None = None
        self._path = path
        self._memory = connect(None, create=True)
        self._disk: sqlite3.Connection | None = None
        self._confirmed: set[tuple[str, int]] = set()
        """Alarm records that the disk still has as unsent."""
        self._unsynced = False
        with ExitStack() as stack:
            stack.callback(self._memory.close)
            if path:
                stack.callback(lock(path).release)
                stack.callback(lambda: self._disk.close() if self._disk else None)
                self._open(path)
            self._resources = stack.pop_all()

    def close(self) -> None:
        with self._resources, suppress(sqlite3.ProgrammingError):  # It was closed before.
            self.write(Statement("DELETE FROM state WHERE key = ?", (IN_USE,)))
            self.retry()
            if self.trouble:
                log.error("%s: closed without the records since it could last be written", self._path)

    @property
    def log_connection(self) -> sqlite3.Connection:
        return self._disk or self._memory

    def select(self, query: str, *values: object) -> list[Any]:
        """From the tables other than the log."""
        return self._memory.execute(query, values).fetchall()

    def search(self, query: str, *values: object) -> list[Any]:
        """From the log: first the rows that wait for the disk, and then those on it."""
        rows = self.select(query, *values)
        try:
            return rows + (self._disk.execute(query, values).fetchall() if self._disk else [])
        except sqlite3.Error as error:
            self._fail(error)
            return rows

    def write(self, *changes: Statement | LogRow, settled: bool = False) -> None:
        """One transaction. A `settled` one does not call for a checkpoint."""
        statements = [change for change in changes if isinstance(change, Statement)]
        rows = [change for change in changes if isinstance(change, LogRow)]
        if self._disk and not self.trouble:
            try:
                with self._disk:
                    _apply(self._disk, statements, rows, MAX_ROWS)
                rows, self._unsynced = [], self._unsynced or not settled
            except sqlite3.Error as error:
                self._fail(error)
        with self._memory:
            _apply(self._memory, statements, rows, MAX_ROWS_WAITING if self._path else MAX_ROWS_WITH_NO_FILE)

    def confirm(self, alarm: str, sequence: int) -> None:
        with self._memory:
            if self._memory.execute(_CONFIRM, (alarm, sequence)).rowcount or self._path is None:
                return
        if self._disk and not self.trouble:
            try:
                with self._disk:
                    self._disk.execute(_CONFIRM, (alarm, sequence))
                return
            except sqlite3.Error as error:
                self._fail(error)
        self._confirmed.add((alarm, sequence))

    def checkpoint(self) -> bool:
        """Moves the write-ahead log into the journal's own file. False if there was nothing to move."""
        if not (self._disk and self._unsynced) or self.trouble:
            return False
        try:
            self._disk.execute("PRAGMA wal_checkpoint(PASSIVE)")
        except sqlite3.Error as error:
            self._fail(error)
        self._unsynced = False
        return True

    def retry(self) -> None:
        if not self.trouble:
            return
        with suppress(sqlite3.Error, InputError):
            disk = self._disk = self._disk or connect(self._path, create=True)
            disk.execute("PRAGMA wal_checkpoint(PASSIVE)")  # The write-ahead log can then be used from its start.
            with disk:
                _copy_state(self._memory, disk)
                disk.executemany(_CONFIRM, self._confirmed)
                _apply(disk, [], self.select(f"SELECT {_LOG_COLUMNS} FROM log ORDER BY n"), MAX_ROWS)
            with self._memory:
                self._memory.execute("DELETE FROM log")
            self.trouble, self._confirmed, self._unsynced = None, set(), True
            log.warning("%s: can be written again, and now has all that came meanwhile", self._path)

    def _open(self, path: Path) -> None:
        """A full disk must not keep the monitor from starting, as long as what it wrote before can be read."""
        known, had_log = path.is_file() and path.stat().st_size > 0, has_write_ahead_log(path)
        try:
            self._disk = connect(path, create=True)
        except DiskError as error:
            if had_log:
                raise
            self._fail(str(error).removeprefix(f"{path}: "))
        if known:
            with ExitStack() as stack, self._memory:
                source = self._disk or stack.enter_context(closing(connect(path, create=False, immutable=True)))
                _copy_state(source, self._memory)
            if not had_log and self.select("SELECT 1 FROM state WHERE key = ?", IN_USE):
                log.warning("%s: was copied while in use, without its -wal file, and may lack its latest records", path)
        self.write(Statement("INSERT OR REPLACE INTO state VALUES (?, '')", (IN_USE,)))
        self.checkpoint()

    def _fail(self, cause: object) -> None:
        if self.trouble is None:
            log.error("%s: cannot be written: %s", self._path, cause)
            self.trouble = str(cause)


def _apply(db: sqlite3.Connection, statements: list[Statement], rows: list[Any], most_rows: int) -> None:
    for statement in statements:
        db.execute(*statement)
    if rows:
        db.executemany(f"INSERT INTO log ({_LOG_COLUMNS}) VALUES (?, ?, ?, ?, ?, ?)", rows)
        db.execute("DELETE FROM log WHERE n <= (SELECT max(n) FROM log) - ?", (most_rows,))


def _copy_state(source: sqlite3.Connection, target: sqlite3.Connection) -> None:
    for table, columns in _STATE_TABLES.items():
        marks = ", ".join("?" * len(columns.split()))
        target.execute(f"DELETE FROM {table}")
        rows = source.execute(f"SELECT {columns} FROM {table}")
        target.executemany(f"INSERT INTO {table} ({columns}) VALUES ({marks})", rows)
