"""An extended Kalman filter over the rotors, the model's errors and the PMUs' reference."""

from dataclasses import replace

import numpy as np
from scipy.linalg.lapack import dposv, dpotrf, dtrtri

from monitor.signals import Sample
from monitor.tracking.covariance import add_wander, assemble, fill_motion, fill_readings
from monitor.tracking.estimate import ACCELERATION, Estimate, Innovation, stacked
from monitor.tracking.plant import Plant
from monitor.tracking.rotor_filter import MEMORY, RotorFilter, Sources
from swingwatch.arrays import Phasors, Reals
from swingwatch.grid.network import Network

# Standard deviations before any frame: 1/M and x' as shares, Pm of the rating, E as a share.
PRIOR = np.array([0.06, 0.07, 0.002, 0.001])[:, None]
# Inertias are also wrong together, as when they are typical values or leave out the turbines.
COMMON_INERTIA = 0.15
# How far Pm and E wander in a second at rest, and in a swing for each pu of x'·(I − I at rest).
WANDER = np.array([0.002, 0.0005])[:, None]
WANDER_IN_A_SWING = np.array([0.01, 0.004])[:, None]
# The grid's frequency wanders by this many rad/s in a second.
FREQUENCY_WANDER = 0.05
# A swing teaches of inertias and reactances only once it is this many times the noise. Below that the estimate's own
# noise would pass for the swing, and they would drift at rest.
PLAIN = 5.0
# The share of a change in the readings that the network's data get wrong.
NETWORK_ERROR = 0.004


class KalmanFilter(RotorFilter):
    def __init__(self, plant: Plant, noise: float) -> None:
        super().__init__(plant, noise)
        self._count = count = len(plant.rating)
        self._free = plant.inverse_inertia > 0
        self._scale = np.stack((np.ones(count), np.ones(count), plant.rating, np.ones(count)))
        self._scale[:3] *= self._free
        # A reading depends on the angles, the errors in x' and in E, and the turn.
        self._seen = np.r_[:count, 3 * count : 4 * count, 5 * count : 6 * count + 1]
        self._parameters = 2 * count + np.flatnonzero(np.tile(self._free, 2))
        self._sharpness = np.repeat(PRIOR[:2] ** -2, self._free.sum())
        self._common = COMMON_INERTIA**2 * np.outer(self._free, self._free)
        self._forgetting = np.r_[np.repeat(1 / MEMORY.ravel(), count), 0, 0]
        self._plain = PLAIN * float(noise)
        self._plain_push = 3 * self._plain * plant.rating * plant.inverse_inertia
        # Variance gained in a second: what grows with the doubt, and what makes up for forgetting.
        none = np.zeros(count)
        wander = ((WANDER * self._scale[2:]) ** 2).ravel()
        self._wander = np.r_[1e-8 * self._free, none, none, none, wander, 0, FREQUENCY_WANDER**2]
        self._wander_in_a_swing = (WANDER_IN_A_SWING * self._scale[2:]) ** 2
        self._renewal = np.diag((2 / MEMORY * (PRIOR * self._scale) ** 2)[:2].ravel())
        self._renewal[:count, :count] += 2 / MEMORY[0] * self._common

    def at_rest(self, t: float, turn: float, drift: float) -> Estimate:
        deviations = np.r_[1e-3 * self._free, 1e-3 * self._free, (PRIOR * self._scale).ravel(), 0.01, 1.0]
        covariance, inertias = np.diag(deviations**2), slice(2 * self._count, 3 * self._count)
        covariance[inertias, inertias] += self._common
        return Estimate(t, self.plant.system.rest, np.zeros((4, self._count)), turn, drift, covariance)

    def loosen(self, estimate: Estimate, angle: float, speed: float) -> Estimate:
        errors = np.array([0, 0, 0.5, 0.25])[:, None] * angle * self._scale
        deviations = np.r_[angle * self._free, speed * self._free, errors.ravel(), angle, speed]
        return replace(estimate, covariance=estimate.covariance + np.diag(deviations**2))

    def mistime(self, estimate: Estimate, kick: Reals) -> Estimate:
        covariance, speeds = estimate.covariance.copy(), slice(self._count, 2 * self._count)
        covariance[speeds, speeds] += np.outer(kick, kick)
        return replace(estimate, covariance=covariance)

    def motion_covariance(self, estimate: Estimate) -> Reals:
        return estimate.covariance[: 3 * self._count, : 3 * self._count]

    def speed_noise(self, estimate: Estimate, rows: Reals) -> Reals:
        speeds = slice(self._count, 2 * self._count)
        return np.asarray(np.sqrt(np.abs((rows @ estimate.covariance[speeds, speeds] * rows).sum(axis=1))))

    def sharpen(self, estimate: Estimate) -> Estimate:
        """Conditioned on the machine data being right, unless the frames say that they are not.

        Fitting an inertia that needs no fitting only adds noise, most of all to a machine that a fault hides.
        """
        fitted = estimate.covariance[self._parameters]
        values, spread = estimate.errors[:2, self._free].ravel(), fitted[:, self._parameters]
        _, weights, failed = dposv(spread, values)
        freedom = max(len(values) - spread.diagonal() @ self._sharpness, 1)
        if (
            failed
            or values @ weights > freedom + 4 * (2 * freedom) ** 0.5
            or (values**2 > 20 * spread.diagonal()).any()
        ):
            return estimate
        return self._moved(estimate, -weights @ fitted, estimate.covariance)

    def _carry_covariance(self, old: Estimate, network: Network, sources: Sources, gained: Reals, dt: float) -> Reals:
        n, nominal = self._count, self.mobility(network)
        push = gained / dt
        push *= np.abs(push) > self._plain_push
        motion, mobility = np.zeros((2 * n, 6 * n + 2)), nominal * (1 + old.errors[ACCELERATION])
        fill_motion(motion, network.admittance, sources, self._plain, mobility, self.plant.system.damping, push, dt)

        rates = self._wander.copy()
        add_wander(rates, self._wander_in_a_swing, sources.drop, nominal)
        rates *= old.doubt

        moved, covariance = motion @ old.covariance, np.empty_like(old.covariance)
        assemble(covariance, old.covariance, moved, moved @ motion.T, self._forgetting, rates, self._renewal, dt)
        return covariance

    def compare(self, prior: Estimate, network: Network, sample: Sample) -> Innovation:
        sources = self.sources(prior, network)
        predicted = self.expected(network, sample, sources.effective)
        residual = self.readings(sample, prior.turn) - predicted
        rows = self.rows(network, sample)
        slope, unforeseen = np.empty((2 * len(rows), len(self._seen))), np.empty(2 * len(rows))
        fill_readings(slope, unforeseen, np.ascontiguousarray(rows), sources, self._plain, predicted)
        cross = slope @ prior.covariance[self._seen]
        spread = cross[:, self._seen] @ slope.T
        spread.ravel()[:: len(spread) + 1] += (self.noise**2 + NETWORK_ERROR**2 * unforeseen) * prior.doubt**0.5
        whitener: Reals = dtrtri(dpotrf(spread, lower=True)[0], lower=True)[0]

        def whiten(columns: Phasors) -> Reals:
            return whitener @ stacked(columns)

        white = whiten(residual)
        misfit = float(white @ white)

        def correct() -> Estimate:
            gain = whitener @ cross
            return self._moved(prior, white @ gain, prior.covariance - gain.T @ gain, misfit / len(white))

        return Innovation(predicted, residual, whiten, correct, misfit, -2 * float(np.log(whitener.diagonal()).sum()))
