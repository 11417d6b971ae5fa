"""An extended Kalman filter over the rotors, the model's errors and the PMUs' reference."""

from dataclasses import replace

import numpy as np
from scipy.linalg.lapack import dposv, dpotrf, dtrtri

from monitor.signals import Sample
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
        return replace(self._moved(estimate, -weights @ fitted, estimate.covariance, 0), doubt=estimate.doubt)

    def _carry_covariance(self, old: Estimate, network: Network, sources: Sources, gained: Reals, dt: float) -> Reals:
        n = self._count
        slope = self._acceleration_slope(old, network, sources, gained / dt)
        # Second order in dt, or the filter would see every swing grow.
        motion = np.concatenate((slope * (dt * dt / 2), slope * dt))
        motion[n:, n : 2 * n] += motion[:n, :n]
        motion[:n, n : 2 * n] += dt * np.eye(n)
        motion[:, : 2 * n] += np.eye(2 * n)

        kept = 1 - dt * self._forgetting
        moved = motion @ old.covariance
        covariance = np.empty_like(old.covariance)
        corner = moved @ motion.T
        covariance[: 2 * n, : 2 * n] = (corner + corner.T) / 2
        covariance[: 2 * n, 2 * n :] = moved[:, 2 * n :] * kept
        covariance[2 * n :, : 2 * n] = covariance[: 2 * n, 2 * n :].T
        np.multiply(old.covariance[2 * n :, 2 * n :], np.outer(kept, kept), out=covariance[2 * n :, 2 * n :])
        covariance[-2] += dt * covariance[-1]
        covariance[:, -2] += dt * covariance[:, -1]

        rates = np.zeros(6 * n + 2)
        rates[2 * n : 4 * n] = (2 / MEMORY[:2] * (PRIOR * self._scale)[:2] ** 2).ravel()
        wander = WANDER**2 + (WANDER_IN_A_SWING * np.abs(sources.drop)) ** 2
        rates[4 * n : 6 * n] = (old.doubt * wander * self._scale[2:] ** 2).ravel()
        rates[:n] = 1e-8 * old.doubt * self._free
        rates[n : 2 * n] = rates[4 * n : 5 * n] * self.mobility(network) ** 2 * 0.01
        rates[-1] = FREQUENCY_WANDER**2 * old.doubt
        covariance.ravel()[:: 6 * n + 3] += rates * dt
        covariance[2 * n : 3 * n, 2 * n : 3 * n] += 2 * dt / MEMORY[0] * self._common
        return covariance

    def _acceleration_slope(self, old: Estimate, network: Network, sources: Sources, acceleration: Reals) -> Reals:
        """∂ω'/∂x. A change dw moves Pe by Re(dw·Ī) + Re(w·conj(Y·dw))."""
        n, each = self._count, np.arange(self._count)
        mobility = self.mobility(network) * (1 + old.errors[ACCELERATION])
        coupling = (mobility * sources.emf.conj())[:, None] * network.admittance
        coupling[each, each] += mobility * sources.current.conj()
        slope = np.zeros((n, 6 * n + 2))
        for block, change in ((0, 1j * sources.emf), (3, self._plain(sources.drop)), (5, sources.emf)):
            slope[:, block * n : (block + 1) * n] = -(coupling * change).real
        slope[each, n + each] = -self.plant.system.damping * mobility
        power = acceleration * self.plant.system.inertia / self.plant.rating
        slope[each, 2 * n + each] = acceleration * (np.abs(power) > 3 * PLAIN * self.noise)
        slope[each, 4 * n + each] = mobility
        return slope

    def _plain(self, drop: Phasors) -> Phasors:
        return drop * (np.abs(drop) > PLAIN * self.noise)

    def compare(self, prior: Estimate, network: Network, sample: Sample) -> Innovation:
        sources = self.sources(prior, network)
        predicted = self.expected(network, sample, sources.effective)
        residual = self.readings(sample, prior.turn) - predicted
        rows = self.rows(network, sample)
        blocks = (
            rows * (1j * sources.effective),
            rows * self._plain(sources.drop),
            rows * sources.emf,
            1j * predicted[:, None],
        )
        slope = stacked(np.concatenate(blocks, axis=1))
        cross = slope @ prior.covariance[self._seen]
        spread = cross[:, self._seen] @ slope.T
        noise = self.noise**2 + (NETWORK_ERROR * np.abs(rows @ sources.drop)) ** 2
        spread.ravel()[:: len(spread) + 1] += np.concatenate((noise, noise)) * prior.doubt**0.5
        whitener: Reals = dtrtri(dpotrf(spread, lower=True)[0], lower=True)[0]

        def whiten(columns: Phasors) -> Reals:
            return whitener @ stacked(columns)

        white = whiten(residual)
        misfit = float(white @ white)

        def correct() -> Estimate:
            gain = whitener @ cross
            return self._moved(prior, white @ gain, prior.covariance - gain.T @ gain, misfit / len(white))

        return Innovation(predicted, residual, whiten, correct, misfit, -2 * float(np.log(whitener.diagonal()).sum()))
