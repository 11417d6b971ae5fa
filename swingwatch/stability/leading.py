"""The leading modes of a large T, by Arnoldi's method."""

import numpy as np

from swingwatch.arrays import Reals
from swingwatch.dynamics.classical.closed_form import NIL_RATE, ModalSolution
from swingwatch.dynamics.classical.sparse_form import SparseForm

LEADING = 100


def leading_modes(form: SparseForm, inertia: Reals, count: int = LEADING) -> ModalSolution:
    """`count` modes that together carry the present motion. Close neighbours merge into one.

    The Krylov space is that of (T − σ)⁻¹ for σ a typical swing frequency, which brings out the modes that grow fastest
    and hides the stiff ones. It starts from z'(0), which holds none of the rigid turn, and is orthogonal in energy.
    """
    n, size = form.inertial, len(form.start)
    shift = float(np.sqrt(np.median(np.abs(form.stiffness[:n])))) if n else 10.0
    weight = np.sqrt(inertia[form.rotors[:n]] / inertia.max())
    scale, inverse = np.concatenate([shift * weight, weight, np.ones(size - 2 * n)]), form.shifted_inverse(shift)

    basis, projected = np.zeros((count + 1, size), np.complex128), np.zeros((count + 1, count), np.complex128)
    # A trace of every mode, so that the eigenvalues are found at rest too.
    rate = scale * form.rate + 1e-13 * np.random.default_rng(0).normal(size=size)
    basis[0] = rate / np.linalg.norm(rate)
    for k in range(count):
        image = scale * inverse(basis[k] / scale)
        for _ in range(2):
            overlaps = (basis[: k + 1] @ image.conj()).conj()
            image -= overlaps @ basis[: k + 1]
            projected[: k + 1, k] += overlaps
        projected[k + 1, k] = np.linalg.norm(image)
        basis[k + 1] = image / projected[k + 1, k]
    inverses, mixtures = np.linalg.eig(projected[:count])
    eigenvalues, vectors = shift + 1 / inverses, basis[:count].T @ mixtures / scale[:, None]
    rates = np.linalg.solve(mixtures, np.eye(count)[0]) * np.linalg.norm(rate)
    coefficients = rates / np.where(np.abs(eigenvalues) > NIL_RATE, eigenvalues, np.inf)
    return ModalSolution(eigenvalues, vectors, coefficients, form.start - vectors @ coefficients)
