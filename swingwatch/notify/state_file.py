"""A copy of the deliveries in SQLite, so that a restart neither repeats nor loses one."""

import sqlite3
import time
from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager
from dataclasses import astuple
from pathlib import Path

from swingwatch.errors import InputError
from swingwatch.notify.deliveries import OWED_FOR, Delivery, Key, Notice

VERSION = 1
APPLICATION = int.from_bytes(b"swnt")
MAX_ROWS = 100_000
"""Rows of recipients that no notifier serves any more are removed beyond this."""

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


class StateFile:
    """Several notifiers may share it, each with recipients of its own. A failure sets `fault`, and raises nothing."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.fault = ""
        self._unwritten: dict[Key, Delivery | None] = {}

    def load(self, recipients: Mapping[str, str]) -> list[Delivery]:
        """`recipients` gives the key of each one's URL. Rows kept under that key go to every recipient of the URL.

        Raises `InputError` only for a file that is not a notifier's.
        """
        found: list[Delivery] = []
        query = "SELECT grid, alarm, priority, title, body, heard, sent, gone FROM notices WHERE destination = ?"
        with self._noting_faults(), closing(self._connect()) as db:
            for recipient, url in recipients.items():
                for key in dict.fromkeys((url, recipient)):
                    for row in db.execute(f"{query} ORDER BY rowid", (key,)):
                        found.append(delivery := Delivery(recipient, Notice(*row[:5]), *row[5:]))
                        if key != recipient:
                            self._unwritten |= {delivery.key: delivery, (url, row[0], row[1]): None}
        return found

    def save(self, changes: Mapping[Key, Delivery | None]) -> None:
        """Changes that cannot be written go out with the next call."""
        self._unwritten |= changes
        while len(self._unwritten) > MAX_ROWS:
            del self._unwritten[next(iter(self._unwritten))]
        with self._noting_faults(InputError), closing(self._connect()) as db:
            with db:
                for key, each in self._unwritten.items():
                    db.execute("DELETE FROM notices WHERE destination = ? AND grid = ? AND alarm = ?", key)
                    if each:
                        row = (each.recipient, *astuple(each.notice), each.heard, each.sent, each.gone)
                        db.execute("INSERT INTO notices VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?)", row)
                db.execute("DELETE FROM notices WHERE gone < ?", (time.time() - OWED_FOR,))
                db.execute("DELETE FROM notices WHERE rowid <= (SELECT max(rowid) FROM notices) - ?", (MAX_ROWS,))
            self._unwritten.clear()
            self.fault = ""

    def _connect(self) -> sqlite3.Connection:
        self.path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        if not self.path.exists():
            self.path.touch(0o600)
        db = sqlite3.connect(self.path)
        try:
            if not _is_ours(db):
                raise InputError(f"{self.path}: is not a state file that this release of `notify` reads")
            if not db.execute("PRAGMA user_version").fetchone()[0]:
                db.executescript(_TABLES)
        except BaseException:
            db.close()
            raise
        return db

    @contextmanager
    def _noting_faults(self, *also: type[Exception]) -> Iterator[None]:
        faults: tuple[type[Exception], ...] = (OSError, sqlite3.Error, *also)
        try:
            yield
        except faults as error:
            self.fault = f"The state file {self.path} cannot be used ({error}), so a restart may repeat notices."


def _is_ours(db: sqlite3.Connection) -> bool:
    """An empty file counts as ours."""
    queries = ("PRAGMA application_id", "PRAGMA user_version", "SELECT count(*) FROM sqlite_master")
    try:
        application, version, tables = (db.execute(query).fetchone()[0] for query in queries)
    except sqlite3.DatabaseError as error:
        if error.sqlite_errorcode == sqlite3.SQLITE_NOTADB:
            return False
        raise
    return not (tables or application) or (application == APPLICATION and version <= VERSION)
