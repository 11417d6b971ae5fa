"""The journal's log as CSV that is safe to open in a spreadsheet."""

import csv
import json
import sqlite3
from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, TextIO

from monitor.storage.journal_file import connect
from swingwatch.dates import CALENDAR, utc
from swingwatch.errors import InputError
from swingwatch.formats.spreadsheet import inert

COLUMNS = (
    "written",
    "t",
    "kind",
    "id",
    "sequence",
    "cause",
    "priority",
    "state",
    "type",
    "operator",
    "text",
    "notes",
    "time",
)


def log_rows(db: sqlite3.Connection) -> Iterator[dict[str, Any]]:
    """Each row of the log, oldest first, although a standby may have added it late. A monitor may go on writing."""
    return (_row(*row) for row in db.execute("SELECT written, t, kind, id, body FROM log ORDER BY written, n"))


@contextmanager
def reading(path: Path) -> Iterator[sqlite3.Connection]:
    with closing(connect(path, create=False)) as db:
        try:
            yield db
        except (sqlite3.Error, json.JSONDecodeError, KeyError) as error:
            raise InputError(f"{path}: the journal is damaged: {error}") from None


@contextmanager
def read_log(path: Path) -> Iterator[Iterator[dict[str, Any]]]:
    with reading(path) as db:
        yield log_rows(db)


def write_csv(rows: Iterable[dict[str, Any]], file: TextIO) -> None:
    # Every text is quoted, so that a spreadsheet which splits at semicolons or tabs finds no new cell inside one.
    writer = csv.DictWriter(file, COLUMNS, quoting=csv.QUOTE_NONNUMERIC, lineterminator="\n")
    writer.writeheader()
    for row in rows:
        writer.writerow({key: inert(value) if isinstance(value, str) else value for key, value in row.items()})


def _row(written: float, t: float, kind: str, name: str, body: str) -> dict[str, Any]:
    message = json.loads(body)
    row = {"written": datetime.fromtimestamp(written, UTC).isoformat(timespec="milliseconds"), "t": t, "kind": kind}
    row["time"] = utc(t).isoformat(timespec="milliseconds") if t > CALENDAR else None
    if kind == "capture":
        return row | {"id": name, "text": message["file"]}
    if kind == "remedy":
        return row | {"state": message["state"], "text": message["message"]}
    if kind == "command":
        row |= {"id": message["alarm"], "state": message["action"]}
        return row | {"operator": message["operator"], "text": message["text"]}
    if kind == "event":
        row |= {"id": message["id"], "state": message["origin"], "operator": message.get("operator")}
        return row | {"text": message["description"]}
    row |= {key: message[key] for key in ("id", "sequence", "cause", "priority", "state", "type", "operator")}
    return row | {"text": message["message"], "notes": " | ".join(message["notes"])}
