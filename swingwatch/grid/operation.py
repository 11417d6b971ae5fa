"""What a relay does to a grid when it operates."""

from collections.abc import Iterable, Iterator

from pydantic import Field

from swingwatch.errors import InputError
from swingwatch.grid.events import Event, Instant, ScaleLoad, SwitchBranch, SwitchShunt, TripMachine
from swingwatch.grid.model import Branch, Grid, Inverter, Machine, Record
from swingwatch.grid.relays import (
    MAX_ACTIONS,
    BranchAction,
    BranchCondition,
    FlowCondition,
    LoadAction,
    MachineAction,
    MachineCondition,
    Relay,
    ShuntAction,
)
from swingwatch.grid.topology import Topology, find_branch, find_machine


class Operation(Record):
    """One operation of a relay or of a remedial action scheme."""

    t: Instant
    relay: str = Field(max_length=100)
    events: tuple[Event, ...] = Field(max_length=MAX_ACTIONS)

    def __str__(self) -> str:
        return f"{self.relay}: {'; '.join(map(str, self.events))}"

    def later(self, seconds: float) -> "Operation":
        """The same on a clock that reads `seconds` more."""
        t = self.t + seconds
        return Operation(t=t, relay=self.relay, events=tuple(e.model_copy(update={"t": t}) for e in self.events))


def branch_of(grid: Grid, part: BranchAction | BranchCondition | FlowCondition) -> Branch:
    ends = {"from_bus": part.from_bus, "to_bus": part.to_bus}
    return find_branch(grid, SwitchBranch(t=0, kind="trip_branch", circuit=part.circuit, at=None, **ends))


def unit_of(grid: Grid, part: MachineAction | MachineCondition) -> Machine | Inverter:
    return find_machine(grid, TripMachine(t=0, bus=part.bus, id=part.id))


def check_relay(grid: Grid, relay: Relay) -> None:
    """Raises `InputError` if it names what the grid lacks."""
    places = grid.bus_positions()
    for part in (*relay.when, *relay.armed, *relay.actions):
        if isinstance(part, BranchAction | BranchCondition | FlowCondition):
            branch_of(grid, part)
        elif isinstance(part, MachineAction | MachineCondition):
            unit_of(grid, part)
        elif part.bus not in places:
            raise InputError(f"{grid.name} has no bus {part.bus}")
        elif isinstance(part, LoadAction) and not ((bus := grid.buses[places[part.bus]]).load_mw or bus.load_mvar):
            raise InputError(f"bus {part.bus} has no load to shed")


def operations(grid: Grid, topology: Topology, relays: Iterable[Relay], t: float, live: set[int]) -> list[Operation]:
    """What these relays change when they act together. One with nothing left to do is left out.

    `live` holds the numbers of the buses that have a voltage.
    """
    factors, done = dict(topology.load_factors), set(topology.tripped)

    def events(relay: Relay) -> Iterator[Event]:
        for action in relay.actions:
            try:
                match action:
                    case LoadAction() if action.bus in live and (factor := factors.get(action.bus, 1.0)):
                        factors[action.bus] = round(max(factor - action.share, 0.0), 9)
                        yield ScaleLoad(t=t, bus=action.bus, factor=factors[action.bus])
                    case ShuntAction() if action.bus in live:
                        yield SwitchShunt(t=t, bus=action.bus, mvar=action.mvar)
                    case MachineAction() if action.bus in live and (unit := unit_of(grid, action)).name not in done:
                        done.add(unit.name)
                        yield TripMachine(t=t, bus=unit.bus, id=unit.id)
                    case BranchAction() if (branch := branch_of(grid, action)).name not in done:
                        closing = action.kind == "close_branch"
                        if len(topology.closed_ends(branch)) != 2 * closing:
                            done.add(branch.name)
                            yield SwitchBranch.of(branch, t, close=closing)
            except InputError:
                continue  # An operating point taken from the live grid lacks the units that are out of service.

    return [Operation(t=t, relay=relay.name, events=found) for relay in relays if (found := tuple(events(relay)))]
