"""A user's own contingencies: a table with a row for each, in the columns that `screen --csv` writes."""

from pathlib import Path

from pydantic import Field

from swingwatch.errors import InputError
from swingwatch.formats.grid.tables import read_records
from swingwatch.grid.events import SwitchBranch
from swingwatch.grid.model import MAX_BRANCHES, Grid, Label, Record
from swingwatch.grid.names import printable
from swingwatch.grid.topology import find_branch

MAX_LISTED = 2 * MAX_BRANCHES
_RESULTS = ("stable", "cct", "islands", "parting", "cut_off", "remedy")


class Listed(Record):
    """A fault at a bus, cleared by opening a branch."""

    fault_bus: int
    from_bus: int
    to_bus: int
    circuit: Label | None = None
    clearing: float | None = Field(default=None, gt=0, le=10, description="seconds; by default the screening's")
    x: float = Field(default=0, ge=0, le=1e6, description="to ground, in pu")
    name: str = Field(default="", max_length=200)

    def opening(self) -> SwitchBranch:
        return SwitchBranch(t=0, kind="trip_branch", from_bus=self.from_bus, to_bus=self.to_bus, circuit=self.circuit)


def read_contingencies(path: Path, grid: Grid | None) -> tuple[Listed, ...]:
    """With a grid, a row that names what it lacks is `InputError`."""
    found, buses = [], grid.bus_positions() if grid else {}
    for place, row in read_records(path, Listed, MAX_LISTED, _RESULTS):
        try:
            if grid and row.fault_bus not in buses:
                raise InputError(f"{grid.name} has no bus {row.fault_bus}")
            if grid:
                find_branch(grid, row.opening())
        except InputError as error:
            raise InputError(f"{place}: {error}") from None
        found.append(row.model_copy(update={"name": printable(row.name)}))
    if not found:
        raise InputError(f"{path}: has a header but no rows")
    return tuple(found)
