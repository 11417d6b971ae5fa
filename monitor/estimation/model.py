"""The model that the monitor tracks: a grid at rest in some topology, and the calibration of its channels."""

from dataclasses import dataclass

import numpy as np

from monitor.estimation import priors
from monitor.estimation.areas import areas
from monitor.estimation.budget import Budget
from monitor.estimation.channels import Channels
from swingwatch.arrays import Flags, Phasors, Reals
from swingwatch.dynamics.build import build_system
from swingwatch.grid.folding import TRACE, fold
from swingwatch.grid.model import Grid
from swingwatch.grid.network import Network
from swingwatch.grid.topology import Topology

# A machine's reactance on its own rating. Tables give no ratings, so they are guessed from this.
USUAL_REACTANCE = 0.25


@dataclass(frozen=True, slots=True, eq=False)
class Calibration:
    """By channel."""

    offsets: Phasors
    """What it reads beyond the model at rest, for each pu of its bus's voltage."""
    noise: Reals
    """Of its real or imaginary part."""
    done: Flags


class Model:
    """`grid` rests in the topology `base`, which has no fault and no line open at one end alone.

    One that is `fitted` gives no warnings, since its dispatch is not from the user's files.
    """

    def __init__(self, grid: Grid, base: Topology, *, fitted: bool = False) -> None:
        self.grid = grid
        self.base = base
        system = build_system(fold(grid, base), quiet=fitted)
        self.budget = Budget.of(system)
        self.system = system = system if self.budget.affords(1) else system.coarsened()
        self.channels = Channels(system)
        self._latest: tuple[Topology, Network] | None = None
        resting, emf = self.network(base), system.emf(system.rest)
        self.rest_emf, self.rest_current = np.abs(emf), resting.currents(emf)
        self.rest = self.channels.values(resting, resting.voltages(emf), emf)
        """What each channel would read."""
        self.scale = self.channels.scale(self.rest)
        self.reactance = 1 / np.abs(system.circuit.sources.admittance)
        self.rating = USUAL_REACTANCE / self.reactance
        injected = float(np.abs(system.circuit.inverters.current).sum())
        self.inverter_share = injected and injected / (injected + float(np.abs(self.rest_current).sum()))
        self.fluxes, self.flux_rotors = system.stabilised_fluxes()
        self.stabilised = np.isin(np.arange(len(emf)), self.flux_rotors)
        self.areas = areas(np.abs(resting.admittance))
        self.inverse_inertia = np.divide(1, system.inertia, out=np.zeros_like(self.rating), where=system.inertia > 0)

    def uncalibrated(self) -> Calibration:
        return Calibration(0 * self.rest, priors.ASSUMED_NOISE * self.scale, np.zeros(len(self.rest), bool))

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
        shunts = dict(topology.shunts)
        for bus, mvar in base.shunts:
            shunts[bus] = shunts.get(bus, 0) - mvar
        opened, closed = set(topology.opened), set(topology.closed)
        return topology.model_copy(
            update={
                "opened": tuple(sorted((opened - set(base.opened)) | (set(base.closed) - closed))),
                "closed": tuple(sorted((closed - set(base.closed)) | (set(base.opened) - opened))),
                "load_factors": tuple((bus, f / self.load_factor(bus)) for bus, f in sorted(factors.items())),
                "shunts": tuple(sorted(item for item in shunts.items() if item[1])),
            }
        )


def as_base(grid: Grid, topology: Topology) -> Topology:
    """The nearest topology that a power flow can hold: no faults, and a line with an open end is open.

    Unnamed injections become part of the fitted loads.
    """
    ajar = {name for name, _ in topology.open_ends}
    opened = {*topology.opened, *(b.name for b in grid.branches if b.name in ajar and b.in_service)}
    closed = tuple(name for name in topology.closed if name not in ajar)
    update = {"open_ends": (), "opened": tuple(sorted(opened)), "closed": closed, "injections": ()}
    return topology.without_faults().model_copy(update=update)
