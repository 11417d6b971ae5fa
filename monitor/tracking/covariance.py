"""The Kalman filter's slopes and the step of its covariance, compiled. `Estimate.covariance` gives the order."""

import numpy as np

from swingwatch.arrays import Phasors, Reals
from swingwatch.grid.compiled import kernel


@kernel
def fill_motion(
    motion: Reals, admittance: Phasors, phasors: Phasors, mobility: Reals, damping: Reals, push: Reals, dt: float
) -> None:
    """How the angles and speeds `dt` later follow the present state. `motion` comes as zeros.

    `phasors` are w, I, and what an error in x' adds to w. `push` is the acceleration that an error in 1/M scales.
    """
    n = len(mobility)
    emf, current, drop = phasors[0], phasors[1], phasors[2]
    for i in range(n):
        angle, speed = motion[i], motion[n + i]
        # First the slope of the acceleration.
        for j in range(n):
            coupling = mobility[i] * (np.conj(emf[i]) * admittance[i, j] + (np.conj(current[i]) if i == j else 0j))
            speed[j] = (coupling * emf[j]).imag
            speed[3 * n + j] = -(coupling * drop[j]).real
            speed[5 * n + j] = -(coupling * emf[j]).real
        speed[n + i], speed[2 * n + i], speed[4 * n + i] = -damping[i] * mobility[i], push[i], mobility[i]
        # Second order in dt, or the filter would see every swing grow.
        for j in range(len(speed)):
            angle[j] = speed[j] * dt * dt / 2
            speed[j] *= dt
        for j in range(n):
            speed[n + j] += angle[j]
        angle[i] += 1
        angle[n + i] += dt
        speed[n + i] += 1


@kernel
def fill_readings(slope: Reals, moved: Reals, rows: Phasors, phasors: Phasors, predicted: Phasors) -> None:
    """How the readings, real parts first, follow the angles, the errors in x' and in E, and the turn.

    `phasors` are the effective w, what an error in x' adds to it, w itself, and j·x'·(I − I at rest). `moved` gets the
    square of what that last one does to each reading.
    """
    count, n = len(rows), phasors.shape[1]
    for k in range(count):
        real, imag, total = slope[k], slope[count + k], 0j
        for j in range(n):
            for block in range(3):
                change = rows[k, j] * phasors[block, j] * (1 + 0j if block else 1j)
                real[block * n + j], imag[block * n + j] = change.real, change.imag
            total += rows[k, j] * phasors[3, j]
        real[3 * n], imag[3 * n] = -predicted[k].imag, predicted[k].real
        moved[k] = moved[count + k] = total.real**2 + total.imag**2


@kernel
def assemble(new: Reals, old: Reals, moved: Reals, corner: Reals, kept: Reals, noise: Reals, dt: float) -> None:
    """F·P·Fᵀ plus `noise` on the diagonal, from `moved` = motion·P and `corner` = moved·motionᵀ.

    In the other rows of F each error keeps the share `kept`, and the turn grows by the drift.
    """
    rotors, size = len(moved), len(old)
    for i in range(rotors):
        for j in range(rotors):
            new[i, j] = (corner[i, j] + corner[j, i]) / 2
        for j in range(rotors, size):
            new[i, j] = new[j, i] = moved[i, j] * kept[j - rotors]
    for i in range(rotors, size):
        for j in range(rotors, size):
            new[i, j] = old[i, j] * (kept[i - rotors] * kept[j - rotors])
    for j in range(size):
        new[size - 2, j] += dt * new[size - 1, j]
    for i in range(size):
        new[i, size - 2] += dt * new[i, size - 1]
    for i in range(size):
        new[i, i] += noise[i]
