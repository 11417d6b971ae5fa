"""A filter with fixed gains, for grids whose covariance would cost more than a frame lasts."""

from dataclasses import replace
from math import exp

import numpy as np

from monitor.signals import Sample
from monitor.tracking.estimate import EMF, POWER, Estimate, Innovation, regularised_inverse, stacked
from monitor.tracking.plant import Plant
from monitor.tracking.rotor_filter import RotorFilter, Sources
from swingwatch.arrays import Flags, Phasors, Reals
from swingwatch.grid.network import Network

# How fast an error dies, in 1/s. Doubt raises it.
BANDWIDTH = 3.0
# Errors of w that move the readings by less than this share of themselves are left to the model.
FAINTEST = 0.1
# The share of a change in the readings that the model gets wrong.
MODEL_ERROR = 0.02


class SteadyFilter(RotorFilter):
    """The residual is mapped back to each internal voltage, and an α-β-γ filter tracks each rotor from that."""

    def __init__(self, plant: Plant, noise: float) -> None:
        super().__init__(plant, noise)
        self._buses: Flags = np.zeros(len(plant.gains), bool)
        self._inverse: tuple[Network, Phasors] | None = None
        self._interval = 1 / 30

    def at_rest(self, t: float, turn: float, drift: float) -> Estimate:
        return Estimate(t, self.plant.system.rest, np.zeros((4, len(self.plant.rating))), turn, drift, np.empty((0, 0)))

    def loosen(self, estimate: Estimate, angle: float, speed: float) -> Estimate:
        return replace(estimate, doubt=max(estimate.doubt, (angle / self.noise) ** 2 / 10))

    def mistime(self, estimate: Estimate, kick: Reals) -> Estimate:
        return self.loosen(estimate, float(np.abs(kick).max()) * self._interval, 0)

    def motion_covariance(self, estimate: Estimate) -> Reals:
        angle, free = self._angle_noise(estimate), self.plant.inverse_inertia > 0
        return np.diag(np.r_[angle * free, 2 * BANDWIDTH * angle * free, 0.08 * free] ** 2)

    def speed_noise(self, estimate: Estimate, rows: Reals) -> Reals:
        lengths: Reals = np.sqrt(np.einsum("ij,ij->i", rows, rows))
        return 2 * BANDWIDTH * self._angle_noise(estimate) * lengths

    def _angle_noise(self, estimate: Estimate) -> float:
        return float(3 * self.noise * estimate.doubt**0.25)

    def _carry_covariance(self, old: Estimate, network: Network, sources: Sources, gained: Reals, dt: float) -> Reals:
        self._interval = dt
        return old.covariance

    def compare(self, prior: Estimate, network: Network, sample: Sample) -> Innovation:
        sample = Sample(sample.t, sample.buses, sample.voltages)
        sources = self.sources(prior, network)
        predicted = self.expected(network, sample, sources.effective)
        readings = self.readings(sample, prior.turn)
        residual = readings - predicted
        moved = np.abs(np.abs(predicted) - np.abs(self.plant.rest_voltages[sample.buses]))
        weights = 1 / np.sqrt((2 * self.noise**2 + (MODEL_ERROR * moved) ** 2) * prior.doubt)

        def whiten(columns: Phasors) -> Reals:
            return stacked((columns.T * weights).T)

        white = whiten(residual)
        misfit = float(white @ white)

        def correct() -> Estimate:
            turn = float(np.angle(np.vdot(predicted, readings)))
            error = self._to_sources(network, sample, readings * np.exp(-1j * turn) - predicted) / sources.emf
            angle = error.imag * (self.mobility(network) > 0)
            dt = self._interval
            left = exp(-min(BANDWIDTH * prior.doubt**0.25, 15) * dt)
            alpha, beta, gamma = 1 - left**3, 1.5 * (1 - left) ** 2 * (1 + left) / dt, (1 - left) ** 3 / dt**2
            change = np.zeros((6, len(angle)))
            change[0], change[1] = alpha * angle, beta * angle
            change[2 + POWER], change[2 + EMF] = gamma * angle * self.plant.system.inertia, (1 - left) * error.real
            return self._moved(
                prior, np.r_[change.ravel(), turn, 0.3 * turn / dt], prior.covariance, misfit / len(white)
            )

        return Innovation(predicted, residual, whiten, correct, misfit, -4 * float(np.log(weights).sum()))

    def _to_sources(self, network: Network, sample: Sample, residual: Phasors) -> Phasors:
        """The change of w behind the residual, over every bus that has reported; a missing reading counts as right."""
        if self._inverse is None or self._inverse[0] is not network or not self._buses[sample.buses].all():
            self._buses[sample.buses] = True
            rows = network.voltage_map[self._buses]
            self._inverse = network, regularised_inverse(rows, FAINTEST)
        full = np.zeros(len(self._buses), np.complex128)
        full[sample.buses] = residual
        return self._inverse[1] @ full[self._buses]
