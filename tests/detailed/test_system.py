from dataclasses import replace

import numpy as np
import pytest
from scipy.linalg import expm

from swingwatch.dynamics.build import build_system
from swingwatch.dynamics.classical.system import ClassicalSystem
from swingwatch.dynamics.run import simulate
from swingwatch.dynamics.state import State
from swingwatch.errors import InputError
from swingwatch.grid.events import ClearFault, Fault, ScaleLoad, TripMachine
from swingwatch.grid.model import Bus, Grid, LoadMix, Machine
from swingwatch.grid.topology import Topology
from swingwatch.loading.lookup import load_scenario
from tests.detailed.rig import nine_bus, record

TIMES = np.linspace(0, 3, 301)
FAULT = [Fault(t=0.1, bus=7, x=0.02), ClearFault(t=0.2, bus=7)]
FAULTED = Topology(faults=((7, 0, 0.02),))
MIXES = [LoadMix(**{kind: 0.4}, impedance=0.6) for kind in ("current", "power", "induction", "frequency")]


def mixed_grid(loads=(), **stabiliser):
    """A hydro unit, a steam unit with a stabiliser, and a classical machine."""
    hydro = [record("GENSAL"), record("ESDC1A"), record("HYGOV", velm=0.2)]
    steam = [record("GENROU"), record("EXST1", vrmax=5, vrmin=-4), record("IEEEG1", uo=0.1)]
    return nine_bus(hydro, [*steam, record("IEEEST", lsmax=0.1, lsmin=-0.1, **stabiliser)], loads=loads)


@pytest.fixture(scope="module")
def system():
    return build_system(mixed_grid())


@pytest.fixture(scope="module")
def swinging(system):
    return system.advance(system.network(FAULTED), system.rest, 0.1)


@pytest.mark.parametrize("name", ["GENROU", "GENSAL", "GENROE", "GENSAE"])
def test_a_short_circuit_current_decays_as_in_the_machines_equivalent_circuit(name):
    xd, xd1, x2, xl, td1, td2 = 1.7, 0.3, 0.2, 0.14, 6.0, 0.05
    model = record(name, xd=xd, xd1=xd1, x2=x2, xl=xl, td1=td1, td2=td2, s10=0, s12=0)
    machine = Machine(bus=1, p_mw=0, v_set=1, h=5, xd_prime=xd1, models=(model,))
    system = build_system(Grid(name="alone", buses=(Bus(bus=1, kind="slack"),), branches=(), machines=(machine,)))
    network = system.network(Topology(faults=((1, 0, 0),)))
    current = abs(network.currents(system.solve(network, system.rest, TIMES).emfs)[:, 0])

    # The field winding and the damper, coupled through Xad, with the stator shorted behind Xl.
    xad = xd - xl
    field, damper = 1 / (1 / (xd1 - xl) - 1 / xad), 1 / (1 / (x2 - xl) - 1 / (xd1 - xl))
    resistance = np.diag([(xad + field) / td1, (damper + xd1 - xl) / td2])
    inductance = xad * xl / xd + np.diag([field, damper])
    steady, flux = np.array([1 / xad, 0]), np.array([1 + field / xad, 1])
    start, rates = np.linalg.solve(inductance, flux), -np.linalg.solve(inductance, resistance)
    expected = [xad / xd * (steady + expm(rates * t) @ (start - steady)).sum() for t in TIMES]
    assert current == pytest.approx(expected, rel=1e-3) and current[0] == pytest.approx(1 / x2)


def alone(model, load=0j):
    bus = Bus(bus=1, kind="slack", load_mw=100 * load.real, load_mvar=100 * load.imag)
    machine = Machine(bus=1, p_mw=0, v_set=1, h=5, xd_prime=0.28, models=(model,))
    return build_system(Grid(name="alone", buses=(bus,), branches=(), machines=(machine,)))


def test_gentpfs_short_circuit_current_follows_its_two_windings():
    system = alone(record("GENTPF", s10=0, s12=0, xq2=0.2))
    network = system.network(Topology(faults=((1, 0, 0),)))
    current = abs(network.currents(system.solve(network, system.rest, TIMES).emfs)[:, 0])
    # In E'q and E''q, with Id = E''q/X''d, from Undrill's equations.
    rates = np.array([[-1.5 / 0.08, 1.42 / 0.08], [1, -0.28 / 0.2]]) / [[7], [0.04]]
    steady = np.linalg.solve(rates, [-1 / 7, 0])
    assert current == pytest.approx([(steady + expm(rates * t) @ (1 - steady))[1] / 0.2 for t in TIMES], rel=1e-3)


