"""The monitor on large grids, where the filter works area by area and an alarm cannot wait for every trial."""

import numpy as np
import pytest

from benchmarks.large_feed import measured_buses
from monitor.engine import Engine
from monitor.estimation import areas, budget, model
from monitor.estimation.channels import Readings
from monitor.estimation.dynamic.centring import centring
from monitor.estimation.dynamic.plants import read_plants
from monitor.estimation.dynamic.rotor_filter import RotorFilter
from monitor.replay import inline
from monitor.settings import EngineSettings
from swingwatch.grid.topology import Topology
from swingwatch.loading.lookup import load_grid
from tests.monitor.drill import Said, fault, feed, grid, scaled, scenario, trip, truth, watch


@pytest.fixture(scope="module")
def texas(shared):
    return model.Model(load_grid(shared / "files/psse/texas2k.raw", shared / "files/psse/texas2k.dyr"), Topology())


def test_the_filter_does_not_excite_the_stabilisers_of_a_grid_at_rest(texas):
    every, random = texas.channels, np.random.default_rng(0)
    measured = np.isin([bus.bus for bus in texas.grid.buses], measured_buses(texas.grid))
    channels = np.flatnonzero(measured[every.bus[: every.flows.stop]])
    noise = np.where(np.arange(every.count) < every.voltages.stop, 1e-4, 4e-4) * texas.scale
    rotors = RotorFilter(texas, model.Calibration(0 * texas.rest, noise, np.ones(every.count, bool)))
    estimate, network, fastest = rotors.at_rest(0), texas.network(Topology()), 0
    for t in np.arange(1, 420) / 30:
        readings = Readings(
            t, channels, texas.rest[channels] + 1e-4 * random.standard_normal((len(channels), 2)) @ (1, 1j)
        )
        estimate = rotors.compare(rotors.predict(estimate, network, t), network, readings).correct(True)
        fastest = max(fastest, np.ptp(estimate.state.speed) * (t > 1))
    assert fastest < 0.02  # rad/s


def test_the_filter_does_not_excite_the_inverter_plants_of_a_grid_at_rest(texas):
    rotors, network, random = (
        RotorFilter(texas, texas.uncalibrated()),
        texas.network(Topology()),
        np.random.default_rng(0),
    )
    buses = np.flatnonzero(np.isin([bus.bus for bus in texas.grid.buses], measured_buses(texas.grid)))
    estimate, largest = rotors.at_rest(0), 0
    for t in np.arange(1, 120) / 30:
        readings = Readings(t, buses, texas.rest[buses] + 1e-4 * random.standard_normal((600, 2)) @ (1, 1j))
        innovation = rotors.compare(rotors.predict(estimate, network, t), network, readings)
        estimate, largest = innovation.correct(True), max(largest, innovation.size)
    assert largest < 1e-3


def test_a_verdict_does_not_wait_for_the_forecast_of_a_swing_that_dies(large):
    engine = Engine(grid("two-area"), EngineSettings())
    for message in feed(scenario("two-area", fault(8, 0.05), 1.1)):
        output = list(engine.handle(message))
        if message.kind == "event" and message.t > 1:
            break
        list(inline(engine, output))
    _, analysis = (item for item in output if getattr(item, "key", "") == "event")
    verdict, *later = engine.finish(analysis.run())
    assert (verdict.kind, verdict.faulted) == ("assessment", False)
    assert not [item for item in later if getattr(item, "kind", "") == "forecast"]
    forecasts = Said(list(inline(engine, later))).of("forecast")
    assert [(f.trigger, round(f.step * (len(f.angles[0]) - 1))) for f in forecasts] == [("event", 10), ("latest", 10)]


@pytest.fixture
def large(monkeypatch):
    monkeypatch.setattr(budget, "ALLOWANCE", 0)
    monkeypatch.setattr(areas, "WHOLE", 2)
    monkeypatch.setattr(areas, "MOST_ROTORS", 4)


