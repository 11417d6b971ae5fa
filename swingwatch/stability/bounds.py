"""How far the eigenvalues of T can move while the closed form is valid, that is while ‖δT‖F ≤ limit·‖T‖F."""

from dataclasses import dataclass

import numpy as np

from swingwatch.arrays import Flags, Indices, Phasors, Reals


@dataclass(frozen=True, slots=True)
class Bounds:
    """Radii in 1/s about the eigenvalues of T."""

    perturbation: float
    """The largest ‖δT‖F inside the validity region."""
    bauer_fike: float
    """Every eigenvalue of T + δT lies within this of one of T."""
    gershgorin: Reals
    """Every eigenvalue of T + δT lies in one of these discs."""
    isolated: Flags
    """A disc that touches no other holds exactly one."""


def conditions(right: Phasors, left: Phasors) -> Reals:
    """s(λ) = |u_Lᴴ·u_R| of eq. 25 for unit vectors, given V and V⁻¹: 1 is best, and 0 is a defective eigenvalue."""
    return np.asarray(1 / (np.linalg.norm(left, axis=1) * np.linalg.norm(right, axis=0)))


def bauer_fike(right: Phasors, perturbation: float) -> float:
    """κ₂(V)·‖δT‖₂, with V of unit columns."""
    singular = np.linalg.svd(right / np.linalg.norm(right, axis=0), compute_uv=False)
    return float(singular[0] / max(singular[-1], 1e-16)) * perturbation


def bounds(T: Phasors, eigenvalues: Phasors, right: Phasors, rows: Indices, columns: Indices, limit: float) -> Bounds:
    """δT is confined to `rows` (the equations of motion) and `columns` (the positions), where L sits.

    Gershgorin's discs are those of S⁻¹·(T + δT)·S with S close to V, each row bounded by Cauchy–Schwarz.
    """
    size = limit * float(np.linalg.norm(T))
    S = _well_conditioned(eigenvalues, right, size)
    inverse = np.linalg.inv(S)
    residue = np.abs(inverse @ T @ S - np.diag(eigenvalues)).sum(axis=1)
    reach = min(np.linalg.norm(S[columns], axis=0).sum(), np.sqrt(len(S)) * np.linalg.norm(S[columns], 2))
    radii = residue + size * np.linalg.norm(inverse[:, rows], axis=1) * reach
    touching = np.abs(eigenvalues[:, None] - eigenvalues) <= radii[:, None] + radii
    return Bounds(size, bauer_fike(right, size), radii, touching.sum(axis=1) == 1)


def _well_conditioned(eigenvalues: Phasors, right: Phasors, size: float) -> Phasors:
    """V, with each nearly parallel pair replaced by an orthogonal one that spans the same plane.

    An island's rigid turn and its drift are such a pair, and without damping they coincide. They move by the square
    root of the perturbation, which the scale of the new vector reproduces.
    """
    S = right / np.linalg.norm(right, axis=0)
    scale = np.sqrt(size)
    close = (np.abs(eigenvalues[:, None] - eigenvalues) < scale) & (np.abs(S.conj().T @ S) > 0.99)
    paired: set[int] = set()
    for first, second in np.argwhere(np.triu(close, 1)):
        if paired.isdisjoint((first, second)):
            paired |= {first, second}
            basis = np.linalg.qr(S[:, [first, second]])[0]
            S[:, second] = basis[:, 1] * scale
    return np.asarray(S)
