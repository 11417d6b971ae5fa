"""Least squares over the sparse network, against the same problem written out as dense matrices."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from monitor.estimation.dynamic.linear_estimator import LinearEstimator
from monitor.estimation.model import Model
from monitor.estimation.weighting import Variances
from swingwatch.grid.topology import Topology
from tests.monitor.drill import grid

TOPOLOGIES = [
    Topology(),
    Topology(faults=[(16, 0, 1e-4)], opened=["3-4:1"]),
    Topology(line_faults=[("16-17:1", 0.3, 0, 0.01)], tripped=["32:1"]),
]


@pytest.fixture(scope="module")
def known():
    return Model(grid("ieee39"), Topology())


def responses(known, network):
    """[channel, cause] for a unit emf, a current out of each bus, and one through each branch."""
    every, (buses, rotors) = known.channels, network.voltage_map.shape
    z = np.linalg.inv(known.system.circuit.wiring.assembled(network.stamps, network.shunts).toarray())
    by_emf = np.array([every.values(network, z @ network.fed(emf), emf) for emf in np.eye(rotors)]).T
    by_bus = np.array([every.values(network, -z[:, bus], np.zeros(rotors)) for bus in range(buses)]).T
    by_branch = by_bus[:, every.ends[:, 0]] - by_bus[:, every.ends[:, 1]]
    by_branch[every.flows] += np.kron(np.eye(len(every.ends)), [[1], [-1]])
    return by_emf, by_bus, by_branch


@given(st.integers(0, 2**32), st.sampled_from(TOPOLOGIES), st.sampled_from([0, 1e-5, 1]), st.floats(0.1, 1))
def test_it_weighs_any_readings_as_their_dense_covariance_would(known, seed, topology, vague, heard):
    random, network = np.random.default_rng(seed), known.network(topology)
    channels = np.union1d(np.flatnonzero(random.random(known.channels.count) < heard), [0])
    by_emf, by_bus, by_branch = (each[channels] for each in responses(known, network))
    errors = Variances(*(10 ** random.uniform(-7, -3, size) for size in (known.channels.count, 39, 46)))
    emf = vague * random.uniform(0.5, 1, 10)
    causes = (by_emf, 2 * emf), (by_bus, errors.bus), (by_branch, errors.branch)
    spread = (np.diag(errors.channel[channels]) + sum(rows * size @ rows.conj().T for rows, size in causes)) / 2
    residual = np.linalg.cholesky(spread) @ (random.standard_normal((len(channels), 2)) @ (1, 1j))
    weighted, some = np.linalg.solve(spread, residual), random.permutation(10)[: random.integers(1, 11)]
    information = by_emf[:, some].conj().T @ np.linalg.solve(spread, by_emf[:, some])

    estimator = LinearEstimator(known, network, channels, errors, emf)
    found = estimator.explain(channels, residual)
    assert found.misfit == pytest.approx(np.vdot(residual, weighted).real, rel=1e-4)
    pairs = (found.weighted[channels], weighted), (found.pull, by_emf.conj().T @ weighted)
    for ours, dense in (*pairs, (estimator.information(some), information)):
        assert ours == pytest.approx(dense, abs=1e-4 * np.abs(dense).max() + 1e-9)
