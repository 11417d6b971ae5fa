"""Chosen channels over any period, from the frames or from the coarsest summary that still fills a plot."""

import math
from base64 import b64encode
from collections.abc import Iterator, Sequence
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path

import numpy as np

from monitor.storage.archive.envelopes import Envelope, from_summary, joined
from monitor.storage.archive.files import hour_of, read_file
from monitor.storage.archive.index import HOUR, Segment
from monitor.storage.archive.reader import ArchiveReader
from monitor.storage.archive.readings import ChannelReadings
from monitor.storage.archive.upkeep import last_reference
from swingwatch.formats.phasors.frame_table import MICROSECONDS, coded, in_frame_order, split_channel
from swingwatch.grid.model import Grid
from swingwatch.grid.names import Names
from swingwatch.messages.alarms import PRIORITIES
from swingwatch.messages.archive import MAX_CHANNELS, MAX_MARKS, ArchivedChannel, ArchivedTrend, Contents, Mark, Series
from swingwatch.messages.review import Detection
from swingwatch.messages.verdicts import Applied
from swingwatch.period import Period

MOST_POINTS = 1500
"""For each curve: about the width of a screen."""
FRAMES_UP_TO, SECONDS_UP_TO = 300.0, 3 * 3600.0
"""Seconds. A longer period is drawn from the next coarser summary."""
GAP_STEPS = 5
"""A curve is broken where its points are more than so many usual steps apart."""
UNITS = {"voltage": "pu", "frequency": "Hz", "angle": "°", "active": "MW", "reactive": "Mvar", "margin": "ms"}


def contents(archive: ArchiveReader) -> Contents:
    extent = archive.extent()
    newest = archive.measured(archive.index.segments("1 ORDER BY rowid DESC LIMIT 2"))
    if not (extent and newest):
        raise archive.nothing(Period())
    names = Names(archive.memory(newest[0], newest[0].last).point.grid)
    same_run = (segment for segment in newest if segment.run == newest[0].run)
    heard = in_frame_order({name for segment in same_run for name in coded(archive.frames(segment), "channel")[1]})
    channels = tuple(ArchivedChannel(channel=name[:200], name=label(name, names)) for name in heard[:MAX_CHANNELS])
    return Contents(start=extent.start, end=extent.end, channels=channels)


def trend(archive: ArchiveReader, period: Period, channels: Sequence[str]) -> ArchivedTrend:
    dates = archive.in_dates(period)
    if not math.isfinite(dates.end - dates.start):
        extent = archive.extent() or Period(0, 0)
        dates = Period(max(dates.start, min(extent.start, dates.end)), min(dates.end, max(extent.end, dates.start)))
    seconds = dates.end - dates.start
    segments = archive.index.overlapping(dates.start, dates.end)
    references = list(dict.fromkeys(each.reference for each in segments if each.reference))
    finest = 0 if seconds <= FRAMES_UP_TO else 1 if seconds <= SECONDS_UP_TO else 60
    hours = {hour for hour in archive.files.hours() if dates.start - HOUR < _start_of(hour) <= dates.end}
    if not segments:
        finest = 60 if hours else finest  # The frames have made room, and their summary has outlived them.
    parts = list(_envelopes(archive, segments, hours if finest == 60 else set(), channels, finest, references))
    start, end = (dates.start - finest) * MICROSECONDS, dates.end * MICROSECONDS
    whole = [
        each.select((each.times >= start) & (each.times <= end)) for each in joined([*parts, *_margin(archive, dates)])
    ]
    step = finest * max(math.ceil(seconds / MOST_POINTS / finest), 1) if finest else 0.0
    if not finest and any(len(each.times) > 2 * MOST_POINTS for each in whole):
        step = seconds / MOST_POINTS
    known = segments[-1:] or archive.index.segments("1 ORDER BY rowid DESC LIMIT 1")
    grid = archive.memory(known[0], min(dates.end, known[0].last)).point.grid if known else None
    shown = (each.coarsened(round(step * MICROSECONDS)) if step else each for each in whole if len(each.times))
    return ArchivedTrend(
        start=dates.start,
        end=dates.end,
        step=step,
        reference=", then ".join(label(name, Names(grid)) for name in references[:5]),
        series=tuple(_series(list(shown), dates.start, step, grid)),
        marks=tuple(_marks(archive, dates)),
    )


def label(channel: str, names: Names) -> str:
    kind, name, bus = split_channel(channel)
    if kind == "bus" and bus is not None:
        return names.bus(bus)[:200]
    return (f"branch {names.branch(name)}" if kind == "branch" else names.machine(name))[:200]


