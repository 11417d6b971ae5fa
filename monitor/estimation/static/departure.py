"""How far a grid has departed from its files: the most probable of a few sizes, by the readings of a quiet spell."""

from typing import NamedTuple

import numpy as np
from scipy.linalg.blas import daxpy, dger, dtrsv

from monitor.estimation import priors
from monitor.estimation.cholesky import lower_root
from swingwatch.arrays import Reals

# −2·ln of the odds against moving the dispatch or the load, where channel errors, which every PMU has, would do.
SURPRISE = 5.0
# Of each machine and load, and of all loads together. Each makes the readings vaguer than the one before.
SIZES = ((0.0, 0.0), *((dispatch, priors.LOAD_LEVEL) for dispatch in priors.DISPATCH))
MODERATE = SIZES[3]


class Departure(NamedTuple):
    dispatch: float
    load: float
    taps: float
    untidy: bool
    """The channels' gains and the lines' data are wrong too."""
    misfit: float
    volume: float
    """The log-determinant of the residual's covariance."""
    weights: Reals
    """The residual over its covariance."""

    @property
    def cost(self) -> float:
        return self.misfit + self.volume + SURPRISE * (bool(self.dispatch) + bool(self.load) + bool(self.taps))


class Departures:
    """The readings follow the data by `slope`, whose last column is for the whole load, the taps by `by_tap`,
    and the reference by `turn`."""

    def __init__(self, slope: Reals, by_tap: Reals, turn: Reals, noise: Reals, instruments: Reals) -> None:
        self._slope, self._turn, self._noise, self._instruments = slope, turn, noise, instruments
        self._own, self._by_tap, self._tapped = slope[:, :-1] @ slope[:, :-1].T, by_tap, by_tap @ by_tap.T

    def most_probable(self, residual: Reals) -> Departure:
        """The taps are freed only as far as the readings ask for it, since that makes every voltage vaguer."""
        best = self._best_size(residual, 0.0)
        for taps in priors.TAPS if self._by_tap.size else ():
            freed = self._weigh(residual, best.dispatch, best.load, taps, untidy=best.untidy)
            if freed.cost > best.cost + SURPRISE:
                break
            best = min(best, self._best_size(residual, taps), key=lambda one: one.cost)
        return best

    def _best_size(self, residual: Reals, taps: float) -> Departure:
        """A vaguer prior has less misfit and more volume, so each search ends once either alone costs too much."""
        best = self._weigh(residual, *SIZES[0], taps, untidy=True)
        for size in SIZES[1:]:
            best = min(best, last := self._weigh(residual, *size, taps, untidy=True), key=lambda one: one.cost)
            if last.volume > best.cost:
                break
        least_volume = 2 * np.log(self._noise).sum()
        for size in reversed(SIZES):
            best = min(best, last := self._weigh(residual, *size, taps, untidy=False), key=lambda one: one.cost)
            if last.misfit + least_volume > best.cost:
                break
        return best

    def steps(self, found: Departure) -> Reals:
        """By column of the slope."""
        sizes = np.r_[np.full(self._slope.shape[1] - 1, found.dispatch), found.load]
        return np.asarray(found.weights @ self._slope * sizes**2)

    def tap_steps(self, found: Departure) -> Reals:
        return np.asarray(found.weights @ self._by_tap * found.taps**2)

    def moderate(self, found: Departure) -> Reals:
        """The residual's covariance, had the departure been no more than usual."""
        if found.dispatch <= MODERATE[0]:
            return self._covariance(found.dispatch, found.load, found.taps, untidy=found.untidy)
        return self._covariance(*MODERATE, found.taps, untidy=True)

    def _covariance(self, dispatch: float, load: float, taps: float, *, untidy: bool) -> Reals:
        """In Fortran's order, and with no temporary copies, which would take longer than its factors."""
        spread = dispatch**2 * self._own
        if taps:
            spread = daxpy(self._tapped.ravel(), spread.ravel(), a=taps**2).reshape(spread.shape)
        if untidy:
            spread = daxpy(self._instruments.ravel(), spread.ravel()).reshape(spread.shape)
        spread.ravel()[:: len(spread) + 1] += self._noise**2
        for column in (self._turn, load * self._slope[:, -1]):
            spread = dger(1, column, column, a=spread.T, overwrite_a=True).T
        return spread.T

    def _weigh(self, residual: Reals, dispatch: float, load: float, taps: float, *, untidy: bool) -> Departure:
        root = lower_root(self._covariance(dispatch, load, taps, untidy=untidy))
        white = dtrsv(root, residual, lower=True)
        volume, weights = 2 * float(np.log(root.diagonal()).sum()), dtrsv(root, white, lower=True, trans=True)
        return Departure(dispatch, load, taps, untidy, float(white @ white), volume, weights)
