from typing import get_args

import pytest

from swingwatch.grid.events import Fault, ScaleLoad
from swingwatch.grid.operation import Operation
from swingwatch.grid.topology import Topology
from swingwatch.messages.alarms import Alarm, AlarmList, Cause
from swingwatch.messages.control import Playback
from swingwatch.messages.feed import Frame, Run
from swingwatch.messages.measurements import Measured
from swingwatch.messages.status import Status
from swingwatch.messages.verdicts import Applied, Assessment, GridModel, GridState


def verdict(type, **fields):
    return Assessment(t=1, trigger="event", type=type, **fields)


def alarm(id, priority="high", state="unacknowledged", cause="frequency", **fields):
    return Alarm(t=1, id=id, cause=cause, priority=priority, state=state, type="I", **{"message": id, **fields})


@pytest.mark.parametrize(
    ("now", "parting", "title"),
    [
        (1.2, ["2:1"], "Type IV: G2 loses synchronism in 0.8 s"),
        (1.5, ["2:1", "3:1"], "Type IV: G2 and G3 lose synchronism in 0.5 s"),
        (2.5, ["2:1"], "Type IV: G2 has lost synchronism"),
    ],
)
def test_the_band_counts_down_to_the_loss(desk, now, parting, title):
    desk.hear(verdict("IV", loss_of_sync_t=2, parting=parting))
    desk.observe(now)
    headline = desk.update().headline
    assert (headline["title"], headline["tone"]) == (title, "critical")


def test_a_fault_is_no_emergency_while_the_worst_opening_leaves_time_and_critical_only_when_too_late(desk):
    desk.hear(GridState(t=1, topology=Topology(faults=[(7, 0, 0)])))
    times = {"time_to_clear": 0.242, "worst_branch": "7-5:1", "worst_time_to_clear": 0.168}
    desk.hear(verdict("IV", faulted=True, loss_of_sync_t=1.5, parting=["2:1"], **times))
    desk.observe(1.1)
    headline = desk.update().headline
    assert (headline["tone"], headline["figure"]) == ("low", ("Protection has", "68 ms"))
    assert (headline["title"], desk.update().parts["types"][-1]) == ("Fault at bus 7", (1, "F"))
    assert "opening 7-5" in headline["detail"]
    desk.observe(1.2)
    assert desk.update().headline["title"] == "Fault at bus 7, not yet cleared"
    desk.hear(verdict("IV", faulted=True, loss_of_sync_t=1.5, time_to_clear=0))
    assert desk.update().headline["tone"] == "critical"


def test_unknown_gives_its_reason_and_never_looks_normal(desk):
    desk.hear(verdict("unknown", reason="every PMU is flagged"))
    headline = desk.update().headline
    assert (headline["tone"], headline["detail"]) == ("unknown", "Every PMU is flagged.")


def test_a_split_grid_does_not_look_calm_though_each_island_is_type_one(desk):
    desk.observe(1)
    desk.hear(verdict("I", islands=2), alarm("G2 is cut off", "critical", "acknowledged", "islanding"))
    update = desk.update()
    assert [update.headline[key] for key in ("tone", "title", "detail")] == ["critical", "Islanding", "G2 is cut off"]
    assert update.notices == ["2 islands"]


def test_a_low_modelled_share_is_shown_beside_the_verdict(desk):
    generated = sum(machine.p_mw for machine in desk.grid.machines)
    desk.hear(GridModel(grid=desk.grid.model_copy(update={"netted_mw": generated / 2})))
    assert desk.update().notices == ["Only 66% of generation is fully modelled"]


def test_doubts_about_the_verdict_are_shown_beside_it(desk):
    desk.hear(verdict("I", typical_machines=True), GridState(t=1, topology=Topology(), poorly_seen=["3:1"]))
    assert desk.update().notices == ["Poorly seen: G3", "Typical machine data, not this grid's own"]


@pytest.mark.parametrize(
    ("still_heard", "words"),
    [
        ([Status(service="monitor", state="ready")], "the feed is silent for 2 s"),
        ([Frame(t=0, buses=(), vm=(), va=())], "the monitor is silent for 2 s"),
        ([Frame(t=0, buses=(), vm=(), va=()), Status(service="monitor", state="ready")], "the monitor is behind"),
        ([Frame(t=0, buses=(), vm=(), va=()), Status(service="monitor", state="offline")], "the monitor is offline"),
    ],
)
def test_silence_is_stale_within_two_seconds_and_never_type_one(desk, still_heard, words):
    desk.observe(1)
    desk.hear(verdict("I"))
    desk.now = 1
    assert desk.update().headline["title"] == "Type I: stable"
    desk.now = 1.8
    desk.hear(*still_heard)
    assert desk.update().headline["title"].startswith(f"STALE: {words}")


