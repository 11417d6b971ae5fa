"""Which contingencies are tried at an operating point: the default list, or the user's."""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from swingwatch.dynamics.system import System
from swingwatch.formats.grid.contingency_list import ListedContingency, cleared_fault
from swingwatch.grid.events import Event, Fault, RestoreMachine, SwitchBranch, TripMachine
from swingwatch.grid.model import BASE_MVA, Grid, Inverter, Machine
from swingwatch.grid.names import Names, listed
from swingwatch.grid.topology import find_branch, find_machine
from swingwatch.study import advice

LARGE_UNIT = 0.2
"""A unit is large if it generates at least this share of what the largest one does."""


def default_list(system: System, clearing: float) -> list[ListedContingency]:
    """The loss of each large unit, and a bolted fault at each end of each live branch, cleared by opening it.

    The branches nearest a machine are likely to be the worst, so they come first.
    """
    grid, network, wiring = system.grid, system.network(), system.circuit.wiring
    names, found = Names(grid), large_unit_losses(system)
    nearness = np.abs(network.voltage_map[:, : len(grid.machines)]).max(axis=1)[wiring.ends].max(axis=1)
    live = network.conducting & network.live[wiring.ends[:, 0]]
    for branch in (grid.branches[k] for k in np.argsort(-nearness, kind="stable") if live[k]):
        for bus in (branch.from_bus, branch.to_bus):
            name = advice.cleared_fault(bus, branch.name, names)[:200]
            found.append(ListedContingency(name=name, events=cleared_fault(bus, clearing, SwitchBranch.of(branch, 0))))
    return found


def large_unit_losses(system: System) -> list[ListedContingency]:
    names, units = Names(system.grid), units_by_output(system)
    return [unit_loss(unit, names) for unit, mw in units if mw >= LARGE_UNIT * units[0][1]]


def units_by_output(system: System) -> list[tuple[Machine | Inverter, float]]:
    """The units that can be lost, with their MW, the largest first. Infinite buses and a grid's only machine cannot."""
    grid = system.grid
    outputs = zip(grid.machines, (system.flow.machine_power.real * BASE_MVA).tolist(), strict=True)
    units: list[tuple[Machine | Inverter, float]] = [(m, mw) for m, mw in outputs if m.h and len(grid.machines) > 1]
    units += [(plant, plant.p_mw) for plant in grid.inverters]
    return sorted((unit for unit in units if unit[1] > 0), key=lambda unit: -round(unit[1], 3))


def unit_loss(unit: Machine | Inverter, names: Names) -> ListedContingency:
    events = (TripMachine(t=0, bus=unit.bus, id=unit.id),)
    return ListedContingency(name=f"the loss of {names.machine(unit.name)}", events=events)


def applicable(own: Iterable[ListedContingency], whole: Grid, system: System) -> Iterator[ListedContingency]:
    """The user's list for the grid `whole`, as it applies to `system`, in which some branches and units may be out.

    An event on such an element is left out. So is a contingency whose every outage has happened already.
    """
    grid, names = system.grid, Names(whole)
    running = {machine.name for machine in grid.machines} | {plant.name for plant in grid.inverters}

    def is_out(event: Event, closed: set[str]) -> bool:
        if isinstance(event, TripMachine | RestoreMachine):
            return find_machine(whole, event).name not in running
        if isinstance(event, SwitchBranch) or (isinstance(event, Fault) and event.toward is not None):
            branch = find_branch(grid, event)
            return not branch.in_service and branch.name not in closed
        return False

    for one in own:
        closed = {
            find_branch(grid, e).name for e in one.events if isinstance(e, SwitchBranch) and e.kind != "trip_branch"
        }
        events = sorted((event for event in one.events if not is_out(event, closed)), key=lambda event: event.t)
        if len(events) < len(one.events) and all(event.kind in ("fault", "clear_fault") for event in events):
            continue
        if one.single_phase:
            events = [_single_phase(system, e, one.z0_ratio) if isinstance(e, Fault) else e for e in events]
        yield ListedContingency(name=one.name or _description(grid, events, names)[:200], events=tuple(events))


def with_faults(own: Iterable[ListedContingency], names: Names, clearing: float) -> Iterator[ListedContingency]:
    """Each outage of branches that has no fault, preceded by a bolted one at either end of its first branch."""
    for one in own:
        first = next((e for e in one.events if isinstance(e, SwitchBranch) and e.kind == "trip_branch"), None)
        if first is None or any(isinstance(event, Fault) for event in one.events):
            yield one
            continue
        for bus in (first.from_bus, first.to_bus):
            name = f"{one.name[:120]}, with a fault at {names.bus(bus)}"[:200]
            yield one.model_copy(update={"name": name, "events": cleared_fault(bus, clearing, *one.events)})


def at_or_above(own: Iterable[ListedContingency], grid: Grid, min_kv: float) -> list[ListedContingency]:
    """Without those that open branches, none of which has both ends at `min_kv` or above."""
    kv = {bus.bus: bus.base_kv for bus in grid.buses}

    def level(one: ListedContingency) -> float:
        levels = (min(kv[e.from_bus], kv[e.to_bus]) for e in one.events if isinstance(e, SwitchBranch))
        return max(levels, default=np.inf)

    return [one for one in own if level(one) >= min_kv]


def _description(grid: Grid, events: Sequence[Event], names: Names) -> str:
    match events:
        case [Fault(toward=None) as fault, _, SwitchBranch(kind="trip_branch") as trip] if (
            events[1].kind == "clear_fault"
        ):
            return advice.cleared_fault(fault.bus, find_branch(grid, trip).name, names)
    return listed([names.events([event]) for event in events])


def _single_phase(system: System, fault: Fault, z0_ratio: float) -> Fault:
    """The positive sequence sees the other two in series with the fault: Z2 + Z0 + 3·Zf, and Z2 is taken as Z1."""
    own, blocks = system.network().near_impedances
    thevenin = complex(own[system.circuit.bus_positions[fault.bus]])
    if fault.toward is not None:
        line = find_branch(system.grid, fault)
        along = fault.along if fault.bus == line.from_bus else 1 - fault.along
        shares = np.array([1 - along, along])
        thevenin = shares @ blocks[system.circuit.wiring.positions[line.name]] @ shares
        thevenin += along * (1 - along) * complex(line.r, line.x)
    z = (1 + z0_ratio) * thevenin + 3 * complex(fault.r, fault.x)
    return fault.model_copy(update={"r": round(max(z.real, 0), 6), "x": round(max(z.imag, 0), 6)})
