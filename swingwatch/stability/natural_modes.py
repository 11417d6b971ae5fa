"""The grid's own oscillations at rest, from the full linearisation with exciters, stabilisers and governors."""

from dataclasses import dataclass, replace

import numpy as np

from swingwatch.arrays import Phasors
from swingwatch.dynamics.small_signal import NUDGE, STEP, transition_matrix
from swingwatch.dynamics.system import System
from swingwatch.grid.model import Grid

LOWEST_HZ, HIGHEST_HZ = 0.1, 2.5
MOST_DAMPED = 0.3
"""Beyond this damping ratio there is no swing to see."""
MOST_STATES = 4000
"""The eigenvalues are those of a dense matrix."""
LEAST_SHARE, MOST_NAMED = 0.1, 4


@dataclass(frozen=True, eq=False)
class NaturalMode:
    frequency_hz: float
    damping_ratio: float
    machines: tuple[str, ...]
    """Those that hold most of its kinetic energy."""
    shape: Phasors
    """The swing of each bus's angle, in any scale."""


def is_too_large(grid: Grid) -> bool:
    """Whether it plainly has more than `MOST_STATES`, at two for each rotor and at least one for each control."""
    return sum(2 + len(machine.models[1:]) for machine in grid.machines) > MOST_STATES


def natural_modes(system: System) -> tuple[NaturalMode, ...]:
    """The least damped first. Empty for a system of more than `MOST_STATES` states."""
    n, names = len(system.inertia), system.names
    if 2 * n + len(system.rest.inner) > MOST_STATES:
        return ()
    change = transition_matrix(system)
    change[np.diag_indices_from(change)] -= 1
    # A state that no other moves, or that moves no other, adds only a real eigenvalue.
    coupled = np.abs(change) > 1e-5 * STEP
    np.fill_diagonal(coupled, False)
    kept = np.flatnonzero(coupled.any(axis=0) & coupled.any(axis=1))
    values, vectors = np.linalg.eig(change[np.ix_(kept, kept)])
    values = np.log(1e-300 + (1 + values.astype(complex))) / STEP
    hertz, ratio = values.imag / (2 * np.pi), -values.real / np.maximum(np.abs(values), 1e-9)
    chosen = np.flatnonzero((hertz >= LOWEST_HZ) & (hertz <= HIGHEST_HZ) & (ratio < MOST_DAMPED))
    modes = []
    for k in chosen[np.argsort(ratio[chosen].round(4), kind="stable")]:
        y = np.zeros(len(change), np.complex128)
        y[kept] = vectors[:, k]
        energy = (system.inertia * np.abs(y[:n]) ** 2)[: len(names)]
        leading = np.argsort(-energy)[:MOST_NAMED]
        named = [names[i] for i in leading if i == leading[0] or energy[i] >= LEAST_SHARE * energy.sum()]
        modes.append(NaturalMode(float(hertz[k]), float(ratio[k]), tuple(named), _bus_angles(system, y)))
    return tuple(modes)


def _bus_angles(system: System, y: Phasors) -> Phasors:
    rest, n, network = system.rest, len(system.inertia), system.network()
    turns = []
    for part in (100 * NUDGE * y.real, 100 * NUDGE * y.imag):
        state = replace(rest, angle=rest.angle + part[:n], inner=rest.inner + part[2 * n :])
        turns.append(np.angle(system.voltages(network, state) * system.flow.voltages.conj()))
    return np.asarray(turns[0] + 1j * turns[1])
