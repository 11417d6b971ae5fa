"""The journal's file: its tables, its version and its lock."""

import sqlite3
from pathlib import Path

from swingwatch.errors import InputError

VERSION = 2
"""The tables are those of 1, whose reader takes the newer events, alarms and grids for damage."""
APPLICATION = int.from_bytes(b"swgw")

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


def connect(path: Path | None, *, create: bool) -> sqlite3.Connection:
    """Refuses, and leaves untouched, a file that is not a journal which this release can read."""
    if path and not path.is_file():
        if not create or path.exists():
            raise InputError(f"{path}: {'is not a file' if path.exists() else 'no such file'}")
        path.parent.mkdir(parents=True, exist_ok=True)
    try:
        # The monitor makes it on one thread and may use it on another, but never on two at once.
        db = sqlite3.connect(path or ":memory:", timeout=1, check_same_thread=False)
    except sqlite3.Error as error:
        raise InputError(f"{path}: {error}") from None
    try:
        _prepare(db, path, create)
    except (sqlite3.Error, InputError, UnicodeError) as error:
        db.close()
        if getattr(error, "sqlite_errorcode", 0) & 0xFF == sqlite3.SQLITE_CORRUPT:
            raise damaged(path, error) from None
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


def lock(path: Path) -> sqlite3.Connection:
    """Keeps a second monitor out, but no reader. The system frees it however the process ends."""
    try:
        held = sqlite3.connect(f"{path.resolve()}-lock", timeout=0.5, check_same_thread=False)
    except sqlite3.Error as error:
        raise InputError(f"{path}: cannot be locked: {error}") from None
    try:
        held.execute("PRAGMA journal_mode = OFF")
        held.execute("BEGIN EXCLUSIVE")
    except sqlite3.Error:
        held.close()
        raise InputError(f"{path}: another monitor is using this journal") from None
    return held
