"""A new operating point from a state estimator."""

import pytest

from monitor.engine import Engine
from monitor.replay import inline
from monitor.settings import EngineSettings
from swingwatch.errors import InputError
from swingwatch.grid.topology import Topology
from tests.monitor.drill import Said, feed, grid, scenario


def test_what_a_snapshot_leaves_out_is_off_line():
    whole = grid("ieee14")
    buses = tuple(bus.model_copy(update={"kind": "pq"}) if bus.bus == 3 else bus for bus in whole.buses)
    machines = tuple(machine for machine in whole.machines if machine.bus != 3)
    now = whole.model_copy(update={"buses": buses, "machines": machines, "branches": whole.branches[:-1]})
    engine = Engine(whole, EngineSettings())
    calls = [engine.start(), engine.rebase(now), *map(engine.handle, feed(scenario(now, duration=1.5), rate=20))]
    said = Said([message for call in calls for message in inline(engine, call)])
    assert said.of("topology")[-1].topology == Topology(opened=(whole.branches[-1].name,), tripped=("3:1",))
    assert len(said.of("grid")[-1].grid.machines) == len(said.of("observed")[-1].angles) == 5
    assert said.types()[-1] == "I"
    assert said.of("observed")[-1].angles[2] is None


def test_a_snapshot_of_another_grid_is_refused_by_name():
    engine = Engine(grid("ieee9"), EngineSettings())
    list(engine.start())
    with pytest.raises(InputError, match="bus 10"):
        list(engine.rebase(grid("ieee14")))
