"""Every remedy is applied as a user would apply it, and judged by `assess` or by the equal-area criterion."""

import json
from functools import cache

import pytest

from swingwatch import InputError, SecurityCriteria, assess, load_grid, load_scenario, screen
from swingwatch.grid.events import TripMachine
from swingwatch.grid.names import Names
from swingwatch.study.contingencies import Rules
from swingwatch.study.screening import SecurityStudy
from tests.study.examples import OneMachine, fault_events, scenario

ANGLES_ONLY = SecurityCriteria(min_vm=0)


def shifted(grid, remedy, share=1.0):
    added = {shift.machine: share * shift.mw for shift in remedy.redispatch}
    machines = tuple(m.model_copy(update={"p_mw": m.p_mw + added.get(m.name, 0)}) for m in grid.machines)
    return grid.model_copy(update={"machines": machines})


def survives(grid, one, clearing=0.1, criteria=None):
    opening = {"from_bus": one.from_bus, "to_bus": one.to_bus, "circuit": one.circuit}
    events = [{"t": 0.1, "kind": "fault", "bus": one.fault_bus}]
    events += [{"t": 0.1 + clearing, "kind": "clear_fault", "bus": one.fault_bus}]
    events += [{"t": 0.1 + clearing, "kind": "trip_branch", **opening}]
    return not assess(scenario(grid, events, 10.2), security=criteria).violations


def with_trip(played, remedy, t):
    trips = [TripMachine(t=t, bus=name.split(":")[0], id=name.split(":")[1]) for name in remedy.trip]
    return played.model_copy(update={"events": (*played.events, *trips)})


def limited(grid, **by_bus):
    machines = tuple(m.model_copy(update=by_bus.get(f"g{m.bus}")) for m in grid.machines)
    return grid.model_copy(update={"machines": machines})


@cache
def screened():
    return screen("ieee39", remedies=True, workers=1, cap=0.25)


def test_each_redispatch_of_the_39_bus_grid_cures_its_fault_and_half_of_it_does_not():
    grid, lost = load_grid("ieee39"), [one for one in screened() if one.lost]
    assert len(lost) == 4
    for one in lost:
        assert sum(shift.mw for shift in one.remedy.redispatch) == 0
        assert [survives(shifted(grid, one.remedy, share), one) for share in (1, 0.5, 0)] == [True, False, False]


def test_the_worst_fault_s_redispatch_leaves_no_other_lost():
    after = shifted(load_grid("ieee39"), screened()[0].remedy)
    assert not any(one.lost for one in screen(after, workers=1, cap=0.01))


@pytest.mark.parametrize(("most", "uncured"), [(1500, 0), (1100, 1)])
def test_the_combined_redispatch_cures_faults_in_two_places_or_says_how_many_it_leaves(own, most, uncured):
    grid = limited(load_grid("ieee39"), g39={"p_max_mw": most})
    with SecurityStudy(grid, Rules(cap=0.2), contingencies=own, workers=1) as study:
        found, combined, left = study.with_remedies(study.screen())

    def failing(remedy):
        again = screen(shifted(grid, remedy), contingencies=own, t_op=30, clearing_times=False)
        return sum(bool(one.violations) for one in again)

    assert [failing(one.remedy) for one in found] == [1, 1]
    assert failing(combined) == left == uncured


def test_a_loss_that_is_only_delayed_is_not_taken_for_cured(shared, tmp_path):
    """With a third of its remedy, this fault is still lost, but only after T_op."""
    (own := tmp_path / "own.csv").write_text("fault_bus,from_bus,to_bus\n87,87,115\n")
    grid = load_grid(shared / "files/psse/npcc.raw", shared / "files/psse/npcc_full.dyr")
    (one,) = screen(grid, contingencies=own, remedies=True, clearing_times=False)
    assert not assess(scenario(shifted(grid, one.remedy), one.events, 30)).violations

    delayed = shifted(grid, one.remedy, 1 / 3)
    (late,) = screen(delayed, contingencies=own)
    assert (late.stable, late.loss_of_sync_t > 10.1, late.cct < 0.1) == (False, True, True)
    result = assess(scenario(delayed, one.events, 5))
    assert (result.type, result.violations) == ("IV", ("synchronism",))
    assert result.assessments[-1].loss_of_sync_t == pytest.approx(late.loss_of_sync_t, abs=0.1)


