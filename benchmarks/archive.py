"""What the archive costs: disk, processor time beside the monitor's, a week's trend and a minute's export."""

import os
import sqlite3
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterable, Sequence
from contextlib import closing
from dataclasses import astuple, replace
from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from benchmarks.measuring import ABSENT, SHARED, duration, figures, markdown
from benchmarks.real_grids import real_grid
from monitor.replay import replay
from monitor.signals import Memory, OperatingPoint
from monitor.storage.archive.envelopes import SUMMARY, SUMMARY_OPTIONS, Envelope, from_summary
from monitor.storage.archive.files import hour_of, read_file, size_on_disk, write_file
from monitor.storage.archive.reader import ArchiveReader
from monitor.storage.archive.settings import ArchiveSettings
from monitor.storage.archive.trends import contents, trend
from monitor.storage.archive.writer import FLUSH, Archive
from simulator.core import stream
from simulator.settings import PmuSettings
from swingwatch.dates import utc
from swingwatch.feeds.source import open_source
from swingwatch.formats.phasors.frame_table import DATE, MICROSECONDS, names_column
from swingwatch.grid.model import Grid
from swingwatch.grid.scenario import Scenario
from swingwatch.grid.topology import Topology
from swingwatch.messages.codec import decode, encode
from swingwatch.messages.feed import Frame, Run
from swingwatch.period import Period

START = 1_800_000_000
"""A whole hour."""
RATE, WEEK = 30, 7 * 24 * 60
"""Frames a second, and minutes."""


def to_summary(envelopes: Iterable[Envelope]) -> Any:
    """As a table, ordered by channel."""
    ordered = sorted(envelopes, key=lambda each: (each.channel, each.quantity))
    counts = [len(each.times) for each in ordered]
    columns = [pa.array(np.concatenate([each.times for each in ordered]), DATE)]
    for part in ("channel", "quantity"):
        names, codes = np.unique([getattr(each, part) for each in ordered], return_inverse=True)
        columns.append(names_column(np.repeat(codes, counts), names.tolist()))
    with np.errstate(over="ignore"):
        for part in ("low", "mean", "high"):
            columns.append(np.concatenate([getattr(each, part) for each in ordered]).astype(np.float32))
    return pa.table(columns, schema=SUMMARY)


def archive() -> str:
    if not SHARED.is_dir():
        return ABSENT
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        rows = [_bytes_a_phasor(folder / "brazil"), *_on_npcc(folder / "npcc")]
    return markdown(("What", "Measured"), rows)


def _write(folder: Path, grid: Grid, frames: Sequence[Frame]) -> float:
    """As a live monitor does, with a piece for each flush. Returns the processor time of all its threads."""
    with Archive(folder, ArchiveSettings()) as kept:
        began = time.process_time()
        kept.remember("", Memory(OperatingPoint(frames[0].t, grid, Topology()), {}))
        for _, batch in groupby(frames, lambda frame: frame.t // FLUSH):
            for frame in batch:
                kept.add(frame)
            kept.sync()
    assert not kept.fault, kept.fault
    return time.process_time() - began


def _bytes_a_phasor(folder: Path) -> tuple[str, str]:
    """Only readings that are there count as phasors, and every file counts as disk."""
    source = open_source(SHARED / "files" / "real" / "brazil_2024.csv.gz")
    frames = [message for message in source.messages(quiet=True) if isinstance(message, Frame)]
    _write(folder, source.grid, frames)
    phasors = sum(size is not None and size == size for frame in frames for size in (*frame.vm, *frame.im))
    size = size_on_disk(*(path for path in folder.rglob("*") if path.is_file()))
    return "Disk for `brazil_2024`, summaries and index included", f"{figures(size / phasors)} bytes a phasor"


def _on_npcc(folder: Path) -> list[tuple[str, str]]:
    grid = real_grid("npcc")
    pmus = PmuSettings(rate=RATE, realistic=True)
    simulated = (each for each in stream(Scenario(grid=grid, duration=59.99), pmus) if isinstance(each, Frame))
    frames = [frame.model_copy(update={"t": START + frame.t}) for frame in simulated]
    payloads = [(frame.topic("npcc"), encode(frame)) for frame in frames]

    def watch(count: int) -> float:
        began = time.process_time()
        for _ in replay([Run(t=START, grid=grid), *(decode(*each)[1] for each in payloads[:count])]):
            pass
        return time.process_time() - began

    watch(5 * RATE)
    monitor, writing = watch(len(frames)), _write(folder, grid, frames)
    _stretch_to_a_week(reader := ArchiveReader(folder))
    channels = [each.channel for each in contents(reader).channels]
    ten = channels[:: len(channels) // 10][:10]
    rows = [
        (f"Processor time for a minute of NPCC, {len(channels)} phasors at {RATE} frames/s", duration(writing)),
        ("The same, against the monitor's own at rest", f"{writing / monitor:.1%}"),
        ("A week's trend of ten channels", _timed(lambda: trend(reader, Period(START - 60 * WEEK, START + 60), ten))),
    ]
    for ending in ("csv", "cfg", "parquet", "jsonl.gz"):
        options = [f"--archive={folder}", f"--from={START}", f"--to={START + 59.99}", f"--out={folder}/cut.{ending}"]
        command = [sys.executable, "-m", "launcher", "export", *options]
        took = _timed(lambda command=command: subprocess.run(command, check=True, capture_output=True))
        rows.append((f"`swingwatch export` of a minute of that week, as `.{ending}`", took))
    return rows


def _stretch_to_a_week(reader: ArchiveReader) -> None:
    """The index and the summaries of a week of such minutes, whose last hour is not yet summarised by minute.

    The frames of the other minutes are left out, since neither question reads them.
    """
    (real,), files = reader.index.segments("1"), reader.files
    seconds = list(from_summary(read_file(files.seconds(real))))
    hour = [each.coarsened(60 * MICROSECONDS).select(np.zeros(60, int)) for each in seconds]
    rows = []
    for back in range(WEEK, 0, -1):
        first = START - 60 * back
        name = f"{utc(first):%Y-%m-%dT%H/%M%S}-copy"
        rows.append(segment := replace(real, name=name, first=first, last=first + 59.97, summarised=back > 60))
        if back <= 60:
            moved = (replace(each, times=each.times - 60 * back * MICROSECONDS) for each in seconds)
            write_file(files.seconds(segment), to_summary(moved), SUMMARY_OPTIONS)
        elif back % 60 == 0:
            times = (first + 60 * np.arange(60)) * MICROSECONDS
            table = to_summary(replace(each, times=times) for each in hour)
            write_file(files.minutes(hour_of(segment)), table, SUMMARY_OPTIONS)
    reader.index.remove_segment(real)
    with closing(sqlite3.connect(reader.index.path)) as db, db:
        db.executemany(
            f"INSERT INTO segments VALUES ({', '.join('?' * len(astuple(real)))})", map(astuple, [*rows, real])
        )


def _timed(work: Callable[[], object]) -> str:
    began, before = time.perf_counter(), sum(os.times()[:4])
    work()
    return f"{duration(time.perf_counter() - began)} ({duration(sum(os.times()[:4]) - before)} of processor time)"


if __name__ == "__main__":
    print(archive())
