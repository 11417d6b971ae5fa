"""What the events so far have done to a grid."""

from collections.abc import Iterable

from pydantic import Field

from swingwatch.errors import InputError
from swingwatch.grid.events import ClearFault, Event, Fault, ScaleLoad, SwitchBranch, TripMachine
from swingwatch.grid.model import MAX_BRANCHES, MAX_BUSES, MAX_MACHINES, Branch, Grid, Machine, Record


class Topology(Record):
    """Hashable, and equal however it was reached. `Topology()` is the grid as its file has it."""

    faults: tuple[tuple[int, float, float], ...] = Field(default=(), max_length=MAX_BUSES, description="bus, r, x")
    opened: tuple[str, ...] = Field(default=(), max_length=MAX_BRANCHES, description="branches, as FROM-TO:CIRCUIT")
    closed: tuple[str, ...] = Field(default=(), max_length=MAX_BRANCHES, description="of those out of service")
    load_factors: tuple[tuple[int, float], ...] = Field(default=(), max_length=MAX_BUSES, description="bus, factor")
    tripped: tuple[str, ...] = Field(default=(), max_length=MAX_MACHINES, description="machines, as BUS:ID")

    def conducts(self, branch: Branch) -> bool:
        return branch.name not in self.opened if branch.in_service else branch.name in self.closed

    def without_faults(self) -> "Topology":
        return self.model_copy(update={"faults": ()})

    def after(self, grid: Grid, events: Iterable[Event]) -> "Topology":
        """Applying an event twice is harmless. One that names what the grid lacks raises `InputError`."""
        faults = {bus: (r, x) for bus, r, x in self.faults}
        factors = dict(self.load_factors)
        opened, closed, tripped = set(self.opened), set(self.closed), set(self.tripped)
        for event in events:
            match event:
                case Fault():
                    faults[_known_bus(grid, event.bus)] = (event.r, event.x)
                case ClearFault():
                    faults.pop(_known_bus(grid, event.bus), None)
                case ScaleLoad():
                    factors[_known_bus(grid, event.bus)] = event.factor
                case TripMachine():
                    tripped.add(find_machine(grid, event).name)
                case SwitchBranch():
                    branch = find_branch(grid, event)
                    switched = opened if branch.in_service else closed
                    if (event.kind == "trip_branch") == branch.in_service:
                        switched.add(branch.name)
                    else:
                        switched.discard(branch.name)
        return Topology(
            faults=tuple((bus, r, x) for bus, (r, x) in sorted(faults.items())),
            opened=tuple(sorted(opened)),
            closed=tuple(sorted(closed)),
            load_factors=tuple(sorted(item for item in factors.items() if item[1] != 1)),
            tripped=tuple(sorted(tripped)),
        )


def find_branch(grid: Grid, event: SwitchBranch) -> Branch:
    ends = (event.from_bus, event.to_bus)
    between = [b for b in grid.branches if b.from_bus in ends and b.to_bus in ends]
    found = [b for b in between if event.circuit is None or event.circuit.upper() == b.circuit.upper()]
    if len(found) == 1:
        return found[0]
    place = f"between buses {event.from_bus} and {event.to_bus}"
    if not between:
        raise InputError(f"{grid.name} has no branch {place}")
    raise InputError(f"`circuit` must be one of {', '.join(b.circuit for b in between)} {place}")


def find_machine(grid: Grid, event: TripMachine) -> Machine:
    at_bus = [machine for machine in grid.machines if machine.bus == event.bus]
    found = [machine for machine in at_bus if event.id is None or event.id.upper() == machine.id.upper()]
    if len(found) == 1:
        return found[0]
    if not at_bus:
        raise InputError(f"{grid.name} has no machine at bus {event.bus}")
    raise InputError(f"`id` must be one of {', '.join(machine.id for machine in at_bus)} at bus {event.bus}")


def _known_bus(grid: Grid, number: int) -> int:
    if all(bus.bus != number for bus in grid.buses):
        raise InputError(f"{grid.name} has no bus {number}")
    return number
