"""A bolted fault at each end of a branch, cleared by opening that branch."""

from collections.abc import Iterable

import numpy as np
from pydantic import Field

from swingwatch.dynamics.build import build_system
from swingwatch.grid.model import Grid
from swingwatch.grid.network import Network
from swingwatch.grid.topology import Topology
from swingwatch.stability.clearing import critical_time
from swingwatch.stream.screening import Contingency
from swingwatch.study.critical import Search


class Rules(Search):
    clearing: float = Field(default=0.1, gt=0, le=10, description="seconds that protection takes")


class Screener:
    """A grid at its operating point. It may be used from several threads."""

    def __init__(self, grid: Grid, rules: Rules) -> None:
        self.grid, self.rules = grid, rules
        self.system = build_system(self.grid)

    def branches(self) -> list[int]:
        """The live ones, as places in the grid's list. Those nearest a machine, likely the worst, come first."""
        network, wiring = self.system.network(), self.system.circuit.wiring
        nearness = np.abs(network.voltage_map[:, : len(self.grid.machines)]).max(axis=1)[wiring.ends].max(axis=1)
        live = network.conducting & network.live[wiring.ends[:, 0]]
        return [branch for branch in np.argsort(-nearness, kind="stable").tolist() if live[branch]]

    def try_branches(self, positions: Iterable[int]) -> list[Contingency]:
        found = []
        for position in positions:
            branch = self.grid.branches[position]
            cleared = self.system.network(Topology(opened=(branch.name,)))
            ends = branch.model_dump(include={"from_bus", "to_bus", "circuit"})
            for bus in (branch.from_bus, branch.to_bus):
                stable, cct = self._try_fault(self.system.network(Topology(faults=((bus, 0, 0),))), cleared)
                found.append(Contingency(fault_bus=bus, **ends, stable=stable, cct=cct, islands=cleared.islands))
        return found

    def _try_fault(self, faulted: Network, cleared: Network) -> tuple[bool, float | None]:
        system, rules = self.system, self.rules
        on_fault = system.solve(faulted, system.rest, np.array([rules.clearing]), stop_at_loss=True)
        after = system.solve(cleared, on_fault.final, np.array([rules.t_op]), stop_at_loss=True)
        stable = on_fault.loss_after is None and after.loss_after is None
        cap = rules.cap if stable else min(rules.cap, rules.clearing)
        cct = critical_time(system, faulted, cleared, system.rest, rules.t_op, cap)
        return stable, None if cct is None else round(cct, 4)


def ranked(contingencies: Iterable[Contingency]) -> list[Contingency]:
    """The shortest critical clearing time first, whatever the order in which they were found."""
    return sorted(
        contingencies,
        key=lambda c: (np.inf if c.cct is None else c.cct, -c.islands, c.fault_bus, c.from_bus, c.to_bus, c.circuit),
    )
