"""How long a fault may stay on."""

from collections.abc import Callable
from functools import cache, partial

import numpy as np

from swingwatch.dynamics.state import State
from swingwatch.dynamics.system import System
from swingwatch.dynamics.trajectory import Trajectory
from swingwatch.grid.events import SwitchBranch
from swingwatch.grid.model import Grid
from swingwatch.grid.network import Network
from swingwatch.grid.topology import Topology
from swingwatch.stability.certainty import until_certain
from swingwatch.stability.cores import Each
from swingwatch.stability.outlook import Outlook

RESOLUTION = 0.001
"""Seconds."""

# A grid can survive a later clearing and not an earlier one, when it is a later swing that it loses. So the search
# walks up from 0, in strides that shrink as the swing after clearing nears the limit, and bisects only the last one.
FIRST_STRIDE = 0.08
WIDE_SWING = np.radians(150)
"""How far the peak of the angle spread may be from 0 before the strides are at their finest."""
COARSE_GAIN, FINE_GAIN = np.radians(40), np.radians(10)
"""What one stride should add to that peak."""

MOST_MACHINES_SWEPT = 100
"""On a larger grid a forecast is too dear to follow each to its end, or to try every shorter fault."""

_SAMPLES = np.linspace(0, 1, 101, dtype=np.float64)


def first_loss(peak_spread: Callable[[float], float], cap: float, resolution: float = RESOLUTION) -> float | None:
    """The longest duration below which every clearing holds; 0 if none does, and None if all do up to `cap`.

    `peak_spread` gives the widest angle spread that follows a clearing after so many seconds, infinite at a loss.
    """
    holds, peak, stride = 0.0, peak_spread(0.0), FIRST_STRIDE
    if peak == np.inf:
        return 0.0
    while True:
        trial = min(holds + stride, cap)
        reached = peak_spread(trial)
        if reached == np.inf:
            if trial - holds <= resolution:
                # 0 means that it is too late already.
                return max(holds, trial / 2)
            cap, stride = trial, (trial - holds) / 2
        elif trial >= cap:
            return None
        else:
            gain = float(np.clip((WIDE_SWING - reached) / 2, FINE_GAIN, COARSE_GAIN))
            stride = max(stride * min(gain / max(abs(reached - peak), 1e-9), 2), 4 * resolution)
            stride = min(stride, max((cap - trial) / 2, resolution)) if cap - trial < 2 * stride else stride
            holds, peak = trial, reached


def ride_out(system: System, network: Network, state: State, horizon: float) -> Trajectory:
    """Up to the loss of synchronism or the `horizon`. On a large grid, only until the outcome is clear."""
    if len(system.grid.machines) <= MOST_MACHINES_SWEPT:
        return system.solve(network, state, _SAMPLES * horizon, stop_at_loss=True)
    return until_certain(system, network, state, _SAMPLES * horizon)


def peak_spread(system: System, network: Network, state: State, horizon: float) -> float:
    """The widest angle spread within `horizon`, in radians; infinite if synchronism is lost."""
    trajectory = ride_out(system, network, state, horizon)
    return np.inf if trajectory.loss_after is not None else float(system.spread(network, trajectory.angles).max())


class _Trials:
    """Clearings of one fault after various times. Each trial starts from the nearest earlier one."""

    def __init__(self, system: System, faulted: Network, state: State, horizon: float) -> None:
        self._system, self._faulted, self._horizon = system, faulted, horizon
        self._states = {0.0: state}
        self.peak = cache(self._peak)

    def state_after(self, seconds: float) -> State | None:
        """None if synchronism is lost by then."""
        known = max(earlier for earlier in self._states if earlier <= seconds)
        if known == seconds:
            return self._states[known]
        run = self._system.solve(self._faulted, self._states[known], np.array([seconds - known]), stop_at_loss=True)
        return self._states.setdefault(seconds, run.final) if run.loss_after is None else None

    def _peak(self, after: Network, seconds: float) -> float:
        state = self.state_after(seconds)
        return np.inf if state is None else peak_spread(self._system, after, state, self._horizon)

    def lost_among(self, options: dict[str, Network], seconds: float, each: Each) -> dict[str, Network]:
        """Those that lose synchronism if cleared then, the soonest first."""
        if (state := self.state_after(seconds)) is None:
            return options
        runs = each(partial(ride_out, self._system, state=state, horizon=self._horizon), options.values())
        losses = {name: run.loss_after for name, run in zip(options, runs, strict=True) if run.loss_after is not None}
        return {name: options[name] for name in sorted(losses, key=losses.__getitem__)}

    def back_from(self, after: Network, lost: float) -> float:
        """The latest clearing that holds before one that is `lost`, by strides that grow and then by bisection."""
        stride = RESOLUTION
        while self.peak(after, holds := max(lost - stride, 0.0)) == np.inf:
            if not holds:
                return 0.0
            lost, stride = holds, 4 * stride
        return bisect(partial(self.peak, after), holds, lost, RESOLUTION * (1 + 1e-9))


def bisect(peak: Callable[[float], float], holds: float, lost: float, resolution: float) -> float:
    while lost - holds > resolution:
        middle = (holds + lost) / 2
        holds, lost = (holds, middle) if peak(middle) == np.inf else (middle, lost)
    return holds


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
    return first_loss(partial(_Trials(system, faulted, state, horizon).peak, after), cap, resolution)


def cleared(grid: Grid, topology: Topology) -> Topology:
    """With no fault left: one at a bus is removed and opens nothing, and a faulted line opens at both ends."""
    lines = {name for name, *_ in topology.line_faults}
    trips = [SwitchBranch.of(branch, 0) for branch in grid.branches if branch.name in lines] if lines else []
    return topology.without_faults().after(grid, trips)


def time_to_clear(
    system: System, network: Network, state: State, horizon: float, outlook: Outlook | None = None
) -> float | None:
    """The seconds left if the faults are then `cleared`; None with no fault, or one that may stay.

    `outlook` is that of the same state and horizon, if it is at hand.
    """
    if not network.topology.faulted:
        return None
    after = system.network(cleared(system.grid, network.topology))
    lost = _lost_after(system, network, state, horizon, outlook)
    return _time_left(_Trials(system, network, state, horizon), after, lost)


def worst_branch(
    system: System,
    network: Network,
    state: State,
    horizon: float,
    outlook: Outlook | None = None,
    each: Each = map,
    *,
    hurried: bool = False,
) -> tuple[str, float | None] | None:
    """Of the branches at a faulted bus, the one whose opening leaves the least time, and that time.

    A branch that would cut machines off counts only where all do: the spread of what is left says nothing of them.
    If it is `hurried`, the branch that swings widest is searched, and the others are tried only at the time found.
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
    trials = _Trials(system, network, state, horizon)
    worst = max(options, key=lambda name: trials.peak(options[name], 0.0)) if hurried else next(iter(options))
    least = _time_left(trials, options.pop(worst), _lost_after(system, network, state, horizon, outlook))
    if len(system.grid.machines) <= MOST_MACHINES_SWEPT and not hurried:
        for name, after in options.items():
            if least and (left := first_loss(partial(trials.peak, after), least)) is not None:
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
    left = first_loss(partial(trials.peak, after), lost)
    return lost if left is None else left
