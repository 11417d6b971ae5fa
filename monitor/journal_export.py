"""The journal's log as CSV that is safe to open in a spreadsheet."""

import csv
import json
import sqlite3
from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, TextIO

from monitor.journal_file import connect
from swingwatch.errors import InputError
from swingwatch.formats.spreadsheet import inert

COLUMNS = ("written", "t", "kind", "id", "sequence", "cause", "priority", "state", "type", "operator", "text", "notes")


@contextmanager
def read_log(path: Path) -> Iterator[Iterator[dict[str, Any]]]:
    """Each alarm record, command and applied event, oldest first. A monitor may go on writing meanwhile."""
    with closing(connect(path, create=False)) as db:
        try:
            yield (_row(*row) for row in db.execute("SELECT written, t, kind, body FROM log ORDER BY n"))
        except (sqlite3.Error, json.JSONDecodeError, KeyError) as error:
            raise InputError(f"{path}: the journal is damaged: {error}") from None


def write_csv(rows: Iterable[dict[str, Any]], file: TextIO) -> None:
    # Every text is quoted, so that a spreadsheet which splits at semicolons or tabs finds no new cell inside one.
    writer = csv.DictWriter(file, COLUMNS, quoting=csv.QUOTE_NONNUMERIC, lineterminator="\n")
    writer.writeheader()
    for row in rows:
        writer.writerow({key: inert(value) if isinstance(value, str) else value for key, value in row.items()})


def _row(written: float, t: float, kind: str, body: str) -> dict[str, Any]:
    message = json.loads(body)
    row = {"written": datetime.fromtimestamp(written, UTC).isoformat(timespec="milliseconds"), "t": t, "kind": kind}
    if kind == "command":
        row |= {"id": message["alarm"], "state": message["action"]}
        return row | {"operator": message["operator"], "text": message["text"]}
    if kind == "event":
        return row | {"id": message["id"], "state": message["origin"], "text": message["description"]}
    row |= {key: message[key] for key in ("id", "sequence", "cause", "priority", "state", "type", "operator")}
    return row | {"text": message["message"], "notes": " | ".join(message["notes"])}
