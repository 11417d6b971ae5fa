"""Events that nobody announces, and announcements that come late or wrong."""

import pytest

from swingwatch.grid.topology import Topology
from swingwatch.messages.feed import Change
from tests.monitor.drill import after, fault, feed, grid, scaled, scenario, trip, truth, watch

REAL = {"announce": False, "rate": 30, "filter": "P", "ratio_error": 0.01, "phase_error": 0.5}
CLEARED = scenario("ieee9", fault(7, 0.1, 8, x=0.02), 2)


def announcement(events, name="late"):
    return Change(t=events[0]["t"], id=name, events=events)


@pytest.mark.parametrize(
    ("events", "words"),
    [
        ([trip(16, 17)], "Branch 16-17 opened"),
        ([{"t": 1, "kind": "trip_machine", "bus": 32}], "Machine 32:1 tripped"),
        ([{"t": 1, "kind": "scale_load", "bus": 20, "factor": 0.5}], "Load at bus 20 at 5"),
    ],
)
def test_each_kind_of_event_is_named_with_its_confidence_and_runners_up(events, words):
    (found,) = watch("ieee39", feed(scenario("ieee39", events, 1.3), announce=False)).of("applied")
    assert found.origin == "inferred"
    assert found.description.startswith(words[:-1] if "Load" in words else words)
    assert found.t == pytest.approx(1, abs=1 / 60)
    assert found.runners_up
    assert found.confidence > max(other.confidence for other in found.runners_up)


@pytest.mark.parametrize("seconds", [0.05, 0.12])
def test_a_fault_its_impedance_and_the_opened_line_are_found_through_real_pmus(seconds):
    said = watch(scaled("ieee9", {"h": 0.92}), feed(scenario("ieee9", fault(7, seconds, 8, x=0.02), 1.6), **REAL))
    struck, cleared = said.of("applied")
    assert struck.events[0].bus == 7
    assert struck.events[0].x == pytest.approx(0.02, abs=0.01)
    assert cleared.description == "Fault at bus 7 cleared; branch 7-8 opened"
    assert (struck.t, cleared.t) == pytest.approx((1, 1 + seconds), abs=0.012)


@pytest.mark.parametrize("share", [0.9, 1.1])
def test_the_line_that_cleared_a_fault_is_found_with_wrong_reactances(share):
    whole, played = grid("two-area"), scenario("two-area", fault(9, 0.44, 8, x=0.007), 1.7)
    machines = []
    for machine in whole.machines:
        rotor, *controllers = machine.models
        values = list(rotor.values)
        values[6:12] = [value * share for value in values[6:12]]  # GENROU's reactances
        models = (rotor.model_copy(update={"values": tuple(values)}), *controllers)
        machines.append(machine.model_copy(update={"xd_prime": machine.xd_prime * share, "models": models}))
    said = watch(whole.model_copy(update={"machines": tuple(machines)}), feed(played, **REAL))
    assert truth(played, [0, 10]).loss_t is not None
    assert said.of("applied")[-1].description.startswith("Fault at bus 9 cleared; branch 8-9")
    assert "loss_of_sync" in said.raised()


def test_a_late_announcement_confirms_the_inference_and_is_not_applied_twice():
    events = fault(7, 0.1, 8, x=0.02)
    late = [announcement(events[:1], "struck"), announcement(events[1:], "cleared")]
    said = watch("ieee9", after(feed(CLEARED, announce=False), 1.8, late * 2))
    assert [a.origin for a in said.of("applied")] == ["inferred", "inferred", "confirmed", "confirmed"]
    assert len({a.id for a in said.of("applied")}) == 2
    assert said.types() == ["I", "IV", "III"]
    assert len({a.id for a in said.of("alarm") if a.cause == "fault"}) == 1


def test_an_announcement_that_moves_the_fault_corrects_it_and_does_not_bring_it_back():
    said = watch("ieee9", after(feed(CLEARED, announce=False), 1.8, [announcement(fault(8, 0.1)[:1])]))
    assert said.of("applied")[-1].origin == "corrected"
    assert said.of("topology")[-1].topology == Topology(opened=("7-8:1",))
    assert "loss_of_sync" not in said.raised()


def test_a_breaker_s_announcement_is_completed_with_the_clearing():
    said = watch("ieee9", after(feed(CLEARED, announce=False), 1.09, [announcement([trip(7, 8, 1.1)])]))
    assert said.of("topology")[-1].topology == Topology(opened=("7-8:1",))
    assert "loss_of_sync" not in said.raised()


def test_a_fault_announced_as_bolted_is_refitted_to_what_the_pmus_show():
    played = scenario("ieee9", fault(7, 0.4, x=0.1), 1.35 + 0.1)
    said = watch("ieee9", after(feed(played, announce=False), 0.99, [announcement(fault(7, 1)[:1])]))
    assert truth(played, [0, 10]).loss_t is None
    assert said.of("applied")[1].events[-1].x == pytest.approx(0.1, abs=0.01)
    assert "loss_of_sync" not in said.raised()


@pytest.mark.parametrize(("start", "end"), [(0.8, 1.04), (1.06, 1.3), (0.95, 1.25)])
def test_frames_lost_over_unannounced_events_leave_no_fault_on_and_no_false_alarm(start, end):
    played = scenario("ieee9", fault(7, 0.1, 8), 3.8)
    said = watch("ieee9", [m for m in feed(played, announce=False, rate=30) if not start < m.t < end])
    assert not said.of("topology")[-1].topology.faults
    assert said.types()[-1] == ("unknown" if start < 1 and end > 1.1 else "III")
    assert "loss_of_sync" not in said.raised()


def test_inference_can_be_turned_off():
    assert not watch(grid("ieee9"), feed(CLEARED, announce=False), infer_events=False).of("applied")


def test_a_faint_fault_that_passes_for_a_reactor_is_known_by_its_clearing():
    events = [{"t": 1.51, "kind": "fault", "bus": 26, "toward": 27, "position": 0.35, "x": 0.2}, trip(26, 27, 1.59)]
    pmus = {"announce": False, "rate": 30, "noise": 1e-3, "buses": range(30, 40)}
    said = watch("ieee39", feed(scenario("ieee39", events, 2), **pmus))
    assert [each.events[0].kind for each in said.of("applied")] == ["switch_shunt", "fault", "trip_branch"]
    assert said.raised()["fault"] < 1.7 and said.of("topology")[-1].topology == Topology(opened=["26-27:1"])
