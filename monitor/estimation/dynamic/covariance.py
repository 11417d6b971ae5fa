"""The step of one area's covariance, and what it implies for the emfs. `Estimate.covariance` gives the order."""

import numpy as np

from monitor.estimation.dynamic.sources import DrivingSources
from swingwatch.arrays import Flags, Indices, Phasors, Reals
from swingwatch.numerics.compiled import inner, kernel

# Rows that are mirrored at a time, while they are in the cache.
BLOCK = 16


@kernel
def causes(sources: DrivingSources, plain: float) -> Phasors:
    """[3, rotor]: how each emf follows its angle, and its errors in x' and in E. A drop tells only above `plain`."""
    found = np.empty((3, len(sources.emf)), np.complex128)
    for j in range(len(sources.emf)):
        drop = sources.drop[j]
        found[0, j], found[2, j] = 1j * sources.effective[j], sources.excitation[j]
        found[1, j] = drop if drop.real**2 + drop.imag**2 > plain**2 else 0j
    return found


@kernel
def couplings(admittance: Phasors, sources: DrivingSources, cause: Phasors, mobility: Reals, rotors: Indices) -> Reals:
    """How the accelerations of an area's `rotors` follow their angles, their errors in x' and those in E."""
    n, emf = len(rotors), sources.emf
    slope = np.empty((n, 3 * n))
    for row in range(n):
        i, pulled = rotors[row], 0j
        for column in range(n):
            j = rotors[column]
            coupling = mobility[i] * (
                np.conj(emf[i]) * admittance[i, j] + (np.conj(sources.current[i]) if i == j else 0j)
            )
            slope[row, column] = (coupling * emf[j]).imag
            slope[row, n + column] = -(coupling * cause[1, j]).real
            slope[row, 2 * n + column] = -(coupling * cause[2, j]).real
        for j in range(len(emf)):
            pulled += admittance[i, j] * emf[j]
        # Turning all rotors together changes nothing, whatever the loads are.
        slope[row, row] = -mobility[i] * (np.conj(emf[i]) * (pulled - admittance[i, i] * emf[i])).imag
    return slope


@kernel
def stepped(states: Reals, coupled: Reals, decay: Reals, push: Reals, mobility: Reals, dt: float) -> Reals:
    """The angles and speeds `dt` later, for each column of `states`. An error in 1/M scales the acceleration `push`.

    This is Verlet's step, whose determinant is 1. A Taylor step's is more, and by that much a step the covariance of
    any swing that no PMU sees would grow, until noise was taken for it.
    """
    n, width = len(mobility), states.shape[1]
    causes, moved = np.empty((3 * n, width)), np.empty((2 * n, width))
    for i in range(n):
        for k in range(width):
            causes[i, k] = states[i, k] + dt / 2 * states[n + i, k]
        for k in range(width):
            causes[n + i, k] = states[3 * n + i, k]
        for k in range(width):
            causes[2 * n + i, k] = states[5 * n + i, k]
    gained = coupled @ causes
    for i in range(n):
        speed, inertia, power, row = states[n + i], states[2 * n + i], states[4 * n + i], gained[i]
        for k in range(width):
            row[k] = dt * (row[k] - decay[i] * speed[k] + push[i] * inertia[k] + mobility[i] * power[k])
        for k in range(width):
            moved[i, k] = states[i, k] + dt * (speed[k] + row[k] / 2)
        for k in range(width):
            moved[n + i, k] = speed[k] + row[k]
    return moved


@kernel
def with_emfs(covariance: Reals, cause: Phasors, rotors: Indices) -> tuple[Reals, Reals]:
    """Of the emfs of an area's `rotors`, real and imaginary parts in turn: with its states, and with each other."""
    n, size = len(rotors), len(covariance)
    cross, among = np.empty((2 * n, size)), np.empty((2 * n, 2 * n))
    for row in range(2 * n):
        i, (a, b, c) = row // 2, _slopes(cause, rotors, row)
        angle, reactance, emf, turn = covariance[i], covariance[3 * n + i], covariance[5 * n + i], covariance[6 * n]
        own = cross[row]
        for k in range(size):
            own[k] = a * (angle[k] + turn[k]) + b * reactance[k] + c * emf[k]
        for column in range(row + 1):
            j, (a, b, c) = column // 2, _slopes(cause, rotors, column)
            among[row, column] = among[column, row] = (
                a * (own[j] + own[6 * n]) + b * own[3 * n + j] + c * own[5 * n + j]
            )
    return cross, among


