"""What a filter believes, and how a frame differs from that."""

from collections.abc import Callable
from dataclasses import dataclass
from math import sqrt

import numpy as np

from swingwatch.arrays import Phasors, Reals
from swingwatch.dynamics.state import State

# The rows of `Estimate.errors`.
ACCELERATION, REACTANCE, POWER, EMF = range(4)


@dataclass(frozen=True, slots=True)
class Estimate:
    t: float
    state: State
    errors: Reals
    """How far each rotor's model is off: 1/M and x' as shares, Pm in pu, E as a share. Shape (4, rotors)."""
    turn: float
    """The PMUs' angles less the model's, in radians."""
    drift: float
    """How fast `turn` grows: the part of the frequency that the model does not explain."""
    covariance: Reals
    """Of angles, speeds, errors, turn and drift, in that order. Empty in a filter that keeps none."""
    doubt: float = 1.0
    """What the model's noise is multiplied by. It grows while frames contradict the model."""


@dataclass(frozen=True, slots=True, eq=False)
class Innovation:
    """A frame less its prediction, in the model's reference."""

    predicted: Phasors
    residual: Phasors
    whiten: Callable[[Phasors], Reals]
    """Maps columns of residuals to real columns whose expected covariance is the identity."""
    correct: Callable[[], Estimate]
    misfit: float
    """The whitened residual's squared length, which is χ² while the model holds."""
    volume: float = 0.0
    """The log-determinant of the residual's covariance: the price of a vague prediction."""

    @property
    def limit(self) -> float:
        """The misfit that noise alone passes less than once in 10⁹ frames."""
        freedom = 2 * len(self.residual)
        return freedom + 2 * sqrt(21 * freedom) + 42

    @property
    def size(self) -> float:
        """The largest residual, in pu."""
        return float(np.abs(self.residual).max())

    @property
    def surprising(self) -> bool:
        return self.misfit > self.limit


def stacked(phasors: Phasors) -> Reals:
    return np.concatenate((phasors.real, phasors.imag))


def regularised_inverse(rows: Phasors, faintest: float) -> Phasors:
    """Hᴴ·(H·Hᴴ + ε²)⁻¹: the inverse of H, but for the directions that H shrinks below ε."""
    return np.asarray(np.linalg.solve(rows @ rows.conj().T + faintest**2 * np.eye(len(rows)), rows).conj().T)