@pytest.mark.parametrize(("name", "changes", "current"), [("GENTPF", {}, 0.2 / 0.14), ("GENTPJ", {"kis": 0.06}, 1)])
def test_a_reactive_load_saturates_by_the_air_gap_flux_and_by_kis(name, changes, current):
    # Either current makes 1 + (Xl + KIS)·I = 1.2, where S = 0.3.
    system, flux = alone(record(name, **changes), 1j * current), 1 + 0.14 * current
    field = system.signals(system.network(), system.rest)["field"][0]
    assert field == pytest.approx(1.3 * flux + (1.7 - 0.14) * current)


@pytest.mark.parametrize("mix", MIXES)
def test_with_an_idle_governor_every_kind_of_load_moves_as_in_the_classical_model(mix):
    grid = nine_bus([record("TGOV1", r=1e9, dt=0)], loads=[mix])
    events = [*FAULT, ScaleLoad(t=1, bus=5, factor=0.7)]
    ours, classical = simulate(build_system(grid), events, TIMES), simulate(ClassicalSystem.of(grid), events, TIMES)
    assert np.degrees(abs(ours.angles - classical.angles).max()) < 0.2
    assert abs(ours.voltages) == pytest.approx(abs(classical.voltages), abs=1e-3)


@pytest.mark.parametrize("mix", MIXES)
def test_detailed_machines_rest_with_every_kind_of_load_and_both_methods_agree(mix):
    system = build_system(mixed_grid([mix]))
    assert abs(simulate(system, [], TIMES).angles - system.rest.angle).max() < 1e-7
    fast, plain = (simulate(system, FAULT, TIMES, method) for method in ("series", "rk4"))
    apart = np.degrees(fast.angles - plain.angles)
    assert abs(apart).max() < 0.5 and np.ptp(apart[:, :3], axis=1).max() < 0.2
    assert abs(fast.voltages) == pytest.approx(abs(plain.voltages), abs=1e-3)


def test_a_very_short_lag_is_like_none_and_does_not_shorten_the_steps():
    short, none = (
        simulate(build_system(nine_bus([], [record("GENROU"), record("EXST1", tr=tr)])), FAULT, TIMES)
        for tr in (1e-5, 0)
    )
    assert np.degrees(abs(short.angles - none.angles).max()) < 0.2 and short.segments < 1.5 * none.segments


def test_governors_share_a_lost_load_by_their_droop():
    units = [[record("GENROU"), record("SEXS"), record("TGOV1", r=r, dt=0, t2=6)] for r in (0.04, 0.05, 0.1)]
    system = build_system(nine_bus(*units))
    run = simulate(system, [ScaleLoad(t=0, bus=8, factor=0.8)], np.array([90.0]))
    after = system.signals(run.stages[-1].network, run.final)
    eased = system.signals(system.network(), system.rest)["mechanical"] - after["mechanical"]
    assert 10 < eased.sum() * 250 < 20  # The other loads take more as the voltage rises.
    assert eased == pytest.approx(after["speed"] / [0.04, 0.05, 0.1], rel=1e-3)


def test_gas_turbines_take_up_a_new_load_by_their_droop_and_their_rating():
    units = [
        [record("GENROU"), record("SEXS"), record("GGOV1", trate=mw, aset=0.01, kdgov=0)] for mw in (200, 300, 150)
    ]
    system = build_system(nine_bus(*units))
    run = simulate(system, [ScaleLoad(t=0, bus=8, factor=1.2)], np.array([150.0]))
    after = system.signals(run.stages[-1].network, run.final)
    added = (after["electrical"] - system.signals(system.network(), system.rest)["electrical"]) * 250
    assert added.sum() > 10 and added == pytest.approx(-after["speed"] / 0.04 * [200, 300, 150], rel=0.01)


def test_a_cross_compound_turbine_drives_its_second_machine():
    shares = {"k1": 0.3, "k3": 0.2, "k5": 0, "k7": 0, "k6": 0.25, "t5": 1}
    system = build_system(nine_bus([], [record("GENROU"), record("IEEEG1", jbus=3, m=1, **shares)]))
    run = simulate(system, [ScaleLoad(t=0, bus=8, factor=0.9)], np.array([90.0]))
    after = system.signals(run.stages[-1].network, run.final)
    eased = (system.signals(system.network(), system.rest)["mechanical"] - after["mechanical"]) * [250, 250, 100]
    assert eased[1] > 1 and eased[2] == pytest.approx(eased[1] / 2, rel=0.01)


@pytest.mark.parametrize("loads", [(), MIXES[1:2]])
def test_a_stabiliser_hears_the_bus_that_it_names(loads):
    system = build_system(mixed_grid(loads, ics=5, ib=8))
    network = system.network(FAULTED)
    state = system.advance(network, system.rest, 0.1)
    assert abs(system.signals(network, state)["first_bus"][1]) == pytest.approx(
        abs(network.voltages(system.emf(state))[7])
    )


