"""The four criteria, against responses that are worked out by hand."""

import json
import re

import numpy as np
import pytest

from swingwatch import SecurityCriteria, assess, explain, load_grid, screen
from swingwatch.grid.model import Branch, Bus, Grid, LoadMix, Machine
from swingwatch.grid.relays import Relay
from swingwatch.study.printing import print_result
from tests.study.examples import OneMachine, contingency_file, fault_events, scenario, scenario_file

PAIR = Grid(
    name="pair",
    buses=[Bus(bus=1, kind="slack"), Bus(bus=2, kind="pv"), Bus(bus=3, load_mw=100)],
    branches=[Branch(from_bus=1, to_bus=3, x=0.05), Branch(from_bus=2, to_bus=3, x=0.05)],
    machines=[
        Machine(bus=1, p_mw=90, v_set=1, h=10, d=8, xd_prime=0.05),
        Machine(bus=2, p_mw=10, v_set=1, h=2, xd_prime=0.3),
    ],
    loads=[LoadMix(power=1)],
)
LOSE_2 = [{"t": 0, "kind": "trip_machine", "bus": 2}]
OPEN_ONE = [{"t": 0, "kind": "trip_branch", "from_bus": 1, "to_bus": 2, "circuit": "2"}]


def damped(rating=None):
    first, bus = OneMachine.grid.machines
    branches = tuple(branch.model_copy(update={"emergency_mva": rating}) for branch in OneMachine.grid.branches)
    return OneMachine.grid.model_copy(
        update={"machines": (first.model_copy(update={"d": 60}), bus), "branches": branches}
    )


def settled_on_one_line():
    """The terminal voltage and the current."""
    emf = abs(OneMachine.emf) * np.exp(1j * np.arcsin(OneMachine.power / OneMachine.most_power(1)))
    current = (emf - 1) / (1j * (OneMachine.xd + OneMachine.line))
    return abs(1 + 1j * OneMachine.line * current), abs(current)


def test_the_nadir_is_that_of_the_inertia_and_the_damping_and_its_limit_can_be_set(tmp_path):
    own = contingency_file(tmp_path, unit=LOSE_2)
    (one,) = screen(PAIR, contingencies=own)
    assert one.lowest_hz == pytest.approx(60 - 60 * 0.1 / 8 * (1 - np.exp(-8 * 10 / 20)), abs=0.002)
    assert (one.name, one.stable, one.violations, one.failed) == ("unit", True, ("frequency",), ("frequency",))
    assert screen(PAIR, contingencies=own, criteria=SecurityCriteria(min_hz=59.2))[0].violations == ()


def test_the_remedy_for_a_nadir_makes_the_loss_smaller(tmp_path):
    (one,) = screen(PAIR, contingencies=contingency_file(tmp_path, unit=LOSE_2), remedies=True)
    moves = {shift.machine: shift.mw for shift in one.remedy.redispatch}
    # 0.5 Hz is reached by a loss of 8 × 0.5 / 60 pu, which is 6.7 MW.
    assert -6 <= moves["2:1"] <= -3.3 and moves["1:1"] == -moves["2:1"]


def test_the_voltage_and_the_loading_are_those_of_the_network_that_is_left(tmp_path):
    own, (voltage, current) = contingency_file(tmp_path, line=OPEN_ONE), settled_on_one_line()
    (one,) = screen(damped(80), contingencies=own, criteria=SecurityCriteria(min_vm=voltage + 0.005))
    assert (one.lowest_vm, one.lowest_bus) == (pytest.approx(voltage, abs=0.002), 1)
    assert (one.loading, one.loaded_branch) == (pytest.approx(100 * current / 80, abs=0.002), "1-2:1")
    assert one.violations == ("voltage", "overload")
    assert screen(damped(90), contingencies=own)[0].violations == ()
    assert screen(damped(), contingencies=own)[0].loading is None


def test_the_remedy_for_an_overload_unloads_the_branch(tmp_path):
    (one,) = screen(damped(60), contingencies=contingency_file(tmp_path, line=OPEN_ONE), remedies=True)
    assert -28 < {shift.machine: shift.mw for shift in one.remedy.redispatch}["1:1"] < -20


def test_a_raw_file_s_second_rating_is_the_emergency_one(shared):
    assert load_grid(shared / "files/psse/savnw_v35.raw").branches[0].emergency_mva == 193
    assert not any(branch.emergency_mva for branch in load_grid(shared / "files/psse/npcc.raw").branches)


