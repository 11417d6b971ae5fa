"""A fault at a bus, cleared by opening a branch: by default a bolted one at each end of each branch."""

from collections import defaultdict
from collections.abc import Iterable
from functools import lru_cache, partial

import numpy as np
from pydantic import Field

from swingwatch.dynamics.build import build_system
from swingwatch.dynamics.system import System
from swingwatch.dynamics.trajectory import Trajectory
from swingwatch.formats.grid.contingency_list import Listed
from swingwatch.grid.model import Branch, Grid
from swingwatch.grid.network import Network
from swingwatch.grid.topology import Topology, find_branch
from swingwatch.messages.screening import Contingency
from swingwatch.stability.clearing import critical_time, ride_out
from swingwatch.stability.outlook import parting_machines
from swingwatch.study.critical import ClearingSearch

FAULTS_KEPT = 512
"""All of a bus's branches share the motion while its fault is on."""
MANY_STATES = 5000
"""A grid with as many is solved coarsely."""


class Rules(ClearingSearch):
    clearing: float = Field(default=0.1, gt=0, le=10, description="seconds that protection takes")
    listed: tuple[Listed, ...] = Field(default=(), description="the only ones to try, if there are any")
    min_kv: float = Field(default=0, ge=0, description="only branches with both ends at this voltage or above")
    clearing_times: bool = Field(default=True, description="false tells only whether each is stable")


class Screener:
    """A grid at its operating point. It may be used from several threads."""

    def __init__(self, grid: Grid, rules: Rules) -> None:
        self.grid, self.rules = grid, rules
        system = build_system(grid)
        self.system = system.coarsened() if len(system.rest.inner) >= MANY_STATES else system
        self._listed: dict[str, list[Listed]] = defaultdict(list)
        for one in rules.listed:
            self._listed[find_branch(grid, one.opening()).name].append(one)
        self._kv = {bus.bus: bus.base_kv for bus in grid.buses}
        self._on_fault = lru_cache(FAULTS_KEPT)(partial(_on_fault, self.system))
        self._try_once = lru_cache(FAULTS_KEPT)(self._try_fault)
        self._twins: dict[Branch, Branch] = {}

    def branches(self) -> list[int]:
        """The live ones, as places in the grid's list. Those nearest a machine, likely the worst, come first."""
        network, wiring = self.system.network(), self.system.circuit.wiring
        nearness = np.abs(network.voltage_map[:, : len(self.grid.machines)]).max(axis=1)[wiring.ends].max(axis=1)
        live = network.conducting & network.live[wiring.ends[:, 0]]
        order = np.argsort(-nearness, kind="stable").tolist()
        return [position for position in order if live[position] and self.count([position])]

    def count(self, positions: Iterable[int]) -> int:
        """How many contingencies open these branches."""
        return sum(len(self._faults(self.grid.branches[position])) for position in positions)

    def try_branches(self, positions: Iterable[int]) -> list[Contingency]:
        branches = [self.grid.branches[position] for position in positions]
        return [
            self._try_once(self._twin(branch), fault).model_copy(update={"circuit": branch.circuit})
            for branch in branches
            for fault in self._faults(branch)
        ]

    def _twin(self, branch: Branch) -> Branch:
        """Of parallel circuits that are alike, one stands for all."""
        return self._twins.setdefault(branch.model_copy(update={"circuit": ""}), branch)

    def _faults(self, branch: Branch) -> list[Listed]:
        if min(self._kv[branch.from_bus], self._kv[branch.to_bus]) < self.rules.min_kv:
            return []
        if self.rules.listed:
            return self._listed.get(branch.name, [])
        ends = branch.from_bus, branch.to_bus
        return [Listed(fault_bus=bus, from_bus=ends[0], to_bus=ends[1]) for bus in ends]

    def _try_fault(self, branch: Branch, fault: Listed) -> Contingency:
        system, rules, clearing = self.system, self.rules, fault.clearing or self.rules.clearing
        faulted, cleared = networks(system, fault.fault_bus, fault.x, branch.name)
        run = _then(system, self._on_fault(fault.fault_bus, fault.x, clearing), cleared, rules.t_op)
        holds, cut_off = run.loss_after is None, _cut_off(system, cleared)
        cap = rules.cap if holds else min(rules.cap, clearing)
        cct = critical_time(system, faulted, cleared, system.rest, rules.t_op, cap) if rules.clearing_times else None
        return Contingency(
            **fault.model_dump(include={"fault_bus", "name", "clearing", "x"}),
            **branch.model_dump(include={"from_bus", "to_bus", "circuit"}),
            stable=holds and not cut_off,
            cct=None if cct is None else round(cct, 4),
            islands=cleared.islands,
            parting=() if holds else parting_machines(system, cleared, run.final.angle) or cut_off,
            cut_off=cut_off,
        )


def networks(system: System, bus: int, x: float, branch: str) -> tuple[Network, Network]:
    """With the fault on, and once it is cleared."""
    return system.network(Topology(faults=((bus, 0, x),))), system.network(Topology(opened=(branch,)))


def ride_through(system: System, faulted: Network, cleared: Network, clearing: float, t_op: float) -> Trajectory:
    """The part of the run in which synchronism is lost, or else the part after the clearing."""
    return _then(system, system.solve(faulted, system.rest, np.array([clearing]), stop_at_loss=True), cleared, t_op)


def _on_fault(system: System, bus: int, x: float, clearing: float) -> Trajectory:
    faulted = system.network(Topology(faults=((bus, 0, x),)))
    return system.solve(faulted, system.rest, np.array([clearing]), stop_at_loss=True)


def _then(system: System, on_fault: Trajectory, cleared: Network, t_op: float) -> Trajectory:
    return on_fault if on_fault.loss_after is not None else ride_out(system, cleared, on_fault.final, t_op)


def _cut_off(system: System, cleared: Network) -> tuple[str, ...]:
    """Where an island splits, the machines of the part with less inertia."""
    count, intact = len(system.names), system.network()
    if cleared.islands <= intact.islands:
        return ()
    before, after = intact.island[:count], cleared.island[:count]
    weight = np.bincount(after, [machine.h or np.inf for machine in system.grid.machines])
    main = {label: max(set(after[before == label]), key=lambda part: weight[part]) for label in set(before)}
    return tuple(name for name, was, now in zip(system.names, before, after, strict=True) if now != main[was])


def ranked(contingencies: Iterable[Contingency], clearing: float) -> list[Contingency]:
    """The least time to spare first, whatever the order in which they were found."""

    def place(c: Contingency) -> tuple[object, ...]:
        margin = c.margin(clearing)
        spare = (0 if c.lost else np.inf) if margin is None else margin
        return spare, -c.islands, c.fault_bus, c.from_bus, c.to_bus, c.circuit, c.x, c.name

    return sorted(contingencies, key=place)
