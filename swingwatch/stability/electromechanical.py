"""The true modes: those of the polar swing equations, linearised about the present state, with |w| = E held."""

from dataclasses import dataclass

import numpy as np

from swingwatch.arrays import Phasors, Reals
from swingwatch.dynamics.classical.closed_form import ClosedForm, paired_modes
from swingwatch.dynamics.state import State
from swingwatch.dynamics.system import SwingSystem
from swingwatch.grid.network import Network

NUDGE = 1e-4


@dataclass(frozen=True, eq=False)
class StateSpace:
    """x' = A·x + f, where x = [δ; ω; δ̃] is the departure from the present state, in the order of T's rows."""

    eigenvalues: Phasors
    vectors: Phasors
    """Of A, as columns."""
    rate: Reals
    """f."""


def synchronising_power(network: Network, emf: Phasors) -> Reals:
    """K = ∂Pe/∂δ, [n, n]. Current and power loads answer a change of angle, so with them it is a difference."""
    if len(network.loads.bus):
        nudged = emf * np.exp(1j * NUDGE * np.eye(len(emf)) * np.array([1, -1])[:, None, None])
        ahead, behind = ((sets * network.currents(sets).conj()).real for sets in nudged)
        return np.asarray((ahead - behind).T / (2 * NUDGE))
    coupling = (emf[:, None] * (network.admittance * emf).conj()).imag
    return np.asarray(coupling - np.diag(coupling.sum(axis=1)))


def linearise(system: SwingSystem, network: Network, state: State, form: ClosedForm) -> StateSpace:
    swing, emf, rotors, n = system.swing(network), system.emf(state), form.rotors, form.inertial
    mass = np.concatenate([swing.inertia[rotors[:n]], swing.damping[rotors[n:]]])
    stiffness = synchronising_power(network, emf)[np.ix_(rotors, rotors)] / mass[:, None]
    surplus = (swing.power - (emf * network.currents(emf).conj()).real)[rotors] / mass
    decay, speed = swing.damping[rotors[:n]] / mass[:n], state.speed[rotors[:n]]
    frame = form.frame[rotors]
    rate = np.concatenate([speed - frame[:n], surplus[:n] - decay * speed, surplus[n:] - frame[n:]])
    if (uniform := form.uniform_decay()) is not None:
        squares, shapes = np.linalg.eig(stiffness)
        return StateSpace(*paired_modes(squares.astype(complex), shapes.astype(complex), uniform)[:2], rate)
    A, places = np.zeros((len(rate), len(rate))), np.arange(n)
    A[n:, form.positions] = -stiffness
    A[places, n + places], A[n + places, n + places] = 1, -decay
    eigenvalues, vectors = np.linalg.eig(A)
    return StateSpace(eigenvalues.astype(complex), vectors.astype(complex), rate)
