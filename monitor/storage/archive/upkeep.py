"""The slow work on an archive: closing segments, summarising them, and keeping within the budget."""

import logging
import shutil
from dataclasses import replace
from pathlib import Path

import pyarrow as pa

from monitor.storage.archive.envelopes import SUMMARY_OPTIONS, by_minute
from monitor.storage.archive.files import (
    ArchiveFiles,
    by_channel,
    hour_of,
    read_file,
    size_on_disk,
    unless_damaged,
    write_file,
)
from monitor.storage.archive.index import Index, Segment
from monitor.storage.archive.index_copy import update_copy
from monitor.storage.archive.readings import ChannelReadings
from monitor.storage.archive.recovery import RecoveringIndex
from swingwatch.formats.phasors.frame_table import MICROSECONDS, PARQUET_OPTIONS, microseconds

log = logging.getLogger(__name__)

BEFORE, AFTER = 20.0, 60.0
"""Seconds round a disturbance that belong to it. Frequency response is measured from 16 s before to 52 s after."""
LONGEST_DISTURBANCE = 86_400.0
"""Seconds. It bounds the search for the disturbances that a segment belongs to."""
SEGMENT_SHARE = 1 / 30
"""Of the budget, the most that one segment may take while it is open."""
OPEN_SHARE = 3 * SEGMENT_SHARE
"""What is left free: for the open segment, and for the one being closed in both its forms."""
LARGEST_OPEN = 60e6
"""Bytes that those three can take, whatever the budget."""
DISTURBANCE_SHARE = 0.75
"""Beyond this share the oldest disturbances go too, or in time there would be no room for last night."""
MINUTES_SHARE = INDEX_SHARE = 0.1
"""Up to these shares, the summaries by minute, the records and the records' copy outlive the frames."""
SLACK = 0.01
"""Of the budget, how much more is freed than is needed, so that the whole index is seldom searched."""
FREE_SPACE, LEAST_ARCHIVE = 1e9, 100e6
"""Bytes. With less than the first free on its disk, an archive larger than the second stops growing."""

_DISTURBED = " OR ".join(
    f"""EXISTS (
        SELECT 1 FROM records WHERE kind = '{kind}' AND records.run = segments.run
        AND records.first BETWEEN segments.first - {longest + AFTER} AND segments.last + {BEFORE}
        AND records.last >= segments.first - {AFTER}
    )"""
    for kind, longest in (("detection", 0), ("disturbance", LONGEST_DISTURBANCE))
)
_UNUSED_POINTS = """DELETE FROM records WHERE kind = 'point' AND first < (
    SELECT max(first) FROM records WHERE kind = 'point'
) AND NOT EXISTS (
    SELECT 1 FROM segments WHERE segments.run = records.run AND segments.last >= records.first - 1
    AND segments.first BETWEEN records.first - 240 AND coalesce((
        SELECT min(next.first) FROM records AS next
        WHERE next.kind = 'point' AND next.run = records.run AND next.first > records.first
    ), 1e12)
)"""


