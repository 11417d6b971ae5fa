"""A scenario solved through all its events."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from swingwatch.arrays import Flags, Phasors, Reals
from swingwatch.dynamics.state import State
from swingwatch.dynamics.synchronising import returned, without_slipped_turns
from swingwatch.dynamics.system import Method, System
from swingwatch.dynamics.trajectory import Trajectory
from swingwatch.grid.events import Event, changes
from swingwatch.grid.network import Network
from swingwatch.grid.topology import Topology


@dataclass(frozen=True, eq=False)
class Stage:
    """From one change to the next. The first stage starts at rest at t = 0, and has no events."""

    t: float
    events: tuple[Event, ...]
    network: Network
    state: State
    """At `t`."""
    samples: int
    """How many of the run's samples fall in this stage. They are the first of `trajectory`."""
    trajectory: Trajectory


@dataclass(frozen=True, eq=False)
class Simulation:
    """Arrays are [sample, rotor] or [sample, bus]. A sample at an event's instant shows the network just after it."""

    times: Reals
    stages: tuple[Stage, ...]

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

    @property
    def final(self) -> State:
        return self.stages[-1].trajectory.final


def simulate(
    system: System, events: Iterable[Event], times: Reals, method: Method = "series", *, stop_at_loss: bool = False
) -> Simulation:
    """From rest at t = 0 to the last of `times`, which ascend. Later events are left out."""
    times = np.asarray(times, dtype=np.float64)
    starts = [(0.0, ()), *((t, change) for t, change in changes(events) if t <= times[-1] + 1e-9)]
    ends = [*(t for t, _ in starts[1:]), times[-1]]
    # A sample meant for an event's instant may miss it by a rounding error.
    bounds = [0, *np.searchsorted(times, np.array(ends[:-1]) - 1e-9), len(times)]
    topology, state, stages = Topology(), system.rest, list[Stage]()
    for number, (t, change) in enumerate(starts):
        topology = topology.after(system.grid, change) if change else topology
        network, own = system.network(topology), times[bounds[number] : bounds[number + 1]]
        state = rejoined(system, stages[-1].network, network, state) if stages else state
        wanted = np.maximum(np.append(own, ends[number]) - t, 0)
        trajectory = system.solve(network, state, wanted, method=method, stop_at_loss=stop_at_loss)
        stages.append(Stage(t, change, network, state, min(len(own), len(trajectory.times)), trajectory))
        state = trajectory.final
        if stop_at_loss and trajectory.loss_after is not None:
            break
    return Simulation(times[: sum(stage.samples for stage in stages)], tuple(stages))


def rejoined(system: System, before: Network, after: Network, state: State) -> State:
    """The state just after a change of network, which is `state` itself unless islands join or a machine returns."""
    return returned(system, before, after, without_slipped_turns(system, before, after, state))