def test_a_fault_that_cuts_a_machine_off_is_not_called_stable():
    (one,) = [one for one in screened() if (one.fault_bus, one.branch) == (29, "29-38:1")]
    assert (one.stable, one.lost, one.cut_off, one.remedy) == (False, False, ("38:1",), None)


@pytest.fixture
def own(tmp_path):
    path = tmp_path / "own.csv"
    path.write_text(
        "fault_bus,from_bus,to_bus,clearing,name,Remarks\n29,29,28,,,as studied\n16,16,17,0.16,=Slow\tbreaker\n"
    )
    return path


def test_a_redispatch_keeps_to_the_units_limits_or_there_is_none(own):
    grid = limited(load_grid("ieee39"), g39={"p_max_mw": 1030})
    (remedy,) = [one.remedy for one in screen(grid, contingencies=own, remedies=True) if one.fault_bus == 29]
    assert all(shift.mw <= 30 for shift in remedy.redispatch if shift.machine == "39:1")
    assert sum(shift.mw for shift in remedy.redispatch) == 0
    stuck = limited(grid, g38={"p_min_mw": 825})
    assert screen(stuck, contingencies=own, remedies=True)[0].remedy is None


def test_a_redispatch_that_would_lose_another_contingency_is_not_given(tmp_path):
    """With G39 at its limit, the next best unit to raise is one whose own fault has hardly any time to spare."""
    path, grid = tmp_path / "own.csv", limited(load_grid("ieee39"), g39={"p_max_mw": 1000})
    path.write_text("fault_bus,from_bus,to_bus\n29,28,29\n")
    careless = screen(grid, contingencies=path, remedies=True, criteria=ANGLES_ONLY)[0].remedy
    others = [one for one in screened() if one.stable and one.cct]
    tight = next(one for one in others if not survives(shifted(grid, careless), one, one.cct - 0.002, ANGLES_ONLY))
    row = f"{tight.fault_bus},{tight.from_bus},{tight.to_bus},{tight.cct - 0.002}"
    path.write_text(f"fault_bus,from_bus,to_bus,clearing\n29,28,29,\n{row}")
    worst, other = screen(grid, contingencies=path, remedies=True, criteria=ANGLES_ONLY)
    assert other.stable and worst.remedy != careless
    assert worst.remedy is None or survives(shifted(grid, worst.remedy), other, other.clearing, ANGLES_ONLY)


def test_a_list_of_one_s_own_has_its_own_clearing_times_and_screen_reads_what_it_wrote(cli, own, tmp_path):
    status, text, _ = cli("screen", "ieee39", "--contingencies", own, "--remedies", "--json", "--csv", tmp_path / "a")
    first, slow = json.loads(text)["contingencies"]
    assert status == 0 and (first["fault_bus"], first["remedy"]["redispatch"][0]["machine"]) == (29, "38:1")
    # It holds at the usual 0.1 s.
    assert (slow["name"], slow["stable"], slow["cct"]) == ("=Slow breaker", False, pytest.approx(0.143, abs=0.002))
    assert "'=Slow breaker" in (tmp_path / "a").read_text()
    assert [one.cct for one in screen("ieee39", contingencies=tmp_path / "a")] == [first["cct"], slow["cct"]]
    assert "Lower G38 by" in cli("screen", "ieee39", "--contingencies", own, "--remedies")[1]


@pytest.mark.parametrize(
    ("row", "cause"),
    [("99,28,29,", "line 2: .* no bus 99"), ("1,1,29,", "line 2: .* no branch"), ("29,28,29,100", "line 2: clearing")],
)
def test_a_bad_row_of_the_list_is_named(own, row, cause):
    own.write_text(f"fault_bus,from_bus,to_bus,clearing\n{row}\n")
    with pytest.raises(InputError, match=cause):
        screen("ieee39", contingencies=own)


