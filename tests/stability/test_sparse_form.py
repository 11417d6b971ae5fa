"""T through the sparse network, against the dense T that the paper's examples check."""

import numpy as np
import pytest

from swingwatch.dynamics.build import build_system
from swingwatch.dynamics.classical.closed_form import ClosedForm, order_to_decompose
from swingwatch.dynamics.classical.sparse_form import SparseForm
from swingwatch.grid.topology import Topology
from tests.grid.examples import random_grid


@pytest.mark.parametrize("seed", range(24))
def test_it_is_the_dense_form_with_any_loads_an_infinite_bus_or_a_tripped_machine(seed):
    system = build_system(random_grid(seed))
    state = system.advance(system.network(Topology(faults=[(2, 0, 0.05)])), system.rest, 0.05)
    network = system.network(Topology(tripped=["2:1"] * (seed % 3 == 0 and len(system.grid.machines) > 2)))
    dense, sparse = ClosedForm.of(system, network, state), SparseForm(system, network, state)
    assert sparse.start == pytest.approx(dense.start)
    assert sparse.rate == pytest.approx(dense.matrix @ dense.start + dense.drive, abs=1e-8)
    assert sparse.norm == pytest.approx(np.linalg.norm(dense.matrix))
    vector = np.random.default_rng(seed).normal(size=(len(dense.start), 2)) @ (1, 1j)
    shifted = dense.matrix - 7 * np.eye(len(vector))
    assert sparse.shifted_inverse(7)(vector) == pytest.approx(np.linalg.solve(shifted, vector))
    decomposed = len(dense.start) if dense.uniform_decay() is None else dense.inertial
    assert order_to_decompose(system.swing(network, reduced=False)) == decomposed
