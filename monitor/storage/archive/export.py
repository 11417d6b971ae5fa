"""Cuts a period out of an archive, as a file that replays."""

import logging
import os
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from monitor.storage.archive.index import Segment
from monitor.storage.archive.reader import ArchiveReader, reading, stretches
from swingwatch.errors import InputError
from swingwatch.formats.phasors.frame_table import STRAY, coded, in_frame_order, split_channel
from swingwatch.formats.phasors.parquet_recording import write_parquet
from swingwatch.formats.phasors.recording import write_recording
from swingwatch.formats.phasors.table_writers import by_instant, write_comtrade, write_csv
from swingwatch.messages.feed import Change, Run
from swingwatch.period import Period

log = logging.getLogger(__name__)

ENDINGS = (".csv", ".cfg", ".cff", ".parquet", ".jsonl.gz", ".jsonl")
GAP = 2.0
"""Seconds without frames that are worth a warning."""


def export(folder: Path, period: Period, out: Path) -> Period:
    """The ending of `out` picks the format, and the file appears only when it is whole. Returns the dates it holds."""
    ending = next((ending for ending in ENDINGS if out.name.lower().endswith(ending)), None)
    if ending is None:
        raise InputError(f"{out}: its ending picks the format, and must be one of {', '.join(ENDINGS)}")
    if not out.parent.is_dir() or out.is_dir():
        raise InputError(f"{out}: {'is a folder' if out.is_dir() else 'its folder does not exist'}")
    with reading(folder) as archive, tempfile.TemporaryDirectory(prefix=".export-", dir=out.parent) as scratch:
        dates = archive.in_dates(period)
        segments, draft = archive.select(dates), Path(scratch) / out.name
        if not segments:
            raise archive.nothing(period)
        dates = Period(max(dates.start, segments[0].first), min(dates.end, max(each.last for each in segments)))
        if not any(True for item in archive.stream(dates, segments) if not isinstance(item, Run | Change)):
            raise archive.nothing(period)
        _warn_of_gaps(segments)
        if ending == ".parquet":
            write_parquet(draft, archive.stream(dates, segments))
        elif ending.startswith(".jsonl"):
            write_recording(draft, archive.messages(dates, segments))
        else:
            _write_table(archive, dates, segments, draft)
        for path in Path(scratch).iterdir():
            os.replace(path, out.with_name(path.name))
    return dates


def _write_table(archive: ArchiveReader, dates: Period, segments: list[Segment], path: Path) -> None:
    names = {name for segment in segments for name in coded(archive.frames(segment), "channel")[1]}
    channels = in_frame_order(name for name in names if split_channel(name)[0] in ("bus", "branch"))
    if len(channels) < len(names):
        log.warning("a table has no columns for machines' currents; .parquet and .jsonl.gz keep them")

    def tables() -> Iterator[Any]:
        for item in archive.stream(dates, segments):
            if not isinstance(item, Run | Change) and (in_place := item["flags"].to_numpy() & STRAY == 0).any():
                yield item if in_place.all() else item.filter(in_place)

    # Several runs that each count from 0 have only their dates in common.
    one_clock = len(stretches(segments)) == 1
    rows = by_instant(tables(), channels, "stream_time_us" if one_clock else "time")
    if path.suffix.lower() == ".csv":
        write_csv(path, channels, rows)
    else:
        grid = archive.memory(segments[0], dates.start).point.grid
        seconds = dates.end - dates.start + abs(segments[0].shift - segments[-1].shift) * one_clock + 1
        write_comtrade(path, channels, rows, station=grid.name, frequency_hz=grid.frequency_hz, seconds=seconds)


def _warn_of_gaps(segments: list[Segment]) -> None:
    reached, gaps = segments[0].last, []
    for segment in segments[1:]:
        if segment.first - reached > GAP:
            gaps.append(Period(reached, segment.first))
        reached = max(reached, segment.last)
    if gaps:
        more = f", and in {len(gaps) - 1} more gaps" if gaps[1:] else ""
        log.warning("the archive has no frames %s%s", gaps[0], more)