def test_a_lost_broker_is_stale_at_once(desk):
    desk.connected = False
    assert desk.update().headline["title"] == "STALE: the broker is unreachable"


def test_a_pause_is_no_failure_unless_the_monitor_dies_in_it(desk):
    desk.hear(verdict("II"), Playback(t=1, source="player", state="paused"))
    desk.now = 30
    assert desk.update().headline["tone"] == "stale"
    desk.hear(Status(service="monitor", state="ready"))
    update = desk.update()
    assert (update.headline["badge"], update.health["held"]) == ("II", "paused")


def test_alarms_are_listed_by_priority_and_a_repeat_changes_nothing(desk):
    first, gone = alarm("critical", "critical"), alarm("gone")
    desk.hear(alarm("low", "low"), alarm("shelved", "critical", "shelved"), first, alarm("high"), gone)
    desk.hear(alarm("critical", "critical", "acknowledged", sequence=1), alarm("gone", state="normal", sequence=1))
    desk.hear(first, gone)
    listed = [(shown["id"], shown["sequence"]) for shown in desk.update().parts["alarms"]]
    assert listed == [("critical", 1), ("high", 0), ("low", 0), ("shelved", 0)]
    desk.hear(AlarmList(t=2, alarms=[alarm("missed")]))
    assert [shown["id"] for shown in desk.update().parts["alarms"]] == ["missed"]


def test_a_flood_of_stray_grids_does_not_push_out_a_live_one(desk):
    for k in range(500):
        desk.hear(verdict("I"), name=f"stray-{k}")
    desk.observe(1)
    update = desk.update(name="")
    assert (update.name, update.t, len(update.grids)) == ("g", 1, 64)


def test_a_fault_on_a_line_is_named_by_its_line(desk):
    desk.hear(GridState(t=1, topology=Topology(line_faults=[("5-7:1", 0.8, 0, 0)])), verdict("III", faulted=True))
    desk.observe(1.1)
    assert desk.update().headline["title"] == "Fault on branch 5-7"


def test_a_correction_and_a_withdrawal_take_the_place_of_what_they_revise(desk):
    def applied(id, t, origin, *buses):
        return Applied(t=t, id=id, events=[Fault(t=t, bus=bus) for bus in buses], origin=origin, description=id)

    desk.hear(applied("a", 1, "inferred", 7), applied("b", 2, "inferred", 5))
    desk.hear(applied("b", 2.1, "corrected", 4), applied("a", 3, "withdrawn"))
    shown = desk.update().parts["events"]
    assert [(one["t"], one["origin"]) for one in shown] == [(1, "withdrawn"), (2.1, "corrected")]


@pytest.mark.parametrize("type", ["I", "II", "III", "unknown"])
@pytest.mark.parametrize("unrest", [{"out_of_band": ["voltage"]}, {"moving": ["frequency"]}])
def test_the_band_never_looks_calm_while_the_measurements_are_not_even_with_no_alarm(desk, type, unrest):
    desk.observe(29)
    desk.hear(verdict(type), Measured(t=30, frequency_hz=60, rocof=0, concern="Bus 5 is at 0.76 pu", **unrest))
    update = desk.update()
    words = f"{update.headline['title']} {update.headline['detail']}"
    assert "stable" not in words and "at rest" not in words and "Bus 5 is at 0.76 pu" in words
    assert update.headline["tone"] != "normal" and not update.resting


@pytest.mark.parametrize(
    "cause",
    sorted(
        set(get_args(Cause)) - {"disturbance", "large_swing", "fault", "insecure", "data_quality", "model_mismatch"}
    ),
)
def test_an_alarm_that_is_graver_than_the_type_takes_over_the_headline(desk, cause):
    desk.observe(1)
    desk.hear(verdict("I"), alarm("the words", cause=cause))
    headline = desk.update().headline
    assert (headline["tone"], headline["detail"]) == ("high", "the words")
    assert headline["displaced"] == "Type I: synchronism holds"
    assert "stable" not in headline["title"] and "_" not in headline["title"]
    desk.hear(verdict("IV", loss_of_sync_t=2))
    assert desk.update().headline["badge"] == "IV"


