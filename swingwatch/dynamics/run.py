"""A scenario solved through all its events."""

from collections import deque
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from swingwatch.arrays import Flags, Phasors, Reals
from swingwatch.dynamics.protection import ROUNDING, Timers
from swingwatch.dynamics.relaying import operate, until_operation
from swingwatch.dynamics.state import State
from swingwatch.dynamics.synchronising import returned, without_slipped_turns
from swingwatch.dynamics.system import Method, System
from swingwatch.dynamics.trajectory import Trajectory, joined
from swingwatch.grid.events import Event, changes
from swingwatch.grid.network import Network
from swingwatch.grid.operation import Operation


@dataclass(frozen=True, eq=False)
class Stage:
    """From one change to the next, whether scripted or made by relays. The first stage has no events."""

    t: float
    events: tuple[Event, ...]
    network: Network
    state: State
    """At `t`."""
    samples: int
    """How many of the run's samples fall in this stage. They are the first of `trajectory`."""
    trajectory: Trajectory
    timers: Timers | None = None
    """Of the relays, at `t`."""


@dataclass(frozen=True, eq=False)
class Simulation:
    """Arrays are [sample, rotor] or [sample, bus]. A sample at an event's instant shows the network just after it."""

    times: Reals
    stages: tuple[Stage, ...]
    operated: tuple[Operation, ...] = ()
    """What the relays and schemes did, in order of time."""
    timers: Timers | None = None
    """Of the relays, at the end."""

    @cached_property
    def angles(self) -> Reals:
        """A rotor out of service keeps its last angle; see `running`."""
        return np.concatenate([stage.trajectory.angles[: stage.samples] for stage in self.stages])

    @cached_property
    def speeds(self) -> Reals:
        return np.concatenate([stage.trajectory.speeds[: stage.samples] for stage in self.stages])

    @cached_property
    def running(self) -> Flags:
        return np.concatenate([np.tile(stage.network.island >= 0, (stage.samples, 1)) for stage in self.stages])

    @cached_property
    def voltages(self) -> Phasors:
        return np.concatenate([stage.trajectory.voltages(stage.network, slice(stage.samples)) for stage in self.stages])

    @property
    def loss_t(self) -> float | None:
        """When synchronism is first lost."""
        losses = ((stage.t, stage.trajectory.loss_after) for stage in self.stages)
        return next((t + after for t, after in losses if after is not None), None)

    @property
    def segments(self) -> int:
        return sum(stage.trajectory.segments for stage in self.stages)

    @cached_property
    def trajectory(self) -> Trajectory:
        """The samples of all stages. Its `voltages` hold for no one network; use those of the simulation."""
        parts = [stage.trajectory.at(np.arange(stage.samples)) for stage in self.stages]
        return joined(parts, [stage.t for stage in self.stages])

    @property
    def final(self) -> State:
        return self.stages[-1].trajectory.final


def simulate(
    system: System,
    events: Iterable[Event],
    times: Reals,
    method: Method = "series",
    *,
    stop_at_loss: bool = False,
    after: Simulation | None = None,
) -> Simulation:
    """From rest at t = 0 to the last of `times`, which ascend. Later events are left out. The grid's relays act.

    With `after`, that run is continued: `events` and `times` are the further ones, and the result holds both parts.
    """
    times = np.asarray(times, dtype=np.float64)
    script = [(t, change) for t, change in changes(events) if t <= times[-1] + ROUNDING]
    if after is None:
        return _run(system, system.network(), system.rest, None, [(0.0, ()), *script], times, method, stop_at_loss)
    if stop_at_loss and after.loss_t is not None:
        return after
    end = float(after.times[-1])
    if min(times[0], script[0][0] if script else end) < end - ROUNDING:
        raise ValueError(f"a run that has reached t = {end} cannot be continued with earlier times or events")
    script = script if script and script[0][0] <= end + ROUNDING else [(end, ()), *script]
    more = _run(system, after.stages[-1].network, after.final, after.timers, script, times, method, stop_at_loss)
    return Simulation(
        np.concatenate([after.times, more.times]),
        after.stages + more.stages,
        after.operated + more.operated,
        more.timers,
    )


def run_from(
    system: System,
    network: Network,
    state: State,
    times: Reals,
    *,
    stop_at_loss: bool = False,
    timers: Timers | None = None,
) -> Simulation:
    """From any state, with no events but the relays' own. Without `timers`, no relay has picked up before now."""
    return _run(system, network, state, timers, [(0.0, ())], np.asarray(times, np.float64), "series", stop_at_loss)


def _run(
    system: System,
    network: Network,
    state: State,
    timers: Timers | None,
    script: list[tuple[float, tuple[Event, ...]]],
    times: Reals,
    method: Method,
    stop_at_loss: bool,
) -> Simulation:
    coming, stages, operated, done = deque(script), list[Stage](), list[Operation](), 0
    timers = timers or (system.protection.rest if system.protection else None)
    while coming:
        t, change = coming.popleft()
        if change:
            before, network = network, system.network(network.topology.after(system.grid, change))
            state = rejoined(system, before, network, state)
        end = coming[0][0] if coming else times[-1]
        # A sample meant for an event's instant may miss it by a rounding error.
        own = times[done : np.searchsorted(times, end - ROUNDING) if coming else len(times)]
        wanted = np.maximum(np.append(own, end) - t, 0)
        started = timers
        if timers is None:
            trajectory = system.solve(network, state, wanted, method=method, stop_at_loss=stop_at_loss)
            samples = min(len(own), len(trajectory.times))
        else:
            trajectory, timers, acted = _relayed(system, network, state, timers, t, wanted, method, stop_at_loss)
            samples = min(len(own), len(trajectory.times) - bool(acted))
            if acted:
                coming.appendleft((acted[0].t, tuple(event for operation in acted for event in operation.events)))
                operated += acted
        stages.append(Stage(t, change, network, state, samples, trajectory, started))
        state, done = trajectory.final, done + samples
        if stop_at_loss and trajectory.loss_after is not None:
            break
    return Simulation(times[:done], tuple(stages), tuple(operated), timers)


def _relayed(
    system: System,
    network: Network,
    state: State,
    timers: Timers,
    t: float,
    wanted: Reals,
    method: Method,
    stop_at_loss: bool,
) -> tuple[Trajectory, Timers, list[Operation]]:
    """Up to the first operation that changes something, which is then the trajectory's last sample."""
    parts, starts, start = list[Trajectory](), list[float](), 0.0
    while True:
        watched = until_operation(system, network, state, timers, np.maximum(wanted - start, 0), method, stop_at_loss)
        path, timers, acted = watched.trajectory, watched.timers, list[Operation]()
        starts.append(start)
        if watched.acting is not None and not (stop_at_loss and path.loss_after is not None):
            start, timers = start + float(path.times[-1]), timers.after_acting(watched.acting)
            acted = operate(system, network, watched.acting, round(t + start, 9))
            if not acted:
                parts.append(path.at(np.arange(len(path.times) - 1)))
                state, wanted = path.final, wanted[len(path.times) - 1 :]
                continue
        return joined([*parts, path], starts), timers, acted


def rejoined(system: System, before: Network, after: Network, state: State) -> State:
    """The state just after a change of network, which is `state` itself unless islands join or a machine returns."""
    return returned(system, before, after, without_slipped_turns(system, before, after, state))
