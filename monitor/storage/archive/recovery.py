"""Rebuilds an index that is lost or damaged, from its copy and from the files of frames."""

import heapq
import logging
import sqlite3
from collections.abc import Callable
from contextlib import closing
from pathlib import Path
from typing import TypeVar

import numpy as np
from filelock import FileLock

from monitor.storage.archive.dating import SKEW
from monitor.storage.archive.files import ArchiveFiles, size_on_disk
from monitor.storage.archive.index import FILE, Index, Segment
from monitor.storage.archive.index_copy import read_copy
from monitor.storage.archive.segmenter import MINUTE
from swingwatch.errors import InputError
from swingwatch.formats.phasors.frame_table import MICROSECONDS, microseconds

log = logging.getLogger(__name__)

T = TypeVar("T")

_DAMAGE = (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB)
_LOSS = (sqlite3.SQLITE_CANTOPEN, sqlite3.SQLITE_ERROR)
"""What a missing file gives, and what an empty one gives for its missing tables."""


class RecoveringIndex(Index):
    """Whichever thread or process first meets the damage rebuilds the index, and the others wait for that."""

    def create(self) -> None:
        self._recover_if_gone()
        super().create()

    def check(self) -> None:
        self._recover_if_gone()
        super().check()

    def _transact(self, work: Callable[[sqlite3.Connection], T]) -> T:
        try:
            return super()._transact(work)
        except sqlite3.DatabaseError as error:
            if _code(error) not in (*_DAMAGE, *_LOSS) or not ArchiveFiles(self.folder).hold_anything():
                raise
        self._recover()
        return super()._transact(work)

    def _recover_if_gone(self) -> None:
        if not size_on_disk(self.path) and ArchiveFiles(self.folder).hold_anything():
            self._recover()

    def _recover(self) -> None:
        try:
            with FileLock(self.folder / ".index.lock"):
                if not self._is_sound():
                    _rebuild(self.folder)
        except OSError as error:
            raise InputError(f"{self.path}: is lost or damaged, and cannot be rebuilt: {error.strerror}") from None

    def _is_sound(self) -> bool:
        if not size_on_disk(self.path):
            return False
        try:
            with closing(self._connect()) as db:
                return self._has_tables(db) and db.execute("PRAGMA integrity_check(1)").fetchone() == ("ok",)
        except sqlite3.DatabaseError as error:
            if _code(error) not in _DAMAGE:
                raise
            return False


def _code(error: sqlite3.Error) -> int:
    """Without the detail that SQLite adds in the higher bytes."""
    return int(getattr(error, "sqlite_errorcode", 0)) & 0xFF


def _rebuild(folder: Path) -> None:
    files, path, unfinished = ArchiveFiles(folder), folder / FILE, Index(folder, f".{FILE}")
    # The damaged file goes first, so that nothing more is written to it.
    if size_on_disk(path):
        path.replace(folder / f"{FILE}.damaged")
    for leftover in (f"{FILE}-journal", f".{FILE}-journal", f".{FILE}"):
        (folder / leftover).unlink(missing_ok=True)
    copied, records = read_copy(files)
    names = files.segment_names()
    known = {segment.name: segment for segment in copied if segment.name in names}
    others = [segment for name in sorted(names - known.keys()) if (segment := _from_frames(name, files))]
    segments = list(heapq.merge(known.values(), others, key=lambda segment: segment.first))
    unfinished.create()
    unfinished.add_segments(segments)
    unfinished.put(records)
    unfinished.path.replace(path)
    log.warning("%s: was lost or damaged, and has been rebuilt from the archive's other files", path)
    if others:
        log.warning(
            "%d of %d segments were not in the index's copy; they keep their frames, but not their grid and events",
            len(others),
            len(segments),
        )


def _from_frames(name: str, files: ArchiveFiles) -> Segment | None:
    """The frames do not hold the name of their run. A segment that lacks its summary counts as open."""
    unknown = Segment(name, "", 0, 0, 0)
    try:
        table = files.read_frames(unknown)
    except InputError as error:
        log.error("%s; it is left out", error)
        return None
    if not len(times := microseconds(table)):
        return None
    # The median passes over stray frames. A shift is a whole number of hundredths.
    shift = round(float(np.median(times - microseconds(table, "stream_time_us"))) / MICROSECONDS, 2)
    first, last = int(times.min()) / MICROSECONDS, int(times.max()) / MICROSECONDS
    if files.seconds(unknown).exists():
        return Segment(
            name, "", shift, first, last, len(table), size_on_disk(files.frames(unknown), files.seconds(unknown))
        )
    return Segment(name, "", shift, first - SKEW, last + MINUTE)
