"""How long a fault may stay on."""

from functools import cache, partial
from typing import NamedTuple

import numpy as np

from swingwatch.dynamics.protection import Timers
from swingwatch.dynamics.run import run_from
from swingwatch.dynamics.state import State
from swingwatch.dynamics.system import System
from swingwatch.dynamics.trajectory import Trajectory
from swingwatch.grid.events import Event, SwitchBranch
from swingwatch.grid.model import Grid
from swingwatch.grid.network import Network
from swingwatch.grid.topology import Topology
from swingwatch.stability.certainty import until_certain
from swingwatch.stability.clearing_search import (
    LOST,
    RESOLUTION,
    SPARING_RESOLUTION,
    ClearingTrial,
    bisect,
    first_loss,
    trial_of,
)
from swingwatch.stability.cores import Each
from swingwatch.stability.outlook import Outlook

MOST_MACHINES_SWEPT = 100
"""On a larger grid a forecast is too dear to follow each to its end, or to try every shorter fault."""

_SAMPLES = np.linspace(0, 1, 101, dtype=np.float64)


def ride_out(system: System, network: Network, state: State, horizon: float) -> Trajectory:
    """Up to the loss of synchronism or the `horizon`. On a large grid, only until the outcome is clear."""
    if system.protected:
        return run_from(system, network, state, _SAMPLES * horizon, stop_at_loss=True).trajectory
    if len(system.grid.machines) <= MOST_MACHINES_SWEPT:
        return system.solve(network, state, _SAMPLES * horizon, stop_at_loss=True)
    return until_certain(system, network, state, _SAMPLES * horizon)


class _OnFault(NamedTuple):
    """The grid after the fault has been on for some time."""

    network: Network
    state: State
    timers: Timers | None
    switched: tuple[Event, ...]
    """By relays, since the search's start."""


class _Trials:
    """Clearings of one fault after various times. Each trial starts from the nearest earlier one."""

    def __init__(self, system: System, faulted: Network, state: State, horizon: float, timers: Timers | None) -> None:
        self._system, self._horizon = system, horizon
        self._known = {0.0: _OnFault(faulted, state, timers, ())}
        self.clear = cache(self._clear)
        self.sparing = len(system.grid.machines) > MOST_MACHINES_SWEPT

    def _after(self, seconds: float) -> _OnFault | None:
        """None if synchronism is lost by then."""
        start = max(earlier for earlier in list(self._known) if earlier <= seconds)
        network, state, timers, switched = self._known[start]
        if start == seconds:
            return self._known[start]
        run = run_from(self._system, network, state, np.array([seconds - start]), stop_at_loss=True, timers=timers)
        if run.loss_t is not None:
            return None
        switched += tuple(event for operation in run.operated for event in operation.events)
        return self._known.setdefault(seconds, _OnFault(run.stages[-1].network, run.final, run.timers, switched))

    def _parts(self, after: Network, on_fault: _OnFault) -> list[tuple[Network, Trajectory]]:
        system, (_, state, timers, switched) = self._system, on_fault
        if not system.protected:
            return [(after, ride_out(system, after, state, self._horizon))]
        after = system.network(after.topology.after(system.grid, switched))
        run = run_from(system, after, state, _SAMPLES * self._horizon, stop_at_loss=True, timers=timers)
        return [(stage.network, stage.trajectory) for stage in run.stages]

    def _clear(self, after: Network, seconds: float) -> ClearingTrial:
        on_fault = self._after(seconds)
        return LOST if on_fault is None else trial_of(self._system, self._parts(after, on_fault))

    def lost_among(self, options: dict[str, Network], seconds: float, each: Each) -> dict[str, Network]:
        """Those that lose synchronism if cleared then, the soonest first."""
        if (on_fault := self._after(seconds)) is None:
            return options
        ends = (parts[-1][1].loss_after for parts in each(partial(self._parts, on_fault=on_fault), options.values()))
        losses = {name: loss for name, loss in zip(options, ends, strict=True) if loss is not None}
        return {name: options[name] for name in sorted(losses, key=losses.__getitem__)}

    def back_from(self, after: Network, lost: float) -> float:
        """The latest clearing that holds before one that is `lost`, by strides that grow and then by bisection."""
        stride = resolution = max(RESOLUTION, self.sparing * SPARING_RESOLUTION * lost)
        while self.clear(after, holds := max(lost - stride, 0.0)).lost:
            if not holds:
                return 0.0
            lost, stride = holds, (2 if self.sparing else 4) * stride  # A trial that holds costs most.
        return bisect(partial(self.clear, after), holds, lost, resolution * (1 + 1e-9))


