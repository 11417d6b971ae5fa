"""Induction motors against their equivalent circuit, the textbook's third-order model, and STEPS."""

import re

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

from swingwatch.dynamics.build import build_system
from swingwatch.dynamics.run import simulate
from swingwatch.errors import InputError
from swingwatch.grid.events import ClearFault, Fault, ScaleLoad, SwitchBranch
from swingwatch.grid.topology import Topology
from swingwatch.loading.lookup import load_grid, load_scenario
from swingwatch.stability.outlook import look_ahead
from tests.dynamics.feeder import feeder

RA, XA, XM, R1, X1, H, SIZE = 0.03, 0.1, 3.0, 0.02, 0.15, 0.6, 1.25
STIFF = {"h": 0, "x": 1e-4, "line": 1e-3}


def cim5(kind=1, r2=0, x2=0, d=0, head="2 'CIM5BL' 1", vi=0):
    return f"{head} {kind} {RA} {XA} {XM} {R1} {X1} {r2} {x2} 1 0 1.2 0 0 {SIZE} {H} {vi} 0 0 {d} 1 /"


def parallel(*impedances):
    return 1 / sum(1 / z for z in impedances)


ROTORS = {
    "one cage": (cim5(), lambda s: R1 / s + 1j * X1),
    "type 1": (cim5(1, 0.1, 0.05), lambda s: parallel(R1 / s + 1j * X1, 0.1 / s + 0.05j)),
    "type 2": (cim5(2, 0.03, 0.1), lambda s: 1j * X1 + parallel(R1 / s, 0.03 / s + 0.1j)),
}


def speed(system, state):
    return state.inner[system.plant.motor_speeds][0]


@pytest.mark.parametrize(("record", "rotor"), ROTORS.values(), ids=ROTORS)
def test_it_rests_and_stalls_where_its_equivalent_circuit_says(tmp_path, record, rotor):
    def admittance(slip):
        return SIZE / (RA + 1j * XA + parallel(1j * XM, rotor(slip)))

    system = build_system(feeder(tmp_path, record, **STIFF).grid)
    slip = brentq(lambda slip: admittance(slip).real - 1, 1e-4, 0.03)
    assert speed(system, system.rest) == pytest.approx(1 - slip, abs=2e-6)
    assert system.advance(system.network(), system.rest, 1).inner == pytest.approx(system.rest.inner, abs=1e-6)

    network = system.network(Topology(faults=[(2, 0, 4e-4)]))
    outlook = look_ahead(system, network, system.rest, 4)
    source, town = outlook.trajectory.voltages(network)[-1]
    capacitor = -1j * admittance(slip).imag
    assert (source - town) / 1e-3j / town - 1 / 4e-4j == pytest.approx(admittance(1) + capacitor, rel=2e-3)
    assert (outlook.stalled, speed(system, outlook.trajectory.final)) == ((2,), pytest.approx(0, abs=1e-3))


@pytest.mark.parametrize("exponent", [0, 2])
def test_it_slows_and_recovers_as_the_third_order_model_does(tmp_path, exponent):
    """dE/dt = −j·ωs·s·E − (E − j(X − X')·I)/T'0, on an infinite bus that falls to nothing for 0.15 s."""
    x, transient, t0 = XA + XM, XA + parallel(XM, X1), (XM + X1) / (120 * np.pi * R1)
    slip = brentq(lambda s: (SIZE / (RA + 1j * XA + parallel(1j * XM, R1 / s + 1j * X1))).real - 1, 1e-4, 0.03)
    current = 1 / (RA + 1j * XA + parallel(1j * XM, R1 / slip + 1j * X1))
    emf = 1 - (RA + 1j * transient) * current
    torque = (emf * current.conjugate()).real / (1 - slip) ** exponent

    def rates(t, y):
        e, s = y[0], y[1].real
        i = ((t > 0.15) - e) / (RA + 1j * transient)
        slowing = (torque * (1 - s) ** exponent - (e * i.conjugate()).real) / (2 * H)
        return -120j * np.pi * s * e - (e - 1j * (x - transient) * i) / t0, slowing

    times = [0.15, 0.25, 0.4, 1.0]
    expected = solve_ivp(rates, (0, 1), [emf, slip], t_eval=times, rtol=1e-7, atol=1e-9).y[1].real
    system = build_system(feeder(tmp_path, cim5(d=exponent), **STIFF).grid)
    events = [Fault(t=0, bus=2), ClearFault(t=0.15, bus=2)]
    found = [1 - speed(system, simulate(system, events, np.array([t])).final) for t in times]
    assert expected[0] > 0.09
    assert found == pytest.approx(expected, abs=1e-3)


