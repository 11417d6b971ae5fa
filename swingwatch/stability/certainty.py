"""A forecast that ends as soon as it is clear whether synchronism holds."""

import numpy as np

from swingwatch.arrays import Reals
from swingwatch.dynamics.state import State
from swingwatch.dynamics.system import System
from swingwatch.dynamics.trajectory import Trajectory, joined
from swingwatch.grid.network import Network

WINDOW = 1.0
"""Seconds over which a rotor's swing is measured, from its lowest angle to its highest."""
SMALL_SWING = np.radians(20)
"""Half of the least from which a growing oscillation has been seen to end in a loss within `LONGEST_REST`."""
NEAR = np.radians(20)
"""To the angles at rest. Machines may also linger beside an unstable equilibrium, but that is far from them."""
UNMOVED, SAG = np.radians(5), 0.98
"""A machine whose mean angle has moved farther must hold this share of its voltage at rest. One whose field cannot do
that may creep for seconds, and then be lost."""
SHRUNK = 0.8
LONGEST_REST = 10.0
"""Seconds of the horizon that may be left out."""
FEWEST_SAMPLES = 10


def until_certain(system: System, network: Network, state: State, times: Reals) -> Trajectory:
    """The motion at `times`, which rise evenly from 0, up to the loss of synchronism or until the swing has died down.

    That is when no rotor has swung by more than `SMALL_SWING` in the last window, the widest swing has shrunk since the
    window before, and all are `_at_home`. Classical machines are followed to the end, which takes less time than these
    checks. So is a grid that has lost its balance: its governors may take many seconds to push a transfer too far.
    """
    each = round(WINDOW / times[1]) if len(times) > 1 and times[1] > 0 else 0
    if each < FEWEST_SAMPLES or not len(state.inner) or not _balanced(system, network):
        return system.solve(network, state, times, stop_at_loss=True)
    parts: list[Trajectory] = []
    starts, done, windows, angles = [], 0, 2, state.angle[None]
    while done < len(times) - 1:
        wanted = times[done + bool(parts) : done + windows * each + 1]
        starts.append(float(times[done]))
        parts.append(system.solve(network, state, wanted - times[done], stop_at_loss=True))
        done, state = done + windows * each, parts[-1].final
        if parts[-1].loss_after is not None or done >= len(times) - 1:
            break
        angles = np.concatenate([angles, parts[-1].angles])[-2 * each - 1 :]
        moved = _from_rest(system, network, angles)
        before, swing = (np.ptp(window, axis=0).max(initial=0) for window in (moved[: each + 1], moved[each:]))
        small = swing <= min(SMALL_SWING, SHRUNK * before + 1e-6)
        if small and times[-1] - times[done] <= LONGEST_REST and _at_home(system, network, state, moved[each:]):
            break
        windows = 1 if swing < 3 * SMALL_SWING else 2  # Each new start costs some short steps.
    return joined(parts, starts)


def _at_home(system: System, network: Network, state: State, moved: Reals) -> bool:
    if np.abs(moved).max(initial=0) > NEAR or system.stalled(network, state):
        return False
    buses = network.source_bus[network.island >= 0][np.abs(moved.mean(axis=0)) > UNMOVED]
    return not len(buses) or bool(
        (abs(system.voltages(network, state)) >= SAG * abs(system.flow.voltages))[buses].all()
    )


def _balanced(system: System, network: Network) -> bool:
    """Whether each island has the generation and the load that it has at rest."""
    changed = network.topology.tripped or network.topology.load_factors
    return not changed and bool((network.bus_island == system.circuit.intact_islands).all())


def _from_rest(system: System, network: Network, angles: Reals) -> Reals:
    """[sample, running rotor], about each island's centre of inertia, or its infinite bus."""
    moved, weights = angles - system.rest.angle, np.zeros(len(system.inertia))
    machines = system.inertia[: len(system.grid.machines)]
    weights[: len(machines)] = np.where(machines > 0, machines, 1e12)
    for label in range(network.islands):
        own = network.island == label
        moved[:, own] -= (moved[:, own] @ weights[own] / weights[own].sum())[:, None]
    return moved[:, network.island >= 0]
