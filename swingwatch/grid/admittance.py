"""The branches as arrays, and the bus admittance matrix."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from swingwatch.arrays import Flags, Indices, Phasors
from swingwatch.grid import two_port
from swingwatch.grid.model import BASE_MVA, Branch, Grid
from swingwatch.grid.topology import Topology

INTACT = Topology()


@dataclass(frozen=True, eq=False)
class Wiring:
    """A grid's branches and shunts. Buses are positions in `grid.buses`."""

    branches: tuple[Branch, ...]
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
        return cls(
            ends=np.array([(place[b.from_bus], place[b.to_bus]) for b in grid.branches], dtype=np.int64).reshape(-1, 2),
            branches=grid.branches,
            stamps=two_port.healthy(grid.branches),
            in_service=np.array([b.in_service for b in grid.branches], dtype=bool),
            shunts=np.array([complex(bus.shunt_mw, bus.shunt_mvar) for bus in grid.buses]) / BASE_MVA,
            positions={branch.name: position for position, branch in enumerate(grid.branches)},
        )

    def conducting(self, topology: Topology) -> Flags:
        """Which branches are closed at both ends."""
        conducting = self.in_service.copy()
        for name in topology.opened:
            conducting[self.positions[name]] = False
        for name in topology.closed:
            conducting[self.positions[name]] = True
        for name, _ in topology.open_ends:
            conducting[self.positions[name]] = False
        return conducting

    def two_ports(self, topology: Topology) -> Phasors:
        """`stamps` as `topology` has them, with its line faults and open ends, and zero where both ends are open."""
        stamps = self.stamps.copy()
        stamps[~self.conducting(topology)] = 0
        faults, open_ends = {name: fault for name, *fault in topology.line_faults}, dict(topology.open_ends)
        for name in faults.keys() | open_ends.keys():
            place = self.positions[name]
            branch, stamp = self.branches[place], self.stamps[place]
            if name in faults:
                position, r, x = faults[name]
                stamp = two_port.faulted(branch, position, two_port.fault_admittance(r, x))
            if name in open_ends:
                stamp = two_port.open_at(stamp, int(open_ends[name] == branch.to_bus))
            stamps[place] = stamp if topology.closed_ends(branch) else 0
        return stamps

    def matrix(self, conducting: Flags, added_shunts: Phasors | float = 0.0) -> "sparse.csc_array[np.complex128]":
        return self.assembled(self.stamps * conducting[:, None, None], added_shunts)

    def assembled(self, stamps: Phasors, added_shunts: Phasors | float = 0.0) -> "sparse.csc_array[np.complex128]":
        """The bus admittance matrix of these two-ports and the grid's shunts."""
        used = stamps.any(axis=(1, 2))
        ends, buses = self.ends[used], np.arange(len(self.shunts))
        rows = np.concatenate([ends[:, [0, 0, 1, 1]].ravel(), buses])
        columns = np.concatenate([ends[:, [0, 1, 0, 1]].ravel(), buses])
        values = np.concatenate([stamps[used].ravel(), self.shunts + added_shunts])
        return sparse.csc_array((values, (rows, columns)), shape=(len(buses), len(buses)))

    def graph(self, conducting: Flags) -> "sparse.csr_array[np.float64]":
        ends, size = self.ends[conducting], len(self.shunts)
        return sparse.csr_array((np.ones(len(ends)), (ends[:, 0], ends[:, 1])), shape=(size, size))


def find_islands(ends: Any, conducting: Flags, machine_buses: Indices, size: int) -> Indices:
    """A label from 0 for each bus, shared by those that are connected; -1 where none of them holds a machine.

    `ends` is `Wiring.ends` where this is compiled, for those who call it often, and else quicker as lists.
    """
    root = list(range(size))
    for branch in range(len(ends)):
        if conducting[branch]:
            near, far = ends[branch][0], ends[branch][1]
            while root[near] != near:
                root[near] = root[root[near]]
                near = root[near]
            while root[far] != far:
                root[far] = root[root[far]]
                far = root[far]
            root[max(near, far)] = min(near, far)
    labels, live, count = [-1] * size, [False] * size, 0
    for bus in range(size):
        root[bus] = root[root[bus]]
    for bus in machine_buses:
        live[root[bus]] = True
    for bus in range(size):
        labels[bus] = count if live[bus] else labels[root[bus]] if root[bus] < bus else -1
        count += live[bus]
    return np.array(labels, np.int64)


def bus_admittance(grid: Grid, topology: Topology = INTACT) -> "sparse.csc_array[np.complex128]":
    """Branches and shunts only: no loads, machines or faults."""
    wiring = Wiring.of(grid)
    switched = dict(topology.shunts)
    added = np.array([1j * switched.get(bus.bus, 0) / BASE_MVA for bus in grid.buses])
    return wiring.assembled(wiring.two_ports(topology.without_faults()), added)
