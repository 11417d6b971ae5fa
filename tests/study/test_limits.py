"""Transfer limits, planned changes, and a capture's operating point."""

import json

import numpy as np
import pytest
from scipy.optimize import brentq

from swingwatch import SecurityCriteria, assess, load_grid, screen, transfer_limit
from swingwatch.formats.phasors.recording import write_recording
from swingwatch.grid.events import SwitchBranch
from swingwatch.grid.model import Branch, Bus, Grid, Machine
from swingwatch.grid.topology import Topology
from swingwatch.messages.feed import Change, Frame, Run
from swingwatch.messages.screening import PlannedChanges, Shift
from swingwatch.study.dispatch import redispatched
from swingwatch.study.what_if import changed
from tests.study.examples import OneMachine, contingency_file, fault_events, scenario, scenario_file


def critical_time_at(power):
    terminal = np.exp(1j * np.arcsin(power * OneMachine.line / 2))
    emf = terminal + OneMachine.xd * (terminal - 1) / (OneMachine.line / 2)
    return type("Loaded", (OneMachine,), {"power": power, "emf": emf, "angle": np.angle(emf)}).critical_time(1)


@pytest.mark.parametrize(("corridor", "sign", "clearing"), [("1-2", 1, 0.1), ("2-1:1,2-1:2", -1, 0.25)])
def test_one_machine_s_limit_is_that_of_the_equal_area_criterion(corridor, sign, clearing):
    expected = 100 * brentq(lambda power: critical_time_at(power) - clearing, 0.3, 1.3)
    criteria = SecurityCriteria(min_vm=0)
    found = transfer_limit(OneMachine.grid, corridor, clearing=clearing, criteria=criteria, workers=1)
    assert (found.flow_mw, found.exceeded) == (80 * sign, expected < 80)
    assert expected - 2.1 <= sign * found.limit_mw <= expected
    assert found.binding == "a fault at bus 1, cleared by opening 1-2" or found.binding.endswith("1-2 circuit 2")


@pytest.mark.parametrize("corridor", ["26-28,26-29", "16-19", "16-21,16-24"])
def test_10_mw_under_a_limit_of_the_39_bus_grid_is_secure_and_20_mw_over_is_not(cli, corridor):
    status, text, _ = cli("limit", "ieee39", "--corridor", corridor, "--json", "--workers", 1)
    found = json.loads(text)
    assert status == 0 and sum(shift["mw"] for shift in found["redispatch"]) == pytest.approx(0, abs=1e-6)

    def failing(beyond):
        share = 1 + np.sign(found["flow_mw"]) * beyond / (found["limit_mw"] - found["flow_mw"])
        moves = [Shift(machine=shift["machine"], mw=share * shift["mw"]) for shift in found["redispatch"]]
        screened = screen(redispatched(load_grid("ieee39"), moves), clearing_times=False, workers=1)
        return {one.name for one in screened if one.failed} - set(found["set_aside"])

    assert not failing(-10) and found["binding"] in failing(20)
    assert bool(found["set_aside"]) == (corridor != "26-28,26-29")


def test_a_limit_that_no_contingency_sets_says_so(tmp_path):
    first, bus = OneMachine.grid.machines
    grid = OneMachine.grid.model_copy(update={"machines": (first.model_copy(update={"p_max_mw": 90}), bus)})
    found = transfer_limit(grid, "1-2", contingencies=contingency_file(tmp_path, brief=fault_events(1, 0.02)))
    assert (found.limit_mw, found.limited_by, found.binding) == (90, "generation", None)


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (("--corridor", "26-30"), "no branch between buses 26 and 30"),
        (("--corridor", "26"), "FROM-TO"),
        (("--corridor", "26-28,28-26"), "twice"),
        (("--corridor", "26-28:7"), "circuits between"),
        (("--corridor", "11-12,13-12"), "no shift of generation"),
        (("--corridor", "26-28", "--open", "29-38"), "cut off a machine"),
        (("--corridor", "26-28", "--close", "26-29"), "closed already"),
        (("--corridor", "26-28", "--move", "38=-900"), "lowered by at most 830 MW"),
        (("--corridor", "26-28", "--move", "38=nan"), "BUS=MW"),
        (("--corridor", "26-28", "--move", "5=10"), "no machine at bus 5"),
    ],
)
def test_a_corridor_or_a_change_that_makes_no_sense_is_bad_input(cli, words, cause):
    status, _, error = cli("limit", "ieee39", *words)
    assert (status, cause in error) == (2, True), error