class Upkeep:
    """Every step can be repeated, so work that a kill or a full disk cut short is simply done again."""

    def __init__(self, folder: Path, budget: float) -> None:
        self._index, self._files, self._budget = RecoveringIndex(folder), ArchiveFiles(folder), budget
        self._held_at: float | None = None

    def close(self, segment: Segment) -> None:
        """Joins its pieces into one file, and summarises that."""
        files = self._files
        if files.frames(segment).exists():
            table = read_file(files.frames(segment))
        elif pieces := [table for path in files.piece_paths(segment) if (table := unless_damaged(path))]:
            table = by_channel(pa.concat_tables(pieces))
            write_file(files.frames(segment), table, PARQUET_OPTIONS)
        else:
            files.remove(segment)
            self._index.remove_segment(segment)
            return
        files.remove_pieces(segment)
        readings, times = ChannelReadings(table), microseconds(table)
        reference = readings.reference(last_reference(self._index))
        write_file(files.seconds(segment), readings.summary(reference, MICROSECONDS), SUMMARY_OPTIONS)
        first, last = int(times.min()) / MICROSECONDS, int(times.max()) / MICROSECONDS
        size = size_on_disk(files.frames(segment), files.seconds(segment))
        self._index.close_segment(
            replace(segment, first=first, last=last, phasors=len(table), bytes=size, reference=reference)
        )

    def summarise_hours(self) -> None:
        """Of every hour but the one that is being written."""
        index = self._index
        newest = index.segments("1 ORDER BY rowid DESC LIMIT 1")
        hours: dict[str, list[Segment]] = {}
        for segment in index.segments("bytes IS NOT NULL AND NOT summarised"):
            hours.setdefault(hour_of(segment), []).append(segment)
        for hour, segments in hours.items():
            if hour != hour_of(newest[0]):
                self._summarise(hour, segments)

    def copy_index(self) -> None:
        update_copy(self._index, self._files)

    def keep_to_budget(self) -> None:
        index, files = self._index, self._files
        hours = {path: size_on_disk(path) for path in map(files.minutes, files.hours())}
        copies = {path: size_on_disk(path) for path in files.index_copies()}
        frames = index.execute("SELECT total(bytes) FROM segments")[0][0]
        budget = self._present_budget(frames + sum(hours.values()) + sum(copies.values()) + size_on_disk(index.path))
        hourly = _keep_newest(hours, MINUTES_SHARE * budget) + _keep_newest(copies, INDEX_SHARE * budget)
        self._trim_records(INDEX_SHARE * budget)
        room = budget - min(OPEN_SHARE * budget, LARGEST_OPEN) - hourly - size_on_disk(index.path)
        if frames <= room:
            return
        query = f"SELECT name, bytes, {_DISTURBED} FROM segments WHERE bytes IS NOT NULL ORDER BY rowid"
        closed: list[tuple[str, int, int]] = index.execute(query)
        quiet, disturbed = ([(name, size) for name, size, marked in closed if marked == kind] for kind in (0, 1))
        protected = sum(size for _, size in disturbed)
        while frames > (1 - SLACK) * room and (quiet or disturbed):
            of_a_disturbance = protected > DISTURBANCE_SHARE * room or not quiet
            name, size = (disturbed if of_a_disturbance else quiet).pop(0)
            frames, protected = frames - size, protected - size * of_a_disturbance
            for segment in index.segments("name = ?", name):
                files.remove(segment)
                index.remove_segment(segment)
        index.execute(_UNUSED_POINTS)

    def _summarise(self, hour: str, segments: list[Segment]) -> None:
        """A summary that is there already is added to, since the frames behind it may have gone."""
        files = self._files
        paths = [path for path in (files.minutes(hour), *map(files.seconds, segments)) if path.exists()]
        if parts := [by_minute(table) for path in paths if (table := unless_damaged(path))]:
            write_file(files.minutes(hour), by_minute(pa.concat_tables(parts)), SUMMARY_OPTIONS)
        self._index.mark_summarised(segments)

    def _present_budget(self, used: float) -> float:
        """The journal shares the disk, and must never lack room because of the archive."""
        if shutil.disk_usage(self._files.folder).free >= FREE_SPACE:
            self._held_at = None
        elif self._held_at is None:
            self._held_at = max(used + LARGEST_OPEN, LEAST_ARCHIVE)
            if self._held_at < self._budget:
                log.warning("the disk is nearly full, so the archive is held at %.0f MB", self._held_at / 1e6)
        return min(self._budget, self._held_at or self._budget)

    def _trim_records(self, most_bytes: float) -> None:
        """The oldest tenth goes, of the kinds that matter least first. Operating points go with their frames."""
        for kinds in ("'margin', 'change', 'applied', 'alarm'", "'disturbance', 'detection'"):
            rows = f"FROM records WHERE kind IN ({kinds})"
            while size_on_disk(self._index.path) > most_bytes:
                count, size = self._index.execute(f"SELECT count(*), total(length(body) + 150) {rows}")[0]
                if size <= most_bytes / 3:
                    break
                oldest = f"SELECT rowid {rows} ORDER BY rowid LIMIT ?"
                self._index.execute(f"DELETE FROM records WHERE rowid IN ({oldest})", count // 10 + 1)


def _keep_newest(sizes: dict[Path, int], most_bytes: float) -> int:
    """Removes the oldest, which come first, and returns the size of the rest."""
    total = sum(sizes.values())
    for path, size in sizes.items():
        if total > most_bytes:
            path.unlink(missing_ok=True)
            total -= size
    return total


def last_reference(index: Index) -> str:
    found = index.segments("bytes IS NOT NULL ORDER BY rowid DESC LIMIT 1")
    return found[0].reference if found else ""
