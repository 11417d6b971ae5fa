"""The events that lead from one topology to another."""

from swingwatch.grid.events import (
    ClearFault,
    Event,
    Fault,
    RestoreMachine,
    ScaleLoad,
    SwitchBranch,
    SwitchShunt,
    TripMachine,
    UnnamedInjections,
)
from swingwatch.grid.model import Branch, Grid
from swingwatch.grid.topology import Topology


def events_between(grid: Grid, old: Topology, new: Topology, t: float) -> tuple[Event, ...]:
    names = {*old.opened, *old.closed, *new.opened, *new.closed, *(f[0] for f in (*old.open_ends, *new.open_ends))}
    names |= {fault[0] for fault in new.line_faults}
    buses = {int(name.partition("-")[0]) for name in names}
    branches = {branch.name: branch for branch in grid.branches if branch.from_bus in buses and branch.name in names}
    events: list[Event] = [
        event for b in branches.values() for event in switching(b, old.closed_ends(b), new.closed_ends(b), t)
    ]
    for name in sorted(set(old.tripped) ^ set(new.tripped)):
        bus, _, label = name.partition(":")
        events.append((TripMachine if name in new.tripped else RestoreMachine)(t=t, bus=int(bus), id=label))
    was, now = dict(old.load_factors), dict(new.load_factors)
    events += [
        ScaleLoad(t=t, bus=bus, factor=now.get(bus, 1)) for bus in sorted(was | now) if was.get(bus) != now.get(bus)
    ]
    was, now = dict(old.shunts), dict(new.shunts)
    steps = {bus: round(now.get(bus, 0) - was.get(bus, 0), 6) for bus in sorted(was | now)}
    events += [SwitchShunt(t=t, bus=bus, mvar=mvar) for bus, mvar in steps.items() if mvar]
    if new.injections != old.injections:
        events.append(UnnamedInjections(t=t, injections=new.injections))

    reached = old.after(grid, events)
    if _places(reached) - _places(new):
        events[:0], reached = clearing(grid, reached, t), reached.without_faults()
    events += [Fault(t=t, bus=bus, r=r, x=x) for bus, r, x in new.faults if (bus, r, x) not in reached.faults]
    for name, position, r, x in set(new.line_faults) - set(reached.line_faults):
        events.append(line_fault(branches[name], position, complex(r, x), t))
    return tuple(events)


def switching(branch: Branch, closed: set[int], wanted: set[int], t: float) -> list[SwitchBranch]:
    """From being connected to the buses `closed` to being connected to those `wanted`."""
    return [
        SwitchBranch.of(branch, t, close=close, at=None if len(ends) == 2 else min(ends))
        for close, ends in ((True, wanted - closed), (False, closed - wanted))
        if ends
    ]


def line_fault(branch: Branch, position: float, impedance: complex, t: float) -> Fault:
    """`position` counts from the branch's from end. The event has the nearer end as its bus."""
    near, far = (branch.from_bus, branch.to_bus) if position <= 0.5 else (branch.to_bus, branch.from_bus)
    along, r, x = round(min(position, 1 - position), 3), round(impedance.real, 5), round(impedance.imag, 5)
    return Fault(t=t, bus=near, toward=far, circuit=branch.circuit, position=along, r=r, x=x)


def clearing(grid: Grid, topology: Topology, t: float) -> list[ClearFault]:
    """The events that end every fault and switch nothing."""
    return [ClearFault(t=t, bus=bus) for bus in sorted({*(f[0] for f in topology.faults), *nearer_ends(topology)})]


def nearer_ends(topology: Topology) -> list[int]:
    return [int(name.partition(":")[0].split("-")[position > 0.5]) for name, position, *_ in topology.line_faults]


def _places(topology: Topology) -> set[object]:
    return {fault[0] for fault in (*topology.faults, *topology.line_faults)}
