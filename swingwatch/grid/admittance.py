"""The branches as arrays, and the bus admittance matrix."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from swingwatch.arrays import Flags, Indices, Phasors
from swingwatch.grid.model import BASE_MVA, Grid
from swingwatch.grid.topology import Topology

INTACT = Topology()


@dataclass(frozen=True, eq=False)
class Wiring:
    """A grid's branches and shunts. Buses are positions in `grid.buses`."""

    ends: Indices
    """[branch, 2]: from and to."""
    stamps: Phasors
    """[branch, 2, 2]: the currents into a branch at its ends are `stamp @ v[ends]`."""
    in_service: Flags
    shunts: Phasors
    positions: dict[str, int]
    """Each branch's place, by name."""

    @classmethod
    def of(cls, grid: Grid) -> "Wiring":
        place = grid.bus_positions()
        rows = [(b.r, b.x, b.b, b.tap, b.shift_deg, b.g_from, b.b_from, b.g_to, b.b_to) for b in grid.branches]
        r, x, charging, tap, shift, g_from, b_from, g_to, b_to = np.array(rows, dtype=float).reshape(-1, 9).T
        series = 1 / (r + 1j * x)
        ratio = tap * np.exp(1j * np.radians(shift))
        own = series + 0.5j * charging
        stamps = [own / tap**2 + g_from + 1j * b_from, -series / ratio.conj(), -series / ratio, own + g_to + 1j * b_to]
        return cls(
            ends=np.array([(place[b.from_bus], place[b.to_bus]) for b in grid.branches], dtype=np.int64).reshape(-1, 2),
            stamps=np.stack(stamps, axis=1).reshape(-1, 2, 2),
            in_service=np.array([b.in_service for b in grid.branches], dtype=bool),
            shunts=np.array([complex(bus.shunt_mw, bus.shunt_mvar) for bus in grid.buses]) / BASE_MVA,
            positions={branch.name: position for position, branch in enumerate(grid.branches)},
        )

    def conducting(self, topology: Topology) -> Flags:
        conducting = self.in_service.copy()
        conducting[[self.positions[name] for name in topology.opened]] = False
        conducting[[self.positions[name] for name in topology.closed]] = True
        return conducting

    def matrix(self, conducting: Flags, added_shunts: Phasors | float = 0.0) -> "sparse.csc_array[np.complex128]":
        ends, buses = self.ends[conducting], np.arange(len(self.shunts))
        rows = np.concatenate([ends[:, [0, 0, 1, 1]].ravel(), buses])
        columns = np.concatenate([ends[:, [0, 1, 0, 1]].ravel(), buses])
        values = np.concatenate([self.stamps[conducting].ravel(), self.shunts + added_shunts])
        return sparse.csc_array((values, (rows, columns)), shape=(len(buses), len(buses)))

    def graph(self, conducting: Flags) -> "sparse.csr_array[np.float64]":
        ends, size = self.ends[conducting], len(self.shunts)
        return sparse.csr_array((np.ones(len(ends)), (ends[:, 0], ends[:, 1])), shape=(size, size))

    def islands(self, conducting: Flags, machine_buses: Indices) -> Indices:
        """A label from 0 for each bus, shared by those that are connected; -1 where none of them holds a machine."""
        count, parts = connected_components(self.graph(conducting), directed=False)
        live = np.zeros(count, dtype=bool)
        live[parts[machine_buses]] = True
        labels: Indices = np.where(live, np.cumsum(live) - 1, -1)[parts].astype(np.int64)
        return labels


def bus_admittance(grid: Grid, topology: Topology = INTACT) -> "sparse.csc_array[np.complex128]":
    """Branches and shunts only: no loads, machines or faults."""
    wiring = Wiring.of(grid)
    return wiring.matrix(wiring.conducting(topology))
