"""Relays and schemes act when a calculation by hand says that they do."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from swingwatch.dynamics.build import build_system
from swingwatch.dynamics.coverage import coverage
from swingwatch.dynamics.relaying import GRACE, tracked
from swingwatch.dynamics.run import simulate
from swingwatch.errors import InputError
from swingwatch.grid.events import ClearFault, Fault, ScaleLoad, SwitchBranch
from swingwatch.grid.folding import as_running
from swingwatch.grid.model import Grid
from swingwatch.grid.relays import Relay
from swingwatch.grid.topology import Topology
from swingwatch.loading.lookup import load_grid, load_scenario
from swingwatch.stability.outlook import look_ahead
from tests.dynamics.feeder import feeder

CONSTANT_POWER = "loads = [{ power = 1 }]\n"
OVERLOAD = CONSTANT_POWER + 'events = [{ t = 1, kind = "scale_load", bus = 2, factor = 1.2 }]'
STAGES = "59.4 0.1 0.1  59.0 0.1 0.15  58.0 0.1 0.2  0.05"
TIMES = np.arange(401) / 100


def run_of(scenario, times=TIMES, **options):
    return simulate(build_system(scenario.grid), scenario.events, times, **options)


def hertz(run):
    return 60 + run.speeds[:, 0] / (2 * np.pi)


@pytest.mark.parametrize("head", ["2 'LDSHBL' 1", "2 'LDSHBL' *", "1 'LDSHAR' *", "1 'LDSHZN' '#'", "0 'LDSHAL' *"])
def test_load_is_shed_by_frequency_in_stages(tmp_path, head):
    """20 MW short of 500 MW·s is 60·20/1000 = 1.2 Hz/s, so 59.4 Hz comes after 0.5 s, and 10 MW go 0.15 s later.

    From 59.22 Hz it falls at 0.6 Hz/s, to 59 Hz in 0.367 s. Then 15 MW go at 58.91 Hz, and it rises at 0.3 Hz/s.
    """
    run = run_of(feeder(tmp_path, f"{head} {STAGES} /", OVERLOAD))
    second = 1.65 + 0.22 / 0.6 + 0.15
    assert [operation.t for operation in run.operated] == pytest.approx([1.65, second], abs=1e-3)
    assert [event.factor for operation in run.operated for event in operation.events] == [1.1, 0.95]
    assert hertz(run)[-1] == pytest.approx(58.91 + 0.3 * (4 - second), abs=2e-3)
    assert (len(run.angles), len(run.voltages)) == (len(TIMES), len(TIMES))


def test_a_record_sheds_only_the_loads_that_it_covers_and_a_bus_record_prevails(tmp_path):
    loads = "2,'A',1,1,1,60,0,0,0,0,0,1,1\n2,'B',1,7,1,30,0,0,0,0,0,1,1\n2,'C',1,7,1,10,0,0,0,0,0,1,1"
    records = "2 'LDSHBL' C 59.2 0 1 0 0 0 0 0 0 0 /\n7 'LDSHAR' * 59.4 0 0.5 0 0 0 0 0 0 0 /"
    relays = feeder(tmp_path, records, loads=loads).grid.relays
    assert {r.when[0].below: r.actions[0].share for r in relays} == pytest.approx({59.4: 0.15, 59.2: 0.1})


@pytest.mark.parametrize(("seconds", "expected"), [(0.19, []), (0.21, [1.28]), (0.5, [1.28])])
@pytest.mark.parametrize("record", ["2 'LVSHBL' 1 0 0.8 0.2 0.3 0 0 0 0 0 0 0.08", "7 'VTGTPAT' 2 2 PV 0.8 5 0.2 0.08"])
def test_a_dip_trips_only_if_it_outlasts_the_pickup_and_the_breaker_then_opens_anyway(
    tmp_path, record, seconds, expected
):
    """A fault of 0.02 pu behind 0.02 pu halves the voltage."""
    system = build_system(feeder(tmp_path, f"{record} /", h=50, plant=True).grid)
    run = simulate(system, [Fault(t=1, bus=2, x=0.02), ClearFault(t=1 + seconds, bus=2)], TIMES[:200])
    assert [operation.t for operation in run.operated] == pytest.approx(expected, abs=1e-6)
    after = Topology(tripped=["2:PV"]) if "PV" in record else Topology(load_factors=[(2, 0.7)])
    assert run.stages[-1].network.topology == (after if expected else Topology())


def test_an_inverter_plant_trips_on_high_frequency(tmp_path):
    """20 MW too many raise it by 1.2 Hz/s, to 60.6 Hz in 0.5 s. The plant's 20 MW go 0.25 s later, at 60.9 Hz."""
    events = CONSTANT_POWER + 'events = [{ t = 1, kind = "scale_load", bus = 2, factor = 0.8 }]'
    run = run_of(feeder(tmp_path, "1 'FRQTPAT' 2 2 'PV' 57 60.6 0.2 0.05 /", events, plant=True))
    (operation,) = run.operated
    assert (operation.t, operation.relay) == (pytest.approx(1.75, abs=2e-3), "FRQTPAT 1 of unit 2:PV")
    assert hertz(run)[-1] == pytest.approx(60.9, abs=5e-3)