@inner
def _slopes(cause: Phasors, rotors: Indices, row: int) -> tuple[float, float, float]:
    a, b, c = cause[0, rotors[row // 2]], cause[1, rotors[row // 2]], cause[2, rotors[row // 2]]
    return (a.imag, b.imag, c.imag) if row % 2 else (a.real, b.real, c.real)


@kernel
def add_speed_variance(
    variance: Reals, covariance: Reals, rows: Reals, rotors: Indices, free: Flags, common: Reals
) -> None:
    """What an area adds to that of `rows`·speeds. Its drift moves its own rotors, and takes `common` off each row."""
    n = len(rotors)
    own, spread = np.empty((len(rows), n + 1)), np.empty((n + 1, n + 1))
    for i in range(n + 1):
        for j in range(n + 1):
            spread[i, j] = covariance[n + i if i < n else -1, n + j if j < n else -1]
    for k in range(len(rows)):
        own[k, n] = -common[k]
        for i in range(n):
            own[k, i] = rows[k, rotors[i]]
            own[k, n] += own[k, i] * free[rotors[i]]
    weighted = own @ spread
    for k in range(len(rows)):
        for i in range(n + 1):
            variance[k] += weighted[k, i] * own[k, i]


@kernel
def add_slip_variance(
    variance: Reals, covariance: Reals, island: Indices, weights: Reals, rotors: Indices, common: Reals
) -> None:
    """The same for each machine's speed less its island's mean by `weights`. `common` is by island."""
    n, drift = len(rotors), len(covariance) - 1
    mean, spread = np.empty(n + 1), np.empty(n + 1)
    for label in range(len(weights)):
        mean[n] = common[label]
        for i in range(n):
            mean[i] = weights[label, rotors[i]]
            mean[n] += mean[i]
        shared = 0.0
        for i in range(n + 1):
            row = covariance[n + i if i < n else drift]
            spread[i] = row[drift] * mean[n]
            for j in range(n):
                spread[i] += row[n + j] * mean[j]
            shared += spread[i] * mean[i]
        for k in range(len(variance)):
            variance[k] += shared if island[k] == label else 0.0
        for i in range(n):
            if island[rotors[i]] == label:
                own = covariance[n + i, n + i] + 2 * covariance[n + i, drift] + covariance[drift, drift]
                variance[rotors[i]] += own - 2 * (spread[i] + spread[n])


@kernel
def as_real(matrix: Phasors) -> Reals:
    """For vectors whose real and imaginary parts alternate."""
    real = np.empty((2 * matrix.shape[0], 2 * matrix.shape[1]))
    for i in range(matrix.shape[0]):
        for j in range(matrix.shape[1]):
            real[2 * i, 2 * j] = real[2 * i + 1, 2 * j + 1] = matrix[i, j].real
            real[2 * i, 2 * j + 1], real[2 * i + 1, 2 * j] = -matrix[i, j].imag, matrix[i, j].imag
    return real


@kernel
def add_wander(rates: Reals, in_a_swing: Reals, drop: Reals, mobility: Reals) -> None:
    """To the variances gained in a second, add those of Pm and E in a swing, and what that of Pm does to the speed."""
    n = len(drop)
    for i in range(n):
        for kind in range(2):
            rates[(4 + kind) * n + i] += in_a_swing[kind, i] * drop[i] ** 2
        rates[n + i] = rates[4 * n + i] * mobility[i] ** 2 * 0.01


@kernel
def assemble(
    old: Reals, moved: Reals, across: Reals, corner: Reals, forgetting: Reals, rates: Reals, renewal: Reals, dt: float
) -> Reals:
    """F·P·Fᵀ + (diag(rates) + renewal)·dt. `moved` is P `stepped`, `across` its transpose, and `corner` that `stepped`.

    In the other rows of F each error loses the share `forgetting` a second, and the turn grows by the drift.
    `renewal` covers the errors in 1/M and x' alone.
    """
    rotors, size = len(moved), len(old)
    new, kept = np.empty_like(old), 1 - dt * forgetting
    for i in range(size):
        share = 1.0 if i < rotors else kept[i - rotors]
        source, target = (moved[i] if i < rotors else old[i])[rotors:], new[i, rotors:]
        for j in range(len(kept)):
            target[j] = source[j] * (share * kept[j])
        for j in range(rotors):
            new[i, j] = (corner[i, j] + corner[j, i]) / 2 if i < rotors else across[i, j] * share
    for j in range(size):
        new[size - 2, j] += dt * new[size - 1, j]
    for i in range(size):
        new[i, size - 2] += dt * new[i, size - 1]
    for i in range(size):
        new[i, i] += rates[i] * dt
    for i in range(rotors):
        for j in range(rotors):
            new[rotors + i, rotors + j] += renewal[i, j] * dt
    return new


@kernel
def carried(
    old: Reals, coupled: Reals, by_rotor: Reals, forgetting: Reals, rates: Reals, renewal: Reals, dt: float
) -> Reals:
    decay, push, mobility = by_rotor[0], by_rotor[1], by_rotor[2]
    moved = stepped(old, coupled, decay, push, mobility, dt)
    across = moved.T.copy()
    return assemble(
        old, moved, across, stepped(across, coupled, decay, push, mobility, dt), forgetting, rates, renewal, dt
    )


@kernel
def less(covariance: Reals, lower: Reals) -> Reals:
    """`covariance` less the symmetric matrix of which `lower` is one triangle, in its place."""
    size = len(lower)
    for first in range(0, size, BLOCK):
        for i in range(first, min(first + BLOCK, size)):
            row, old = lower[i], covariance[i]
            for j in range(i + 1):
                row[j] = old[j] - row[j]
        for j in range(min(first + BLOCK, size)):
            for i in range(max(first, j + 1), min(first + BLOCK, size)):
                lower[j, i] = lower[i, j]
    return lower
