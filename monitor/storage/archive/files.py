"""The archive's Parquet files. Each appears whole or not at all, so the folder opens whenever writing stops.

    frames/HOUR/SEGMENT/000001.parquet    the pieces of a segment that is open
    frames/HOUR/SEGMENT.parquet           a closed segment, ordered by channel
    seconds/HOUR/SEGMENT.parquet          its summary for each second
    minutes/HOUR.parquet                  the summary of an hour for each minute
    index-copy/NUMBER.parquet             the rows of the index for an hour, counted from 1970

Unfinished files have names that start with a dot, which other readers of Parquet skip.
"""

import logging
import os
import shutil
from bisect import bisect_left
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from monitor.storage.archive.index import Segment
from swingwatch.errors import InputError
from swingwatch.formats.phasors.frame_table import PARQUET_OPTIONS, SCHEMA, coded, names_column

log = logging.getLogger(__name__)

ROW_GROUP = 2**16
"""Rows. A query reads only the groups that hold its channels, and smaller groups compress worse."""
BLOCK = 4096
"""Bytes. A file takes whole blocks of the disk."""
_SEGMENTS = "frames/????-??-??T??/[!.]*"


class ArchiveFiles:
    def __init__(self, folder: Path) -> None:
        self.folder = folder

    def frames(self, segment: Segment) -> Path:
        return self.folder / "frames" / f"{segment.name}.parquet"

    def pieces(self, segment: Segment) -> Path:
        return self.folder / "frames" / segment.name

    def seconds(self, segment: Segment) -> Path:
        return self.folder / "seconds" / f"{segment.name}.parquet"

    def minutes(self, hour: str) -> Path:
        return self.folder / "minutes" / f"{hour}.parquet"

    def hours(self) -> list[str]:
        """Those that have a summary by minute, the oldest first."""
        return sorted(path.stem for path in (self.folder / "minutes").glob("[!.]*.parquet"))

    def index_copy(self, hour: int) -> Path:
        return self.folder / "index-copy" / f"{hour:09d}.parquet"

    def index_copies(self) -> list[Path]:
        """The oldest first."""
        return sorted((self.folder / "index-copy").glob("[!.]*.parquet"))

    def segment_names(self) -> set[str]:
        """Of those whose frames are on the disk, open or closed."""
        return {f"{path.parent.name}/{path.stem}" for path in self.folder.glob(_SEGMENTS)}

    def hold_anything(self) -> bool:
        return any(self.folder.glob(_SEGMENTS)) or bool(self.index_copies())

    def write_piece(self, segment: Segment, number: int, table: Any) -> None:
        write_file(self.pieces(segment) / f"{number:06d}.parquet", table, PARQUET_OPTIONS)

    def read_frames(self, segment: Segment, channels: Iterable[str] | None = None) -> Any:
        """At least those channels, whether it is open or closed. One that has been removed is empty."""
        tables = []
        if not self.frames(segment).exists():
            with suppress(FileNotFoundError):
                tables = [read_file(path) for path in self.piece_paths(segment)]
        # It may have been closed meanwhile.
        with suppress(FileNotFoundError):
            tables = [read_file(self.frames(segment), channels)]
        return pa.concat_tables(tables) if tables else SCHEMA.empty_table()

    def piece_paths(self, segment: Segment) -> list[Path]:
        return sorted(self.pieces(segment).glob("[!.]*.parquet"))

    def remove_pieces(self, segment: Segment) -> None:
        """They leave the view of other readers all at once."""
        pieces = self.pieces(segment)
        with suppress(FileNotFoundError):
            pieces.rename(_hidden(pieces))
        with suppress(FileNotFoundError):
            shutil.rmtree(_hidden(pieces))

    def remove(self, segment: Segment) -> None:
        self.remove_pieces(segment)
        for path in (self.frames(segment), self.seconds(segment)):
            path.unlink(missing_ok=True)
            _hidden(path).unlink(missing_ok=True)
            with suppress(OSError):  # The hour still holds others.
                path.parent.rmdir()


def hour_of(segment: Segment) -> str:
    return segment.name.partition("/")[0]


def size_on_disk(*paths: Path) -> int:
    return sum(-(-path.stat().st_size // BLOCK) * BLOCK for path in paths if path.exists())


def by_channel(table: Any) -> Any:
    """Ordered by the channel's name, and otherwise as it was."""
    codes, names = coded(table, "channel")
    ordered = sorted(names)
    ranks = np.array([bisect_left(ordered, name) for name in names], np.min_scalar_type(len(names)))[codes]
    table = table.set_column(
        table.schema.get_field_index("channel"), table.schema.field("channel"), names_column(ranks, ordered)
    )
    return table.unify_dictionaries().combine_chunks().take(np.argsort(ranks, kind="stable"))


def write_file(path: Path, table: Any, options: dict[str, Any]) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    unfinished, content = _hidden(path), pa.BufferOutputStream()
    pq.write_table(table, content, row_group_size=ROW_GROUP, **options)
    try:
        with unfinished.open("wb") as file:
            file.write(content.getvalue())
            file.flush()
            # Without this, a power cut can leave an empty file under the final name.
            os.fsync(file.fileno())
        unfinished.replace(path)
    finally:
        unfinished.unlink(missing_ok=True)


def read_file(path: Path, channels: Iterable[str] | None = None) -> Any:
    """With `channels`, only the row groups that may hold one of them."""
    try:
        return _read_groups(path, channels)
    except (pa.ArrowInvalid, OSError) as error:
        if getattr(error, "errno", None):
            raise
        raise InputError(f"{path}: is damaged: {str(error)[:200]!r}") from None


def unless_damaged(path: Path) -> pa.Table | None:
    try:
        return read_file(path)
    except InputError as error:
        log.error("%s; it is left out", error)
        return None


def _read_groups(path: Path, channels: Iterable[str] | None) -> Any:
    with pq.ParquetFile(path, page_checksum_verification=True) as file:
        groups = list(range(file.num_row_groups))
        if channels is not None:
            wanted, column = list(channels), file.schema_arrow.get_field_index("channel")
            ranges = (file.metadata.row_group(group).column(column).statistics for group in groups)
            groups = [group for group, held in enumerate(ranges) if _may_hold(held, wanted)]
        return file.read_row_groups(groups, use_threads=False)


def _may_hold(statistics: Any, names: list[str]) -> bool:
    if not (statistics and statistics.has_min_max):
        return True
    lowest, highest = statistics.min, statistics.max
    return any(lowest <= name <= highest for name in names)


def _hidden(path: Path) -> Path:
    return path.with_name(f".{path.name}")
