"""A grid as three tables: buses.csv, branches.csv and machines.csv."""

import logging
from collections import Counter
from collections.abc import Iterator
from difflib import get_close_matches
from pathlib import Path
from typing import Any, TypeVar

from pydantic import ValidationError

from swingwatch.errors import InputError, describe
from swingwatch.formats.table import Table, key
from swingwatch.formats.text import MAX_TEXT_BYTES, open_bytes
from swingwatch.grid.model import MAX_BRANCHES, MAX_BUSES, MAX_MACHINES, Branch, Bus, Grid, Machine, Record

log = logging.getLogger(__name__)

R = TypeVar("R", bound=Record)

_ALIASES = {"solved_vm": "vm", "solved_va": "va"}
_WORDS = {"kind", "name", "circuit", "id", "in_service"}


def read_grid_tables(folder: Path) -> Grid:
    warnings: list[str] = []
    buses = [_record(Bus, *row) for row in _rows(_table(folder, "buses"), Bus, MAX_BUSES, warnings)]
    known = {bus.bus for bus in buses}
    branches, machines = [], []
    parallel: Counter[frozenset[float]] = Counter()
    for place, values in _rows(_table(folder, "branches"), Branch, MAX_BRANCHES, warnings):
        ends = frozenset((values.get("from_bus", 0), values.get("to_bus", 0)))
        parallel[ends] += 1
        # MATPOWER's tables, from which many are copied, write a line's tap as 0.
        values = {"circuit": str(parallel[ends]), **values, "tap": values.get("tap") or 1}
        branches.append(branch := _record(Branch, place, values))
        _check_buses(place, known, branch.from_bus, branch.to_bus)
    for place, values in _rows(_table(folder, "machines"), Machine, MAX_MACHINES, warnings):
        machines.append(machine := _record(Machine, place, values))
        _check_buses(place, known, machine.bus)
    if all(bus.kind == "pq" for bus in buses):
        raise InputError(f"{_table(folder, 'buses')}: no bus has the `kind` slack or pv")
    if len(buses) > 1 and not branches:
        raise InputError(f"{_table(folder, 'branches')}: has a header but no rows")
    parts = {"buses": buses, "branches": branches, "machines": machines, "warnings": warnings}
    return _record(Grid, str(folder), {"name": folder.resolve().name[:200] or "grid", **parts})


def read_machine_table(path: Path, warnings: list[str]) -> list[Machine]:
    """A machines.csv in place of a DYR. The case has the dispatch, so `p_mw` and `v_set` may be left out."""
    dispatch = {"p_mw": 0.0, "v_set": 1.0}
    rows = _rows(path, Machine, MAX_MACHINES, warnings, optional=frozenset(dispatch))
    return [_record(Machine, place, values | dispatch) for place, values in rows]


def read_records(path: Path, kind: type[R], most: int, ignored: tuple[str, ...]) -> Iterator[tuple[str, R]]:
    """Each row of another table, with its place. A column of the user's own that is not `ignored` is a warning."""
    warnings: list[str] = []
    for place, values in _rows(path, kind, most, warnings, ignored=ignored):
        yield place, _record(kind, place, values)
    for warning in warnings:
        log.warning("%s", warning)


def _table(folder: Path, name: str) -> Path:
    for path in sorted(folder.iterdir()):
        if path.name.casefold() == f"{name}.csv":
            return path
    raise InputError(f"{folder}: has no {name}.csv; a grid's folder holds buses.csv, branches.csv and machines.csv")


def _rows(
    path: Path,
    kind: type[Record],
    most: int,
    warnings: list[str],
    optional: frozenset[str] = frozenset(),
    ignored: tuple[str, ...] = (),
) -> Iterator[tuple[str, dict[str, Any]]]:
    """Each row's place, and its filled cells by field."""
    open_bytes(path, MAX_TEXT_BYTES).close()
    fields = {name: field for name, field in kind.model_fields.items() if name != "models"}
    table = Table(path, fields)
    names = [*fields, *(alias for alias, name in _ALIASES.items() if name in fields)]
    places = {_ALIASES.get(name, name): place for name in names if (place := table.find(name)) is not None}
    absent = [name for name in fields if name not in places]
    unknown = [column for column in table.columns if column and key(column) not in (*names, *ignored)]
    for column in unknown:
        if meant := get_close_matches(key(column)[:100], absent, 1, 0.8):
            raise table.error(table.header_line, f"unknown column `{column}`; is it `{meant[0]}`?")
    if missing := [name for name in absent if fields[name].is_required() and name not in optional]:
        raise table.error(table.header_line, f"the header lacks {', '.join(f'`{name}`' for name in missing)}")
    if unknown:
        warnings.append(f"{path.name}: ignored the columns {', '.join(unknown)[:300]}")
    for count, (line, row) in enumerate(table.rows(), 1):
        if count > most:
            raise table.error(line, f"more rows than the limit of {most:,}")
        values: dict[str, Any] = {}
        for name, place in places.items():
            cell = row[place] if place < len(row) else ""
            if cell and name in _WORDS:
                values[name] = cell.casefold() if name == "kind" else cell if name == "name" else _label(cell)
            elif cell:
                try:
                    values[name] = table.number(cell)
                except ValueError:
                    raise table.error(line, f"{name}: `{cell[:40]}` is not a number") from None
        yield f"{path}, line {line}", values


def _label(cell: str) -> str:
    """A spreadsheet may have turned the id `1` into `1.0`."""
    whole, _, decimals = cell.replace(",", ".").partition(".")
    return whole if whole.isdigit() and not decimals.strip("0") else cell


def _record(kind: type[R], place: str, values: dict[str, Any]) -> R:
    try:
        return kind.model_validate(values)
    except ValidationError as error:
        raise InputError(f"{place}: {describe(error)}") from None


def _check_buses(place: str, known: set[int], *buses: int) -> None:
    for bus in buses:
        if bus not in known:
            raise InputError(f"{place}: bus {bus} is not in buses.csv")