@pytest.mark.parametrize(
    ("lowest", "highest", "figure"),
    [(59.42, 60.01, ("Foreseen nadir", "59.42 Hz")), (59.9, 60.7, ("Foreseen peak", "60.70 Hz")), (59.98, 60, None)],
)
def test_the_band_gives_the_foreseen_extreme_of_frequency(desk, lowest, highest, figure):
    desk.observe(1)
    desk.hear(verdict("II", lowest_hz=lowest, highest_hz=highest))
    assert desk.update().headline["figure"] == figure


def test_a_first_start_says_that_it_compiles_and_is_stale_only_if_it_then_falls_silent(desk):
    desk.hear(Status(service="monitor", state="starting"), name="new")
    desk.now = 10
    headline = desk.update(name="new").headline
    assert (headline["tone"], "compiles" in headline["detail"], "STALE" in headline["title"]) == (
        "waiting",
        True,
        False,
    )
    desk.now = 40
    assert desk.update(name="new").headline["title"].startswith("STALE: the monitor is silent for 40 s")


def test_a_monitor_that_prepares_for_a_new_grid_is_starting_but_not_for_ever(desk):
    desk.observe(1)
    desk.hear(verdict("I"), Run(t=0, run="next"))
    for desk.now, title in ((20, "Starting: the monitor"), (200, "STALE: the monitor is behind")):
        desk.beat()
        assert desk.update().headline["title"].startswith(title)


def test_a_source_that_dies_in_a_pause_is_a_silent_feed(desk):
    desk.hear(verdict("I"), Playback(t=1, source="simulator", state="paused"))
    desk.now = 30
    desk.hear(Status(service="monitor", state="ready"), Status(service="simulator", state="offline"))
    assert desk.update().headline["title"] == "STALE: the feed is silent for 30 s"


def test_a_standby_has_a_lamp_that_fails_when_it_goes(desk):
    assert "standby" not in desk.update().health["lamps"]
    for state in ("ready", "offline"):
        desk.hear(Status(service="standby", state=state))
        assert desk.update().health["lamps"]["standby"] == (state == "ready", state)


def test_another_grids_alarm_is_sent_until_it_is_acknowledged_also_after_it_has_returned(desk):
    seen = desk.update()
    for sequence, state in enumerate(["unacknowledged", "returned", "normal"]):
        desk.hear(alarm("far", "critical", state, sequence=sequence), name="other")
        seen = desk.update(seen)
        assert [(one["grid"], one["state"]) for one in seen.parts["elsewhere"]] == [("other", state)] * (sequence < 2)
    assert "elsewhere" not in desk.update(seen).parts


def test_a_correction_that_the_pmus_contradict_says_why(desk):
    fields = {"t": 1, "id": "c", "description": "fault at bus 7"}
    desk.hear(Applied(events=[Fault(t=1, bus=7)], origin="announced", operator="ann", **fields))
    desk.hear(Applied(t=2, id="c", events=[], origin="withdrawn", description="bus 7 reads 1.02 pu"))
    update = desk.update()
    assert update.notices == ["The correction by ann was withdrawn: bus 7 reads 1.02 pu"]
    assert [(one["description"], one["reason"]) for one in update.parts["events"]] == [
        ("fault at bus 7", "bus 7 reads 1.02 pu")
    ]


def test_the_protection_that_the_forecast_holds_is_shown_until_it_no_longer_does_and_not_during_a_fault(desk):
    shedding = [Operation(t=t, relay="stage 1", events=[ScaleLoad(t=t, bus=5, factor=0.9)]) for t in (2.5, 3)]
    desk.observe(1)
    desk.hear(verdict("III", operated=shedding))
    seen = desk.update()
    assert seen.notices == ["Protection will operate in 1.5 s: load at bus 5 at 90% (stage 1), and 1 more"]
    assert [one["t"] for one in seen.parts["foreseen"]] == [2.5, 3]
    for later in (verdict("IV", faulted=True, operated=shedding), verdict("II")):
        desk.hear(later)
        seen = desk.update(seen)
        assert (seen.notices, seen.parts["foreseen"]) == ([], [])
