"""What comes of the present state if nothing else happens."""

from dataclasses import dataclass

import numpy as np

from swingwatch.arrays import Indices, Reals
from swingwatch.dynamics.protection import Timers
from swingwatch.dynamics.run import Stage, run_from
from swingwatch.dynamics.state import State
from swingwatch.dynamics.system import System
from swingwatch.dynamics.trajectory import Trajectory
from swingwatch.grid.network import Network
from swingwatch.grid.operation import Operation
from swingwatch.grid.sources import FIXED, MOTOR
from swingwatch.stability.certainty import until_certain


@dataclass(frozen=True, eq=False)
class Outlook:
    trajectory: Trajectory
    loss_after: float | None
    parting: tuple[str, ...]
    """The machines that leave the rest at the loss, the farthest first."""
    stalled: tuple[int, ...]
    """The buses whose induction motors stall, or whose Category I loads slip a pole."""
    stages: tuple[Stage, ...] = ()
    """The parts of `trajectory`, each with its network. Every operation starts a new one."""
    operated: tuple[Operation, ...] = ()
    """What the relays and schemes will do. Times count from now."""


def look_ahead(
    system: System,
    network: Network,
    state: State,
    horizon: float,
    step: float = 0.05,
    *,
    brief: bool = False,
    timers: Timers | None = None,
) -> Outlook:
    """Sampled every `step` from now, and at `horizon`. It stops at the loss of synchronism.

    If it may be `brief`, it also stops once the swing has died down. That needs a `step` of at most 0.1 s.
    The grid's relays act. Without their `timers`, none has picked up before now.
    """
    times = np.arange(np.ceil(horizon / step - 1e-9) + 1) * step
    times[-1] = horizon
    if system.protected:
        run = run_from(system, network, state, times, stop_at_loss=True, timers=timers)
        trajectory, stages, operated = run.trajectory, run.stages, run.operated
    else:
        trajectory = (
            until_certain(system, network, state, times)
            if brief
            else system.solve(network, state, times, stop_at_loss=True)
        )
        stages, operated = (Stage(0.0, (), network, state, len(trajectory.times), trajectory),), ()
    network, end = stages[-1].network, trajectory.final
    parting = () if trajectory.loss_after is None else parting_machines(system, network, end.angle)
    stalled = dict.fromkeys((*_stalled(system, network, state.angle, end.angle), *system.stalled(network, end)))
    return Outlook(trajectory, trajectory.loss_after, parting, tuple(stalled), stages, operated)


def parting_machines(system: System, network: Network, angle: Reals) -> tuple[str, ...]:
    """Of the two sides of the gap, the one with less inertia."""
    behind, ahead = split_at_the_gap(system, network, angle)
    weight = np.where(network.role == FIXED, np.inf, system.inertia)
    return tuple(system.names[i] for i in (behind if weight[behind].sum() < weight[ahead].sum() else ahead))


def split_at_the_gap(system: System, network: Network, angle: Reals) -> tuple[Indices, Indices]:
    """The widest island's machines behind its largest gap in angle, and those ahead; the farthest of each first."""
    count = len(system.grid.machines)
    islands = [np.flatnonzero(network.island[:count] == label) for label in range(network.islands)]
    members = max(islands, key=lambda members: np.ptp(angle[members]), default=np.arange(0))
    if len(members) < 2:
        return members[:0], members[:0]
    ordered = members[np.argsort(angle[members])]
    cut = np.argmax(np.diff(angle[ordered])) + 1
    return ordered[:cut], ordered[cut:][::-1]


def _stalled(system: System, network: Network, start: Reals, end: Reals) -> tuple[int, ...]:
    """Motors that fall a whole turn behind the machines of their island, or run a turn ahead."""
    machines = len(system.grid.machines)
    if len(end) == machines:
        return ()
    moved, stalled = end - start, []
    for label in range(network.islands):
        own = network.island == label
        slip = moved - np.median(moved[:machines][own[:machines]])
        stalled += list(network.source_bus[own & (network.role == MOTOR) & (np.abs(slip) > 2 * np.pi)])
    return tuple(system.grid.buses[position].bus for position in stalled)
