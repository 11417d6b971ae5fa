"""An operator's correction states what is, and holds unless the PMUs contradict it."""

import pytest

from swingwatch.messages.alarms import Command
from tests.monitor.drill import after, feed, grid, scenario, trip, watch


def without(case, *names):
    branches = tuple(b.model_copy(update={"in_service": b.name not in names}) for b in grid(case).branches)
    return grid(case).model_copy(update={"branches": branches})


def corrected(files, true, events, **pmus):
    command = Command(id="c", action="correct", operator="desk 2", events=events)
    return watch(files, after(feed(scenario(true, duration=9), rate=30, **pmus), 3, [command]))


def test_a_true_correction_that_the_pmus_could_not_have_found_holds():
    said = corrected(
        "ieee39", without("ieee39", "17-18:1"), [trip(17, 18)], realistic=True, currents=False, coverage=0.1
    )
    assert [one.origin for one in said.of("applied") if one.t > 2.9] == ["announced"]
    assert (said.of("topology")[-1].topology.opened, said.types()[-1], said.raised()) == (("17-18:1",), "I", {})


def test_two_parallel_circuits_are_swapped_by_one_correction():
    events = [trip(7, 8, kind="close_branch"), trip(7, 8) | {"circuit": "2"}]
    said = corrected(without("two-area", "7-8:1"), without("two-area", "7-8:2"), events, buses="all")
    topology = said.of("topology")[-1].topology
    assert (topology.closed, topology.opened, len(said.of("applied"))) == (("7-8:1",), ("7-8:2",), 1)


@pytest.mark.parametrize(
    ("currents", "reason"), [(True, "MVA on branch 5-7"), (False, "far better with branch 5-7 closed")]
)
def test_a_false_correction_is_withdrawn_with_the_reason(currents, reason):
    said = corrected("ieee9", grid("ieee9"), [trip(5, 7)], buses="all", currents=currents)
    (withdrawn,) = (one for one in said.of("applied") if one.origin == "withdrawn")
    assert (withdrawn.operator, withdrawn.t) == ("desk 2", pytest.approx(3, abs=0.05))
    assert reason in withdrawn.description.replace("7-5", "5-7")
    assert said.of("topology")[-1].topology.opened == ()
    assert "loss_of_sync" not in said.raised()
