"""What is owed to each destination and what it has had, in SQLite, so that a restart neither repeats nor loses one."""

import os
import sqlite3
import sys
import time
from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path

from swingwatch.errors import InputError

VERSION = 1
APPLICATION = int.from_bytes(b"swnt")
MAX_ROWS = 10_000
REMEMBERED = 600.0
"""Seconds for which an alarm that has left the list is still known. A feed whose clock restarts may reuse its id."""
OWED_FOR = 86_400.0

_TABLES = f"""
BEGIN IMMEDIATE;
-- `destination` is a digest, since a URL holds secrets. `gone` is when the alarm left the monitor's list.
CREATE TABLE IF NOT EXISTS notices (
    destination TEXT, grid TEXT, alarm TEXT, priority TEXT, title TEXT, body TEXT, heard REAL, sent REAL, gone REAL,
    UNIQUE (destination, grid, alarm)
);
PRAGMA application_id = {APPLICATION};
PRAGMA user_version = {VERSION};
COMMIT;
"""


@dataclass(frozen=True, slots=True)
class Notice:
    grid: str
    alarm: str
    priority: str
    title: str
    body: str


def usual_path() -> Path:
    base = os.environ.get("LOCALAPPDATA" if sys.platform == "win32" else "XDG_STATE_HOME")
    return (Path(base) if base else Path.home() / ".local" / "state") / "swingwatch" / "notify.sqlite"


class DeliveryQueue:
    """Several notifiers may share the file, each with destinations of its own."""

    def __init__(self, path: Path, destinations: Collection[str]) -> None:
        self._destinations = destinations
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            self._db = db = sqlite3.connect(path)
            application, version, tables = (
                db.execute(query).fetchone()[0]
                for query in ("PRAGMA application_id", "PRAGMA user_version", "SELECT count(*) FROM sqlite_master")
            )
            if (tables or application) and (application != APPLICATION or version > VERSION):
                db.close()
                raise InputError(f"{path}: is no state file that this release of `notify` reads")
            db.executescript(_TABLES)
        except sqlite3.Error as error:
            raise InputError(f"{path}: cannot hold what `notify` has sent: {error}") from None

    def close(self) -> None:
        self._db.close()

    def owe(self, notice: Notice) -> None:
        """Unless that alarm is known already."""
        now, row = time.time(), (notice.grid, notice.alarm, notice.priority, notice.title, notice.body)
        with self._db:
            self._db.execute("DELETE FROM notices WHERE gone < ? - iif(sent, ?, ?)", (now, REMEMBERED, OWED_FOR))
            self._db.executemany(
                "INSERT OR IGNORE INTO notices VALUES (?, ?, ?, ?, ?, ?, ?, NULL, NULL)",
                [(destination, *row, now) for destination in self._destinations],
            )
            self._db.execute("DELETE FROM notices WHERE rowid <= (SELECT max(rowid) FROM notices) - ?", (MAX_ROWS,))

    def owed(self, destination: str) -> Notice | None:
        """Critical ones first, and then the oldest."""
        query = "SELECT grid, alarm, priority, title, body FROM notices WHERE destination = ? AND sent IS NULL"
        row = self._db.execute(f"{query} ORDER BY priority != 'critical', rowid LIMIT 1", (destination,)).fetchone()
        return Notice(*row) if row else None

    def sent(self, destination: str, notice: Notice) -> None:
        query = "UPDATE notices SET sent = ? WHERE destination = ? AND grid = ? AND alarm = ?"
        with self._db:
            self._db.execute(query, (time.time(), destination, notice.grid, notice.alarm))

    def standing(self, grid: str, alarms: Collection[str], but: str) -> None:
        """These are all that the grid has, `but` for one that its monitor cannot know of."""
        query = "SELECT rowid, alarm, gone FROM notices WHERE destination = ? AND grid = ? AND alarm != ?"
        rows = [row for each in self._destinations for row in self._db.execute(query, (each, grid, but))]
        news = [
            (None if name in alarms else time.time(), n) for n, name, gone in rows if (name in alarms) == bool(gone)
        ]
        with self._db:
            self._db.executemany("UPDATE notices SET gone = ? WHERE rowid = ?", news)

    def forget(self, grid: str, alarm: str) -> None:
        """It may be sent again. One that is still owed is no longer true."""
        query = "DELETE FROM notices WHERE destination = ? AND grid = ? AND alarm = ?"
        with self._db:
            self._db.executemany(query, [(destination, grid, alarm) for destination in self._destinations])
