"""A channel map as text: TOML, or a CSV with a row for each channel, to be edited in a spreadsheet."""

import csv
import io
import json
import logging
import re
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from difflib import get_close_matches
from itertools import islice
from pathlib import Path
from typing import Any

from swingwatch.errors import InputError
from swingwatch.formats.spreadsheet import inert
from swingwatch.formats.table import MAX_TITLE_LINES, find_separator, key
from swingwatch.formats.text import MAX_TOML_BYTES, read_text
from swingwatch.grid.names import listed, printable

log = logging.getLogger(__name__)

_FIRST_KEYS = ("bus", "toward", "circuit", "machine", "reversed", "unit")
_LISTS = {name: (name, f"{name}_b", f"{name}_c") for name in ("phasor", "magnitude", "angle")}
_LISTS["time"] = ("time", "time_2", "time_3")
"""The columns of each key that may hold several names."""
_REMARKS = ("check", "note")
_NUMBERS = ("base_kv", "rate")
_WHOLE_NUMBERS = ("bus", "toward", "from_bus", "to_bus", "at", "circuit", "machine", "closed", "frequency_hz")
_RESPELT = re.compile(r"[0-9]{1,10}[.,][0-9]{1,15}(?:e[-+]?[0-9]{1,2})?|0|[1-9][0-9]{0,9}", re.IGNORECASE)
"""A whole number as a spreadsheet may write it. A circuit `01` stays as it is."""


@dataclass(frozen=True)
class MapEntry:
    """One channel of a proposed map."""

    keys: dict[str, object]
    check: str = ""
    """Why it is doubtful, or has no place."""
    note: str = ""
    optional: bool = False
    """The map is of use without it, so it is commented out while it has no place."""

    @classmethod
    def from_json(cls, entry: dict[str, Any]) -> "MapEntry":
        return cls(
            {name: value for name, value in entry.items() if name not in _REMARKS}, entry["check"], entry["note"]
        )

    def as_json(self) -> dict[str, object]:
        return self.keys | {"check": self.check, "note": self.note}

    @property
    def unplaced(self) -> bool:
        return not self.keys.keys() & {"bus", "digital"}


def map_as_toml(entries: Sequence[MapEntry]) -> str:
    """A voltage whose bus is unknown lacks `bus`. The map then loads only if that voltage is commented out."""
    tables, any_placed = [], any(not entry.unplaced for entry in entries)
    for entry in entries:
        lines = ["[[channels]]", *["# bus = ?"] * entry.unplaced]
        for name in sorted(entry.keys, key=lambda name: name in ("unit", "reversed")):
            lines.append(f"{name} = {json.dumps(entry.keys[name], ensure_ascii=False)}")
        lines += ["# toward = ?"] * (entry.unplaced and entry.keys.get("unit") in ("A", "kA"))
        lines += (
            f"# {name}: {printable(text)}" for name, text in (("note", entry.note), ("check", entry.check)) if text
        )
        if entry.unplaced and (entry.optional or any_placed):
            lines = [f"# {line.removeprefix('# ')}" for line in lines]
        tables.append("\n".join(lines) + "\n")
    return "\n".join(tables)


def map_as_csv(entries: Sequence[MapEntry]) -> str:
    rows = []
    for entry in entries:
        row = {"check": entry.check, "note": entry.note}
        for name, value in entry.keys.items():
            values = value if isinstance(value, list) else [value]
            row |= zip(
                _LISTS.get(name, [name]), ("yes" if each is True else str(each) for each in values), strict=False
            )
        rows.append({name: inert(cell) for name, cell in row.items()})
    used = {name: None for row in rows for name in row if name not in (*_FIRST_KEYS, *_REMARKS)}
    text = io.StringIO()
    writer = csv.DictWriter(text, [*_FIRST_KEYS, *used, *_REMARKS], lineterminator="\n")
    writer.writeheader()
    writer.writerows(rows)
    return text.getvalue()


def read_csv_map(path: Path, known: Collection[str]) -> Iterator[tuple[int, dict[str, object]]]:
    """Each row's line and its keys, of which `known` lists all that there are."""
    lines = read_text(path, 4 * MAX_TOML_BYTES).splitlines(keepends=True)
    reader = csv.reader(lines, delimiter=find_separator(lines[: 3 * MAX_TITLE_LINES]), skipinitialspace=True)
    columns = {*known, *_REMARKS, *(column for own in _LISTS.values() for column in own)}
    try:
        names = ([key(cell) for cell in row] for row in islice(reader, MAX_TITLE_LINES))
        header = next((row for row in names if len(columns.intersection(row)) > 1), None)
        if header is None:
            raise InputError(f"{path}: has no header such as bus,unit,phasor; `swingwatch inspect --map` writes one")
        _check_header(header, columns, f"{path}, line {reader.line_num}")
        for row in reader:
            if any(row[len(header) :]):
                raise InputError(f"{path}, line {reader.line_num}: has more cells than the header")
            cells = {
                name: cell.strip() for name, cell in zip(header, row, strict=False) if name in columns and cell.strip()
            }
            if keys := _keys(cells):
                yield reader.line_num, keys
    except csv.Error as error:
        raise InputError(f"{path}, line {reader.line_num}: {error}") from None


def _check_header(header: list[str], columns: set[str], place: str) -> None:
    if twice := [name for name in columns if header.count(name) > 1]:
        raise InputError(f"{place}: the column `{min(twice)}` is there twice")
    unknown = [name[:60] for name in header[:1000] if name and name not in columns]
    for name in unknown:
        if meant := get_close_matches(name, sorted(columns.difference(header)), 1, 0.8):
            raise InputError(f"{place}: the column `{name}` is unknown; is it `{meant[0]}`?")
    if unknown:
        log.warning("%s: ignores the columns %s", place, printable(listed(unknown)))


def _keys(cells: dict[str, str]) -> dict[str, object]:
    # An apostrophe in front keeps a spreadsheet from taking a name for a formula.
    cells = {
        name: cell[1:] if cell == inert(cell[1:]) else cell for name, cell in cells.items() if name not in _REMARKS
    }
    keys: dict[str, object] = {}
    for name, own in _LISTS.items():
        if names := [cells.pop(column) for column in own if column in cells]:
            keys[name] = names
    for name, cell in cells.items():
        number = cell.replace(",", ".")
        if name in _WHOLE_NUMBERS and _RESPELT.fullmatch(cell) and float(number).is_integer():
            keys[name] = int(float(number))
        else:
            keys[name] = number if name in _NUMBERS else cell
    return keys
