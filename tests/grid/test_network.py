import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from swingwatch.dynamics.build import build_system
from swingwatch.errors import InputError
from swingwatch.grid.model import Branch, Bus
from swingwatch.grid.topology import Topology
from swingwatch.loading.lookup import load_grid
from tests.grid.examples import changed, nodal_matrix, one_machine, random_grid, with_loads


def solved_directly(system, topology, emf):
    """Bus voltages, machine currents and Z from the full nodal equations. Every bus must leak a little to ground."""
    grid, place, factors = system.grid, system.grid.bus_positions(), dict(topology.load_factors)
    loads = np.array([complex(bus.load_mw, -bus.load_mvar) / 100 * factors.get(bus.bus, 1) for bus in grid.buses])
    matrix = nodal_matrix(grid, topology.opened) + np.diag(loads / abs(system.flow.voltages) ** 2 + 1e-13)
    at = [place[machine.bus] for machine in grid.machines]
    y = np.array([(machine.name not in topology.tripped) / (1j * machine.xd_prime) for machine in grid.machines])
    matrix[at, at] += y
    for bus, r, x in topology.faults:
        matrix[place[bus], place[bus]] += 1 / complex(r, x or 1e-13)
    impedance = np.linalg.inv(matrix)
    voltages = impedance[:, at] @ (y * emf)
    return voltages, y * (emf - voltages[at]), impedance


def assert_solves(system, topology):
    network, emf = system.network(topology), system.emf(system.rest) * np.exp(0.3j * np.arange(len(system.names)))
    voltages, currents, impedance = solved_directly(system, topology, emf)
    assert network.voltages(emf) == pytest.approx(voltages, abs=1e-7)
    assert network.currents(emf) == pytest.approx(currents, abs=1e-7)
    impedance *= network.live[:, None]
    assert np.abs(network.impedance - impedance).max() < 1e-7
    ends, some, (diagonal, blocks) = system.circuit.wiring.ends, np.arange(1, len(voltages), 2), network.near_impedances
    assert diagonal == pytest.approx(impedance.diagonal(), abs=1e-7)
    assert blocks == pytest.approx(impedance[ends[:, :, None], ends[:, None, :]], abs=1e-7)
    weights = np.exp(1j * np.outer(some, np.arange(11)))
    assert network.impedance_sums(some, weights) == pytest.approx(impedance[some].T @ weights, abs=1e-6)
    assert network.driven_by(voltages) == pytest.approx(impedance @ voltages, abs=1e-6)


@given(st.integers(0, 10_000))
def test_any_change_gives_what_the_full_nodal_equations_give(seed):
    grid, rng = random_grid(seed, mixed=False), np.random.default_rng(seed)
    topology = Topology(
        faults=[(bus.bus, *rng.choice([0, 0.05], 2)) for bus in grid.buses if rng.random() < 0.15],
        opened=[branch.name for branch in grid.branches if rng.random() < 0.35],
        load_factors=[(bus.bus, rng.choice([0, 0.5, 2])) for bus in grid.buses if rng.random() < 0.2],
        tripped=[machine.name for machine in grid.machines if rng.random() < 0.2],
    )
    assert_solves(build_system(grid), topology)


def test_a_grid_whose_elimination_fills_in_is_solved_too():
    system = build_system(load_grid("ieee118"))
    assert_solves(system, Topology(load_factors=[(bus, 0.9) for bus in range(1, 100)], opened=["8-5:1"]))


@pytest.mark.parametrize("capacitor", [-0.1, -0.1 + 1e-12])
def test_a_bus_at_which_reactances_cancel_is_no_obstacle(capacitor):
    grid = load_grid("ieee9")
    series = Branch(from_bus=4, to_bus=10, x=0.1), Branch(from_bus=10, to_bus=5, x=capacitor)
    grid = changed(grid, buses=(*grid.buses, Bus(bus=10, kind="pq")), branches=(*grid.branches, *series))
    assert_solves(build_system(grid), Topology(opened=["7-8:1"]))


def test_islands_are_counted_and_dead_buses_have_no_voltage():
    system = build_system(load_grid("ieee9"))
    cut = [b.name for b in system.grid.branches if 5 in (b.from_bus, b.to_bus) or {b.from_bus, b.to_bus} == {2, 7}]
    network = system.network(Topology(opened=cut))
    assert network.islands == 2
    assert network.island[0] == network.island[2] != network.island[1]
    assert list(np.flatnonzero(network.bus_island < 0)) == [4]
    assert network.voltages(system.emf(system.rest))[4] == 0


def test_closing_a_spare_branch_brings_its_bus_to_life():
    grid = one_machine()
    spare = Branch(from_bus=2, to_bus=3, x=0.1, in_service=False)
    system = build_system(changed(grid, buses=[*grid.buses, Bus(bus=3)], branches=[*grid.branches, spare]))
    emf = system.emf(system.rest)
    assert system.network().voltages(emf)[2] == 0
    assert system.network(Topology(closed=[spare.name])).voltages(emf)[2] == pytest.approx(1)


def test_shedding_a_load_leaves_the_inverter_plant_at_its_bus():
    grid = one_machine()
    buses = [grid.buses[0].model_copy(update={"load_mw": 50, "injection_mw": 20}), grid.buses[1]]
    system = build_system(changed(grid, buses=buses))
    network, emf = system.network(Topology(load_factors=[(1, 0)])), system.emf(system.rest)
    assert (emf * network.currents(emf).conj()).real.sum() == pytest.approx(-0.2 * abs(network.voltages(emf)[0]) ** 2)


def drawn_over_rest(system, topology):
    """Each load's power, from Kirchhoff's law, over its power at rest; and its voltage, at rest and now."""
    grid, network, emf = system.grid, system.network(topology), system.emf(system.rest)
    voltages = network.voltages(emf)
    into = -nodal_matrix(grid, topology.opened) @ voltages
    np.add.at(into, network.source_bus, network.currents(emf))
    demand = np.array([complex(bus.load_mw, bus.load_mvar) / 100 for bus in grid.buses])
    kept = (demand != 0) & ~np.isin([bus.bus for bus in grid.buses], [bus for bus, _, _ in topology.faults])
    return (voltages * into.conj())[kept] / demand[kept], abs(system.flow.voltages[kept]), abs(voltages[kept])


@pytest.mark.parametrize("case", ["ieee9", "ieee39"])
@pytest.mark.parametrize(("share", "exponent"), [("current", 1), ("power", 0)])
def test_loads_obey_their_law_above_the_knee_and_fade_below_it_in_any_fault(case, share, exponent):
    system = build_system(with_loads(case, **{share: 1}))
    faults = [Topology(faults=[(bus.bus, 0, x)]) for bus in system.grid.buses for x in (0, 0.03, 0.1)]
    drawn, rest, now = np.hstack([drawn_over_rest(system, topology) for topology in faults]).real
    ratio = now**2 / 0.49
    faded = ratio * (1 + (1 - exponent / 2) * (1 - ratio)) * (0.7 / rest) ** exponent
    assert (now > 0.7).any() and (now < 0.3).any()
    assert drawn == pytest.approx(np.where(now > 0.7, (now / rest) ** exponent, faded), abs=1e-6)


def test_an_inertia_that_is_a_typing_mistake_is_refused():
    with pytest.raises(InputError, match="machine 1:1 has h = 1e-09"):
        build_system(one_machine(h=1e-9))