def _envelopes(
    archive: ArchiveReader,
    segments: list[Segment],
    hours: set[str],
    channels: Sequence[str],
    finest: int,
    references: list[str],
) -> Iterator[Envelope]:
    """From the summaries of `hours`, and the segments that those lack. `finest` is the step in seconds that will do.

    The reference of an open segment is added to `references`.
    """
    files = archive.files
    detailed = [each for each in segments if not (each.summarised and hour_of(each) in hours)]
    for hour in hours:
        yield from _summary(files.minutes(hour), channels)
    for segment in detailed:
        if finest and segment.bytes is not None:
            yield from _summary(files.seconds(segment), channels)
            continue
        needed = {*channels, segment.reference, *(f"bus{split_channel(name)[2]}" for name in channels)}
        if len(table := files.read_frames(segment, needed if segment.reference else None)):
            readings = ChannelReadings(table)
            reference = segment.reference or readings.reference(last_reference(archive.index))
            references += [reference] * (reference not in references)
            for each in readings.quantities(channels, reference):
                yield each.coarsened(MICROSECONDS) if finest else each


def _summary(path: Path, channels: Sequence[str]) -> Iterator[Envelope]:
    with suppress(FileNotFoundError):  # It has just made room.
        yield from from_summary(read_file(path, channels), channels)


def _margin(archive: ArchiveReader, dates: Period) -> Iterator[Envelope]:
    query = "SELECT first, CAST(body AS REAL) FROM records WHERE kind = 'margin' AND first BETWEEN ? AND ?"
    if rows := archive.index.execute(query, dates.start, dates.end):
        times, seconds = np.array(rows).T
        yield Envelope("", "margin", (times * MICROSECONDS).astype(np.int64), *[1000 * seconds] * 3)


def _series(envelopes: list[Envelope], start: float, step: float, grid: Grid | None) -> Iterator[Series]:
    """Voltages are in kV if the base voltages of all are known."""
    names, bases = Names(grid), {f"bus{bus.bus}": bus.base_kv for bus in (grid.buses if grid else ())}
    in_kv = all(bases.get(each.channel) for each in envelopes if each.quantity == "voltage")
    for each in envelopes:
        values, unit = np.array([each.low, each.mean, each.high], float), UNITS[each.quantity]
        if each.quantity == "voltage" and in_kv:
            values, unit = values * bases[each.channel], "kV"
        elif each.quantity == "frequency" and grid:
            values += grid.frequency_hz
        times = each.times / MICROSECONDS - start + step / 2
        points = np.vstack([times, values]).T
        if len(times) > 1 and each.quantity != "margin":
            gaps = np.flatnonzero(np.diff(times) > (1.5 if step else GAP_STEPS) * max(np.median(np.diff(times)), step))
            points = np.insert(points, gaps + 1, np.nan, axis=0)
        yield Series.model_validate(
            {
                "channel": each.channel,
                "name": label(each.channel, names) if each.channel else "least margin",
                "quantity": each.quantity,
                "unit": unit,
                "data": b64encode(points.clip(-1e30, 1e30).astype("<f4").tobytes()).decode(),
            }
        )


def _marks(archive: ArchiveReader, dates: Period) -> list[Mark]:
    """If there are too many: the gravest alarms, then detected events, then changes of the network."""
    index, between, ends = archive.index, "first BETWEEN ? AND ?", (dates.start, dates.end)

    def alarms(priority: str) -> Iterator[Mark]:
        for record in index.records("alarm", f"{between} AND tags = ? LIMIT {MAX_MARKS}", *ends, priority):
            yield Mark.model_validate_json(record.body).model_copy(update={"date": record.first})

    marks = [mark for priority in PRIORITIES[:2] for mark in alarms(priority)]
    for record in index.records("detection", f"{between} LIMIT {MAX_MARKS}", *ends):
        marks.append(Mark(date=record.first, text=Detection.model_validate_json(record.body).message))
    marks += [mark for priority in PRIORITIES[2:] for mark in alarms(priority)]
    for record in index.records("applied", f"{between} LIMIT {MAX_MARKS}", *ends):
        if (applied := Applied.model_validate_json(record.body)).events and applied.origin != "withdrawn":
            marks.append(Mark(date=record.first, text=applied.description))
    return sorted(marks[:MAX_MARKS], key=lambda mark: mark.date)


def _start_of(hour: str) -> float:
    return datetime.fromisoformat(hour).replace(tzinfo=UTC).timestamp()
