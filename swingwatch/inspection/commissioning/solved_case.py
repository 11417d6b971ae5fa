"""What a grid's files lead one to expect of its PMUs: the solved voltages, and each current that could be metered."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from swingwatch.grid.admittance import Wiring
from swingwatch.grid.model import Grid
from swingwatch.grid.powerflow import solve_power_flow


class Outlet(NamedTuple):
    """Where a current can be metered at a bus: an end of a branch, or a machine. Buses are positions in the grid."""

    bus: int
    far: int | None
    """None for a machine."""
    label: str
    """The branch's circuit, or the machine's id."""
    power: complex
    """pu in the solved case: into the branch, or from the machine."""
    own: complex = 0
    mutual: complex = 0
    """The current into a branch is `own` times the voltage of `bus`, plus `mutual` times that of `far`."""


class SolvedCase:
    def __init__(self, grid: Grid) -> None:
        self.grid, self.wiring, self.places = grid, Wiring.of(grid), grid.bus_positions()
        flow = solve_power_flow(grid)
        self.voltages, self.machine_power = flow.voltages, flow.machine_power
        self.outlets: dict[int, list[Outlet]] = defaultdict(list)
        stamps = self.wiring.stamps * self.wiring.in_service[:, None, None]
        for branch, ends, stamp in zip(grid.branches, self.wiring.ends.tolist(), stamps, strict=True):
            powers = self.voltages[ends] * np.conj(stamp @ self.voltages[ends])
            for side, (near, far) in enumerate([ends, ends[::-1]]):
                admittances = complex(stamp[side, side]), complex(stamp[side, 1 - side])
                self.outlets[near].append(Outlet(near, far, branch.circuit, complex(powers[side]), *admittances))
        for machine, power in zip(grid.machines, flow.machine_power.tolist(), strict=True):
            self.outlets[self.places[machine.bus]].append(Outlet(self.places[machine.bus], None, machine.id, power))

    def name_of(self, outlet: Outlet) -> str:
        near = self.grid.buses[outlet.bus].bus
        if outlet.far is None:
            return f"machine {near}:{outlet.label}"
        return f"branch {near}-{self.grid.buses[outlet.far].bus}:{outlet.label}"
