"""What the events so far have done to a grid."""

from collections.abc import Iterable
from itertools import groupby

from pydantic import Field

from swingwatch.errors import InputError
from swingwatch.grid.events import (
    ClearFault,
    Event,
    Fault,
    Injections,
    RestoreMachine,
    ScaleLoad,
    SwitchBranch,
    SwitchShunt,
    TripMachine,
    UnnamedInjections,
)
from swingwatch.grid.model import (
    MAX_BRANCHES,
    MAX_BUSES,
    MAX_INVERTERS,
    MAX_MACHINES,
    Branch,
    Grid,
    Inverter,
    Machine,
    Record,
    Share,
)


class Topology(Record):
    """Hashable, and equal however it was reached. `Topology()` is the grid as its file has it."""

    faults: tuple[tuple[int, float, float], ...] = Field(default=(), max_length=MAX_BUSES, description="bus, r, x")
    opened: tuple[str, ...] = Field(default=(), max_length=MAX_BRANCHES, description="branches, as FROM-TO:CIRCUIT")
    closed: tuple[str, ...] = Field(default=(), max_length=MAX_BRANCHES, description="of those out of service")
    load_factors: tuple[tuple[int, float], ...] = Field(default=(), max_length=MAX_BUSES, description="bus, factor")
    tripped: tuple[str, ...] = Field(
        default=(), max_length=MAX_MACHINES + MAX_INVERTERS, description="machines and inverter plants, as BUS:ID"
    )
    line_faults: tuple[tuple[str, Share, float, float], ...] = Field(
        default=(), max_length=MAX_BRANCHES, description="branch, position from its FROM bus, r, x"
    )
    open_ends: tuple[tuple[str, int], ...] = Field(
        default=(), max_length=MAX_BRANCHES, description="branch, the one bus at which it is open"
    )
    shunts: tuple[tuple[int, float], ...] = Field(
        default=(), max_length=MAX_BUSES, description="bus, Mvar added at 1 pu"
    )
    injections: Injections = Field(default=(), description="bus, and the MW and Mvar that it gains at 1 pu, unnamed")

    @property
    def faulted(self) -> bool:
        return bool(self.faults or self.line_faults)

    def closed_ends(self, branch: Branch) -> set[int]:
        """The buses to which `branch` is connected."""
        if branch.name in self.opened if branch.in_service else branch.name not in self.closed:
            return set()
        return {branch.from_bus, branch.to_bus} - {bus for name, bus in self.open_ends if name == branch.name}

    def conducts(self, branch: Branch) -> bool:
        return len(self.closed_ends(branch)) == 2

    def without_faults(self) -> "Topology":
        return self.model_copy(update={"faults": (), "line_faults": ()})

    def without_injections(self) -> "Topology":
        return self.model_copy(update={"injections": ()}) if self.injections else self

    def after(self, grid: Grid, events: Iterable[Event]) -> "Topology":
        """Apply each event once, since switched shunts add up. One that names what the grid lacks is `InputError`."""
        draft = _Draft(grid, self)
        for _, together in groupby(events, key=lambda event: event.t):
            for event in together:
                draft.apply(event)
            draft.end_instant()
        return draft.topology()


