"""What a grid file means where it says nothing, and files that were once misread."""

import numpy as np
import pytest

from swingwatch import load_grid
from swingwatch.dynamics.build import build_system
from swingwatch.dynamics.coverage import coverage
from swingwatch.dynamics.run import simulate
from swingwatch.errors import InputError
from swingwatch.grid.events import ClearFault, Fault
from swingwatch.grid.powerflow import solve_power_flow
from swingwatch.grid.topology import Topology
from swingwatch.loading.lookup import load_scenario
from tests.dynamics.feeder import feeder

ZIP = "2,'1',1,1,1,50,20,30,10,20,-5,1,1"
MACHINES = "bus,id,p_mw,v_set,h,xd_prime\n1,1,0,1,5,0.2\n"
CASE = """function mpc = pair
mpc.version = '2';
mpc.baseMVA = 100;
mpc.bus = [1 3 0 0 0 0 1 1 0 230 1 1.1 0.9; 2 1 50 20 0 0 1 1 0 230 1 1.1 0.9];
mpc.gen = [1 50 0 99 -99 1 100 1 100 0];
mpc.branch = [1 2 0 0.001 0 0 0 0 0 0 1 -360 360];
"""


def drawn_in_a_dip(grid):
    """The load's MW + j·Mvar, and its voltage, with a reactor at the machine's bus."""
    system = build_system(grid)
    source, town = system.voltages(
        system.network(Topology(faults=[(1, 0, 5 * grid.machines[0].xd_prime)])), system.rest
    )
    return 100 * town * np.conj((source - town) / 1e-3j), abs(town)


@pytest.mark.parametrize(
    ("records", "scenario", "expected"),
    [
        ("", "", lambda v: (50 + 30) * v + 20 * v**2 + 1j * (10 * v + (20 + 5) * v**2)),
        ("", "loads = [{ impedance = 1 }]", lambda v: (100 + 35j) * v**2),
        ("0 'IEELAL' * 1 0 0 1 0 0 0 0 0 0 0 1 0 0 /", "", lambda v: 100 + 35j * v),
    ],
    ids=["the file's kinds", "a scenario prevails", "a record prevails"],
)
def test_a_grid_files_loads_keep_their_kinds_and_constant_power_becomes_current_and_impedance(
    tmp_path, records, scenario, expected
):
    power, voltage = drawn_in_a_dip(feeder(tmp_path, records, scenario, loads=ZIP, line=1e-3).grid)
    assert voltage < 0.86
    assert power == pytest.approx(expected(voltage), rel=1e-3)


def test_a_matpower_load_is_current_and_impedance_and_a_folders_is_impedance(data):
    (data / "pair.m").write_text(CASE)
    power, voltage = drawn_in_a_dip(load_grid(data / "pair.m"))
    assert power == pytest.approx(50 * voltage + 20j * voltage**2, rel=1e-3)
    for case in ("ieee9", "two-area", data / "grid"):
        assert not len(build_system(load_grid(case)).circuit.load_bus)


def test_own_machine_data_in_a_format_with_no_frequency_are_not_simulated_until_it_is_given(tmp_path):
    case, machines, scenario = tmp_path / "pair.m", tmp_path / "machines.csv", tmp_path / "pair.toml"
    case.write_text(CASE)
    machines.write_text(MACHINES)
    scenario.write_text('case = "pair.m"\ndynamics = "machines.csv"\nfrequency_hz = 50')
    with pytest.raises(InputError, match=r"pair: its file does not state the grid's frequency.*frequency_hz = 50"):
        build_system(load_grid(case, machines))
    for grid in (load_grid(case, machines, 50), load_grid(case, machines).fed_at(50), load_scenario(scenario).grid):
        assert build_system(grid.fed_at(60)).inertia == pytest.approx([2 * 5 / (100 * np.pi)])
    assert build_system(load_grid(case)).grid.frequency_hz == 60


@pytest.mark.parametrize(("ending", "hertz"), [("50.00", 50), ("60.0", 60), ("", 25)])
def test_a_feed_decides_only_where_the_header_states_no_frequency(edit, data, ending, hertz):
    grid = load_grid(edit("valley.raw", "0, 0, 50.00", f"0, 0, {ending}"), data / "valley.dyr")
    assert build_system(grid).grid.fed_at(25).frequency_hz == hertz


