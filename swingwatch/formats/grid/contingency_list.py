"""A user's own contingencies: TOML, PSS/E's `.con`, or a table in the columns that `screen --csv` writes.

Whatever is not understood is refused, since a contingency that is read in part would be reported as milder than it is.
"""

from collections.abc import Iterator
from difflib import get_close_matches
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import Field, Json, ValidationError, model_validator

from swingwatch.errors import InputError, describe
from swingwatch.formats.table import Table, key
from swingwatch.formats.text import MAX_TEXT_BYTES, open_bytes, plain_suffix, read_toml
from swingwatch.grid.events import ClearFault, Event, Fault, ScaleLoad, SwitchBranch
from swingwatch.grid.model import MAX_BRANCHES, Grid, Label, Record
from swingwatch.grid.names import printable
from swingwatch.grid.topology import Topology
from swingwatch.messages.screening import MAX_CONTINGENCY_EVENTS

MAX_LISTED = 2 * MAX_BRANCHES
LATEST_EVENT = 600.0
"""Seconds."""
RESULT_COLUMNS = (
    *("stable", "cct", "islands", "violations", "lowest_hz", "lowest_vm", "loading"),
    *("parting", "cut_off", "remedy"),
)
"""What `screen --csv` adds to a list. They are skipped when its table is read back."""
REMARK_COLUMNS = ("comment", "comments", "description", "note", "notes", "remark", "remarks")

Events = Annotated[tuple[Event, ...], Field(min_length=1, max_length=MAX_CONTINGENCY_EVENTS)]


class ListedContingency(Record):
    """Events that are timed from 0."""

    name: str = Field(default="", max_length=200)
    events: Events
    single_phase: bool = Field(default=False, description="its faults are from one phase to ground")
    z0_ratio: float = Field(default=1, gt=0, le=100, description="zero- over positive-sequence impedance at the fault")

    @model_validator(mode="after")
    def _is_timed_from_zero(self) -> Self:
        if not all(0 <= event.t <= LATEST_EVENT for event in self.events):
            raise ValueError(f"each event's `t` must be from 0 to {LATEST_EVENT:g} s")
        if "z0_ratio" in self.model_fields_set and not self.single_phase:
            raise ValueError("`z0_ratio` needs `single_phase = true`")
        if self.single_phase and not any(isinstance(event, Fault) for event in self.events):
            raise ValueError("`single_phase` needs a fault among the events")
        return self


class _ContingencyFile(Record):
    contingencies: tuple[ListedContingency, ...] = Field(min_length=1, max_length=MAX_LISTED)


class _FaultRow(Record):
    fault_bus: int
    from_bus: int
    to_bus: int
    circuit: Label | None = None
    clearing: float | None = Field(default=None, gt=0, le=10, description="seconds; by default the screening's")
    x: float = Field(default=0, ge=0, le=1e6, description="to ground, in pu")
    name: str = Field(default="", max_length=200)


class _EventsRow(Record):
    name: str = Field(default="", max_length=200)
    events: Json[Events]


def cleared_fault(bus: int, clearing: float, *outages: Event, x: float = 0) -> tuple[Event, ...]:
    """A fault at a bus, which the `outages` clear."""
    later = (event.model_copy(update={"t": event.t + clearing}) for event in outages)
    return Fault(t=0, bus=bus, x=x), ClearFault(t=clearing, bus=bus), *later


def read_contingencies(path: Path, grid: Grid | None, clearing: float = 0.1) -> tuple[ListedContingency, ...]:
    """`clearing` is for rows of a table that give no time. Without a grid, only the file's form is checked."""
    suffix = plain_suffix(path)
    if suffix == ".con":
        from swingwatch.formats.grid.con_file import read_con

        placed = [(place, ListedContingency(name=name, events=events)) for place, name, events in read_con(path, grid)]
    else:
        placed = list(_from_toml(path) if suffix == ".toml" else _from_table(path, clearing))
    if len(placed) > MAX_LISTED:
        raise InputError(f"{path}: has more contingencies than the limit of {MAX_LISTED:,}")
    if grid is None:
        return ()
    if not placed:
        raise InputError(f"{path}: lists no contingency")
    loaded = {bus.bus for bus in grid.buses if bus.load_mw or bus.load_mvar}
    for place, one in placed:
        try:
            _check(one, grid, loaded)
        except InputError as error:
            raise InputError(f"{place}: {error}") from None
    return tuple(one.model_copy(update={"name": printable(one.name)}) for _, one in placed)