def test_a_share_of_load_is_a_motor_that_is_scaled_with_its_load(tmp_path):
    system = build_system(feeder(tmp_path, scenario="loads = [{ motor = 0.6, impedance = 0.4 }]", **STIFF).grid)
    run = simulate(system, [ScaleLoad(t=0.1, bus=2, factor=0.5)], np.array([0, 0.1, 2]))
    source, town = run.voltages.T
    assert (town * np.conj((source - town) / 1e-3j)).real == pytest.approx([1, 0.5, 0.5], abs=1e-3)
    network = system.network(Topology(faults=[(2, 0, 2e-3)]))
    state = system.advance(network, system.rest, 0.05)
    classical, reduced, now = system.classical(network, state)
    assert classical.voltages(reduced, now) == pytest.approx(system.voltages(network, state), abs=1e-6)


def test_a_record_takes_its_own_load_and_the_scenario_divides_the_rest(tmp_path):
    loads = "2,'1',1,1,1,60,10,0,0,0,0,1,1\n2,'M',1,1,1,40,30,0,0,0,0,1,1"
    grid = feeder(tmp_path, cim5(head="2 'CIM5BL' M", vi=0.6), "loads = [{ power = 1 }]", loads=loads, **STIFF).grid
    circuit = build_system(grid).circuit
    assert circuit.loads.power[1] == pytest.approx(0.6 - 0.1j, rel=2e-3)
    assert circuit.motors.admittance.real == pytest.approx([0.4], rel=2e-3)
    assert grid.relays_left_out == (("CIM5BL undervoltage trip", 1),)


@pytest.mark.parametrize(
    ("record", "said"),
    [
        (cim5(kind=3), "line 2: CIM5BL: IT, the type of its circuit, must be 1 or 2"),
        (cim5().replace(f" {XM} ", " 0 "), "line 2: CIM5BL: xm"),
        (cim5().replace(f" {SIZE} ", " 0 "), "MBASE or PMULT must be above zero"),
        (cim5(head="2 'CIM6BL' 1"), "line 2: CIM6BL has 20 values, and needs 24"),
    ],
)
def test_a_faulty_record_is_refused_with_its_line(tmp_path, record, said):
    with pytest.raises(InputError, match=said):
        feeder(tmp_path, record)


def with_steps_motors(shared, folder):
    """Every load over 100 MW but bus 39's has 40% of its MW as a motor, with Q = 0.55 P."""
    grids, buses = shared / "outside/grids", []

    def split(found):
        bus, mw, mvar = int(found[1]), float(found[3]), float(found[4])
        if mw <= 100 or bus == 39:
            return found[0]
        buses.append(bus)
        rest = f"{bus},'1',{found[2]}{0.6 * mw},{mvar - 0.22 * mw},{found[5]}"
        return f"{rest}\n{bus},'2',{found[2]}{0.4 * mw},{0.22 * mw},{found[5]}"

    before, loads, after = re.split(r"(?m)^(?=\s*0\s*(?:/|$))", (grids / "ieee39-3.raw").read_text(), maxsplit=2)
    loads = re.sub(r"(?m)^ *(\d+),[^,]*,((?:[^,]*,){3})([^,]*),([^,]*),(.*)$", split, loads)
    (folder / "grid.raw").write_text(before + loads + after)
    motor = "'CIM6BL' 2 1 0.03 0.13 3.2 0.02 0.12 0 0 1 0 1.2 0 0 1.3 0.4 0 0 0 0 0 1 0 0 0 /\n"
    (folder / "grid.dyr").write_text((grids / "ieee39-3.dyr").read_text() + "".join(f"{b} {motor}" for b in buses))
    scenario = 'case = "grid.raw"\ndynamics = "grid.dyr"\nloads = [{ impedance = 0.5, current = 0.5 }]'
    (folder / "scenario.toml").write_text(scenario)
    return load_scenario(folder / "scenario.toml").grid


def loss_after(system, seconds):
    line = {"kind": "trip_branch", "from_bus": 22, "to_bus": 21}
    events = [
        Fault(t=0, bus=22, toward=21, position=0.2, r=0.00025, x=0.002),
        SwitchBranch(t=seconds, at=22, **line),
        SwitchBranch(t=seconds + 0.02, at=21, **line),
    ]
    return simulate(system, events, np.array([6.0]), stop_at_loss=True).loss_t


def test_the_critical_time_with_motors_is_that_of_steps(shared, tmp_path):
    """STEPS finds 0.13 ± 0.01 s, and a loss 0.928 s after a fault of 0.156 s."""
    grid = with_steps_motors(shared, tmp_path)
    system = build_system(grid)
    assert len(grid.motors) == 16
    assert loss_after(system, 0.12) is None
    assert loss_after(system, 0.14) is not None
    assert loss_after(system, 0.156) == pytest.approx(0.928, abs=0.1)


def test_a_file_of_motors_alone_leaves_a_built_in_grid_its_machines(tmp_path):
    (tmp_path / "motors.dyr").write_text(cim5(head="0 'CIM5AL' *"))
    grid = load_grid("ieee14", tmp_path / "motors.dyr")
    assert len(grid.machines) == len(load_grid("ieee14").machines)
    assert [motor.bus for motor in grid.motors] == [bus.bus for bus in grid.buses if bus.load_mw > 0]
