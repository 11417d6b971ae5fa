"""What protection does at once, unannounced, seen by untidy PMUs on a grid that departs from its files."""

import pytest

from swingwatch import load_scenario
from tests.monitor.drill import feed, scenario, watch

CRITICAL = {"loss_of_sync", "voltage_collapse"}


def played(name, seconds=1.5, **pmus):
    whole = load_scenario(name)
    short = whole.model_copy(update={"duration": whole.events[-1].t + seconds})
    return watch(whole.grid, feed(short, realistic=True, **pmus))


def detected(said, what):
    return {record.id: record for record in said.of("detected") if record.what == what}.values()


@pytest.mark.parametrize("pmu_class", ["P", "M"])
@pytest.mark.parametrize(
    ("name", "opened", "tripped"),
    [
        ("ieee39-bus-fault", {"4-14:1", "13-14:1", "14-15:1"}, set()),
        ("ieee39-double-circuit", {"4-5:1", "4-14:1"}, set()),
        ("ieee39-units", {"16-24:1"}, {"34:1", "36:1"}),
        ("two-area-split", {"7-8:1", "7-8:2"}, set()),
    ],
)
def test_all_that_opens_with_a_faults_clearing_is_named(name, opened, tripped, pmu_class):
    said = played(name, filter=pmu_class)
    topology = said.of("topology")[-1].topology
    assert (set(topology.opened), set(topology.tripped), topology.faulted) == (opened, tripped, False)
    assert not said.raised().keys() & {*CRITICAL, "model_mismatch"}
    assert ("islanding" in said.raised()) == (name == "two-area-split")


def test_a_stuck_breakers_backup_strips_the_bus():
    topology = played("ieee39-stuck-breaker", coverage=1).of("topology")[-1].topology
    assert (set(topology.opened), topology.faulted) == ({"16-17:1", "17-18:1", "17-27:1"}, False)


def test_inverter_plants_that_trip_in_a_fault_are_a_loss_of_generation():
    assert sum(record.mw or 0 for record in detected(played("ieee39-inverters"), "generation_loss")) == pytest.approx(
        250 + 540, rel=0.15
    )


def test_load_shedding_reaches_the_model_as_unnamed_injections_of_the_right_size():
    buses = [3, 4, 8, 15, 16, 20, 21, 23, 24, 27]
    shed = scenario("ieee39", [{"t": 2.01, "kind": "scale_load", "bus": bus, "factor": 0.9} for bus in buses], 3)
    said = watch("ieee39", feed(shed, realistic=True))
    mw = 0.1 * sum(bus.load_mw for bus in shed.grid.buses if bus.bus in buses)
    topology = said.of("topology")[-1].topology
    assert not (topology.opened or topology.tripped)
    assert sum(row[1] for row in topology.injections) == pytest.approx(mw, rel=0.25)
    assert sum(record.mw or 0 for record in detected(said, "load_loss")) == pytest.approx(mw, rel=0.25)


def test_motors_that_the_files_lack_are_no_new_fault():
    true = load_scenario("ieee39-motors")
    events = [event if event.kind == "fault" else event.model_copy(update={"t": 2.1}) for event in true.events]
    files = true.grid.model_copy(update={"loads": (), "motors": ()})
    said = watch(files, feed(scenario(true.grid, events, 4), realistic=True))
    assert max(alarm.raised_t for alarm in said.of("alarm") if alarm.cause == "fault") < 2.2
    assert said.of("topology")[-1].topology.opened == ("6-7:1",)
    assert not said.of("topology")[-1].topology.faulted
    assert not any(record.mw for record in detected(said, "load_loss"))


def test_a_frequency_violation_is_alarmed_before_it_comes_and_the_forecast_gives_the_nadir():
    said = played("two-area-shedding", 2)
    left_band = next(one.t for one in said.of("measured") if one.frequency_hz < 59.5)
    assert said.raised()["frequency"] < left_band - 0.5
    forecast = next(one for one in said.of("forecast") if one.trigger == "event")
    assert forecast.lowest_hz < 59.5
