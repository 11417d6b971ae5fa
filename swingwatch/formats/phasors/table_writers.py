"""Writes phasors with a row for each instant: our own PMU table as CSV, and COMTRADE (IEEE C37.111-2013)."""

import csv
import io
import math
import re
import shutil
import tempfile
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.csv

from swingwatch.dates import utc
from swingwatch.formats.phasors.frame_table import MICROSECONDS, UNUSABLE, coded, microseconds

LARGEST_STAMP = 2**32 - 2
"""A COMTRADE sample's time has 32 bits, and all ones means that it is missing."""


@dataclass(frozen=True, slots=True)
class Rows:
    times: Any
    """Microseconds."""
    values: Any
    """float32, with a magnitude and an angle for each channel; NaN where a reading is missing."""


def by_instant(tables: Iterable[Any], channels: list[str], clock: str) -> Iterator[Rows]:
    """From tables of frames, timed by their column `clock`. The readings of a flagged frame count as missing."""
    places = {name: 2 * place for place, name in enumerate(channels)}
    for table in tables:
        codes, names = coded(table, "channel")
        times, rows = np.unique(microseconds(table, clock), return_inverse=True)
        columns = np.array([places.get(name, -1) for name in names])[codes]
        usable = (columns >= 0) & (table["flags"].to_numpy() & UNUSABLE == 0)
        values = np.full((len(times), 2 * len(channels)), np.nan, np.float32)
        for side, part in enumerate(("magnitude", "angle")):
            values[rows[usable], columns[usable] + side] = table[part].to_numpy()[usable]
        yield Rows(times, values)


def write_csv(path: Path, channels: list[str], blocks: Iterable[Rows]) -> None:
    header = io.StringIO()
    csv.writer(header, lineterminator="\n").writerow(["time", *_column_names(channels)])
    options = pyarrow.csv.WriteOptions(include_header=False, quoting_style="none")
    with path.open("wb") as file:
        file.write(header.getvalue().encode())
        for rows in blocks:
            times = pa.array([f"{t / MICROSECONDS:.6f}" for t in rows.times.tolist()])
            columns = [times, *(pa.array(each, mask=~np.isfinite(each)) for each in rows.values.T.copy())]
            pyarrow.csv.write_csv(pa.table(columns, names=[""] * len(columns)), file, options)


def write_comtrade(
    path: Path, channels: list[str], blocks: Iterable[Rows], *, station: str, frequency_hz: float, seconds: float
) -> None:
    """A `.cff`, or a `.cfg` and its `.dat`. `seconds` is at least the time from the first row to the last.

    A stream that counts from 0 is dated from 1970, so that it is read back on its own clock.
    """
    tick = max(math.ceil(seconds * MICROSECONDS / LARGEST_STAMP), 1)
    sample = np.dtype([("number", "<u4"), ("stamp", "<u4"), ("values", "<f4", 2 * len(channels))])
    count, first = 0, 0
    with tempfile.TemporaryFile(dir=path.parent) as data:
        for rows in blocks:
            first = first if count else int(rows.times[0])
            samples = np.empty(len(rows.times), sample)
            samples["number"] = count + 1 + np.arange(len(samples))
            samples["stamp"], samples["values"] = np.round((rows.times - first) / tick), rows.values
            data.write(samples.tobytes())
            count += len(samples)
        configuration = _configuration(channels, station, frequency_hz, count, first, tick)
        combined = path.suffix.lower() == ".cff"
        with (path if combined else data_file(path)).open("wb") as file:
            if combined:
                file.write(b"--- file type: CFG ---\r\n" + configuration)
                file.write(b"--- file type: INF ---\r\n--- file type: HDR ---\r\n")
                file.write(b"--- file type: DAT FLOAT32: %d ---\r\n" % data.tell())
            data.seek(0)
            shutil.copyfileobj(data, file)
    if not combined:
        path.write_bytes(configuration)


def data_file(configuration: Path) -> Path:
    return configuration.with_suffix(".DAT" if configuration.suffix.isupper() else ".dat")


def _configuration(channels: list[str], station: str, hertz: float, count: int, first: int, tick: int) -> bytes:
    def field(text: str) -> str:
        return re.sub(r"[,\x00-\x1f]", " ", text)[:128]

    names, start = _column_names(channels), f"{utc(first / MICROSECONDS):%d/%m/%Y,%H:%M:%S.%f}"
    lines = [f"{field(station)[:64]},swingwatch,2013", f"{len(names)},{len(names)}A,0D"]
    for number, name in enumerate(names, 1):
        unit, largest = ("pu", 10_000) if number % 2 else ("deg", 360)
        lines.append(f"{number},{field(name)},,{field(name[:-3])[:64]},{unit},1,0,0,{-largest},{largest},1,1,P")
    # No sampling rate is given, so that each sample's own stamp counts. The last lines say that the time is UTC.
    lines += [f"{hertz:g}", "0", f"0,{count}", start, start, "FLOAT32", str(tick), "0,0", "0,0"]
    return "".join(f"{line}\r\n" for line in lines).encode()


def _column_names(channels: list[str]) -> list[str]:
    return [f"{name}_{'v' if name.startswith('bus') else 'i'}{part}" for name in channels for part in "ma"]