@pytest.mark.parametrize("name", ["ieee9", "ieee9-oh2019", "ieee14", "ieee30", "ieee118"])
def test_a_built_in_grid_is_not_insecure_for_want_of_governors(name):
    found = screen(name, clearing_times=False, workers=1)
    assert not any(one.failed for one in found)
    assert any(one.violations == one.waived == ("frequency",) for one in found)


def test_a_nadir_counts_in_the_default_list_where_there_are_governors():
    (one,) = [one for one in screen("two-area", clearing_times=False, workers=1) if one.name == "the loss of G1"]
    assert one.failed == ("frequency",)


def with_stabiliser_gain(gain):
    def tuned(model):
        values = (*model.values[:14], gain, *model.values[15:])
        return model.model_copy(update={"values": values}) if model.name == "IEEEST" else model

    grid = load_grid("two-area")
    machines = tuple(one.model_copy(update={"models": tuple(map(tuned, one.models))}) for one in grid.machines)
    return grid.model_copy(update={"machines": machines})


@pytest.mark.parametrize("gain", [20, 0, -1, -1.5, -3])
def test_an_oscillation_is_called_stable_only_if_the_linearised_grid_damps_it(tmp_path, capsys, gain):
    grid, events = with_stabiliser_gain(gain), fault_events(8, 0.05)
    result = assess(scenario(grid, events, 4))
    grows = explain(result).natural_modes[0].damping_ratio < 0
    (one,) = screen(grid, contingencies=contingency_file(tmp_path, brief=events), clearing_times=False)
    assert (not one.stable, "synchronism" in result.violations) == (grows, grows) and grows == (gain < -1.2)
    print_result(result)
    assert bool(re.search("holds|keep synchronism|small disturbance", capsys.readouterr().out)) != grows


def test_assess_gives_the_extremes_of_its_own_table_and_what_operated(cli, tmp_path):
    path = scenario_file(tmp_path, "ieee9", [{"t": 1, "kind": "trip_machine", "bus": 3}], 6)
    scheme = 'name = "shed"\ndelay = 0.2\nwhen = [{kind = "machine_tripped", bus = 3}]\n'
    path.write_text(
        f'{path.read_text()}\n[[schemes]]\n{scheme}actions = [{{kind = "shed_load", bus = 8, share = 0.2}}]'
    )
    found = json.loads(cli("assess", path, "--json", "--csv", tmp_path / "a.csv")[1])
    table = np.genfromtxt(tmp_path / "a.csv", delimiter=",", skip_header=1)
    centre = table[:, 1:3] @ [23.64, 6.4] / 30.04
    assert found["lowest_hz"] == pytest.approx(60 + np.diff(centre).min() * 100 / 360, abs=0.01)
    assert found["lowest_vm"] == pytest.approx(table[200:, 4:].min(), abs=0.001)
    assert (found["highest_hz"], found["violations"]) == (60, ["frequency"])
    assert [(one["t"], one["relay"], one["events"][0]["bus"]) for one in found["operated"]] == [
        (pytest.approx(1.2), "shed", 8)
    ]
    assert "shed operates" in cli("assess", path, "--plot", tmp_path / "a.png")[1]


def test_a_scheme_saves_a_contingency_and_lengthens_its_time_to_clear(tmp_path):
    when = [{"kind": "branch_open", "from_bus": 28, "to_bus": 29}]
    relay = Relay(name="reject", when=when, delay=0.05, actions=[{"kind": "trip_machine", "bus": 38}])
    grid = load_grid("ieee39").model_copy(update={"relays": (relay,)})
    (one,) = screen(grid, contingencies=contingency_file(tmp_path, a=fault_events(29, 0.1, (28, 29))))
    assert (one.stable, one.cct > 0.1, [operation.relay for operation in one.operated]) == (True, True, ["reject"])
    on_fault = assess(scenario(grid, fault_events(29), 1.1)).assessments[-1]
    assert on_fault.worst_branch == "26-29:1"


def test_a_slow_oscillation_that_dies_down_is_not_called_growing(shared):
    """Huntley's unit swings with a period of about 12 s, of which the first window holds only a part."""
    grid = load_grid(shared / "files/psse/npcc.raw", shared / "reference/models/npcc.dyr")
    result = assess(scenario(grid, fault_events(56, 0.1, (56, 58)), 61))
    angle = result.angles[:, result.machines.index("56:1")] - result.angles[:, result.machines.index("135:1")]
    assert 5 < np.ptp(angle[3700:]) < np.ptp(angle[1300:3700]) / 2 and not result.followed.growing
