"""Inverter plants in a grid."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import expm

from swingwatch import load_grid
from swingwatch.dynamics.build import build_system
from swingwatch.dynamics.coverage import coverage
from swingwatch.dynamics.detailed.unit import find_model
from swingwatch.dynamics.run import simulate
from swingwatch.errors import InputError
from swingwatch.grid.admittance import bus_admittance
from swingwatch.grid.events import ClearFault, Fault, RestoreMachine, SwitchShunt, TripMachine
from swingwatch.grid.model import Branch, Bus, DynamicModel, Grid, LoadMix, Machine
from swingwatch.grid.topology import Topology
from tests.detailed.rig import nine_bus, record, with_plant

TIMES = np.linspace(0, 2, 201)
WIND = ["REGCA1", "REECA1", "REPCA1", "WTDTA1", "WTARA1", "WTPTA1", "WTTQA1"]
FAULTED = Topology(faults=((7, 0, 0.05),))


def fault(bus, x=0.0):
    return [Fault(t=0.1, bus=bus, x=x), ClearFault(t=0.18, bus=bus)]


def plant_currents(run):
    return np.concatenate([stage.trajectory.injections[: stage.samples, 0] for stage in run.stages])


def behind(x, *models, **plant):
    """A plant on 100 MVA, behind `x` from an infinite bus."""
    infinite = Machine(bus=1, p_mw=0, v_set=1, h=0, xd_prime=1e-6)
    buses, line = (Bus(bus=1, kind="slack"), Bus(bus=5)), Branch(from_bus=1, to_bus=5, x=x)
    grid = Grid(name="radial", buses=buses, branches=(line,), machines=(infinite,))
    return build_system(with_plant(grid, *models, mva_base=100, **plant))


@pytest.fixture(scope="module")
def system():
    return build_system(with_plant(nine_bus(loads=[LoadMix(impedance=0.5, current=0.5)]), *map(record, WIND)))


@settings(max_examples=60)
@given(data=st.data(), mw=st.sampled_from([-30, 0, 60, 120]), mvar=st.sampled_from([-70, 0, 10]))
def test_a_plant_rests_at_any_output_with_any_flags_and_zeros_or_is_refused(data, mw, mvar):
    models = []
    for name in [*WIND, *["REECB1"] * data.draw(st.booleans())]:
        names = find_model(name).parameters.split()
        flags = {flag: data.draw(st.integers(0, 1)) for flag in names if flag.endswith("flag")}
        models.append(record(name, **flags | dict.fromkeys(data.draw(st.sets(st.sampled_from(names), max_size=2)), 0)))
    try:
        system = build_system(with_plant(nine_bus(), *models, p_mw=mw, q_mvar=mvar))
    except InputError as error:
        assert "of machine 5:W" in str(error)
    else:
        run = simulate(system, [], np.array([0, 0.3]))
        assert abs(run.voltages - system.flow.voltages).max() < 1e-6


def test_it_is_no_rotor_and_its_current_balances_the_network(system):
    assert system.names == ("1:1", "2:1", "3:1") and len(system.rest.angle) == 3
    grid = system.grid.model_copy(update={"loads": ()})
    plain = build_system(grid)
    network = plain.network(FAULTED)
    state = plain.advance(network, plain.rest, 0.05)
    v, injected = plain.voltages(network, state), plain.injections(network, state)
    loads = np.array([b.load_mw - 1j * b.load_mvar for b in grid.buses]) / 100 / abs(plain.flow.voltages) ** 2
    expected = np.zeros(9, complex)
    expected[:3], expected[4], expected[6] = network.currents(plain.emf(state), injected), injected[0], -v[6] / 0.05j
    assert bus_admittance(grid) @ v + loads * v == pytest.approx(expected, abs=1e-8)


@pytest.mark.parametrize("events", [fault(7), fault(5), fault(4, 0.05)])
def test_it_rides_through_a_fault_within_its_current_limit_and_both_methods_agree(system, events):
    fast, plain = (simulate(system, events, TIMES, method) for method in ("series", "rk4"))
    assert np.degrees(abs(fast.angles - plain.angles).max()) < 0.2
    current = plant_currents(fast)
    power = fast.voltages[:, 4] * current.conj() / 0.75
    assert 1 < abs(current).max() / 0.75 < 1.2 * 1.03
    assert power[17].real < 0.5 and power[150:].real.mean() == pytest.approx(0.8, abs=0.1)


def test_a_makers_own_model_holds_its_power_and_in_a_dip_adds_twice_the_lost_voltage():
    system = behind(0.1, DynamicModel(name="ACMEW1", values=("x",)), q_mvar=0)
    for mvar, dip in (-30, False), (-220, True):
        run = simulate(system, [SwitchShunt(t=0, bus=5, mvar=mvar)], np.array([1.0]))
        v, lost = run.voltages[0, 1], abs(system.flow.voltages[1]) - abs(run.voltages[0, 1])
        power = v * plant_currents(run)[0].conj()
        assert (abs(v) < 0.9) == dip and power == pytest.approx(0.6 + 2j * dip * lost * abs(v), abs=1e-3)


def test_a_plant_that_can_lift_its_voltage_out_of_a_dip_rests_at_the_threshold_without_chatter():
    x, shunt, threshold = 0.2, 1.25, 0.85  # The shunt alone leaves 0.8 pu, and the whole added current 0.92 pu.
    system = behind(x, record("REGCA1"), record("REECA1", kqv=5, tiq=1e3), p_mw=0, q_mvar=0)
    run = simulate(system, [SwitchShunt(t=0, bus=5, mvar=-100 * shunt)], TIMES / 2)
    assert abs(run.voltages[100:, 1]) == pytest.approx(threshold, abs=0.001)
    assert abs(plant_currents(run)[100:]) == pytest.approx((threshold * (1 + x * shunt) - 1) / x, abs=0.01)
    assert run.segments < 400


@pytest.mark.parametrize("lasting", [0.0801, 0.0833, 0.0867])
def test_the_limit_held_after_a_dip_is_that_of_its_last_instant_whatever_the_steps(lasting):
    system = behind(0.02, record("REGCA1"), record("REECA1", kqv=7, tiq=1e3, thld2=0.5), p_mw=80, q_mvar=0)
    events = [Fault(t=0, bus=5, x=0.03), ClearFault(t=lasting, bus=5)]
    run = simulate(system.coarsened(), events, np.array([0.4, 0.9]))
    held, released = (run.voltages[:, 1] * plant_currents(run).conj()).real / abs(run.voltages[:, 1])
    added = 7 * (abs(system.flow.voltages[1]) - 0.85)
    assert (held, released) == pytest.approx((np.sqrt(1.2**2 - added**2), 0.8), abs=0.002)


def test_a_quick_reactive_loop_round_the_converter_moves_as_its_equations_say():
    kqp, kqi, kvp, kvi, tg, trv, x, step = 3, 2, 15, 20, 0.02, 0.02, 0.1, 1e-3
    controls = record("REECA1", qflag=1, kqp=kqp, kqi=kqi, kvp=kvp, kvi=kvi)
    system = behind(x, record("REGCA1"), controls, p_mw=0, q_mvar=0)
    seen = abs(simulate(system, [SwitchShunt(t=0, bus=5, mvar=100 * step / x)], TIMES / 10).voltages[:, 1]) - 1
    # In Iq, the sensed voltage, both integrals and the step.
    error = np.array([-kqp, -1, 1, 0, 0])
    rates = np.array(
        [
            (kvp * error + [-1, 0, 0, 1, 0]) / tg,
            np.array([x, -1, 0, 0, 1]) / trv,
            [-kqi, 0, 0, 0, 0],
            kvi * error,
            [0] * 5,
        ]
    )
    assert seen == pytest.approx([step * (1 + x * expm(rates * t)[0, 4]) for t in TIMES / 10], abs=0.003 * step)


@pytest.mark.parametrize(("limit", "mvar"), [({"qmax": 0.2}, -400), ({"qmin": -0.1}, 400)])
def test_a_plant_that_regulates_a_remote_bus_stops_at_its_reactive_limit(limit, mvar):
    models = record("REGCA1"), record("REECA1", qflag=1, **limit), record("REPCA1", bus=4, ki=20)
    system = build_system(with_plant(nine_bus(), *models))
    run = simulate(system, [SwitchShunt(t=0, bus=4, mvar=mvar / 10)], np.array([15.0]))
    assert (run.voltages[0, 4] * plant_currents(run)[0].conj()).imag / 0.75 == pytest.approx(*limit.values(), abs=0.01)


def test_it_trips_and_returns_as_a_machine_does(system):
    run = simulate(system, [TripMachine(t=0.1, bus=5), RestoreMachine(t=1, bus=5, id="w")], TIMES)
    assert run.stages[1].network.topology.tripped == ("5:W",) and run.running.all()
    assert not plant_currents(run)[10:100].any() and (run.speeds[99] < -1).all()
    assert (run.voltages[-1, 4] * plant_currents(run)[-1].conj()).real > 0.55


def test_turning_all_rotors_turns_its_current(system):
    network = system.network(FAULTED)
    state = system.advance(network, system.rest, 0.05)
    turned = system.voltages(network, replace(state, angle=state.angle + 2))
    assert turned == pytest.approx(system.voltages(network, state) * np.exp(2j))


def test_the_classical_equivalent_holds_it_at_its_present_current(system):
    network = system.network(FAULTED)
    state = system.advance(network, system.rest, 0.1)
    classical, reduced, equivalent = system.classical(network, state)
    assert classical.voltages(reduced, equivalent) == pytest.approx(system.voltages(network, state), abs=1e-7)


@pytest.mark.parametrize(("name", "share"), [("wecc240", 0.99), ("nordic44", 1), ("texas2k", 0.99)])
def test_todays_fleets_are_modelled_and_come_through_a_fault(shared, name, share):
    grid = load_grid(shared / f"files/psse/{name}.raw", shared / f"files/psse/{name}.dyr")
    system, events = build_system(grid), fault(max(grid.buses, key=lambda bus: bus.base_kv).bus)
    assert coverage(grid).share >= share
    assert np.degrees(abs(simulate(system, [], np.array([10])).angles - system.rest.angle).max()) < 0.01
    fast, plain = (simulate(system, events, TIMES[:31], method) for method in ("series", "rk4"))
    assert np.degrees(abs(fast.angles - plain.angles).max()) < 0.2
    coarse = simulate(system.coarsened(), events, TIMES[:31])
    assert np.degrees(abs(coarse.angles - plain.angles).max()) < 0.2
    assert coarse.segments <= fast.segments


def test_plants_do_not_chatter_in_a_long_fault_so_the_coarse_solution_follows_the_check(shared):
    grid = load_grid(shared / "files/psse/texas2k.raw", shared / "files/psse/texas2k.dyr")
    system = build_system(grid.model_copy(update={"loads": (LoadMix(impedance=0.5, current=0.5),)}))
    events, times = [Fault(t=0, bus=5015, x=0.0001)], np.linspace(0.14, 0.2, 61)
    coarse, plain = simulate(system.coarsened(), events, times), simulate(system, events, times, "rk4")
    assert np.degrees(abs(coarse.angles - plain.angles).max()) < 0.5
    voltages = abs(plain.stages[-1].trajectory.voltages(plain.stages[-1].network))
    assert abs(np.diff(voltages, axis=0)).max() < 0.05  # Between two solutions it would be 0.2 pu.
