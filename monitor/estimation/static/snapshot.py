"""A state estimator's snapshot, as an operating point of the monitored grid."""

from swingwatch.errors import InputError
from swingwatch.grid.folding import fold
from swingwatch.grid.model import Branch, Grid
from swingwatch.grid.powerflow import solve_power_flow
from swingwatch.grid.topology import Topology


def solved_operating_point(grid: Grid, snapshot: Grid) -> tuple[Grid, Topology]:
    """`grid` with the snapshot's values, and the topology in which what the snapshot leaves out is off line.

    Raises `InputError` if the snapshot has more than the grid, or if the result has no power flow.
    """
    buses = {bus.bus: bus for bus in snapshot.buses}
    branches = {_ends(branch): branch for branch in snapshot.branches}
    machines = {machine.name: machine for machine in snapshot.machines}
    extra = [f"bus {number}" for number in sorted(buses.keys() - grid.bus_positions().keys())]
    extra += [f"branch {branches[ends].name}" for ends in sorted(branches.keys() - set(map(_ends, grid.branches)))]
    extra += [f"machine {name}" for name in sorted(machines.keys() - {machine.name for machine in grid.machines})]
    plants = {plant.name: plant for plant in snapshot.inverters}
    if extra:
        raise InputError(f"it has {extra[0]}, which the monitored grid lacks; restart the monitor with it as the case")

    conducting = {ends for ends, branch in branches.items() if branch.in_service}
    topology = Topology(
        opened=tuple(sorted(b.name for b in grid.branches if b.in_service and _ends(b) not in conducting)),
        closed=tuple(sorted(b.name for b in grid.branches if not b.in_service and _ends(b) in conducting)),
        tripped=tuple(sorted(machine.name for machine in grid.machines if machine.name not in machines)),
    )
    dispatch = ("p_mw", "q_mvar", "v_set")
    update = {
        "buses": tuple(buses.get(bus.bus, bus) for bus in grid.buses),
        "branches": tuple(_as_found(branch, branches.get(_ends(branch))) for branch in grid.branches),
        # A snapshot is a power flow: the machines keep the dynamics that the monitor was started with.
        "inverters": tuple(
            plant.model_copy(
                update={key: getattr(plants[plant.name], key) if plant.name in plants else 0.0 for key in dispatch[:2]}
            )
            for plant in grid.inverters
        ),
        "machines": tuple(
            machine.model_copy(update={key: getattr(machines.get(machine.name, machine), key) for key in dispatch})
            for machine in grid.machines
        ),
    }
    grid = grid.model_copy(update=update)
    solve_power_flow(fold(grid, topology))
    return grid, topology


def _ends(branch: Branch) -> tuple[int, int, str]:
    return min(branch.from_bus, branch.to_bus), max(branch.from_bus, branch.to_bus), branch.circuit


def _as_found(ours: Branch, theirs: Branch | None) -> Branch:
    """Taps move. Whether it conducts is the topology's to say."""
    if theirs is None or theirs.name != ours.name:
        return ours
    return theirs.model_copy(update={"in_service": ours.in_service})
