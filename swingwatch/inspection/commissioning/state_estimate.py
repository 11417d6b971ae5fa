"""A linear state estimate from one set of phasors, which sets aside the readings that the others contradict."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from swingwatch.arrays import Flags, Phasors, Reals

CONTRADICTED = 4.0
"""Standard deviations of a residual."""
LEAST_REDUNDANCY = 0.02
"""A reading whose residual shows less than this share of its error's variance is checked by no other."""
MOST_SET_ASIDE = 1000
_CHUNK = 256


@dataclass(frozen=True)
class StaticEstimate:
    voltages: Phasors
    expected: Phasors
    """For each reading, what all the others that were kept make of it."""
    spread: Reals
    """The standard deviation of a reading's difference from that. Infinite if no other checks it."""
    set_aside: Flags
    squares: float
    """The sum over the whitened residuals of the readings that were kept."""

    @property
    def cost(self) -> float:
        """A reading that was set aside counts as just contradicted."""
        return self.squares + CONTRADICTED**2 * int(self.set_aside.sum())


def estimate_state(model: "sparse.csr_array[np.complex128]", readings: Phasors, errors: Reals) -> StaticEstimate:
    """Weighted least squares for `readings = model @ voltages`, by the test of the largest normalised residual.

    Each reading that is set aside changes the residuals, their covariance and the voltages by a matrix of rank one.
    """
    whitened, adjoint, gain = _normal_equations(model, 1 / errors)
    voltages = gain.solve(adjoint @ (readings / errors))
    residuals = readings / errors - whitened @ voltages
    redundancy = 1 - _leverages(gain, adjoint)
    aside = np.zeros(len(readings), bool)
    columns, shifts = list[Phasors](), list[Phasors]()
    while len(columns) < MOST_SET_ASIDE:
        checked = ~aside & (redundancy > LEAST_REDUNDANCY**2)
        normalised = np.abs(residuals) / np.sqrt(np.where(checked, redundancy, np.inf))
        if normalised[worst := int(normalised.argmax())] < CONTRADICTED:
            break
        shift = gain.solve(adjoint[:, [worst]].toarray().ravel())
        column = -(whitened @ shift)
        column[worst] += 1
        for earlier, earlier_shift in zip(columns, shifts, strict=True):
            shift = shift - earlier_shift * earlier[worst].conjugate()
            column = column - earlier * earlier[worst].conjugate()
        root = np.sqrt(redundancy[worst])
        columns.append(column / root)
        shifts.append(shift / root)
        voltages = voltages - shifts[-1] * residuals[worst] / root
        residuals = residuals - columns[-1] * residuals[worst] / root
        redundancy = redundancy - np.abs(columns[-1]) ** 2
        aside[worst] = True

    leverages = _leverages(_normal_equations(model, ~aside / errors)[2], adjoint)
    fitted, redundancy = model @ voltages, np.where(aside, 1, np.maximum(1 - leverages, 1e-12))
    spread = errors * np.where(aside, np.sqrt(1 + leverages), redundancy**-0.5)
    spread[redundancy < LEAST_REDUNDANCY**2] = np.inf
    squares = float(np.sum(np.abs((readings - fitted) / errors)[~aside] ** 2))
    return StaticEstimate(voltages, readings - (readings - fitted) / redundancy, spread, aside, squares)


def exchanged_squares(
    model: "sparse.csr_array[np.complex128]",
    readings: Phasors,
    errors: Reals,
    kept: Flags,
    pairs: Sequence[tuple[int, int]],
) -> dict[tuple[int, int], float]:
    """The sum of squares of the kept readings, were each of those pairs exchanged.

    A change δ of the whitened readings changes that sum by 2·Re(δᴴ·r) + δᴴ·Ω·δ, where Ω is the residuals' covariance.
    """
    whitened, adjoint, gain = _normal_equations(model, kept / errors)
    residuals = kept * readings / errors - whitened @ gain.solve(adjoint @ (readings / errors))
    before, squares = np.vdot(residuals, residuals), {}
    for pair in pairs:
        rows = list(pair)
        change = (readings[rows[::-1]] - readings[rows]) / errors[rows]
        pull = adjoint[:, rows] @ change
        after = before + np.vdot(change, 2 * residuals[rows] + change) - np.vdot(pull, gain.solve(pull))
        squares[pair] = float(after.real)
    return squares


def predict_without(
    model: "sparse.csr_array[np.complex128]",
    readings: Phasors,
    errors: Reals,
    kept: Flags,
    targets: "sparse.csr_array[np.complex128]",
    groups: Sequence[tuple[int, list[int]]],
) -> tuple[Phasors, Reals]:
    """The mean and variance of `targets @ state`. A group is a count of targets, and the readings that they omit.

    With targets T and those readings' whitened rows H, let K = T·G⁻¹·Hᴴ·(I − H·G⁻¹·Hᴴ)⁻¹. Omitting the readings takes
    K·r from the mean, and adds K·H·G⁻¹·Tᴴ to the covariance.
    """
    whitened, adjoint, gain = _normal_equations(model, kept / errors)
    state = gain.solve(adjoint @ (readings / errors))
    residuals = kept * readings / errors - whitened @ state
    means, variances, start = targets @ state, np.zeros(targets.shape[0]), 0
    for count, left_out in groups:
        span, start = slice(start, start + count), start + count
        rows = sparse.csr_array(sparse.vstack([targets[span], whitened[left_out]]))
        covariance = rows @ gain.solve(rows.conj().T.toarray())
        shared = covariance[count:, :count]
        pull = np.linalg.solve(np.eye(len(left_out)) - covariance[count:, count:], shared).conj().T
        means[span] -= pull @ residuals[left_out]
        variances[span] = np.diag(covariance[:count, :count] + pull @ shared).real
    return means, variances


def _normal_equations(model: "sparse.csr_array[np.complex128]", weights: Reals) -> tuple[Any, Any, Any]:
    """The whitened matrix H, its adjoint, and the factors of the gain G = Hᴴ·H."""
    whitened = sparse.csr_array(sparse.diags_array(weights) @ model)
    adjoint = sparse.csc_array(whitened.conj().T)
    return whitened, adjoint, splu(sparse.csc_array(adjoint @ whitened))


def _leverages(gain: "sparse.linalg.SuperLU[np.complex128]", adjoint: "sparse.csc_array[np.complex128]") -> Reals:
    """The diagonal of H·G⁻¹·Hᴴ."""
    blocks = (adjoint[:, at : at + _CHUNK].toarray() for at in range(0, adjoint.shape[1], _CHUNK))
    return np.concatenate([(block.conj() * gain.solve(block)).sum(axis=0).real for block in blocks])
