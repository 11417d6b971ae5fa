"""The journal's file: its tables, its version, its lock and its backup."""

import os
import sqlite3
from contextlib import closing
from pathlib import Path
from tempfile import TemporaryDirectory

from filelock import BaseFileLock, FileLock, Timeout

from swingwatch.errors import InputError

JOURNAL = "journal.sqlite"
"""Its name in a grid's state folder."""
VERSION = 3
"""The tables are those of 1 and 2, whose readers would take the newer events, alarms and grids for damage."""
APPLICATION = int.from_bytes(b"swgw")
IN_USE = "in_use"
"""A key of `state` from when a monitor opens the journal until it has closed it."""

_TABLES = f"""
BEGIN IMMEDIATE;
-- `body` is the message's JSON. `unsent` is an alarm record's sequence, until the broker has confirmed it.
CREATE TABLE log (n INTEGER PRIMARY KEY, written REAL, kind TEXT, id TEXT, t REAL, body TEXT, unsent INTEGER);
CREATE INDEX log_by_id ON log (kind, id);
CREATE INDEX log_unsent ON log (n) WHERE unsent IS NOT NULL;
CREATE TABLE standing (id TEXT PRIMARY KEY, record TEXT, active INTEGER, acknowledged INTEGER, current INTEGER);
-- A change's `stage` is `announced`, then `applied`, then `folded` once the operating point includes it.
CREATE TABLE changes (id TEXT PRIMARY KEY, t REAL, events TEXT, stage TEXT);
CREATE TABLE state (key TEXT PRIMARY KEY, value TEXT);
PRAGMA application_id = {APPLICATION};
PRAGMA user_version = {VERSION};
COMMIT;
"""


class JournalInUseError(InputError):
    """Another monitor holds its lock."""


class DiskError(InputError):
    """The journal may well be sound, but its disk is full or has failed."""


def connect(path: Path | None, *, create: bool, immutable: bool = False) -> sqlite3.Connection:
    """Refuses, and leaves untouched, a file that is not a journal which this release can read.

    Without `create` it is read-only. An `immutable` one needs no room on the disk, but sees no write-ahead log.
    """
    if path and not path.is_file() and (path.exists() or not create):
        raise InputError(f"{path}: {'is not a file' if path.exists() else 'no such file'}")
    mode = "immutable=1" if immutable else "mode=rwc" if create else "mode=ro"
    try:
        # The monitor makes it on one thread and may use it on another, but never on two at once.
        address = f"{path.resolve().as_uri()}?{mode}" if path else ":memory:"
        db = sqlite3.connect(address, timeout=1, check_same_thread=False, uri=True)
    except sqlite3.Error as error:
        raise InputError(f"{path}: {error}") from None
    try:
        _prepare(db, path, create)
    except (sqlite3.Error, InputError, UnicodeError) as error:
        db.close()
        code = getattr(error, "sqlite_errorcode", 0) & 0xFF
        if code == sqlite3.SQLITE_CORRUPT:
            raise damaged(path, error) from None
        if code in (sqlite3.SQLITE_FULL, sqlite3.SQLITE_IOERR):
            raise DiskError(f"{path}: {error}") from None
        raise error if isinstance(error, InputError) else InputError(f"{path}: is no journal: {error}") from None
    return db


def _prepare(db: sqlite3.Connection, path: Path | None, create: bool) -> None:
    application, version, tables = (
        db.execute(query).fetchone()[0]
        for query in ("PRAGMA application_id", "PRAGMA user_version", "SELECT count(*) FROM sqlite_master")
    )
    if create and not (tables or application):
        db.executescript(_TABLES)
    elif application != APPLICATION:
        raise InputError(f"{path}: is no swingwatch journal")
    elif version > VERSION:
        raise InputError(f"{path}: is a journal of format {version}, and this release reads up to {VERSION}")
    if create and (verdict := db.execute("PRAGMA integrity_check(1)").fetchone()[0]) != "ok":
        raise damaged(path, " ".join(verdict.removeprefix("*** in database main ***").split()))
    if create and 0 < version < VERSION:
        db.execute(f"PRAGMA user_version = {VERSION}")
    if create:
        # A commit then reaches the operating system at once, and so outlives the process, without waiting for the disk.
        db.execute("PRAGMA journal_mode = WAL")
        db.execute("PRAGMA synchronous = NORMAL")
        db.execute("PRAGMA wal_autocheckpoint = 10000")  # Only for a grid that is never calm: see `Journal.sync`.
        db.execute("PRAGMA busy_timeout = 10")


def damaged(path: Path | None, cause: object) -> InputError:
    return InputError(f"{path}: the journal is damaged ({str(cause)[:200]}); move it aside to start anew")


def lock(path: Path) -> BaseFileLock:
    """Keeps a second monitor out, but no reader. The system frees it however the process ends."""
    held = FileLock(f"{path.resolve()}-lock", thread_local=False)
    try:
        held.acquire(timeout=0.5)
    except Timeout:
        raise JournalInUseError(f"{path}: another monitor is using this journal; give this one a --journal") from None
    except OSError as error:
        raise InputError(f"{path}: cannot be locked: {error.strerror}") from None
    return held


def has_write_ahead_log(path: Path) -> bool:
    beside = Path(f"{path.resolve()}-wal")
    return beside.is_file() and beside.stat().st_size > 0


def is_partial_copy(path: Path, db: sqlite3.Connection) -> bool:
    """Whether it was in use, and has been parted from the write-ahead log that held its latest records.

    Before format 3 there was no mark of use. Such a copy is known only where it has nothing in it at all.
    """
    keys = {key for (key,) in db.execute("SELECT key FROM state")}
    unmarked = db.execute("PRAGMA user_version").fetchone()[0] < 3
    return (IN_USE in keys or (unmarked and not keys)) and not has_write_ahead_log(path)


def back_up(db: sqlite3.Connection, target: Path) -> None:
    """One file that holds the journal as it is now. It takes the place of an older backup only when it is whole."""
    if target.exists() and target.stat().st_size:
        connect(target, create=False, immutable=True).close()
        if has_write_ahead_log(target):
            raise InputError(f"{target}: is a monitor's journal; a backup would overwrite it")
    try:
        with TemporaryDirectory(dir=target.parent, prefix=".swingwatch-") as folder:
            (draft := Path(folder) / target.name).touch(0o600)
            with closing(sqlite3.connect(draft)) as copy:
                db.backup(copy)
                copy.execute("PRAGMA journal_mode = DELETE")
                with copy:
                    copy.execute("DELETE FROM state WHERE key = ?", (IN_USE,))
            os.replace(draft, target)
    except (OSError, sqlite3.Error) as error:
        raise InputError(f"{target}: the backup cannot be written: {getattr(error, 'strerror', error)}") from None