def test_the_last_machine_may_trip(tmp_path):
    run = run_of(feeder(tmp_path, "1 'FRQTPAT' 1 1 1 58.8 62 0.1 0.05 /", OVERLOAD))
    assert [operation.t for operation in run.operated] == pytest.approx([2.15], abs=1e-3)
    assert not run.voltages[-1].any()


@given(st.lists(st.integers(1, 399), min_size=1, max_size=4, unique=True))
def test_a_run_that_is_continued_is_the_run_made_at_once(shedding, cuts):
    system, events, whole = shedding
    run, start = None, 0
    for end in [*sorted(cuts), 400]:
        own = [event for event in events if TIMES[start] <= event.t + 1e-9 < TIMES[end] + 0.01]
        run, start = simulate(system, own, TIMES[start : end + 1], after=run), end + 1
    assert [operation.t for operation in run.operated] == pytest.approx([o.t for o in whole.operated], abs=1e-3)
    assert hertz(run) == pytest.approx(hertz(whole), abs=2e-3)


@pytest.fixture(scope="module")
def shedding(tmp_path_factory):
    scenario = feeder(tmp_path_factory.mktemp("feeder"), f"2 'LDSHBL' 1 {STAGES} /", OVERLOAD)
    return build_system(scenario.grid), scenario.events, run_of(scenario)


def test_the_look_ahead_says_what_will_operate_and_when(shedding):
    system = shedding[0]
    outlook = look_ahead(system, system.network(Topology(load_factors=[(2, 1.2)])), system.rest, 3)
    assert [operation.t for operation in outlook.operated] == pytest.approx([0.65, 1.1667], abs=1e-3)
    assert outlook.trajectory.times == pytest.approx(np.arange(61) * 0.05)
    assert 60 + outlook.trajectory.speeds.min() / (2 * np.pi) == pytest.approx(58.91, abs=0.011)


def test_a_live_forecast_counts_the_time_already_run_and_never_counts_on_a_stage_that_failed(shedding):
    system = shedding[0]
    network, state, timers, foreseen = system.network(Topology(load_factors=[(2, 1.2)])), system.rest, None, {}
    for step in range(40):
        timers = tracked(system, network, state, timers, 0.02)
        first = look_ahead(system, network, state, 1.5, timers=timers).operated[0]
        foreseen[step] = first.relay, step * 0.02 + first.t
        state = system.advance(network, state, 0.02)
    assert foreseen[0] == ("LDSHBL stage 1 at bus 2", pytest.approx(0.65, abs=1e-3))
    assert foreseen[30] == ("LDSHBL stage 1 at bus 2", pytest.approx(0.65, abs=0.015))
    assert foreseen[39] == ("LDSHBL stage 2 at bus 2", pytest.approx(1 / 1.2 + 0.15, abs=1e-3))


def with_scheme(grid, **scheme):
    return Grid.model_validate(dict(grid) | {"relays": [Relay(name="Scheme", **scheme)]})


REJECTION = {
    "when": {"kind": "branch_open", "from_bus": 7, "to_bus": 5},
    "delay": 0.03,
    "actions": {"kind": "trip_machine", "bus": 2},
}


@pytest.mark.parametrize(("armed_above", "saved"), [(80, True), (90, False)])
def test_a_scheme_that_is_armed_saves_the_grid(armed_above, saved):
    """Anderson and Fouad's power flow has 86.6 MW from bus 7 towards bus 5."""
    armed = {"kind": "flow", "from_bus": 7, "to_bus": 5, "above": armed_above}
    system = build_system(with_scheme(load_grid("ieee9"), armed=armed, **REJECTION))
    opening = SwitchBranch(t=1.2, kind="trip_branch", from_bus=5, to_bus=7)
    events = [Fault(t=1, bus=7), ClearFault(t=1.2, bus=7), opening]
    run = simulate(system, events, TIMES, stop_at_loss=True)
    assert (run.loss_t is None) == saved
    assert [(o.t, str(o)) for o in run.operated] == [(1.23, "Scheme: machine 2:1 tripped")] * saved


