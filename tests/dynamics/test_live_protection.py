"""The monitor follows a grid that has motors or relays, and says beforehand what they will do."""

import pytest

from swingwatch.loading.lookup import load_scenario
from tests.monitor.drill import feed, watch


def watched(name, **pmus):
    scenario = load_scenario(name).model_copy(update={"duration": 4})
    return scenario, watch(scenario.grid, feed(scenario, **pmus))


def test_load_shedding_is_foreseen_before_it_acts_and_not_again_afterwards():
    scenario, said = watched("two-area-shedding")
    shed = {change.events[0].bus: change.t for change in feed(scenario) if change.kind != "frame" and change.t > 2}
    first, *_, last = (assessment for assessment in said.of("assessment") if assessment.t >= 2)
    assert first.t < 2.1 < min(shed.values())
    assert {one.events[0].bus: one.t for one in first.operated} == pytest.approx(shed, abs=0.03)
    assert last.t > max(shed.values())
    assert not [one for one in last.operated if one.relay.startswith("Stage 1")]


@pytest.mark.parametrize("pmus", [{}, {"announce": False, "buses": "substations", "currents": True}])
def test_motors_that_stall_are_named_and_the_rotors_are_still_followed(pmus):
    scenario, said = watched("ieee39-motors", **pmus)
    assert said.of("assessment")[-1].stalled == (7,)
    assert said.error(scenario, 2.5) < 3
    assert "loss_of_sync" not in said.raised()


def test_the_power_of_inverter_plants_that_trip_unannounced_is_accounted_for_beside_motors():
    scenario = load_scenario("ieee39-inverters")
    grid = scenario.grid.model_copy(update={"loads": load_scenario("ieee39-motors").grid.loads})
    scenario = scenario.model_copy(update={"grid": grid, "duration": 4})
    said = watch(grid, feed(scenario, announce=False, buses="all", currents=True))
    topology = said.of("topology")[-1].topology
    named = sum(plant.p_mw for plant in grid.inverters if plant.name in topology.tripped)
    assert named - sum(mw for _, mw, _ in topology.injections) == pytest.approx(250 + 540, rel=0.1)