def test_a_move_is_made_up_by_the_other_machines_even_where_it_is_the_slack_s():
    grid = load_grid("ieee9")
    after = changed(grid, PlannedChanges(open=["9-8"], move=[Shift(machine="1", mw=30)]))
    powers = [assess(scenario(each, duration=0.1)).system.flow.machine_power.real * 100 for each in (grid, after)]
    assert powers[1] - powers[0] == pytest.approx([30, -30 * 163 / 248, -30 * 85 / 248], abs=1.5)
    assert [branch.name for branch in after.branches if not branch.in_service] == ["8-9:1"]


def test_screen_and_assess_start_from_a_capture_s_operating_point(cli, tmp_path):
    """Line 8-9 is out, and G2 runs higher than in the file."""
    fitted = redispatched(load_grid("ieee9"), [Shift(machine="2:1", mw=20)])
    opened = Change(t=50, id="a", events=[SwitchBranch(t=50, kind="trip_branch", from_bus=8, to_bus=9)])
    events = fault_events(7, 0.16)
    stream = [Change(t=100 + one["t"], id=one["kind"], events=[one | {"t": 100 + one["t"]}]) for one in events]
    capture = tmp_path / "capture.jsonl.gz"
    write_recording(
        capture,
        [Run(t=100, grid=fitted, topology=Topology(), history=[opened]), *stream, Frame(t=104, buses=(), vm=(), va=())],
    )
    expected = changed(fitted, PlannedChanges(open=["8-9"]))

    found = json.loads(cli("screen", capture, "--json", "--workers", 1)[1])["contingencies"]
    assert found == [one.model_dump(mode="json") for one in screen(expected, workers=1)]
    lowest = assess(scenario(expected, events, 4)).extremes.lowest_vm
    assert lowest != assess(scenario("ieee9", events, 4)).extremes.lowest_vm
    for case, more in (("ieee9", ("--operating-point", capture)), (capture.name, ())):
        assert (
            json.loads(cli("assess", scenario_file(tmp_path, case, events, 4), *more, "--json")[1])["lowest_vm"]
            == lowest
        )
    assert json.loads(cli("assess", capture, "--json")[1])["lowest_vm"] == lowest


def test_a_unit_that_the_transfer_makes_large_is_lost_at_the_limit_too():
    """Unit 3 starts below a fifth of unit 2, so its loss is not on the list. It alone holds up bus 3's voltage."""
    grid = Grid(
        name="weak end",
        buses=[Bus(bus=1, kind="slack", load_mw=300), Bus(bus=2, kind="pv"), Bus(bus=3, kind="pv", load_mvar=200)],
        branches=[Branch(from_bus=1, to_bus=bus, x=x, circuit=c) for bus, x in ((2, 0.02), (3, 0.6)) for c in "12"],
        machines=[
            Machine(bus=1, p_mw=0, v_set=1, h=0, xd_prime=0.001),
            Machine(bus=2, p_mw=200, p_min_mw=200, p_max_mw=200, v_set=1, h=30, d=100, xd_prime=0.05),
            Machine(bus=3, p_mw=10, p_max_mw=90, v_set=1, h=30, d=100, xd_prime=0.05),
        ],
    )
    assert not any(one.failed for one in screen(grid, clearing_times=False, workers=1))
    found = transfer_limit(grid, "3-1", workers=1)
    assert 200 / 5 - 2 <= found.limit_mw < 200 / 5
    assert (found.contingency.failed, found.contingency.events[0].kind) == (("voltage",), "trip_machine")
