from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import multivariate_normal

from monitor.estimation.cholesky import inverse, lower_root
from monitor.estimation.static.departure import SIZES, SURPRISE, Departures


@given(st.integers(0, 1000), st.sampled_from(SIZES), st.booleans())
def test_the_short_search_finds_the_most_probable_of_all_sizes(seed, size, untidy):
    random = np.random.default_rng(seed)
    slope, turn, noise = random.standard_normal((30, 9)), random.standard_normal(30), random.uniform(1e-3, 2e-3, 30)
    instruments = np.diag(random.uniform(0.005, 0.01, 30) ** 2)

    def covariance(size, untidy):
        variances = np.r_[[size[0]] * 8, size[1]] ** 2
        return slope * variances @ slope.T + np.outer(turn, turn) + np.diag(noise**2) + untidy * instruments

    def cost(size, untidy):
        return -2 * multivariate_normal.logpdf(residual, cov=covariance(size, untidy)) + SURPRISE * np.sign(size).sum()

    residual = random.multivariate_normal(np.zeros(30), covariance(size, untidy))
    found = Departures(slope, slope[:, :0], turn, noise, instruments).most_probable(residual)
    least = min(cost(*trial) for trial in product(SIZES, (True, False)))
    assert found.cost + 30 * np.log(2 * np.pi) == pytest.approx(least, abs=1e-4)
    expected = np.linalg.solve(covariance((found.dispatch, found.load), found.untidy), residual)
    assert found.weights == pytest.approx(expected, rel=1e-4, abs=1e-3)


@given(st.integers(0, 1000), st.integers(1, 40), st.sampled_from("CF"))
def test_a_covariances_root_and_inverse_are_numpys(seed, size, order):
    causes = np.random.default_rng(seed).standard_normal((size, size))
    covariance = np.array(causes @ causes.T + np.eye(size), order=order)
    assert inverse(covariance) == pytest.approx(np.linalg.inv(covariance))
    assert np.tril(lower_root(covariance.copy(order))) == pytest.approx(np.linalg.cholesky(covariance))
    with pytest.raises(np.linalg.LinAlgError):
        inverse(-covariance)


@pytest.mark.parametrize("moved", [0, 0.04])
def test_the_taps_are_freed_only_if_one_has_moved(moved):
    random = np.random.default_rng(1)
    slope, by_tap, turn = random.standard_normal((30, 9)), random.standard_normal((30, 3)), random.standard_normal(30)
    departures = Departures(slope, by_tap, turn, np.full(30, 1e-3), 1e-6 * np.eye(30))
    found = departures.most_probable(by_tap[:, 1] * moved + random.normal(0, 1e-3, 30))
    assert bool(found.taps) == bool(moved)
    assert departures.tap_steps(found) == pytest.approx([0, moved, 0], abs=1e-3)
