"""Finds a period in an archive, and gives it back as the stream that the monitor heard."""

import sqlite3
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from itertools import groupby, pairwise
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from monitor.signals import Memory, OperatingPoint
from monitor.storage.archive.files import ArchiveFiles
from monitor.storage.archive.index import Segment
from monitor.storage.archive.records import stored_memory
from monitor.storage.archive.recovery import RecoveringIndex
from swingwatch.dates import date
from swingwatch.errors import InputError
from swingwatch.formats.phasors.frame_table import MICROSECONDS, coded, microseconds, split_channel, to_frames
from swingwatch.grid.model import Bus
from swingwatch.grid.topology import Topology
from swingwatch.grid.unmodelled import unmodelled_grid
from swingwatch.messages.feed import MAX_HISTORY, Change, Frame, Run
from swingwatch.messages.verdicts import Applied
from swingwatch.period import Period

ROUNDING = 1e-5
"""Seconds by which a stamp may miss the end of a period, or an event's instant, and still count as on it."""
OVERLAP = 2.0
"""Seconds by which two segments of one stream may overlap, since its PMUs do not all arrive together."""


class ArchiveReader:
    """It may be used while a monitor writes. A damaged archive raises `InputError` inside `with reading(folder)`."""

    def __init__(self, folder: Path) -> None:
        self.index, self.files = RecoveringIndex(folder), ArchiveFiles(folder)
        self.index.check()
        self._tables: dict[str, Any] = {}

    def extent(self) -> Period | None:
        """The dates of the oldest and the newest frame."""
        first, last = self.index.execute("SELECT min(first), max(last) FROM segments WHERE bytes IS NOT NULL")[0]
        spans = [(each.first, each.last) for each in self.measured(self.index.segments("bytes IS NULL"))]
        spans += [] if first is None else [(first, last)]
        return Period(min(start for start, _ in spans), max(end for _, end in spans)) if spans else None

    def measured(self, segments: list[Segment]) -> list[Segment]:
        """With the true extent of those that are still open, and without those that are empty."""
        found = []
        for segment in segments:
            if segment.bytes is not None:
                found.append(segment)
            elif len(times := microseconds(self.frames(segment))):
                first, last = int(times.min()) / MICROSECONDS, int(times.max()) / MICROSECONDS
                found.append(replace(segment, first=first, last=last, phasors=len(times)))
        return found

    def frames(self, segment: Segment) -> Any:
        if segment.name not in self._tables:
            self._tables = dict([*self._tables.items()][-2:]) | {segment.name: self.files.read_frames(segment)}
        return self._tables[segment.name]

    def in_dates(self, period: Period) -> Period:
        """Seconds on the stream's clock are taken from the latest stream that reached them."""
        if period.dated or period == Period():
            return period
        where = "shift AND first - shift <= ? AND last - shift >= ? ORDER BY rowid DESC"
        chain: list[Segment] = []
        for candidate in self.index.segments(where, period.end + ROUNDING, period.start - ROUNDING):
            for segment in self.measured([candidate]):
                if segment.first - segment.shift > period.end or segment.last - segment.shift < period.start:
                    continue
                if chain and not continues(segment, chain[-1]):
                    return _dates(chain, period)
                chain.append(segment)
        if not chain:
            raise self.nothing(period)
        return _dates(chain, period)

    def select(self, dates: Period) -> list[Segment]:
        """In order of date. Where a recording was played twice, only its later run is taken."""
        chosen: list[Segment] = []
        runs: dict[str, list[Segment]] = {}
        for segment in reversed(self.measured(self.index.overlapping(dates.start - ROUNDING, dates.end + ROUNDING))):
            if segment.first > dates.end + ROUNDING or segment.last < dates.start - ROUNDING:
                continue
            others = (other for run, later in runs.items() if run != segment.run for other in later)
            if not any(other.first <= segment.first and segment.last <= other.last for other in others):
                chosen.append(segment)
                runs.setdefault(segment.run, []).append(segment)
        return sorted(chosen, key=lambda segment: segment.first)

    def nothing(self, period: Period) -> InputError:
        extent = self.extent()
        held = f"it holds {date(extent.start)} to {date(extent.end)}" if extent else "it is still empty"
        return InputError(f"the archive has no frames {period}; {held}")

    def memory(self, segment: Segment, at: float) -> Memory:
        """The grid as the monitor had it at that date, with the changes between its operating point and then."""
        order = "ORDER BY first <= ? DESC, abs(first - ?), rowid DESC LIMIT 1"
        points = self.index.records("point", f"run = ? {order}", segment.run, at + ROUNDING, at)
        if not points:
            return Memory(OperatingPoint(at - segment.shift, self._grid_of_channels(segment), Topology()), {})
        memory = stored_memory(points[0])
        changes = dict(memory.changes)
        where = "run = ? AND first > ? AND first < ? ORDER BY rowid"
        for record in self.index.records("applied", where, segment.run, points[0].first, at - ROUNDING):
            applied = Applied.model_validate_json(record.body)
            changes[applied.id] = () if applied.origin == "withdrawn" else applied.events
        before = at - segment.shift - ROUNDING
        return Memory(memory.point, {name: each for name, each in changes.items() if each and each[0].t < before})

    def stream(self, dates: Period, segments: list[Segment]) -> Iterator[Run | Change | Any]:
        """Runs, changes and tables of frames, in order of time. `segments` are those that `select` gave."""
        for stretch in stretches(segments):
            first, run = stretch[0], stretch[0].run
            start = max(dates.start, first.first)
            end = min(dates.end, max(each.last for each in stretch))
            yield self._run(first, start)
            changes = self._changes(run, start, end)
            cuts = {start, *(each.first for each in stretch if each.first > start), *changes}
            for since, until in pairwise([*sorted(cuts), end + 2 * ROUNDING]):
                yield from changes.get(since, ())
                tables = [
                    _between(self.frames(each), since - ROUNDING, until - ROUNDING)
                    for each in stretch
                    if each.first < until and each.last >= since - ROUNDING
                ]
                if tables := [table for table in tables if len(table)]:
                    yield _without_repeats(pa.concat_tables(tables))

    def messages(self, dates: Period, segments: list[Segment]) -> Iterator[Run | Change | Frame]:
        run = ""
        for item in self.stream(dates, segments):
            if isinstance(item, Run | Change):
                run = item.run
                yield item
            else:
                yield from to_frames(item, run)

    def _run(self, segment: Segment, start: float) -> Run:
        memory, run = self.memory(segment, start), segment.run
        changes = (Change(t=each[0].t, run=run, id=name, events=each) for name, each in memory.changes.items())
        history, point = sorted(changes, key=lambda change: change.t), memory.point
        oldest = (event for change in history[:-MAX_HISTORY] for event in change.events)
        return Run(
            t=round(start - segment.shift, 6),
            run=run,
            title=f"{point.grid.name} from {date(start)}",
            grid=point.grid,
            topology=point.topology.after(point.grid, oldest),
            history=tuple(history[-MAX_HISTORY:]),
        )

    def _changes(self, run: str, start: float, end: float) -> dict[float, list[Change]]:
        """By date: what the source announced and what operators corrected. A replay infers the rest again."""
        where, values = "run = ? AND first BETWEEN ? AND ?", (run, start - ROUNDING, end + ROUNDING)
        found = [(r.first, Change.model_validate_json(r.body)) for r in self.index.records("change", where, *values)]
        for record in self.index.records("applied", where, *values):
            if (applied := Applied.model_validate_json(record.body)).operator and applied.events:
                found.append((record.first, Change(t=applied.t, run=run, id=applied.id, events=applied.events)))
        found.sort(key=lambda pair: pair[0])
        together = groupby(found, lambda pair: min(max(pair[0], start), end))
        return {when: [change for _, change in group] for when, group in together}

    def _grid_of_channels(self, segment: Segment) -> Any:
        """For frames that came before the monitor knew of any grid."""
        parts = [split_channel(name) for name in coded(self.frames(segment), "channel")[1]]
        buses = sorted({bus for kind, _, bus in parts if kind == "bus" and bus is not None and 0 <= bus < 2**31})
        return unmodelled_grid("PMUs", 60, [Bus(bus=bus) for bus in buses], ())


