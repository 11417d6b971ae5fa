"""Situations that are easily mistaken for others."""

from pathlib import Path

import pytest

from monitor.replay import replay
from swingwatch import load_scenario
from swingwatch.feeds.source import open_source
from tests.monitor.drill import Said, feed, watch

DATA = Path(__file__).with_name("data")


def test_a_machine_that_is_cut_off_is_an_island_and_no_loss_of_synchronism():
    played = load_scenario(DATA / "radial.toml")
    raised = watch(played.grid, feed(played, rate=30)).raised().keys()
    assert raised - {"fault", "large_swing", "disturbance"} == {"islanding", "frequency"}


def test_a_unit_that_starts_runs_at_its_measured_power_and_its_loss_is_foreseen():
    said = Said(list(replay(open_source(DATA / "unit-started.csv.gz", case="ieee39").messages())))
    assert next(one.t for one in said.of("topology") if one.t > 1 and not one.topology.tripped) < 25
    assert 60 < said.raised()["loss_of_sync"] <= 60.8
    assert min(said.raised().values()) > 60


def test_two_units_of_one_station_are_a_loss_of_generation_and_no_load(shared):
    whole = load_scenario(shared / "faults/two-units-read-as-load/two_units.toml")
    events = tuple(event.model_copy(update={"t": 3.0}) for event in whole.events)
    played = whole.model_copy(update={"events": events, "duration": 9})
    said = watch(played.grid, feed(played, realistic=True, rate=25))
    topology = said.of("topology")[-1].topology
    assert ([name.partition(":")[0] for name in topology.tripped], topology.load_factors) == (["3359"] * 2, ())
    assert [one.mw for one in said.of("detected") if one.what == "generation_loss"][-1] == pytest.approx(1398, rel=0.1)
    assert "model_mismatch" not in said.raised()