@pytest.mark.parametrize("ends", ["3,-4,", "-3,4,", " 3 -4 "])
def test_a_minus_sign_before_a_branchs_bus_only_marks_the_metered_end(shared, tmp_path, ends):
    text = (shared / "faults/raw-negative-bus/grid.raw").read_text()
    (tmp_path / "grid.raw").write_text(text.replace("3,-4,", ends))
    assert abs(solve_power_flow(load_grid(tmp_path / "grid.raw")).voltages[2]) == pytest.approx(0.9922, abs=1e-4)


def test_a_unit_on_a_load_bus_does_not_run_and_a_warning_says_so(shared):
    grid = load_grid(shared / "faults/generator-on-load-bus/case.raw")
    assert solve_power_flow(grid).machine_power.real == pytest.approx([1.0])
    assert "out of service, as in PSS/E: 50 MW at buses 3" in grid.warnings[0]


def test_a_dyds_values_that_are_not_simulated_are_named_and_its_second_shaft_is_driven(shared):
    grid = load_grid("two-area", shared / "faults/dyd-values-dropped/extras.dyd")
    found = coverage(grid)
    assert found.share == 0
    assert {"SEXS's efdmax", "IEEEG1's valve curve", "HYGOV's valve curve", "GAST's db1"} <= found.missing.keys()
    assert build_system(grid).plant.shafts == [(0, 1)]


@pytest.mark.parametrize(
    ("more", "named"),
    [("0 0 -9 9 0", []), ("0 0 0 0 0 0", []), ("0 0 -1 9", ["SEXS's efdmin"]), ("0 0 0 0 0 3", ["SEXS's value 12"])],
)
def test_only_a_dyds_values_that_do_something_are_named(tmp_path, more, named):
    (tmp_path / "one.dyd").write_text(
        'genrou 1 "G" 20 "1" : mva=900 8 0.03 0.4 0.05 6.5 0 1.8 1.7 0.3 0.55 0.25 0.2 0 0 0 0 0\n'
        f'sexs 1 "G" 20 "1" : 0.1 10 200 0.02 -5 7 {more}\n'
    )
    assert list(coverage(load_grid("two-area", tmp_path / "one.dyd")).missing) == named


@pytest.mark.parametrize(
    ("name", "written_out"),
    [
        ("a", "8 1e-5 0.4 1e-5 6.5 0 1.8 1.7 0.3 0.55 0.297 0.547 0.2 0.039 0.223 0.05"),
        ("b", "8 0.03 0.4 0.05 6.5 0 1.8 1.7 0.3 1.7 0.25 0.25 0.2 0.039 0.223 0.05"),
    ],
)
def test_a_zero_in_gentpj_stands_for_a_winding_that_is_absent(shared, tmp_path, name, written_out):
    """The same machine is written with dampers too weak and quick to matter, and with X'q = Xq."""
    given = shared / f"faults/gentpj-refused/{name}.dyr"
    (tmp_path / "full.dyr").write_text(f"1 'GENTPJ1' 1 {written_out} /\n" + given.read_text().split("\n", 1)[1])
    events, times = [Fault(t=0.5, bus=6, x=0.01), ClearFault(t=0.6, bus=6)], np.arange(31) / 10
    ours, full = (
        simulate(build_system(load_grid("two-area", path)), events, times).angles
        for path in (given, tmp_path / "full.dyr")
    )
    assert ours[4] == pytest.approx(ours[0], abs=1e-6)
    assert ours - ours[:, 2:3] == pytest.approx(full - full[:, 2:3], abs=np.radians(0.2))


def test_an_inverter_plants_remote_bus_and_measured_branch_are_named_and_left_out_of_the_share(shared):
    found = coverage(load_grid("two-area", shared / "faults/inverter-settings-ignored/plant.dyr"))
    assert found.missing == pytest.approx({"REECA1's remote bus": 700, "REPCA1's measured branch": 700})
    assert found.share == pytest.approx(1 - 700 / 2819)