@contextmanager
def reading(folder: Path) -> Iterator[ArchiveReader]:
    try:
        yield ArchiveReader(folder)
    except (sqlite3.Error, pa.ArrowInvalid) as error:
        raise InputError(f"{folder}: the archive cannot be read: {str(error)[:300]}") from None


def continues(earlier: Segment, later: Segment) -> bool:
    """Whether they are of one run, whose clock did not go back between them."""
    onward = later.first - later.shift >= earlier.last - earlier.shift - OVERLAP
    return earlier.run == later.run and (onward or earlier.shift == later.shift)


def stretches(segments: list[Segment]) -> list[list[Segment]]:
    """Segments in order of date, grouped into those that replay as one run."""
    found: list[list[Segment]] = []
    for segment in segments:
        # Two plays of one recording that overlap in part are joined, and their common frames are given once.
        if found and (continues(found[-1][-1], segment) or _overlap(found[-1][-1], segment)):
            found[-1].append(segment)
        else:
            found.append([segment])
    return found


def _overlap(earlier: Segment, later: Segment) -> bool:
    return not (earlier.shift or later.shift) and later.first <= earlier.last


def _dates(newest_first: list[Segment], period: Period) -> Period:
    oldest, newest = newest_first[-1], newest_first[0]
    return Period(max(period.start + oldest.shift, oldest.first), min(period.end + newest.shift, newest.last))


def _between(table: Any, since: float, until: float) -> Any:
    times = microseconds(table)
    inside = (times >= round(since * MICROSECONDS)) & (times < round(until * MICROSECONDS))
    return table if inside.all() else table.filter(inside)


def _without_repeats(table: Any) -> Any:
    """A frame that came twice is given once. The result is ordered by channel and time."""
    keys = [microseconds(table, "stream_time_us"), coded(table, "pmu")[0], coded(table, "channel")[0]]
    steps = [np.diff(key) for key in keys]
    if ((steps[2] > 0) | ((steps[2] == 0) & (steps[1] == 0) & (steps[0] > 0))).all():
        return table
    order = np.lexsort(keys)
    fresh = np.r_[True, np.any([np.diff(key[order]) != 0 for key in keys], axis=0)]
    return table.unify_dictionaries().combine_chunks().take(order[fresh])