def _check(one: ListedContingency, grid: Grid, loaded: set[int]) -> None:
    events = sorted(one.events, key=lambda event: event.t)
    Topology().after(grid, events)
    faulted: set[int | None] = set()
    for event in events:
        if isinstance(event, Fault):
            faulted |= {event.bus, event.toward}
        elif isinstance(event, ClearFault) and event.bus not in faulted:
            raise InputError(f"no fault at bus {event.bus} comes before its `clear_fault`")
        elif isinstance(event, ScaleLoad) and event.bus not in loaded:
            raise InputError(f"bus {event.bus} has no load to scale")


def _from_toml(path: Path) -> Iterator[tuple[str, ListedContingency]]:
    try:
        listed = _ContingencyFile.model_validate(read_toml(path)).contingencies
    except ValidationError as error:
        raise InputError(f"{path}: {describe(error)}") from None
    names: set[str] = set()
    for number, one in enumerate(listed, 1):
        place = f"{path}: contingencies[{number}]" + (f" ({printable(one.name)})" if one.name else "")
        if one.name and one.name in names:
            raise InputError(f"{place}: an earlier contingency has this name")
        names.add(one.name)
        yield place, one


def _from_table(path: Path, clearing: float) -> Iterator[tuple[str, ListedContingency]]:
    open_bytes(path, MAX_TEXT_BYTES).close()
    known = (*_FaultRow.model_fields, "events")
    table = Table(path, known)
    for column in table.columns:
        if column and key(column) not in (*known, *RESULT_COLUMNS, *REMARK_COLUMNS):
            meant = get_close_matches(key(column)[:100], [name for name in known if table.find(name) is None], 1, 0.8)
            hint = f"is it `{meant[0]}`?" if meant else "a row is one fault and one branch, so list others in TOML"
            raise table.error(table.header_line, f"unknown column `{column[:80]}`; {hint}")
    places = {name: place for name in known if (place := table.find(name)) is not None}
    for count, (line, row) in enumerate(table.rows(), 1):
        if count > MAX_LISTED:
            raise table.error(line, f"more rows than the limit of {MAX_LISTED:,}")
        if stray := next((cell for k, cell in enumerate(row) if cell and not any(table.columns[k : k + 1])), None):
            raise table.error(line, f"`{stray[:40]}` is in a column that has no name")
        cells = {name: row[place] for name, place in places.items() if place < len(row) and row[place]}
        if cells.get("events") == "[]":  # A base-case overload, which each screening finds for itself.
            continue
        try:
            yield f"{path}, line {line}", _from_row(table, line, cells, clearing)
        except ValidationError as error:
            raise table.error(line, describe(error)) from None


def _from_row(table: Table, line: int, cells: dict[str, Any], clearing: float) -> ListedContingency:
    if "events" in cells:
        whole = _EventsRow(name=cells.get("name", ""), events=cells["events"])
        return ListedContingency(name=whole.name, events=whole.events)
    for name in cells.keys() - {"name", "circuit"}:
        try:
            cells[name] = table.number(cells[name])
        except ValueError:
            raise table.error(line, f"{name}: `{cells[name][:40]}` is not a number") from None
    row = _FaultRow.model_validate(cells)
    # A spreadsheet may have turned the circuit `1` into `1.0`.
    circuit = row.circuit and row.circuit.removesuffix(".0").removesuffix(",0")
    opening = SwitchBranch(t=0, kind="trip_branch", from_bus=row.from_bus, to_bus=row.to_bus, circuit=circuit)
    events = cleared_fault(row.fault_bus, row.clearing or clearing, opening, x=row.x)
    return ListedContingency(name=row.name, events=events)
