"""Weighted least squares over the sparse network, by Hachtel's augmented matrix.

The readings z = M·v have the errors that `weighting` describes, and each emf may be off too. The bus voltages v stay
among the unknowns, beside a multiplier λ for each bus's balance of currents, which may be off by a covariance Σ:

    [Mᴴ·W·M   Yᴴ] [v]   [Mᴴ·W·z]
    [Y       −Σ ] [λ] = [0     ]

The error of a line or of an emf touches one branch or bus, and is eliminated there. So the matrix has the network's own
pattern, and the readings' dense covariance R is never formed.
"""

from typing import NamedTuple

import numpy as np

from monitor.estimation.dynamic.blocks import Blocks, eliminate, inverse_among, substitute
from monitor.estimation.model import Model
from monitor.estimation.weighting import Variances
from swingwatch.arrays import Flags, Indices, Phasors, Reals
from swingwatch.grid.network import Network
from swingwatch.numerics.compiled import inner, kernel
from swingwatch.numerics.elimination import Pattern, pattern_of

# Added to each bus's g and σ, so that no pivot is zero.
TINY = 1e-14


class Explained(NamedTuple):
    misfit: float
    """The residual's squared length in standard deviations."""
    pull: Phasors
    """Hᴴ·R⁻¹·residual, by rotor. Times an emf's variance, this is its most probable error."""
    weighted: Phasors
    """R⁻¹·residual, by channel."""


class _Equations(NamedTuple):
    """Variances are those of a real or an imaginary part. Buses are in the order of elimination only in `places`."""

    places: Indices
    live: Flags
    ends: Indices
    stamps: Phasors
    source_bus: Indices
    source_admittance: Phasors
    weights: Reals
    """By channel, and then by rotor that is no machine: zero where there is no reading."""
    bus: Reals
    branch: Reals
    emf: Reals


class LinearEstimator:
    """For some `channels` in one network. `emf` is the variance of each emf's real part, and of its imaginary one."""

    def __init__(self, model: Model, network: Network, channels: Indices, errors: Variances, emf: Reals) -> None:
        wiring = model.system.circuit.wiring
        pattern, weights = pattern_of(wiring), np.zeros(model.channels.machines.start + len(emf))
        weights[channels] = 2 / errors.channel[channels]
        self._equations = _Equations(
            pattern.places[0].astype(np.int64),
            network.live,
            wiring.ends,
            network.stamps,
            network.source_bus,
            network.source_admittance,
            weights,
            errors.bus / 2,
            errors.branch / 2,
            emf,
        )
        self._areas = model.areas
        self._factors = _factorise(self._equations, pattern, network.shunts + wiring.shunts)

    def explain(self, channels: Indices, residual: Phasors) -> Explained:
        """A reading that is left out counts as a right one."""
        whole = np.zeros(len(self._equations.weights), np.complex128)
        whole[channels] = residual
        return Explained(*_explain(self._equations, self._factors, whole))

    def information(self, rotors: Indices) -> Phasors:
        """Hᴴ·R⁻¹·H, among the emfs of these rotors."""
        return _information(self._equations, self._factors, rotors)

    def own_information(self) -> Reals:
        """The diagonal of that, for every rotor."""
        own = np.empty(len(self._equations.emf))
        for rotors in self._areas:
            own[rotors] = self.information(rotors).diagonal().real
        return own


@inner
def _line(equations: _Equations, k: int) -> tuple[float, float, float]:
    """The weights of its two meters, and the share of its error's variance that they leave."""
    first = len(equations.places) + 2 * k
    near, far = equations.weights[first], equations.weights[first + 1]
    return near, far, 1 / (1 + equations.branch[k] * (near + far))


@inner
def _source(equations: _Equations, j: int) -> tuple[complex, float, float]:
    """Its admittance, the weight of its meter, and the share of its emf's variance that this leaves."""
    y, weight = equations.source_admittance[j], equations.weights[len(equations.places) + equations.ends.size + j]
    return y, weight, 1 / (1 + equations.emf[j] * weight * (y.real**2 + y.imag**2))


@inner
def _through(equations: _Equations, k: int, side: int) -> float:
    """A line's error leaves the bus at one end, and enters the other."""
    return (1.0 - 2 * side) if equations.live[equations.ends[k, side]] else 0.0


@inner
def _metered(equations: _Equations, k: int, one: complex, other: complex) -> tuple[complex, complex, complex]:
    """For currents read at a line's two ends: each one weighted, and the error of the line that they suggest."""
    near, far, left = _line(equations, k)
    both = equations.branch[k] * near * far * (one + other)
    return (
        (near * one + both) * left,
        (far * other + both) * left,
        equations.branch[k] * left * (near * one - far * other),
    )


