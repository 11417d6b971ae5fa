"""What the dashboard makes of screenings, remedies and seeks, and how it lays out a grid with voltages and places."""

import numpy as np
import pytest

from dashboard.diagram import draw_grid
from swingwatch.grid.events import Fault
from swingwatch.messages.alarms import Alarm
from swingwatch.messages.feed import Change, Run
from swingwatch.messages.modes import ModelMode, Modes
from swingwatch.messages.remedy import Remedy
from swingwatch.messages.screening import Contingency, Screening
from swingwatch.messages.verdicts import Applied, Assessment, Observed

HOLDS = Contingency(fault_bus=7, from_bus=5, to_bus=7, circuit="1", stable=True, cct=0.168, islands=1)


def applied(t, run=""):
    return Applied(t=t, run=run, id=f"at {t}", events=[Fault(t=t, bus=7)], origin="inferred", description=f"at {t}")


def test_a_grid_is_called_secure_only_by_a_whole_screening_that_no_change_has_outdated(desk):
    def title(*messages):
        desk.hear(*messages)
        return desk.update().headline["title"]

    whole = Screening(t=1, clearing=0.1, tried=18, contingencies=[HOLDS])
    desk.observe(1)
    assert (
        title(Assessment(t=1, trigger="start", type="I"), whole.model_copy(update={"complete": False}))
        == "Type I: stable"
    )
    assert (title(whole), desk.update().headline["figure"]) == ("Type I: at rest and secure", ("Least margin", "68 ms"))
    assert title(applied(2)) == "Type I: stable" and desk.update().parts["screening"]["outdated"]


def test_the_vital_signs_leave_out_a_tripped_machine(desk):
    desk.hear(Observed(t=1, angles=[5, 35, None], speeds=[-0.1, -0.1, None], voltages=[1] * 9))
    desk.hear(Modes(t=1, modes=[], model_modes=[ModelMode(frequency_hz=1.38, damping_ratio=0.021, machines=[])]))
    # H is 23.64 s and 6.4 s, on 100 MVA.
    assert [value for _, value, _ in desk.update().vitals] == ["59.90 Hz", "3.0 GW·s", "2.1%", "30°"]


def test_the_band_gives_the_remedy_until_its_time_has_passed(desk):
    desk.hear(Assessment(t=1, trigger="event", type="IV", loss_of_sync_t=2, parting=["2:1"]))
    desk.hear(Remedy(t=1, state="advised", trip=["2:1"], mw=163, by=1.5))
    for t, shown in ((1.4, True), (1.6, False)):
        desk.observe(t)
        assert ("tripping G2 (163 MW)" in desk.update().headline["detail"]) == shown


def test_the_remedy_stays_with_its_own_alarm_after_its_time_and_after_the_alarm_has_returned(desk):
    def loss(t, state):
        facts = {"cause": "loss_of_sync", "priority": "critical", "type": "IV", "message": ""}
        return Alarm(t=t + 3, raised_t=t, id=str(t), state=state, **facts)

    desk.hear(loss(1, "returned"), Remedy(t=0.98, state="advised", by=1.3, message="Tripping G2"))
    desk.hear(Remedy(t=1.4, state="none", message="No tripping"), loss(60, "unacknowledged"), loss(120, "returned"))
    desk.hear(Remedy(t=60, state="advised", by=61, message="Tripping G3"), Remedy(t=60.5, state="withdrawn"))
    assert {one["id"]: one["remedy"] for one in desk.update().parts["alarms"]} == {
        "1": {"message": "Tripping G2", "by": 1.3, "withdrawn": False},
        "60": {"message": "Tripping G3", "by": 61, "withdrawn": True},
        "120": None,
    }


def test_a_stream_that_starts_part_way_lists_the_events_before_it(desk):
    desk.hear(Run(t=60, run="a", history=[Change(t=50, id="before", events=[Fault(t=50, bus=5)])]), applied(61, "a"))
    desk.observe(61, run="a")
    assert [event["t"] for event in desk.update().parts["events"]] == [50, 61]


def test_parallel_circuits_are_drawn_apart_whichever_way_they_are_listed(desk):
    first = desk.grid.branches[0]
    twin = first.model_copy(update={"from_bus": first.to_bus, "to_bus": first.from_bus, "circuit": "2"})
    drawn = draw_grid(desk.grid.model_copy(update={"branches": (*desk.grid.branches, twin)}))["branches"]
    # Each is to the same side of its own direction, and so to opposite sides on the screen.
    assert abs(drawn[0]["offset"] + drawn[-1]["offset"]) == 1
    assert not any(branch["offset"] for branch in drawn[1:-1])


def test_a_grid_with_coordinates_is_drawn_as_a_map_with_its_voltage_levels_apart(desk):
    """Buses 1 to 3 have none, and stand by the buses that they are joined to."""
    places = {4: (60, 10), 5: (61, 10), 6: (60, 12), 7: (62, 10), 8: (62, 11), 9: (62, 12)}
    given = {bus: {"latitude": north, "longitude": east, "base_kv": 230} for bus, (north, east) in places.items()}
    buses = tuple(bus.model_copy(update=given.get(bus.bus, {"base_kv": 18})) for bus in desk.grid.buses)
    drawing = draw_grid(desk.grid.model_copy(update={"buses": buses}))
    at = {bus["bus"]: complex(bus["x"], bus["y"]) for bus in drawing["buses"]}
    # A degree east is half a degree north up there.
    assert (at[8] - at[5]) / abs(at[8] - at[5]) == pytest.approx(np.exp(1j * np.arctan(2)), abs=0.02)
    assert 0 < abs(at[1] - at[4]) < abs(at[5] - at[4]) / 3
    assert drawing["levels"] == ["230 kV", "18 kV"]
    assert sorted(branch["level"] for branch in drawing["branches"]) == [0] * 6 + [1] * 3