def test_the_machine_that_runs_away_is_tripped_and_never_the_rest_of_the_grid(cli):
    played, remedy = load_scenario("ieee9-late"), assess("ieee9-late").remedy
    assert (remedy.trip, remedy.mw) == (("2:1",), 163)
    assert [assess(with_trip(played, remedy, remedy.by + late)).stable for late in (0, 0.02)] == [True, False]
    assert json.loads(cli("assess", "ieee9-late", "--json")[1])["remedy"] == {
        "trip": ["2:1"],
        "mw": 163,
        "by": remedy.by,
    }


def test_the_small_unit_of_a_plant_is_tripped_where_that_saves_the_large_one():
    whole, *others = OneMachine.grid.machines
    sizes = {"1": 0.75, "2": 0.25}
    units = [
        whole.model_copy(update={"id": name, "p_mw": whole.p_mw * s, "h": whole.h * s, "xd_prime": whole.xd_prime / s})
        for name, s in sizes.items()
    ]
    grid = OneMachine.grid.model_copy(update={"machines": (*units, *others)})
    events = fault_events(1, OneMachine.critical_time(1) + 0.002, (1, 2))
    played = scenario(grid, [*events[:2], events[2] | {"circuit": "2"}])
    remedy = assess(played).remedy
    assert remedy.trip == (f"{whole.bus}:2",)
    assert [assess(with_trip(played, remedy, remedy.by + late)).stable for late in (0, 0.03)] == [True, False]


def test_one_small_unit_is_tripped_where_that_saves_a_whole_area(shared):
    """Nine machines part. Of all 511 ways to trip some of them, this is the cheapest that works."""
    result = assess(shared / "reference/detailed/npcc-bus8-209ms/scenario.toml")
    assert (len(result.assessments[-1].parting), result.remedy.trip) == (9, ("23:2",))


def test_there_is_no_remedy_while_the_fault_is_on_or_where_none_is_needed():
    assert [assess(scenario("ieee9", events)).remedy for events in (fault_events(7), fault_events(7, 0.05))] == [
        None
    ] * 2


def test_stations_go_by_their_names_and_no_two_things_share_one(shared):
    grid = load_grid(shared / "files/psse/npcc.raw")
    names = Names(grid)
    assert (names.machine("21:1"), names.machine("54:2")) == ("MILLSTONE PT", "NIAGARA W unit 2")
    assert (names.bus(5), names.bus(3), names.bus(2)) == ("CARD ST", "MONTVILLE 115 kV", "MONTVILLE (2)")
    assert names.events([TripMachine(t=0, bus=24)]) == "PILGRIM tripped"
    assert len({names.bus(bus.bus) for bus in grid.buses}) == len(grid.buses)
    assert len({names.machine(machine.name) for machine in grid.machines}) == len(grid.machines)


def test_limits_and_coordinates_are_read_from_a_raw_file_or_a_table(shared, tmp_path):
    station = "1,'NILE',34.6,-86.7,0.1\n1,'NB1',101,1,1.0,0.0\n0 / END OF SUBSTATION NODE DATA\n"
    station += "0 / END OF SUBSTATION SWITCHING DEVICE DATA\n0 / END OF SUBSTATION TERMINAL DATA\n"
    end, raw = "0 / END OF SUBSTATION DATA", (shared / "files/psse/savnw_v35.raw").read_text()
    (tmp_path / "a.raw").write_text(raw.replace(end, station + end))
    grid = load_grid(tmp_path / "a.raw")
    assert [(bus.latitude, bus.longitude) for bus in grid.buses[:2]] == [(34.6, -86.7), (None, None)]
    assert grid.machines[0].p_max_mw >= grid.machines[0].p_mw
    (tmp_path / "at.csv").write_text("bus,latitude,longitude\n2,50.1,8.7\n77,0,0\n")
    (tmp_path / "a.toml").write_text('case = "ieee9"\ncoordinates = "at.csv"\n')
    assert load_grid(tmp_path / "a.toml").buses[1].longitude == 8.7