@kernel
def _factorise(equations: _Equations, pattern: Pattern, shunts: Phasors) -> Blocks:
    count, places, stamps = len(pattern.rows), equations.places, equations.stamps
    lower, diagonal = np.zeros((count, 2, 2), np.complex128), np.zeros((len(places), 2, 2), np.complex128)
    for bus in range(len(places)):
        block = diagonal[places[bus]]
        block[0, 0], block[1, 0] = equations.weights[bus] + TINY, shunts[bus]
        block[1, 1] = -(equations.bus[bus] if equations.live[bus] else 0.0) - TINY
    for j in range(len(equations.emf)):
        y, weight, left = _source(equations, j)
        block, square = diagonal[places[equations.source_bus[j]]], y.real**2 + y.imag**2
        block[0, 0] += weight * square * left
        block[1, 0] -= y * (1 - left)
        block[1, 1] -= equations.emf[j] * square * left
    for k in range(len(stamps)):
        columns = (
            _metered(equations, k, stamps[k, 0, 0], stamps[k, 1, 0]),
            _metered(equations, k, stamps[k, 0, 1], stamps[k, 1, 1]),
        )
        variance = equations.branch[k] * _line(equations, k)[2]
        for i in range(2):
            for j in range(2):
                entry = pattern.of_stamps[4 * k + 2 * i + j]
                if count <= entry < 2 * count:
                    continue  # Above the diagonal.
                blocks, at = (lower, entry) if entry < count else (diagonal, entry - 2 * count)
                row, column = _through(equations, k, i), _through(equations, k, j)
                near, far, error = columns[j]
                blocks[at, 0, 0] += stamps[k, 0, i].conjugate() * near + stamps[k, 1, i].conjugate() * far
                blocks[at, 0, 1] += (stamps[k, j, i] - column * columns[i][2]).conjugate()
                blocks[at, 1, 0] += stamps[k, i, j] - row * error
                blocks[at, 1, 1] -= variance * row * column
    factors = Blocks(pattern.starts, pattern.rows, lower, diagonal)
    eliminate(factors)
    return factors


@kernel
def _explain(equations: _Equations, factors: Blocks, z: Phasors) -> tuple[float, Phasors, Phasors]:
    """`z` is as long as the weights, and becomes R⁻¹·z."""
    places, stamps, weights, buses = equations.places, equations.stamps, equations.weights, len(equations.places)
    x, pull = np.zeros((buses, 2), np.complex128), np.empty(len(equations.emf), np.complex128)
    sources, misfit = buses + equations.ends.size, 0.0
    for bus in range(buses):
        x[places[bus], 0] = weights[bus] * z[bus]
    for k in range(len(stamps)):
        if weights[buses + 2 * k] or weights[buses + 2 * k + 1]:
            near, far, error = _metered(equations, k, z[buses + 2 * k], z[buses + 2 * k + 1])
            for i in range(2):
                at = places[equations.ends[k, i]]
                x[at, 0] += stamps[k, 0, i].conjugate() * near + stamps[k, 1, i].conjugate() * far
                x[at, 1] -= _through(equations, k, i) * error
    for j in range(len(pull)):
        y, weight, left = _source(equations, j)
        x[places[equations.source_bus[j]], 0] -= y.conjugate() * weight * left * z[sources + j]
        x[places[equations.source_bus[j]], 1] += (1 - left) * z[sources + j]
    substitute(factors, x)
    for bus in range(buses):
        z[bus] -= x[places[bus], 0]
        misfit += equations.bus[bus] * _square(x[places[bus], 1]) if equations.live[bus] else 0.0
    for k in range(len(stamps)):
        one, other, first = places[equations.ends[k, 0]], places[equations.ends[k, 1]], buses + 2 * k
        near, far, left = _line(equations, k)
        for i in range(2):
            z[first + i] -= stamps[k, i, 0] * x[one, 0] + stamps[k, i, 1] * x[other, 0]
        across = _through(equations, k, 0) * x[one, 1] + _through(equations, k, 1) * x[other, 1]
        drawn = left * (near * z[first] - far * z[first + 1] - across)
        z[first] -= equations.branch[k] * drawn
        z[first + 1] += equations.branch[k] * drawn
        misfit += equations.branch[k] * _square(drawn)
    for j in range(len(pull)):
        (y, weight, left), at = _source(equations, j), places[equations.source_bus[j]]
        z[sources + j] += y * x[at, 0]
        pull[j] = left * y.conjugate() * (weight * z[sources + j] + x[at, 1])
        z[sources + j] -= y * equations.emf[j] * pull[j]
        misfit += equations.emf[j] * _square(pull[j])
    for channel in range(len(z)):
        misfit += weights[channel] * _square(z[channel])
        z[channel] *= weights[channel]
    return misfit, pull, z


@kernel
def _information(equations: _Equations, factors: Blocks, rotors: Indices) -> Phasors:
    vectors, columns = np.empty((len(rotors), 2), np.complex128), np.empty(len(rotors), np.int64)
    for k in range(len(rotors)):
        y, weight, left = _source(equations, rotors[k])
        vectors[k, 0], vectors[k, 1] = weight * _square(y) * left, y * left
        columns[k] = equations.places[equations.source_bus[rotors[k]]]
    found = inverse_among(factors, columns, vectors)
    for k in range(len(rotors)):
        for other in range(len(rotors)):
            found[k, other] = -found[k, other]
        found[k, k] += vectors[k, 0]
    return found


@inner
def _square(phasor: complex) -> float:
    return phasor.real**2 + phasor.imag**2
