"""A folder with a file for each PMU, read as one table. Rows are joined by their times."""

import heapq
from collections.abc import Iterator
from dataclasses import replace
from itertools import chain, islice
from pathlib import Path

from swingwatch.errors import InputError
from swingwatch.formats.headings import Heading
from swingwatch.formats.phasors.channels import TimeChannel
from swingwatch.formats.phasors.comtrade_file import Comtrade, is_comtrade
from swingwatch.formats.phasors.pairing import pair_columns
from swingwatch.formats.phasors.timestamps import FASTEST, Clock
from swingwatch.formats.table import MAX_COLUMNS, Columns, Table
from swingwatch.formats.text import Progress, plain_suffix

MAX_FILES = 500
SAME_INSTANT = 0.8 / FASTEST
"""Seconds. Files round their stamps differently, and no two rows of one file are this close."""


def pmu_files(folder: Path) -> list[Path]:
    """The files of a folder that may be tables of phasors. A COMTRADE record goes by its configuration."""
    try:
        files = sorted(file for file in folder.iterdir() if not file.name.startswith("."))
    except OSError as error:
        raise InputError(f"{folder}: {error.strerror}") from None
    return [
        file
        for file in files
        if plain_suffix(file) in (".csv", ".tsv", ".txt", ".cfg", ".cff")
        or (plain_suffix(file) == ".dat" and not is_comtrade(file))
    ]


class JoinedTable(Columns):
    """A column's name gains its file's, as in `Alder:VA_mod`. A file that lacks an instant leaves its cells empty."""

    def __init__(self, path: Path, given: TimeChannel | None = None, progress: Progress | None = None) -> None:
        files = pmu_files(path)
        if len(files) > MAX_FILES:
            raise InputError(f"{path}: holds {len(files)} tables; the limit is {MAX_FILES}")
        self._parts: list[tuple[Columns, Clock, list[int]]] = []
        headings, left_out = [Heading("time (s)", "s")], []
        for file in files:
            try:
                report = None if self._parts else progress
                table = Comtrade(file, report) if is_comtrade(file) else Table(file, (), report, None)
                if not (table.sample and pair_columns(table.headings)):
                    raise InputError(f"{file}: has no magnitude with an angle")
            except InputError as error:
                left_out.append(f"{error}; the file is left out")
                continue
            clock, pmu = Clock(table, given), Path(file.name.removesuffix(".gz")).stem
            if clock.newest_first:
                raise InputError(f"{file}: has its newest row first; the files of a folder must run forwards")
            kept = [place for place in range(len(table.columns)) if place not in clock.places]
            self._parts.append((table, clock, kept))
            for heading in (table.headings[place] for place in kept):
                device = f"{pmu}:{heading.device}" if heading.device else pmu
                headings.append(replace(heading, name=f"{pmu}:{heading.name}", device=device, others=()))
            if len(headings) > MAX_COLUMNS:
                raise InputError(f"{path}: its files have more columns than the limit of {MAX_COLUMNS:,}")
        if not self._parts:
            raise InputError(left_out[0] if left_out else f"{path}: is a folder, and holds no table of phasors")
        super().__init__(path, headings, 1)
        self.notes += left_out
        self._rows = self._joined()
        self._head = list(islice(self._rows, max(8, min(300, 20_000 // len(headings)))))
        self.sample = [row for _, row in self._head]

    def rows(self) -> Iterator[tuple[int, list[str]]]:
        return chain(self._head, self._rows)

    def _timed(self, part: int, start: int) -> Iterator[tuple[float, int, int, list[str]]]:
        table, clock, kept = self._parts[part]
        for t, line, row in clock.timed(table.rows()):
            row += [""] * (len(table.columns) - len(row))
            yield t, start, line, [table.plain_number(row[place]) for place in kept]

    def _joined(self) -> Iterator[tuple[int, list[str]]]:
        streams, start = [], 1
        for part, (_, _, kept) in enumerate(self._parts):
            streams.append(self._timed(part, start))
            start += len(kept)
        instant, first_line, joined = 0.0, 0, list[str]()
        for t, start, line, cells in heapq.merge(*streams):
            if not joined or abs(t - instant) > SAME_INSTANT:
                if joined:
                    yield first_line, joined
                instant, first_line, joined = t, line, [repr(t)] + [""] * (len(self.columns) - 1)
            joined[start : start + len(cells)] = cells
        if joined:
            yield first_line, joined