def test_a_plain_fault_is_raised_before_its_place_is_sought_and_its_line_is_then_named(large):
    events = [{"t": 1.004, "kind": "fault", "bus": 16, "toward": 17, "position": 0.2, "x": 0.005}, trip(16, 17, 1.104)]
    said = watch("ieee39", feed(scenario("ieee39", events, 1.5), announce=False, buses=range(1, 40), currents=True))
    first, placed, *_, last = (alarm for alarm in said.of("alarm") if alarm.cause == "fault")
    assert (first.message, first.t) == ("Fault near bus 16", pytest.approx(1.04, abs=0.02))
    assert ("16-17" in placed.message, placed.id, last.state) == (True, first.id, "returned")
    assert said.of("topology")[-1].topology == Topology(opened=["16-17:1"])


@pytest.mark.parametrize("left", [0.01, 0.6])
def test_one_low_voltage_is_no_fault(large, left):
    frames = feed(scenario("ieee39", (), 1.5), buses=range(1, 40))
    failed = [f.model_copy(update={"vm": (*f.vm[:15], left, *f.vm[16:])}) if f.t > 1 else f for f in frames]
    assert "fault" not in watch("ieee39", failed).raised()


def test_the_sag_after_a_large_machines_trip_is_no_fault(large):
    played = scenario("two-area", [{"t": 1.0, "kind": "trip_machine", "bus": 4}], 1.3)
    frames = feed(played, announce=False, buses=range(1, 12))
    assert np.sort(np.subtract(frames[0].vm, frames[63].vm))[-3] > 0.15
    assert "fault" not in watch("two-area", frames).raised()


def test_area_by_area_the_swing_is_followed_and_wrong_inertias_are_learnt(large):
    played = scenario("ieee39", fault(16, 0.1), 4)
    said = watch(scaled("ieee39", machines={"h": 1.7}), feed(played, rate=30, buses=range(1, 40), currents=True))
    assert said.error(played, start=1.5) < 0.5
    [mismatch] = (alarm for alarm in said.of("alarm") if alarm.cause == "model_mismatch")
    assert "far smaller than its data say" in mismatch.message


def test_areas_part_a_grid_at_its_weak_ties(monkeypatch):
    monkeypatch.setattr(areas, "WHOLE", 20)
    monkeypatch.setattr(areas, "MOST_ROTORS", 12)
    random = np.random.default_rng(0)
    region = random.permutation(np.repeat(range(4), (12, 9, 11, 10)))
    apart = np.abs(region[:, None] - region)
    found = areas.areas(random.uniform(0.5, 1, apart.shape) * 0.02**apart)
    assert sorted(map(list, found)) == sorted(list(np.flatnonzero(region == label)) for label in range(4))


def test_a_thinned_stream_is_followed_through_a_swing(large):
    played = scenario(scaled("ieee39", machines={"h": 1.1}), fault(16, 0.06), 12)
    thinned = [m for m in feed(played) if m.t < 1.5 or round(m.t * 60) % 12 == 0]
    said = watch("ieee39", thinned)
    assert said.error(played, 1.5) < 2
    assert not {"model_mismatch", "loss_of_sync"} & said.raised().keys()


def test_the_plants_own_voltages_are_read_whichever_readings_are_missing():
    known = model.Model(grid("ieee39"), Topology())
    network, channels = known.network(Topology()), np.arange(known.channels.machines.start)
    emf = known.system.emf(known.system.rest) * np.exp(1j * np.linspace(-1, 1, 10))
    values = known.channels.values(network, network.voltages(emf), emf)
    # Without the PMUs round bus 38, its machine is hardly seen.
    far = channels[~np.isin(known.channels.bus[channels] + 1, (38, 29, 28, 26, 25, 27))]
    for heard, machines in ((channels, range(10)), (channels[channels % 7 > 0], range(10)), (far, [*range(8), 9])):
        found = read_plants(known, network, Readings(0, heard, values[heard]))
        assert set(found.machines) >= set(machines)
        assert found.emf[np.isin(found.machines, machines)] == pytest.approx(emf[machines], abs=0.03)


