"""A Kalman gain, and for how long it may be used again.

Much of a frame's work goes into the covariance. While that has settled and the rotors stay where they are, the next
frames would give the same gain, so they are corrected by this one and the covariance stands still.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg.blas import dsyrk, dtrsm, dtrsv, ztrsv
from scipy.linalg.lapack import dpotrf, zpotrf

from monitor.estimation.dynamic.covariance import as_real, less
from monitor.estimation.dynamic.linear_estimator import LinearEstimator
from swingwatch.arrays import Indices, Phasors, Reals
from swingwatch.grid.network import Network

# Seconds for which a gain is kept: at most, and for each share by which its frame changed the variances.
LONGEST, PER_CHANGE = 0.35, 0.001
# It ends sooner if a rotor moves by this many radians against the others.
MOVED = 0.02
# Shares that are added in turn to the information's diagonal. It is singular where PMUs are fewer than rotors.
ROUNDING = (1e-10, 1e-7, 1e-4, 1.0)


class AreaGain:
    """From a frame's `information` about an area's emfs, which were `allowed` some variance in weighing it.

    With the information as Tᴴ·T, all that the frame tells is T⁻ᴴ·pull: a reading of T·emf, whose own error has the
    covariance 1 − T·allowed·Tᴴ, times `noise`. `cross` and `among` are those of `with_emfs`.
    """

    def __init__(self, information: Phasors, allowed: Reals, noise: float, cross: Reals, among: Reals) -> None:
        diagonal = information.ravel()[:: len(information) + 1]
        for share in ROUNDING:
            diagonal += share * np.abs(diagonal) + share**2
            self._root, failed = zpotrf(information.T, lower=False)  # T, conjugated
            if not failed:
                break
        self._reading, self._cross = as_real(self._root.conj()), cross
        among.ravel()[:: len(among) + 1] -= noise * (1 - 100 * share) * allowed.repeat(2)
        spread = self._reading @ among @ self._reading.T
        spread.ravel()[:: len(spread) + 1] += noise
        self._spread_root = dpotrf(spread.T, lower=True, overwrite_a=True)[0]

    def surprise(self, pull: Phasors) -> Reals:
        """In standard deviations."""
        return np.asarray(dtrsv(self._spread_root, ztrsv(self._root, pull, trans=1).view(np.float64), lower=1))

    @cached_property
    def matrix(self) -> Reals:
        """From the surprise to the states."""
        return np.asarray(dtrsm(1, self._spread_root, self._reading.T, side=1, lower=1, trans_a=1).T @ self._cross)

    def narrowed(self, covariance: Reals) -> Reals:
        return less(covariance, dsyrk(1, self.matrix.T).T)


@dataclass(frozen=True, slots=True, eq=False)
class Weights:
    """For the `channels` of one frame."""

    network: Network
    channels: Indices
    informed: LinearEstimator
    """It allows each emf its variance, so that no area is blamed for what may be another's error."""
    vague: LinearEstimator
    """It allows the emfs anything."""
    areas: list[AreaGain]

    def covers(self, channels: Indices) -> bool:
        return channels.tobytes() == self.channels.tobytes() or bool(np.isin(channels, self.channels).all())


@dataclass(frozen=True, slots=True, eq=False)
class Gain:
    weights: Weights
    emf: Phasors
    variances: Reals
    """Of the states, after its frame."""
    t: float
    until: float

    def stands(self, t: float, network: Network) -> bool:
        return t <= self.until and self.weights.network is network

    def turn(self, emf: Phasors) -> complex | None:
        """What takes these emfs back to those that it was made for, if a common turn does."""
        total = complex(np.vdot(emf, self.emf))
        turn = total / max(abs(total), 1e-12)
        return turn if np.abs(emf * turn - self.emf).max() < MOVED else None


def lifetime(last: Gain | None, variances: Reals, speeds: Reals) -> float:
    if last is None:
        return 0.0
    change = float((np.abs(variances - last.variances) / (variances + 1e-30)).mean())
    parting = float(np.ptp(speeds)) if len(speeds) else 0.0
    return min(PER_CHANGE / max(change, 1e-9), MOVED / max(parting, 1e-9), LONGEST)
