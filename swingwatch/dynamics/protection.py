"""A grid's relays as arrays: what they measure along a trajectory, and how their timers run."""

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from swingwatch.arrays import Flags, Indices, Phasors, Reals
from swingwatch.errors import InputError
from swingwatch.grid.admittance import INTACT, Wiring
from swingwatch.grid.model import BASE_MVA, Grid
from swingwatch.grid.operation import branch_of, unit_of
from swingwatch.grid.powerflow import PowerFlow
from swingwatch.grid.relays import (
    BranchCondition,
    BusCondition,
    Condition,
    FaultCondition,
    FlowCondition,
    LoadAction,
    MachineCondition,
    ShuntAction,
)
from swingwatch.grid.topology import Topology

FREQUENCY_BLOCKING = 0.5
"""Per unit. Below this voltage a relay measures no frequency, as real ones do not."""
ROUNDING = 1e-9
"""Seconds."""


@dataclass(frozen=True, eq=False)
class Timers:
    """The state of a grid's relays at one instant, by relay. Times count from that instant."""

    held: Reals
    """For how many seconds its conditions have held; NaN if they do not."""
    due: Reals
    """In how many seconds it acts; infinite until its pickup time has run out."""
    blocked: Reals
    """For how many more seconds it stays out of service after it has acted; 0 if it is in service."""

    def after_acting(self, relays: Flags, blocked: Reals | float = np.inf) -> "Timers":
        return Timers(
            np.where(relays, np.nan, self.held),
            np.where(relays, np.inf, self.due),
            np.where(relays, blocked, self.blocked),
        )


class _Conditions:
    """Groups of conditions. A group's margin is positive while all of its conditions hold."""

    def __init__(self, grid: Grid, wiring: Wiring, groups: list[tuple[Condition, ...]]) -> None:
        self._grid, self._wiring, self._places = grid, wiring, grid.bus_positions()
        conditions = [condition for group in groups for condition in group]
        self._firsts = np.cumsum([0, *map(len, groups)])[:-1]
        self._below, self._above = np.full(len(conditions), -np.inf), np.full(len(conditions), np.inf)
        found: dict[str, list[tuple[int, int]]] = {"voltage": [], "frequency": [], "flow": []}
        self._switching: list[tuple[int, BranchCondition | MachineCondition | FaultCondition]] = []
        for column, condition in enumerate(conditions):
            if not isinstance(condition, BusCondition | FlowCondition):
                self._switching.append((column, condition))
                self._above[column] = 0
                continue
            if condition.below is not None:
                self._below[column] = condition.below
            if condition.above is not None:
                self._above[column] = condition.above
            # What a snapshot of the grid lacks has no reading.
            with suppress(InputError, KeyError):
                found[condition.kind].append((column, self._site(condition)))
        self._voltages, self._frequencies, self._flows = (
            np.array(found[kind], np.int64).reshape(-1, 2).T for kind in found
        )
        self.measures = any(found.values())
        """Whether any condition depends on more than the topology."""

    def _site(self, condition: BusCondition | FlowCondition) -> int:
        """A bus's position, or twice a branch's plus the end at which it is measured."""
        if isinstance(condition, BusCondition):
            return self._places[condition.bus]
        branch = branch_of(self._grid, condition)
        return 2 * self._wiring.positions[branch.name] + (condition.from_bus == branch.to_bus)

    def margins(self, topology: Topology, stamps: Phasors, times: Reals, voltages: Phasors | None) -> Reals:
        """[sample, group], from the voltages [sample, bus] at two or more times."""
        values = np.full((len(times), len(self._below)), np.nan)
        for column, condition in self._switching:
            values[:, column] = 1e6 if self._holds(condition, topology) else -1e6
        if voltages is not None:
            columns, buses = self._voltages
            values[:, columns] = abs(voltages[:, buses])
            columns, buses = self._frequencies
            if len(columns):
                angles = np.unwrap(np.angle(voltages[:, buses]), axis=0)
                turning = np.gradient(angles, times, axis=0, edge_order=2 if len(times) > 2 else 1)
                hertz = self._grid.frequency_hz + turning / (2 * np.pi)
                values[:, columns] = np.where(abs(voltages[:, buses]) < FREQUENCY_BLOCKING, np.nan, hertz)
            columns, ends = self._flows
            if len(columns):
                branch, end = np.divmod(ends, 2)
                both = voltages[:, self._wiring.ends[branch]]
                currents = (stamps[branch, end] * both).sum(axis=2)
                values[:, columns] = BASE_MVA * (voltages[:, self._wiring.ends[branch, end]] * currents.conj()).real
        margins = np.nan_to_num(np.maximum(self._below - values, values - self._above), nan=-1.0)
        return np.asarray(np.minimum.reduceat(margins, self._firsts, axis=1))

    def _holds(self, condition: BranchCondition | MachineCondition | FaultCondition, topology: Topology) -> bool:
        try:
            if isinstance(condition, BranchCondition):
                return not topology.conducts(branch_of(self._grid, condition))
            if isinstance(condition, MachineCondition):
                return unit_of(self._grid, condition).name in topology.tripped
        except InputError:
            return True  # An operating point taken from the live grid lacks what is out of service.
        lines = (self._wiring.branches[self._wiring.positions[name]] for name, *_ in topology.line_faults)
        faulted = {bus for bus, *_ in topology.faults} | {bus for line in lines for bus in (line.from_bus, line.to_bus)}
        return condition.bus in faulted