def test_no_second_fit_is_asked_for_while_one_is_under_way():
    engine, asked = Engine(grid("ieee9"), EngineSettings()), []
    for message in feed(scenario("ieee9", (), 4)):
        asked += [item for item in engine.handle(message) if getattr(item, "key", "") == "calibration"]
    assert len(asked) == 1


def test_across_areas_the_ensemble_draws_speeds_as_unsure_as_the_margin_takes_them(large):
    known, random = model.Model(grid("ieee39"), Topology()), np.random.default_rng(0)
    rotors, network = RotorFilter(known, known.uncalibrated()), known.network(Topology())
    estimate, buses = rotors.at_rest(0), np.arange(39)
    for t in np.arange(1, 10) / 30:
        prior = rotors.predict(estimate, network, t)
        estimate = rotors.compare(prior, network, Readings(t, buses, known.rest[buses])).correct(False)
    rows = np.eye(10) - 0.1
    assert len(known.areas) > 2
    assert (rotors.draws(estimate, random, 20_000)[1] @ rows).std(axis=0) == pytest.approx(
        rotors.speed_noise(estimate, rows), rel=0.03
    )


def test_a_wild_current_is_left_out_of_a_large_grids_frame(large):
    frames = feed(scenario("ieee39", (), 2), rate=30, buses=range(1, 40), currents=True)
    wild = [f.model_copy(update={"im": (f.im[0] + 3, *f.im[1:])}) if 1.5 < f.t < 1.65 else f for f in frames]
    said = watch("ieee39", wild)
    assert (said.types(), said.of("alarm"), said.of("applied")) == (["I"], [], [])


def test_each_machines_slip_is_as_unsure_as_its_own_row_makes_it_in_a_grid_that_has_split(large):
    known = model.Model(grid("ieee39"), Topology())
    rotors = RotorFilter(known, known.uncalibrated())
    split = known.network(Topology(opened=("16-19:1",), tripped=("30:1",)))
    estimate = rotors.predict(rotors.at_rest(0), known.network(Topology()), 0.2)
    about = centring(known.system, split)
    rows, weights = about(np.eye(10)).T, known.system.inertia * (split.island == split.island[3])
    assert rows[3] == pytest.approx(np.eye(10)[3] - weights / weights.sum())
    assert about.transposed(np.arange(10.0)) == pytest.approx(np.arange(10) @ rows)
    assert rotors.slip_noise(estimate, about) == pytest.approx(rotors.speed_noise(estimate, rows))


def test_a_very_large_grid_is_followed_on_fewer_frames_and_its_loss_is_foreseen(large, monkeypatch):
    monkeypatch.setattr(budget, "VERY_LARGE", 0)
    pmus = {"rate": 30, "announce": False, "buses": range(1, 40), "currents": True}
    holds = scenario("ieee39", fault(16, 0.08), 6)
    said = watch("ieee39", feed(holds, **pmus))
    assert len(said.of("observed")) < 80
    assert said.error(holds, 1.5) < 1
    assert said.raised().keys() <= {"fault", "large_swing", "disturbance", "voltage"}
    lost = watch("ieee39", feed(scenario("ieee39", fault(16, 0.3), 2), **pmus))
    assert next(alarm.t for alarm in lost.of("alarm") if alarm.cause == "loss_of_sync") < 1.4


@pytest.mark.parametrize(("buses", "alarmed"), [(range(1, 10), True), ((1, 2, 4, 5, 6, 7), False)])
def test_a_unit_too_small_to_be_seen_raises_its_loss_only_if_its_own_bus_has_a_pmu(buses, alarmed):
    nine = grid("ieee9")
    small = nine.machines[2].model_copy(update={"id": "2", "p_mw": 1.0, "h": 0.01, "xd_prime": 25.0, "d": 0.0})
    played = scenario(nine.model_copy(update={"machines": (*nine.machines, small)}), fault(9, 0.12), 2)
    assert truth(played, [2]).loss_t is not None
    said = watch(played.grid, feed(played, buses=buses))
    assert {alarm.machines for alarm in said.of("alarm") if alarm.cause == "loss_of_sync"} == (
        {("3:2",)} if alarmed else set()
    )
