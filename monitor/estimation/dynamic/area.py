"""The covariance of one area's states. Errors in different areas are taken to be independent."""

import numpy as np
from scipy.linalg.lapack import dposv

from monitor.estimation import priors
from monitor.estimation.dynamic.covariance import carried
from swingwatch.arrays import Flags, Indices, Reals


class Area:
    """`free` says which of the grid's rotors have an inertia, and `resting` is each state's deviation at rest."""

    def __init__(self, rotors: Indices, free: Flags, resting: Reals) -> None:
        count, every = len(rotors), len(free)
        self.rotors = rotors
        self.states: Indices = np.r_[(every * np.arange(6)[:, None] + rotors).ravel(), 6 * every, 6 * every + 1]
        """Where its own are among the grid's. Each area has a turn and a drift of its own."""
        self.speeds, self.inertias, self.data = (slice(a * count, b * count) for a, b in ((1, 2), (2, 3), (2, 4)))
        self._free = free = free[rotors]
        self.at_rest = np.diag(resting[self.states] ** 2)
        self.at_rest[self.inertias, self.inertias] += priors.COMMON_INERTIA**2 * np.outer(free, free)
        self._forgetting = np.r_[np.repeat(1 / priors.MEMORY.ravel(), count), 0, 0]
        self._renewal = 2 * self._forgetting[: 2 * count, None] * self.at_rest[self.data, self.data]
        self._parameters = 2 * count + np.flatnonzero(np.tile(free, 2))
        self._sharpness = np.repeat(priors.MACHINE[:2] ** -2, free.sum())

    def carried(self, covariance: Reals, coupled: Reals, by_rotor: Reals, rates: Reals, dt: float) -> Reals:
        """`dt` later. The rows of `by_rotor` are the decay, push and mobility of each rotor."""
        return carried(
            covariance,
            coupled,
            by_rotor.take(self.rotors, axis=1),
            self._forgetting,
            rates[self.states],
            self._renewal,
            dt,
        )

    def given_the_data(self, covariance: Reals, errors: Reals) -> Reals:
        """The states' change if the machine data are right; none if the frames say that they are not."""
        fitted, values = covariance[self._parameters], errors[:2, self.rotors[self._free]].ravel()
        if not values.any():
            return np.zeros(len(covariance))
        spread = fitted[:, self._parameters]
        _, weights, failed = dposv(spread, values)
        freedom = max(len(values) - spread.diagonal() @ self._sharpness, 1)
        as_a_whole = values @ weights > freedom + 4 * (2 * freedom) ** 0.5
        if failed or as_a_whole or (values**2 > 20 * spread.diagonal()).any():
            return np.zeros(len(covariance))
        inertias = slice(len(values) // 2)
        if values[inertias].sum() ** 2 > 4 * spread[inertias, inertias].sum():
            spread[inertias, inertias] += 1  # This leaves free the error that all inertias share.
            weights = dposv(spread, values)[1]
        return np.asarray(-weights @ fitted)