class Protection:
    """The relays of a grid that has some, at one operating point."""

    def __init__(self, grid: Grid, flow: PowerFlow, wiring: Wiring) -> None:
        self.relays = relays = grid.relays
        self._conditions = _Conditions(grid, wiring, [relay.when for relay in relays])
        self.measures = self._conditions.measures
        self._pickup, self._delay = np.array([(relay.pickup, relay.delay) for relay in relays], float).T
        self.cumulative: Flags = np.array(
            [any(isinstance(action, LoadAction | ShuntAction) for action in relay.actions) for relay in relays]
        )
        """Whether a second operation would add to the first."""

        at_rest = INTACT, wiring.two_ports(INTACT), np.arange(2.0), np.tile(flow.voltages, (2, 1))
        self._armed = np.ones(len(relays), bool)
        if arming := [k for k, relay in enumerate(relays) if relay.armed]:
            self._armed[arming] = _Conditions(grid, wiring, [relays[k].armed for k in arming]).margins(*at_rest)[0] > 0
        self.picked_up_at_rest: Flags = self._armed & (self._conditions.margins(*at_rest)[0] > 0)
        # A scheme whose branch is already open at the operating point has had its effect on that point.
        switching = np.array([not any(isinstance(c, BusCondition | FlowCondition) for c in r.when) for r in relays])
        idle = Timers(np.full(len(relays), np.nan), np.full(len(relays), np.inf), np.zeros(len(relays)))
        self.rest = idle.after_acting(self.picked_up_at_rest & switching)

    def margins(self, topology: Topology, stamps: Phasors, times: Reals, voltages: Phasors | None) -> Reals:
        """[sample, relay]: positive while a relay's conditions hold. Without `measures` it needs no voltages."""
        return np.where(self._armed, self._conditions.margins(topology, stamps, times, voltages), -1.0)

    def timed(self, timers: Timers, times: Reals, margins: Reals) -> Timers:
        """The timers at the last of `times`, from those at the first. A relay that is overdue has a negative `due`.

        Between two samples a margin is taken to be linear.
        """
        held, due = np.full(len(self.relays), np.nan), timers.due + times[0]
        active: Indices = np.flatnonzero((margins > 0).any(axis=0) & (timers.blocked == 0))
        if len(active):
            margins, at = margins[:, active], times[:, None]
            holds = margins > 0
            flips = holds[1:] != holds[:-1]
            share = np.divide(margins[:-1], margins[:-1] - margins[1:], out=np.ones(flips.shape), where=flips)
            crossing = at[:-1] + share * np.diff(at, axis=0)
            first = np.where(holds[0], times[0] - np.nan_to_num(timers.held[active]), -np.inf)
            since = np.maximum.accumulate(np.vstack([first, np.where(flips & holds[1:], crossing, -np.inf)]))
            until = np.vstack([crossing, np.full(len(active), times[-1])])
            timed_out = holds & (until - since >= self._pickup[active] - ROUNDING)
            acts = np.where(timed_out, since, np.inf).min(axis=0) + (self._pickup + self._delay)[active]
            due[active] = np.where(np.isfinite(due[active]), due[active], acts)
            held[active] = np.where(holds[-1], times[-1] - since[-1], np.nan)
        return replace(timers, held=held, due=due - times[-1])

    def soonest(self, timers: Timers) -> float:
        """Seconds until the first relay acts, if the conditions that hold now go on holding."""
        expected = np.nan_to_num(self._pickup + self._delay - timers.held, nan=np.inf)
        return float(np.where(np.isfinite(timers.due), timers.due, expected).min())
