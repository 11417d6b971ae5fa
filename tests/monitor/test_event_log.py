"""The order and the bounds of the changes that the monitor holds."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from monitor.topology.event_log import MAX_ENTRIES, EventLog
from swingwatch.errors import InputError
from swingwatch.grid.events import Fault, ScaleLoad, changes
from swingwatch.grid.topology import Topology
from tests.monitor.drill import fault, grid, scenario, trip

EVENTS = [*fault(7, 0.1, 8), trip(7, 8, 2, "close_branch"), *fault(5, 0.1, 4, t=3), *fault(9, 1, t=4)[:1]]


@given(st.permutations(range(6)))
def test_the_order_of_arrival_does_not_matter(order):
    event_log, known = EventLog(grid("ieee9"), Topology()), changes(scenario("ieee9", EVENTS, 5).events)
    for k in order:
        event_log, _ = event_log.announced(str(k), *known[k])
    assert event_log.at(1.5) == Topology(opened=("7-8:1",))
    assert event_log.at(5) == Topology(faults=((9, 0, 1e-4),), opened=("4-5:1",))


def test_a_flood_of_changes_from_the_future_does_not_shut_out_one_of_now():
    event_log = EventLog(grid("ieee9"), Topology())
    for k in range(MAX_ENTRIES):
        event_log, _ = event_log.announced(str(k), 1e6 + k, (ScaleLoad(t=1e6 + k, bus=5, factor=1),))
    with pytest.raises(InputError, match="already waiting"):
        event_log.announced("more", 2e6, (ScaleLoad(t=2e6, bus=5, factor=1),))
    event_log, _ = event_log.announced("now", 1, (Fault(t=1, bus=7),))
    assert (event_log.at(1).faults, len(event_log.entries)) == (((7, 0, 0),), MAX_ENTRIES)
