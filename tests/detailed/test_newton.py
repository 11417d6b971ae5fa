"""Newton's solution of the network, against Kirchhoff's law on the dense matrix."""

import numpy as np
import pytest

from swingwatch.dynamics.build import build_system
from swingwatch.grid.events import Fault
from swingwatch.grid.model import LoadMix
from swingwatch.grid.newton import NO_JACOBIAN, newton_space, solve_network
from swingwatch.grid.topology import Topology
from swingwatch.grid.voltage_loads import GIVEN, KNEE, VOLTAGE, drive, load_workspace
from swingwatch.loading.lookup import load_grid


def solved(network, newton, emf):
    loads = network.driven
    space, own = load_workspace(loads), newton_space(newton)
    space.loads[VOLTAGE] = newton.resting
    drive(loads, np.array([[emf.real, emf.imag]]), 0, space)
    solve_network(loads, own, space, 0.0)
    return space.solved[loads.triangles.places[1]], (space.loads[GIVEN] == own.currents[0]).all()


@pytest.mark.parametrize("seed", range(8))
def test_the_voltages_balance_the_loads_currents_however_far_the_rotors_are_from_rest(seed):
    random, mix = np.random.default_rng(seed), LoadMix(impedance=0.3, current=0.5, power=0.2)
    system = build_system(load_grid("ieee39").model_copy(update={"loads": (mix,)}))
    events = [Fault(t=0, bus=int(random.integers(1, 30)), x=0.05)][: seed % 2]
    network = system.network(Topology().after(system.grid, events))
    emf = system.emf(system.rest) * np.exp(1j * (random.uniform(-0.3, 0.3, 10) + seed / 2))
    v, by_newton = solved(network, network.newton, emf)

    loads, at = network.driven, network.driven.bus
    given = system.circuit.wiring.assembled(network.stamps, network.shunts) @ v - network.fed(emf)
    drawn = loads.nominal * v[at] - given[at]
    sound = abs(v[at]) ** 2 > KNEE
    assert sound.sum() > 10
    assert drawn[sound] == pytest.approx((v[at] * (loads.current / abs(v[at]) + loads.power / abs(v[at]) ** 2))[sound])
    assert np.delete(given, at) == pytest.approx(0, abs=1e-9)
    assert by_newton


def test_factors_that_cannot_be_trusted_leave_the_solution_to_the_plain_iteration():
    system = build_system(load_grid("ieee9").model_copy(update={"loads": (LoadMix(current=1),)}))
    network = system.network()
    v, _ = solved(network, network.newton._replace(jacobian=NO_JACOBIAN), system.emf(system.rest))
    assert v == pytest.approx(system.flow.voltages)
