"""Magnitudes in one file and angles in another, such as `BusVolMag.txt` and `BusVolAng.txt`, read as one table."""

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from itertools import chain, islice, zip_longest
from pathlib import Path

from swingwatch.errors import InputError
from swingwatch.formats.headings import Heading
from swingwatch.formats.phasors.timestamps import time_columns
from swingwatch.formats.table import Columns, Table, key
from swingwatch.formats.text import Progress

MAX_FILES = 64

_WORD = re.compile(r"magnitude|mag|angle|ang|vm|va|im|ia", re.IGNORECASE)
_ANGLES = {"magnitude": ("angle", "phase"), "mag": ("ang", "angle", "phase"), "vm": ("va",), "im": ("ia",)}
_TABLES = re.compile(r"\.(csv|tsv|txt|dat)(\.gz)?$", re.IGNORECASE)


def paired_files(path: Path) -> list[tuple[Path, Path]]:
    """The files of magnitudes and of angles: all the pairs in a folder, or the one pair that a file belongs to."""
    folder = path if path.is_dir() else path.parent
    if not (path.is_dir() or _WORD.search(path.name) or "phase" in path.name.casefold()):
        return []
    try:
        names = {file.name.casefold(): file for file in sorted(folder.iterdir()) if _TABLES.search(file.name)}
    except OSError:
        return []
    pairs = {
        (file, names[other]): None
        for name, file in names.items()
        for word, angles in _ANGLES.items()
        for found in re.finditer(word, name)
        for angle in angles
        if (other := name[: found.start()] + angle + name[found.end() :]) in names
    }
    return [pair for pair in pairs if path.is_dir() or folder / path.name in pair]


class SplitTable(Columns):
    """A name that both files of a pair use gains `Mag` or `Ang`. Rows must have the same times in every file."""

    def __init__(self, path: Path, pairs: list[tuple[Path, Path]], progress: Progress | None = None) -> None:
        files = list(chain.from_iterable(pairs))
        if len(files) > MAX_FILES:
            raise InputError(f"{path}: holds {len(files)} files of magnitudes and angles; the limit is {MAX_FILES}")
        self._tables = [Table(file, (), None if k else progress, None) for k, file in enumerate(files)]
        self._times = [time_columns(table) for table in self._tables]
        self._kept = [
            [place for place in range(len(table.columns)) if place not in times]
            for table, times in zip(self._tables, self._times, strict=True)
        ]
        first = self._tables[0]
        own = (table.headings[k] for table, kept in zip(self._tables, self._kept, strict=True) for k in kept)
        headings = [replace(each, name=name, others=()) for each, name in zip(own, self._names(), strict=True)]
        times = [Heading(first.columns[place], first.headings[place].unit) for place in self._times[0]]
        super().__init__(path, times + headings, first.header_line)
        self._rows = self._joined()
        self._head = list(islice(self._rows, max(len(table.sample) for table in self._tables)))
        self.sample = [row for _, row in self._head]

    def rows(self) -> Iterator[tuple[int, list[str]]]:
        return chain(self._head, self._rows)

    def _names(self) -> Iterator[str]:
        names = [[table.columns[k] for k in kept] for table, kept in zip(self._tables, self._kept, strict=True)]
        uses = Counter(chain.from_iterable({key(name) for name in own} for own in names))
        for k, own in enumerate(names):
            partner = {key(name) for name in names[k ^ 1]}
            for name in own:
                # Voltages and currents may go by the same stations' names.
                prefix = f"{_TABLES.sub('', self._tables[k & ~1].path.name)} " if uses[key(name)] > 2 else ""
                yield f"{prefix}{name} {'Ang' if k & 1 else 'Mag'}" if key(name) in partner else name

    def _joined(self) -> Iterator[tuple[int, list[str]]]:
        first = self._tables[0]
        for parts in zip_longest(*(table.rows() for table in self._tables)):
            if None in parts:
                ended = self._tables[parts.index(None)]
                raise InputError(f"{ended.path}: has fewer rows than the files beside it, so it may be cut short")
            joined: list[str] = []
            for table, times, kept, (line, row) in zip(self._tables, self._times, self._kept, parts, strict=True):
                row += [""] * (len(table.columns) - len(row))
                stamp = [table.plain_number(row[place]) for place in times]
                if not joined:
                    joined += stamp
                elif not all(map(_same_time, stamp, joined)):
                    cause = f"its time is {' '.join(stamp)[:60]}, where {first.path.name} has {joined[0][:60]}"
                    raise table.error(line, cause)
                joined += (table.plain_number(row[place]) for place in kept)
            yield parts[0][0], joined


def _same_time(one: str, other: str) -> bool:
    try:
        return one == other or abs(float(one) - float(other)) < 1e-4
    except ValueError:
        return False