def test_turning_all_rotors_turns_the_motion_even_with_a_stabiliser_on_frequency():
    system = build_system(mixed_grid(ics=2, ib=7))
    network = system.network(FAULTED)
    straight = system.advance(network, system.rest, 0.3)
    turned = system.advance(network, replace(system.rest, angle=system.rest.angle + 9), 0.3)
    assert turned.angle - 9 == pytest.approx(straight.angle) and turned.inner == pytest.approx(straight.inner, abs=1e-7)


def test_frame_by_frame_it_moves_as_in_one_solution(system, swinging):
    state, network = swinging, system.network()
    for seconds in [1 / 60] * 30 + [0, 1e-9, 0.5]:
        state = system.advance(network, state, seconds)
    assert state.angle == pytest.approx(
        system.solve(network, swinging, np.array([1.0]), method="rk4").final.angle, abs=1e-3
    )


def test_the_classical_equivalent_has_the_same_voltages_and_accelerations(system, swinging):
    network = system.network()
    classical, its_network, state = system.classical(network, swinging)
    assert its_network.voltages(classical.emf(state)) == pytest.approx(network.voltages(system.emf(swinging)))
    gains = [
        s.advance(n, x, 1e-6).speed - x.speed
        for s, n, x in ((system, network, swinging), (classical, its_network, state))
    ]
    assert gains[0] == pytest.approx(gains[1], rel=1e-3)


def test_a_fast_rotor_gets_less_torque_from_the_same_power():
    grid = nine_bus([], [record("GENROU")])
    gains = []
    for system in (build_system(grid.model_copy(update={"speed_in_torque": choice})) for choice in (True, False)):
        fast = replace(system.rest, speed=np.full(3, 0.02 * 120 * np.pi))
        gains.append((system.advance(system.network(), fast, 1e-5).speed - fast.speed) / 1e-5 * system.inertia)
    shaft = 1.63 - grid.machines[1].d * 0.02
    assert gains[0] - gains[1] == pytest.approx([0, shaft / 1.02 - shaft, 0], abs=1e-4)


def test_the_classical_equivalent_at_rest_is_the_classical_grid_at_rest(system):
    classical, network, state = system.classical(system.network(), system.rest)
    assert classical.emf(state) == pytest.approx(system.transient.emf(system.transient.rest))
    assert classical.advance(network, state, 1).angle == pytest.approx(state.angle, abs=1e-8)


def test_twice_the_inertia_halves_the_first_acceleration(system):
    network, heavy = system.network(FAULTED), replace(system, inertia=2 * system.inertia)
    light_gain, heavy_gain = (each.advance(network, each.rest, 1e-4).speed for each in (system, heavy))
    assert light_gain == pytest.approx(2 * heavy_gain, rel=1e-3)


def test_it_can_stop_where_synchronism_is_lost(system):
    network = system.network(Topology(faults=((7, 0, 0),)))
    whole, stopped = (system.solve(network, system.rest, TIMES, stop_at_loss=stop) for stop in (False, True))
    passed = TIMES[np.ptp(whole.angles, axis=1) > 2 * np.pi][0]
    assert passed - 0.01 < stopped.loss_after == whole.loss_after <= passed
    assert stopped.times[-1] == pytest.approx(passed - 0.01)
    assert np.ptp(stopped.final.angle) == pytest.approx(2 * np.pi, abs=1e-4)


def test_a_tripped_machine_stands_still_and_the_others_slow_down(system):
    run = simulate(system, [TripMachine(t=0, bus=2)], TIMES)
    assert np.ptp(run.angles[:, 1]) == 0 and (run.speeds[-1, [0, 2]] < -1).all() and run.loss_t is None


def test_what_cannot_be_solved_is_refused(system):
    network, rest = system.network(), system.rest
    with pytest.raises(InputError, match="`modal` holds only for classical"):
        system.solve(network, rest, TIMES, method="modal")
    with pytest.raises(InputError, match="diverge"):
        system.advance(network, replace(rest, inner=rest.inner * np.nan), 10)
    with pytest.raises(ValueError, match="entries"):
        system.emf(State(rest.angle, rest.speed, rest.inner[:-1]))


def test_the_two_area_grid_has_the_textbooks_power_flow_and_its_stabilisers_damp_the_swing():
    scenario = load_scenario("two-area")
    system = build_system(scenario.grid)
    assert system.flow.machine_power * 100 == pytest.approx([700 + 185j, 700 + 235j, 719 + 176j, 700 + 202j], abs=0.5)
    bare = [
        m.model_copy(update={"models": [r for r in m.models if r.name != "IEEEST"]}) for m in scenario.grid.machines
    ]
    swings = []
    for each in (system, build_system(scenario.grid.model_copy(update={"machines": tuple(bare)}))):
        angles = np.degrees(simulate(each, scenario.events, np.linspace(10, 15, 101)).angles)
        swings.append(np.ptp(angles[:, 0] - angles[:, 2]))
    assert swings[0] < 1 and swings[1] > 10
