"""A copy of the index in Parquet, one file for each hour, from which a lost index is rebuilt."""

import json
from dataclasses import asdict, astuple
from operator import itemgetter
from typing import get_args

import pyarrow as pa

from monitor.storage.archive.files import ArchiveFiles, unless_damaged, write_file
from monitor.storage.archive.index import HOUR, Index, IndexRecord, RecordKind, Segment

_COLUMNS = pa.schema(
    [
        ("serial", pa.int64()),
        *((name, pa.string()) for name in ("kind", "key", "run")),
        *((name, pa.float64()) for name in ("shift", "first", "last")),
        ("body", pa.binary()),
        *((name, pa.string()) for name in ("tags", "words")),
    ]
)
"""The order of writing, and then the fields of a record. A segment is a record of the kind `segment`."""
_OPTIONS = {"compression": "zstd", "write_statistics": False, "write_page_checksum": True}


def update_copy(index: Index, files: ArchiveFiles) -> None:
    """Of each hour that has changed. One that changes again meanwhile gets a new serial, and stays on the list."""
    for serial, hour in index.execute("SELECT serial, hour FROM changed_hours"):
        inside, ends = "first >= ? AND first < ?", (hour * HOUR, (hour + 1) * HOUR)
        # Naming the kinds lets SQLite use its index by kind and date.
        rows = index.execute(f"SELECT rowid, * FROM records WHERE kind IN {get_args(RecordKind)} AND {inside}", *ends)
        for order, *values in index.execute(f"SELECT rowid, * FROM segments WHERE {inside}", *ends):
            segment = Segment(*values)
            rows.append((order, "segment", *astuple(segment)[:5], json.dumps(asdict(segment)).encode(), "", ""))
        path = files.index_copy(hour)
        if rows:
            write_file(path, pa.table(list(map(list, zip(*rows, strict=True))), schema=_COLUMNS), _OPTIONS)
        else:
            path.unlink(missing_ok=True)
        index.execute("DELETE FROM changed_hours WHERE serial = ?", serial)


def read_copy(files: ArchiveFiles) -> tuple[list[Segment], list[IndexRecord]]:
    """Each in the order in which they were written."""
    tables = (table for path in files.index_copies() if (table := unless_damaged(path)))
    rows = sorted((row for table in tables for row in zip(*table.to_pydict().values(), strict=True)), key=itemgetter(0))
    segments = [Segment(**json.loads(row[7])) for row in rows if row[1] == "segment"]
    return segments, [IndexRecord(*row[1:]) for row in rows if row[1] != "segment"]