def critical_time(
    system: System,
    faulted: Network,
    after: Network,
    state: State,
    horizon: float,
    cap: float,
    resolution: float = RESOLUTION,
) -> float | None:
    """How long from `state` the network may stay `faulted`, if it is then as `after` and watched for `horizon`."""
    return first_loss(partial(_Trials(system, faulted, state, horizon, None).clear, after), cap, resolution)


def cleared(grid: Grid, topology: Topology) -> Topology:
    """With no fault left: one at a bus is removed and opens nothing, and a faulted line opens at both ends."""
    lines = {name for name, *_ in topology.line_faults}
    trips = [SwitchBranch.of(branch, 0) for branch in grid.branches if branch.name in lines] if lines else []
    return topology.without_faults().after(grid, trips)


def time_to_clear(
    system: System,
    network: Network,
    state: State,
    horizon: float,
    outlook: Outlook | None = None,
    *,
    timers: Timers | None = None,
) -> float | None:
    """The seconds left if the faults are then `cleared`; None with no fault, or one that may stay.

    `outlook` is that of the same state and horizon, if it is at hand. `timers` are those of the grid's relays.
    """
    if not network.topology.faulted:
        return None
    after = system.network(cleared(system.grid, network.topology))
    lost = _lost_after(system, network, state, horizon, outlook)
    return _time_left(_Trials(system, network, state, horizon, timers), after, lost)


def worst_branch(
    system: System,
    network: Network,
    state: State,
    horizon: float,
    outlook: Outlook | None = None,
    each: Each = map,
    *,
    hurried: bool = False,
    timers: Timers | None = None,
    unopened: float | None = None,
) -> tuple[str, float | None] | None:
    """Of the branches at a faulted bus, the one whose opening leaves the least time, and that time.

    A branch that would cut machines off counts only where all do: the spread of what is left says nothing of them.
    If it is `hurried`, the branch that swings widest is searched, and the others are tried only at the time found.
    On a large grid all are first tried just after `unopened`, the `time_to_clear`, which usually spares that search.
    """
    topology, faulted = network.topology, {bus for bus, _, _ in network.topology.faults}
    options = {}
    for branch in system.grid.branches:
        if (branch.from_bus in faulted or branch.to_bus in faulted) and topology.conducts(branch):
            trip = SwitchBranch.of(branch, 0)
            options[branch.name] = system.network(cleared(system.grid, topology).after(system.grid, [trip]))
    options = {name: after for name, after in options.items() if after.islands <= network.islands} or options
    if not options:
        return None
    trials = _Trials(system, network, state, horizon, timers)
    late = unopened * (1 + SPARING_RESOLUTION) + RESOLUTION if unopened and trials.sparing else None
    least: float | None
    if late and (lost := trials.lost_among(options, late, each)):
        worst, options = next(iter(lost)), lost
        least = trials.back_from(options.pop(worst), late)
    else:
        widest = max(options, key=lambda name: trials.clear(options[name], 0.0).peak) if hurried else None
        worst = widest or next(iter(options))
        least = _time_left(trials, options.pop(worst), _lost_after(system, network, state, horizon, outlook))
    if not trials.sparing and not hurried:
        for name, after in options.items():
            if least and (left := first_loss(partial(trials.clear, after), least)) is not None:
                worst, least = name, left
        return worst, least
    while least and (options := trials.lost_among(options, least, each)):
        worst = next(iter(options))
        least = trials.back_from(options.pop(worst), least)
    return worst, least


def _lost_after(
    system: System, faulted: Network, state: State, horizon: float, outlook: Outlook | None
) -> float | None:
    return (outlook or ride_out(system, faulted, state, horizon)).loss_after


def _time_left(trials: _Trials, after: Network, lost: float | None) -> float | None:
    if lost is None:
        return None
    left = first_loss(partial(trials.clear, after), lost, sparing=trials.sparing)
    return lost if left is None else left
