"""The model that the monitor tracks: a grid at rest in some topology, and the calibration of its PMUs."""

import numpy as np

from swingwatch.arrays import Flags, Phasors
from swingwatch.dynamics.build import build_system
from swingwatch.grid.model import Grid
from swingwatch.grid.network import Network
from swingwatch.grid.topology import Topology

# A load that was switched off keeps this share, so that a later event can scale it back.
TRACE = 1e-6
# A machine's reactance on its own rating. Tables give no ratings, so they are guessed from this.
USUAL_REACTANCE = 0.25
# With more rotors than this a grid is large: no covariance is kept, and less is tried.
LARGE = 120


def fold(grid: Grid, topology: Topology) -> Grid:
    """The grid whose power flow is that of `grid` in `topology`. A tripped machine keeps its place, and idles."""
    if topology == Topology():
        return grid
    factors = {bus: max(factor, TRACE) for bus, factor in topology.load_factors}
    idle = {"p_mw": 0.0, "q_mvar": 0.0, "mva_base": TRACE, "models": ()}
    running = [machine for machine in grid.machines if machine.name not in topology.tripped] or grid.machines
    deserted = {machine.bus for machine in grid.machines} - {machine.bus for machine in running}
    kinds = dict.fromkeys(deserted, "pq")
    if any(bus.kind == "slack" and bus.bus in deserted for bus in grid.buses):
        kinds[max(running, key=lambda machine: machine.p_mw).bus] = "slack"
    buses = [
        bus.model_copy(
            update={
                "kind": kinds.get(bus.bus, bus.kind),
                "load_mw": bus.load_mw * factors.get(bus.bus, 1),
                "load_mvar": bus.load_mvar * factors.get(bus.bus, 1),
            }
        )
        for bus in grid.buses
    ]
    branches = [branch.model_copy(update={"in_service": topology.conducts(branch)}) for branch in grid.branches]
    machines = [m.model_copy(update=idle) if m.name in topology.tripped else m for m in grid.machines]
    return grid.model_copy(update={"buses": tuple(buses), "branches": tuple(branches), "machines": tuple(machines)})


class Plant:
    """`grid` rests in the topology `base`. A PMU at a bus reads that bus's voltage times its entry in `gains`."""

    def __init__(self, grid: Grid, base: Topology) -> None:
        self.grid = grid
        self.base = base
        self.gains: Phasors = np.ones(len(grid.buses), np.complex128)
        self.calibrated: Flags = np.zeros(len(grid.buses), bool)
        self.system = build_system(fold(grid, base))
        self._latest: tuple[Topology, Network] | None = None
        resting = self.network(base)
        emf = self.system.emf(self.system.rest)
        self.rest_current = resting.currents(emf)
        self.rest_voltages = resting.voltages(emf)
        self.reactance = 1 / np.abs(self.system.circuit.sources.admittance)
        self.rating = USUAL_REACTANCE / self.reactance
        inertia = self.system.inertia
        self.large = len(inertia) > LARGE
        self.inverse_inertia = np.divide(1, inertia, out=np.zeros_like(inertia), where=inertia > 0)

    def network(self, topology: Topology) -> Network:
        latest = self._latest
        if latest is None or latest[0] is not topology:
            latest = self._latest = topology, self.system.network(self._from_base(topology))
        return latest[1]

    def load_factor(self, bus: int) -> float:
        """The share of a bus's load that `system` has at rest."""
        return max(dict(self.base.load_factors).get(bus, 1), TRACE)

    def _from_base(self, topology: Topology) -> Topology:
        """`topology` as changes to the folded grid."""
        base = self.base
        if base == Topology():
            return topology
        factors = dict.fromkeys(dict(base.load_factors), 1.0) | dict(topology.load_factors)
        opened, closed = set(topology.opened), set(topology.closed)
        return topology.model_copy(
            update={
                "opened": tuple(sorted((opened - set(base.opened)) | (set(base.closed) - closed))),
                "closed": tuple(sorted((closed - set(base.closed)) | (set(base.opened) - opened))),
                "load_factors": tuple((bus, f / self.load_factor(bus)) for bus, f in sorted(factors.items())),
            }
        )
