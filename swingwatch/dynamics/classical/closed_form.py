"""z' = T·z + b and its solution by modes (the paper's eqs. 14 and 20 to 24)."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from swingwatch.arrays import Indices, Phasors, Reals
from swingwatch.dynamics.classical.linearised import Linearised, linearise_at
from swingwatch.dynamics.state import State
from swingwatch.dynamics.swing import Swing, entry
from swingwatch.dynamics.system import System
from swingwatch.grid.network import Network
from swingwatch.grid.sources import FIXED, FREQUENCY_LOAD
from swingwatch.numerics.compiled import kernel

NIL_RATE = 1e-6
"""1/s. An eigenvalue this small is the rigid turn of an island, which rounding has moved off zero."""


@dataclass(frozen=True, eq=False)
class ModalSolution:
    """z(t) = offset + vectors·(coefficients·e^{λt})."""

    eigenvalues: Phasors
    vectors: Phasors
    coefficients: Phasors
    offset: Phasors
    """The steady response to b; 0 without an infinite bus."""

    def at(self, t: float) -> Phasors:
        return self.offset + self.vectors @ (self.coefficients * np.exp(self.eigenvalues * t))


@dataclass(frozen=True, eq=False)
class ClosedForm:
    """z = [w; w'; w̃], in each island's turning frame: the rotors with inertia, their rates, the Category II loads."""

    matrix: Phasors
    """T."""
    drive: Phasors
    """b, from infinite buses."""
    start: Phasors
    """z(0)."""
    rotors: Indices
    """The rotor of each entry of w, then of w̃."""
    inertial: int
    """The length of w."""
    frame: Reals
    """Ω, by rotor."""

    @classmethod
    def of(cls, system: System, network: Network, state: State) -> Self:
        """For the classical equivalent of the state."""
        classical, network, state = system.classical(network, state)
        swing = classical.swing(network)
        return cls.assembled(swing, linearise_at(swing, network, state.angle, state.speed))

    @classmethod
    def assembled(cls, swing: Swing, linear: Linearised) -> Self:
        rotors = np.flatnonzero(swing.role != FIXED)
        inertial = len(rotors) - int(np.count_nonzero(swing.role == FREQUENCY_LOAD))
        return cls(
            *assemble(swing, linear, rotors, inertial), rotors, inertial, linear.diagonal[2, : len(swing.role)].copy()
        )

    @cached_property
    def positions(self) -> Indices:
        """The row of z that holds each of the `rotors`."""
        return positions_in_z(len(self.rotors), self.inertial)

    @property
    def norm(self) -> float:
        """‖T‖F."""
        return float(np.linalg.norm(self.matrix))

    def real_matrix(self) -> Reals:
        """The paper's real T, for [Re z; Im z]."""
        return np.block([[self.matrix.real, -self.matrix.imag], [self.matrix.imag, self.matrix.real]])

    def uniform_decay(self) -> float | None:
        """D/M, if all rotors have inertia and the same D/M."""
        decay = -self.matrix.diagonal()[self.inertial :].real
        return float(decay[0]) if self.inertial == len(decay) and _are_equal(decay) else None

    def modes(self) -> ModalSolution:
        n, decay = self.inertial, self.uniform_decay()
        if decay is None:
            eigenvalues, vectors = np.linalg.eig(self.matrix)
            coefficients, driven = _coordinates(vectors, self.start, self.drive)
        else:
            stiffness, shapes = np.linalg.eig(-self.matrix[n:, :n])
            w, rate, drive = _coordinates(shapes, self.start[:n], self.start[n:], self.drive[n:])
            eigenvalues, vectors, gap = paired_modes(stiffness, shapes, decay)
            coefficients = (np.tile(rate, 2) + (eigenvalues + decay) * np.tile(w, 2)) / gap
            driven = np.tile(drive, 2) / gap
        steady = driven / np.where(np.abs(eigenvalues) > NIL_RATE, eigenvalues, np.inf)
        return ModalSolution(eigenvalues, vectors, coefficients + steady, -vectors @ steady)


def positions_in_z(rotors: int, inertial: int) -> Indices:
    places = np.arange(rotors)
    return np.where(places < inertial, places, places + inertial)


def order_to_decompose(swing: Swing) -> int:
    """Of the matrix whose eigenvalues `ClosedForm.modes` would find."""
    moving, loads = swing.role != FIXED, int(np.count_nonzero(swing.role == FREQUENCY_LOAD))
    uniform = not loads and _are_equal(swing.damping[moving] / swing.inertia[moving])
    return int(moving.sum()) * (1 if uniform else 2) - loads


def _are_equal(decay: Reals) -> bool:
    return bool(len(decay) and np.ptp(decay) <= 1e-7 * decay[0])


@kernel
def assemble(swing: Swing, linear: Linearised, rotors: Indices, inertial: int) -> tuple[Phasors, Phasors, Phasors]:
    """T, b and z of eq. 14, for z = [w; w'; w̃]. Of the `rotors` that move, the first `inertial` have a w'.

    L = diag(a) + j·diag(E²/M)·Y,     T = [[0, 1], [−L, −diag(D/M)]]
    """
    size, terms, response = len(rotors) + inertial, linear.terms, linear.response
    matrix, vectors = np.zeros((size, size), np.complex128), np.zeros((2, size), np.complex128)
    for place in range(len(rotors)):
        i, row, other = rotors[place], inertial + place, 0
        for j in range(len(swing.role)):
            coupling = -1j * response[4, i] * entry(linear.admittance, i, j)
            if swing.role[j] == FIXED:
                vectors[0, row] += coupling * complex(terms[0, 0, j], terms[0, 1, j])
            else:
                matrix[row, other if other < inertial else inertial + other] = coupling
                other += 1
        column = place if place < inertial else row
        matrix[row, column] -= complex(linear.diagonal[0, i], linear.diagonal[1, i])
        vectors[1, column] = complex(terms[0, 0, i], terms[0, 1, i])
        if place < inertial:
            matrix[place, row], matrix[row, row] = 1, -swing.damping[i] * response[0, i]
            vectors[1, row] = complex(terms[1, 0, i], terms[1, 1, i])
    return matrix, vectors[0], vectors[1]


def paired_modes(stiffness: Phasors, shapes: Phasors, decay: float) -> tuple[Phasors, Phasors, Phasors]:
    """With uniform D/M, each eigenvalue μ of L gives two of T, from λ² + (D/M)·λ + μ = 0, at an eighth of the cost.

    Returns those, their vectors, and each one's distance from its partner.
    """
    root = np.sqrt(decay**2 - 4 * stiffness)
    root[root == 0] = 1e-9
    gap = np.concatenate([root, -root])
    eigenvalues, positions = (gap - decay) / 2, np.hstack([shapes, shapes])
    return eigenvalues, np.vstack([positions, positions * eigenvalues]), gap


def _coordinates(vectors: Phasors, *points: Phasors) -> Phasors:
    columns = np.array(points).T
    try:
        return np.linalg.solve(vectors, columns).T.astype(np.complex128)
    except np.linalg.LinAlgError:
        # An undamped rigid turn is a double eigenvalue with a single vector.
        return np.linalg.lstsq(vectors, columns)[0].T.astype(np.complex128)
