"""A topology made part of its grid, so that a power flow gives the grid at rest in it."""

from collections import defaultdict
from collections.abc import Sequence

from swingwatch.grid.model import Grid
from swingwatch.grid.topology import Topology

# A load that was switched off keeps this share, so that a later event can scale it back.
TRACE = 1e-6


def fold(grid: Grid, topology: Topology) -> Grid:
    """The grid whose power flow is that of `grid` in `topology`.

    A tripped machine or plant keeps its place, and idles. A line that is open at one end is left out.
    """
    if topology == Topology():
        return grid
    factors, shunts = {bus: max(factor, TRACE) for bus, factor in topology.load_factors}, dict(topology.shunts)
    idle = {"p_mw": 0.0, "q_mvar": 0.0, "mva_base": TRACE, "models": ()}
    running = [machine for machine in grid.machines if machine.name not in topology.tripped] or grid.machines
    deserted = {machine.bus for machine in grid.machines} - {machine.bus for machine in running}
    kinds = dict.fromkeys(deserted, "pq")
    if any(bus.kind == "slack" and bus.bus in deserted for bus in grid.buses):
        kinds[max(running, key=lambda machine: machine.p_mw).bus] = "slack"
    lost: dict[int, complex] = defaultdict(complex)
    for plant in grid.inverters:
        lost[plant.bus] += complex(plant.p_mw, plant.q_mvar) * (plant.name in topology.tripped)
    for number, mw, mvar in topology.injections:
        lost[number] -= complex(mw, mvar)
    changed = {*kinds, *factors, *shunts, *(number for number, power in lost.items() if power)}
    buses = [
        bus.model_copy(
            update={
                "kind": kinds.get(bus.bus, bus.kind),
                "load_mw": bus.load_mw * factors.get(bus.bus, 1),
                "load_mvar": bus.load_mvar * factors.get(bus.bus, 1),
                "shunt_mvar": bus.shunt_mvar + shunts.get(bus.bus, 0),
                "injection_mw": bus.injection_mw - lost[bus.bus].real,
                "injection_mvar": bus.injection_mvar - lost[bus.bus].imag,
            }
        )
        if bus.bus in changed
        else bus
        for bus in grid.buses
    ]
    branches = [
        branch
        if (on := topology.conducts(branch)) == branch.in_service
        else branch.model_copy(update={"in_service": on})
        for branch in grid.branches
    ]
    machines = [m.model_copy(update=idle) if m.name in topology.tripped else m for m in grid.machines]
    inverters = [
        p.model_copy(update={"p_mw": 0.0, "q_mvar": 0.0}) if p.name in topology.tripped else p for p in grid.inverters
    ]
    parts: dict[str, Sequence[object]] = {
        "buses": buses,
        "branches": branches,
        "machines": machines,
        "inverters": inverters,
    }
    return grid.model_copy(update={name: tuple(part) for name, part in parts.items()})


def as_running(grid: Grid, topology: Topology) -> Grid:
    """As `fold`, but without the machines and plants that are tripped, unless no machine would be left."""
    folded = fold(grid, topology)
    machines = tuple(machine for machine in folded.machines if machine.name not in topology.tripped)
    inverters = tuple(plant for plant in folded.inverters if plant.name not in topology.tripped)
    if not (topology.tripped and machines):
        return folded
    return folded.model_copy(update={"machines": machines, "inverters": inverters})
