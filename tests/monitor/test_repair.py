"""No mistake is permanent: wrong announcements, stale files and miswired PMUs."""

import pytest

from monitor.engine import Engine
from monitor.replay import inline
from monitor.settings import EngineSettings, TrackingSettings
from monitor.storage.journal import Journal
from swingwatch.grid.topology import Topology
from swingwatch.loading.lookup import load_grid
from swingwatch.messages.feed import Change
from tests.monitor.drill import Said, after, fault, feed, grid, scaled, scenario, trip, truth, watch

WRONG = Change(t=1, id="wrong", events=[{"t": 1, "kind": "trip_machine", "bus": 2}])


@pytest.mark.parametrize("heard_at", [0.99, 3])
def test_a_trip_that_was_announced_and_never_happened_is_taken_back(heard_at):
    played = scenario("ieee9", fault(7, 0.25, 8, t=21), 22.5)
    said = watch("ieee9", after(feed(played, rate=20), heard_at, [WRONG]))
    assert [a.type for a in said.of("assessment") if a.t < 21][-1] == "I"
    assert [t.topology for t in said.of("topology") if t.t < 21][-1] == Topology()
    assert 21 < said.raised()["loss_of_sync"] < truth(played, [0, 22.5]).loss_t


@pytest.mark.parametrize("currents", [True, False])
def test_a_line_that_the_files_have_closed_is_found_open_at_rest(currents):
    whole = grid("ieee39")
    branches = tuple(b.model_copy(update={"in_service": b.name != "15-16:1"}) for b in whole.branches)
    played = scenario(whole.model_copy(update={"branches": branches}), duration=1.2)
    said = watch(whole, feed(played, rate=30, buses=tuple(range(2, 30, 2)), currents=currents))
    assert said.of("topology")[-1].topology == Topology(opened=("15-16:1",))
    assert [(a.origin, a.description) for a in said.of("applied")] == [("inferred", "Branch 15-16 opened")]
    assert (said.types()[-1], said.of("alarm")) == ("I", [])


@pytest.mark.parametrize("current_flows", [False, True])
def test_a_fit_to_the_voltages_alone_opens_no_line_whose_meter_shows_current(monkeypatch, current_flows):
    whole, pmus = grid("ieee39"), {"rate": 30, "buses": tuple(range(2, 30, 2)), "currents": True}
    monkeypatch.setattr("monitor.estimation.static.repair.MOST_FITTED", len(pmus["buses"]))
    branches = tuple(b.model_copy(update={"in_service": b.name != "15-16:1"}) for b in whole.branches)
    frames = feed(scenario(whole.model_copy(update={"branches": branches}), duration=1.2), **pmus)
    if current_flows:
        closed = feed(scenario(whole, duration=1.2), **pmus)[0]
        frames = [each.model_copy(update=closed.model_dump(include={"branches", "im", "ia"})) for each in frames]
    assert ("15-16:1" in watch(whole, frames).of("topology")[-1].topology.opened) != current_flows


def test_an_open_line_is_found_where_no_dispatch_settles_without_it(shared):
    npcc = load_grid(shared / "files/psse/npcc.raw", shared / "reference/models/npcc.dyr")
    branches = tuple(b.model_copy(update={"in_service": b.name != "130-131:1"}) for b in npcc.branches)
    played = scenario(npcc.model_copy(update={"branches": branches}), duration=0.8)
    said = watch(npcc, feed(played, rate=30, buses=range(3, 141, 3), currents=True, noise=3e-4))
    assert (said.of("topology")[-1].topology, said.of("alarm")) == (Topology(opened=("130-131:1",)), [])


@pytest.mark.parametrize(("case", "one", "other"), [("ieee9", 1, 2), ("ieee9", 2, 3), ("ieee39", 30, 38)])
def test_two_swapped_pmus_are_named(case, one, other):
    swap = {one: other, other: one}
    frames = feed(scenario(case, duration=1.5), rate=30)
    said = watch(case, [m.model_copy(update={"buses": tuple(swap.get(b, b) for b in m.buses)}) for m in frames])
    assert said.raised().keys() == {"model_mismatch"}
    assert f"the PMUs at buses {one} and {other} seem swapped" in said.of("alarm")[-1].message


@pytest.mark.parametrize(("case", "events"), [("ieee9", fault(7, 0.06)), ("two-area", fault(8, 0.1, x=0.004))])
def test_halved_inertias_are_named_after_a_swing(case, events):
    said = watch(scaled(case, {"h": 0.5}), feed(scenario(case, events, 5), rate=30))
    (alarm, *_) = (a for a in said.of("alarm") if a.cause == "model_mismatch")
    assert "inertia" in alarm.message and "far larger than its data say" in alarm.message
    assert "loss_of_sync" not in said.raised()


@pytest.mark.parametrize("announced", [[], [trip(5, 6, 1.1)]])
def test_no_load_loss_is_invented_where_a_line_cleared_a_fault(shared, announced):
    npcc = load_grid(shared / "files/psse/npcc.raw", shared / "reference/models/npcc.dyr")
    frames = feed(scenario(npcc, fault(6, 0.1, 5), 2.2), rate=30, announce=False)
    said = watch(npcc, after(frames, 1.09, [Change(t=1.1, id="breaker", events=announced)] if announced else []))
    assert not [e for a in said.of("applied") for e in a.events if e.kind in ("scale_load", "switch_shunt")]
    assert said.of("topology")[-1].topology == Topology(opened=("5-6:1",))


def played_by(engine, messages):
    return Said([said for message in messages for said in inline(engine, engine.handle(message))])


def test_a_correction_is_journalled_and_outlives_a_restart(tmp_path):
    frames = feed(scenario("ieee9", fault(7, 0.25, 8, t=6), 7.5), rate=20)
    journal = Journal(tmp_path / "alarms.db")
    said = played_by(
        Engine(grid("ieee9"), EngineSettings(), journal), after([m for m in frames if m.t < 4], 0.99, [WRONG])
    )
    journal.close()
    assert said.of("applied")[-1].origin in ("withdrawn", "corrected", "inferred")
    journal = Journal(tmp_path / "alarms.db")
    engine = Engine(None, EngineSettings(), journal)
    list(inline(engine, engine.start()))
    said = played_by(engine, [m for m in frames if m.t > 4.5])
    journal.close()
    assert all(None not in observed.angles for observed in said.of("observed"))
    assert 6 < said.raised()["loss_of_sync"] < 6.4


def test_a_snapshot_undoes_a_wrong_announcement_with_inference_off():
    engine = Engine(grid("ieee9"), EngineSettings(tracking=TrackingSettings(infer_events=False)))
    frames = feed(scenario("ieee9", duration=6), rate=20)
    before = played_by(engine, after([m for m in frames if m.t < 3], 0.99, [WRONG]))
    list(inline(engine, engine.rebase(grid("ieee9"))))
    said = played_by(engine, [m for m in frames if m.t >= 3])
    assert before.of("topology")[-1].topology == Topology(tripped=("2:1",))
    assert (said.of("topology")[-1].topology, said.types()[-1]) == (Topology(), "I")