def test_a_scheme_is_not_counted_on_for_long_after_it_should_have_acted():
    system = build_system(with_scheme(load_grid("ieee9"), **REJECTION))
    now = system, system.network(Topology(opened=["5-7:1"])), system.rest
    timers = tracked(*now, tracked(system, system.network(), system.rest, None, 0), 0.02)
    assert look_ahead(*now, 1, timers=timers).operated[0].t == pytest.approx(0.02)
    assert look_ahead(*now, 1, timers=tracked(*now, timers, 0.1)).operated[0].t == 0
    for _ in range(3):
        timers = tracked(*now, timers, GRACE + 0.03)
        assert look_ahead(*now, 1, timers=timers).operated == ()


def test_a_scheme_does_not_act_again_on_an_operating_point_that_it_has_shaped():
    grid = with_scheme(load_grid("ieee9"), **REJECTION)
    for topology in (Topology(opened=["5-7:1"]), Topology(opened=["5-7:1"], tripped=["2:1"])):
        assert simulate(build_system(as_running(grid, topology)), [], TIMES).operated == ()


def test_relays_that_do_not_operate_leave_the_motion_as_it_was():
    scenario = load_scenario("two-area")
    never = {"when": {"kind": "frequency", "bus": 7, "below": 57}, "actions": {"kind": "trip_machine", "bus": 1}}
    guarded = simulate(build_system(with_scheme(scenario.grid, **never)), scenario.events, TIMES)
    assert guarded.angles == pytest.approx(run_of(scenario).angles, abs=np.radians(0.05))


def test_a_relay_with_nothing_left_to_do_is_not_reported(tmp_path):
    system = build_system(feeder(tmp_path, "2 'LVSHBL' 1 0 0.8 0.1 0.3 0 0 0 0 0 0 0 /").grid)
    run = simulate(system, [ScaleLoad(t=0.5, bus=2, factor=0), Fault(t=1, bus=2, x=0.01)], TIMES)
    assert (run.operated, len(run.stages), len(run.angles)) == ((), 3, len(TIMES))


def test_relays_that_are_not_simulated_are_counted_and_leave_the_modelled_share_alone(tmp_path):
    grid = feeder(tmp_path, "1 'LOEXR1' 1 1 2 3 /\n1 'DISTR1' 2 1 1 2 /\n2 'DISTR1' 1 1 1 2 /").grid
    assert (grid.relays_left_out, coverage(grid).share) == ((("DISTR1", 2), ("LOEXR1", 1)), 1)


@pytest.mark.parametrize(
    ("record", "said"),
    [
        ("2 'LDSHBL' 1 59 0.1 0.1 /", "line 2: LDSHBL has 3 values, and needs 10"),
        ("2 'LDSHBL' 1 59 0.1 10 0 0 0 0 0 0 0 /", "line 2: LDSHBL: the fraction of stage 1 must be from 0 to 1"),
        ("2 'LDSHBL' 1 59 -1 0.1 0 0 0 0 0 0 0 /", "line 2: LDSHBL: pickup"),
        ("2 'LVSHBL' 1 9 0.9 1 0.1 0 0 0 0 0 0 0 /", "line 2: LVSHBL watches bus 9, which the grid lacks"),
        ("1 'VTGTPAT' 1 1 1 0.9 x 1 0 /", "line 2: VTGTPAT: HIGH, `x`, is not a number"),
        ("1 'FRQTPAT' 1 1 1 61 59 1 0 /", "line 2: FRQTPAT: .*would always hold"),
        ("1 'FRQTPAT' 1 1 59 61 1 0 /", "line 2: FRQTPAT needs the watched bus"),
    ],
)
def test_a_faulty_record_is_refused_with_its_line(tmp_path, record, said):
    with pytest.raises(InputError, match=said):
        feeder(tmp_path, record)


@pytest.mark.parametrize(
    ("when", "action", "said"),
    [
        ('kind = "voltage", bus = 2', 'kind = "trip_machine", bus = 1', "give `below`, `above` or both"),
        ('kind = "fault", bus = 3', 'kind = "trip_machine", bus = 1', r"schemes\[1\] \(A\): feeder has no bus 3"),
        ('kind = "fault", bus = 2', 'kind = "trip_machine", bus = 2', "no machine at bus 2"),
        ('kind = "fault", bus = 2', 'kind = "shed_load", bus = 1, share = 1', "bus 1 has no load to shed"),
    ],
)
def test_a_scheme_that_cannot_work_is_refused(tmp_path, when, action, said):
    with pytest.raises(InputError, match=said):
        feeder(tmp_path, scenario=f'[[schemes]]\nname = "A"\nwhen = {{ {when} }}\nactions = [{{ {action} }}]')
