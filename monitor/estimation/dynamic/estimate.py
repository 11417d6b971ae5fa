"""What a filter believes, and how a frame differs from that."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from math import inf, sqrt, tau

import numpy as np

from monitor.estimation.dynamic.gain import Gain
from swingwatch.arrays import Indices, Phasors, Reals
from swingwatch.dynamics.state import State

# The rows of `Estimate.errors`.
ACCELERATION, REACTANCE, POWER, EMF = range(4)


@dataclass(frozen=True, slots=True, eq=False)
class Estimate:
    t: float
    state: State
    errors: Reals
    """How far each rotor's model is off: 1/M and x' as shares, Pm in pu, E as a share. Shape (4, rotors)."""
    turn: float
    """The PMUs' angles less the model's, in radians."""
    drift: float
    """How fast `turn` grows: the part of the frequency that the model does not explain."""
    covariance: tuple[Reals, ...]
    """By area: of its angles, speeds and errors, and of the turn and the drift as its own PMUs show them."""
    offsets: Phasors
    """What each channel reads beyond the model, for each pu of its bus's voltage. They follow the loads' wander."""
    followed: float
    """When they last did."""
    usual: float
    """The misfit of the last few frames."""
    doubt: float = 1.0
    """What the variance of the machines' errors is multiplied by. It grows while frames contradict them."""
    network_doubt: float = 1.0
    """The same for the network's errors."""
    missed: float = 0.0
    """The most by which a voltage has lately missed its prediction, in pu."""
    switched: float = -inf
    """When the network last changed."""
    gain: Gain | None = None
    """The last one that was worked out."""


@dataclass(frozen=True, slots=True, eq=False)
class Innovation:
    """A frame less its prediction, in the model's reference."""

    predicted: Phasors
    residual: Phasors
    size: float
    """The largest residual of a voltage, in pu."""
    misfit: float
    """The residual's squared length in standard deviations, which is at most χ² while the model holds."""
    outside: float
    """The part of that which no motion of the rotors would explain."""
    usual: float
    correct: Callable[[bool], Estimate]
    """With True, the offsets follow what the rotors cannot explain."""
    bad_rows: Callable[[], Indices] = lambda: np.zeros(0, np.int64)
    """The readings that alone make the frame surprising, if there are such."""

    @property
    def surprising(self) -> bool:
        return self.misfit > surprising_misfit(self.usual)


def continued(estimate: Estimate, before: Estimate | None) -> Estimate:
    """With the whole turns that keep the published angles from jumping."""
    if before is None or len(before.state.angle) != len(estimate.state.angle):
        return estimate
    apart = before.turn - estimate.turn + float(np.median(before.state.angle - estimate.state.angle))
    return replace(estimate, turn=estimate.turn + tau * round(apart / tau)) if np.isfinite(apart) else estimate


def surprising_misfit(usual: float) -> float:
    """Noise alone does not raise the misfit this far in 10⁸ frames."""
    return 1.3 * usual + 7 * sqrt(2 * usual) + 30


def stacked(phasors: Phasors) -> Reals:
    return np.concatenate((phasors.real, phasors.imag))


def squared_length(phasors: Phasors) -> float:
    return float(np.vdot(phasors, phasors).real)