class _Draft:
    """A topology while events change it."""

    def __init__(self, grid: Grid, start: Topology) -> None:
        self._grid, self._start = grid, start
        self._faults = {bus: (r, x) for bus, r, x in start.faults}
        self._line_faults = {name: (position, r, x) for name, position, r, x in start.line_faults}
        self._factors, self._shunts = dict(start.load_factors), dict(start.shunts)
        self._opened, self._closed, self._tripped = set(start.opened), set(start.closed), set(start.tripped)
        self._open_ends = dict(start.open_ends)
        self._injections = start.injections
        self._switched: dict[str, set[int]] = {}
        self._struck: list[Branch] = []

    def apply(self, event: Event) -> None:
        grid = self._grid
        match event:
            case Fault(toward=None):
                self._faults[_known_bus(grid, event.bus)] = (event.r, event.x)
            case Fault():
                branch = find_branch(grid, event)
                position = event.along if event.bus == branch.from_bus else 1 - event.along
                self._line_faults[branch.name] = (round(position, 9), event.r, event.x)
                self._struck.append(branch)
            case ClearFault():
                self._faults.pop(_known_bus(grid, event.bus), None)
                for branch in grid.branches if self._line_faults else ():
                    if event.bus in (branch.from_bus, branch.to_bus):
                        self._line_faults.pop(branch.name, None)
            case ScaleLoad():
                self._factors[_known_bus(grid, event.bus)] = event.factor
            case SwitchShunt():
                self._shunts[event.bus] = round(self._shunts.get(_known_bus(grid, event.bus), 0) + event.mvar, 6)
            case TripMachine():
                self._tripped.add(find_machine(grid, event).name)
            case RestoreMachine():
                self._tripped.discard(find_machine(grid, event).name)
            case UnnamedInjections():
                if unknown := {bus for bus, _, _ in event.injections} - grid.bus_positions().keys():
                    raise InputError(f"{grid.name} has no bus {min(unknown)}")
                self._injections = tuple(sorted(event.injections))
            case SwitchBranch():
                self._switch(find_branch(grid, event), event)

    def end_instant(self) -> None:
        """A fault on a dead line is none. That is judged only now, so it may be listed before the line's closing."""
        while self._struck:
            if not self._closed_ends(branch := self._struck.pop()):
                self._line_faults.pop(branch.name, None)

    def _closed_ends(self, branch: Branch) -> set[int]:
        return self._switched.get(branch.name, self._start.closed_ends(branch))

    def _switch(self, branch: Branch, event: SwitchBranch) -> None:
        name, both = branch.name, {branch.from_bus, branch.to_bus}
        moved, before = both if event.at is None else {event.at}, self._closed_ends(branch)
        ends = self._switched[name] = before - moved if event.kind == "trip_branch" else before | moved
        unlike_the_file = self._opened if branch.in_service else self._closed
        if bool(ends) == branch.in_service:
            unlike_the_file.discard(name)
        else:
            unlike_the_file.add(name)
        self._open_ends.pop(name, None)
        if len(ends) == 1:
            (self._open_ends[name],) = both - ends
        if not ends:
            self._line_faults.pop(name, None)

    def topology(self) -> Topology:
        return Topology(
            faults=tuple((bus, *fault) for bus, fault in sorted(self._faults.items())),
            opened=tuple(sorted(self._opened)),
            closed=tuple(sorted(self._closed)),
            load_factors=tuple(sorted(item for item in self._factors.items() if item[1] != 1)),
            tripped=tuple(sorted(self._tripped)),
            line_faults=tuple((name, *fault) for name, fault in sorted(self._line_faults.items())),
            open_ends=tuple(sorted(self._open_ends.items())),
            shunts=tuple(sorted(item for item in self._shunts.items() if item[1])),
            injections=self._injections,
        )


def find_branch(grid: Grid, event: SwitchBranch | Fault) -> Branch:
    """The branch that is switched, or that a fault with `toward` lies on."""
    ends = (event.bus, event.toward) if isinstance(event, Fault) else (event.from_bus, event.to_bus)
    between = [b for b in grid.branches if b.from_bus in ends and b.to_bus in ends]
    found = [b for b in between if event.circuit is None or event.circuit.upper() == b.circuit.upper()]
    if len(found) == 1:
        return found[0]
    place = f"between buses {ends[0]} and {ends[1]}"
    if not between:
        raise InputError(f"{grid.name} has no branch {place}")
    raise InputError(f"`circuit` must be one of {', '.join(b.circuit for b in between)} {place}")


def find_machine(grid: Grid, event: TripMachine | RestoreMachine) -> Machine | Inverter:
    """Where a bus has machines and inverter plants, an event with no `id` means its machine."""
    at_bus: list[Machine | Inverter] = [machine for machine in grid.machines if machine.bus == event.bus]
    if event.id is not None or not at_bus:
        at_bus += [plant for plant in grid.inverters if plant.bus == event.bus]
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
