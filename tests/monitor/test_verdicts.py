"""The type and the alarms, on streams whose truth the simulator knows."""

from math import inf

import numpy as np
import pytest

from monitor.assessment import look_ahead
from monitor.engine import Engine, Lag
from monitor.estimation import budget
from monitor.replay import inline, replay
from monitor.settings import EngineSettings
from swingwatch.grid.model import LoadMix
from swingwatch.messages.feed import Run
from tests.monitor.drill import Said, fault, feed, grid, scaled, scenario, trip, truth, watch

# A fault at bus 7 of ieee9 has a critical clearing time of 0.168 s with 7-5 opened, and 0.242 s with none.
CLEARED, LATE = scenario("ieee9", fault(7, 0.15, 5), 2), scenario("ieee9", fault(7, 0.19, 5), 2.2)


def test_a_late_clearing_alarms_at_its_instant_and_foresees_the_loss():
    said = watch("ieee9", feed(LATE))
    urgent = next(a for a in said.of("assessment") if a.t == 1.19 and a.trigger == "event")
    assert said.raised()["loss_of_sync"] == 1.19
    assert (urgent.type, set(urgent.parting), urgent.lambda_max) == ("IV", {"2:1", "3:1"}, None)
    assert urgent.loss_of_sync_t == pytest.approx(truth(LATE, [0, 2.2]).loss_t, abs=0.03)
    assert said.messages.index(urgent) > next(
        k for k, m in enumerate(said.messages) if getattr(m, "cause", "") == "loss_of_sync"
    )


def test_lost_frames_do_not_hold_up_the_one_that_bears_out_a_loss():
    messages = feed(scenario("ieee9-oh2019", fault(7, 1.2), 2.2))
    raised = watch("ieee9-oh2019", messages).raised()["loss_of_sync"]
    holed = [m for m in messages if m.kind != "frame" or abs(m.t - raised + 1 / 60) > 1e-3]
    assert len(holed) == len(messages) - 1
    assert watch("ieee9-oh2019", holed).raised()["loss_of_sync"] == raised


def test_a_fault_cleared_in_time_gives_the_time_left_and_no_critical_alarm():
    said = watch("ieee9", feed(CLEARED))
    faulted = [a for a in said.of("assessment") if a.faulted]
    assert said.types() == ["I", "IV", "III"]
    assert said.raised().keys() == {"fault", "large_swing", "frequency"}  # With no governors, the frequency runs away.
    assert said.of("alarm")[0].time_to_clear == pytest.approx(0.242, abs=0.004)
    assert [a.t + a.time_to_clear for a in faulted] == pytest.approx([1.242] * len(faulted), abs=0.008)
    assert faulted[-1].worst_branch == "5-7:1"
    assert faulted[-1].t + faulted[-1].worst_time_to_clear == pytest.approx(1.168, abs=0.005)


def test_a_fault_that_stays_on_alarms_when_clearing_would_no_longer_cure_it():
    said = watch("ieee9", feed(scenario("ieee9", fault(7, 0.1)[:1], 1.5)))
    assert 1.242 < said.raised()["loss_of_sync"] < 1.3


def test_cutting_machines_off_raises_islanding_and_names_them():
    said = watch("ieee39", feed(scenario("ieee39", [trip(16, 19)], 1.2)))
    assert next(a.machines for a in said.of("alarm") if a.cause == "islanding") == ("33:1", "34:1")
    assert said.of("assessment")[-1].islands == 2


@pytest.mark.parametrize(
    ("case", "noise"), [("ieee9", 0.003), ("ieee39", 0.006), ("ieee9-oh2019", 0.0007), ("ieee14", 0)]
)
def test_noise_alone_never_changes_the_type(case, noise):
    said = watch(case, feed(scenario(case, duration=15), rate=20, noise=noise, seed=3))
    assert said.types() in (["I"], ["unknown", "I"])
    assert not said.of("alarm")


def test_the_type_falls_back_to_i_without_chatter_and_the_new_operating_point_holds():
    damped = scaled("ieee14", {"d": 10})
    events = [trip(2, 4), {"t": 7, "kind": "trip_machine", "bus": 3}, trip(2, 4, 13, "close_branch")]
    played = scenario(damped, events, 19)
    said = watch(damped, feed(played, rate=20))
    assert said.types() == ["I", "II", "I", "II", "I", "II", "I"]
    assert said.error(played) < 0.3
    assert said.of("observed")[-1].angles[2] is None


def test_it_recomputes_at_crossings_of_the_validity_boundary_at_most_once_a_frame():
    crossings = [a.t for a in watch("ieee9", feed(CLEARED)).of("assessment") if a.trigger == "boundary" and a.t > 1.2]
    assert 24 < len(crossings) == len(set(crossings)) <= 48


def test_the_forecast_made_at_the_event_is_what_then_happens():
    said = watch("ieee9", feed(CLEARED))
    forecast = [f for f in said.of("forecast") if f.trigger == "event"][-1]
    last = said.of("observed")[-1]
    foreseen = [curve[round((last.t - forecast.t) / forecast.step)] for curve in forecast.angles]
    assert foreseen == pytest.approx(last.angles, abs=1.5)


@pytest.mark.parametrize(("seconds", "least", "most"), [(0.1, 0, 0), (0.168, 0.2, 0.8), (0.21, 1, 1)])
def test_the_probability_of_a_loss_is_in_doubt_only_near_the_critical_time(seconds, least, most):
    said = watch("ieee9", feed(scenario("ieee9", fault(7, seconds, 5), 1.25)), ensemble=20)
    band = next(band for band in said.of("band") if band.t > 1)
    assert least <= band.probability <= most
    assert all(low <= high for low, high in zip(band.low[1], band.high[1], strict=True))


@pytest.mark.parametrize("share", ["induction", "frequency", "current", "power"])
def test_it_tracks_a_grid_with_each_load_category(share):
    mixed = grid("ieee9").model_copy(update={"loads": (LoadMix(**{share: 0.5, "impedance": 0.5}),)})
    played = scenario(mixed, fault(7, 0.08, 8, t=0.2), 0.8)
    said = watch(mixed, feed(played, rate=30))
    assert said.error(played) < 0.5
    assert "loss_of_sync" not in said.raised()


def test_reclosing_an_island_that_has_slipped_a_turn_is_no_loss_of_synchronism():
    light = grid("ieee9")
    machines = tuple(m.model_copy(update={"p_mw": 10.0}) if m.bus == 3 else m for m in light.machines)
    light = light.model_copy(update={"machines": machines})
    times = np.arange(1, 4, 0.01)
    swing = truth(scenario(light, [trip(3, 9)], 4), times).angles
    in_phase = round(times[np.argmax(swing[:, 2] - swing[:, 0] - (swing[0, 2] - swing[0, 0]) > 2 * np.pi)], 2)
    played = scenario(light, [trip(3, 9), trip(3, 9, in_phase, "close_branch")], in_phase + 0.5)
    said = watch(light, feed(played, rate=30))
    assert in_phase > 1.5
    assert "islanding" in said.raised()
    assert "loss_of_sync" not in said.raised()


@pytest.mark.parametrize("seed", range(3))
def test_a_long_rest_teaches_the_filter_no_wrong_inertia(seed):
    said = watch("ieee9", feed(scenario("ieee9", fault(7, 0.1, t=10), 10.2), rate=30, seed=seed))
    assert said.of("alarm")[0].time_to_clear == pytest.approx(0.242, abs=0.002)


def test_a_slow_job_does_not_cost_an_event_its_verdict():
    engine, said, late = Engine(grid("ieee9"), EngineSettings()), [], []
    for message in feed(scenario("ieee9", [{"t": 1, "kind": "scale_load", "bus": 8, "factor": 0}], 1.2)):
        output = list(engine.handle(message))
        late += [item for item in output if getattr(item, "key", "") == "event"]
        said += inline(engine, [item for item in output if not any(item is job for job in late)])
    said += inline(engine, late)
    assert [a.t for a in Said(said).of("assessment") if a.trigger == "event"] == [1]


def test_on_a_large_grid_the_spectrum_starts_beside_the_look_ahead_and_the_alarm_does_not_wait_for_it(monkeypatch):
    monkeypatch.setattr(budget, "ALLOWANCE", 0)
    engine = Engine(grid("ieee9"), EngineSettings())
    for message in feed(LATE):
        output = list(engine.handle(message))
        if message.kind == "event" and message.t == 1.19:
            break
        list(inline(engine, output))
    job, *rest = (item for item in output if getattr(item, "kind", "") != "observed")
    assert job.key == "event"
    assert "loss_of_sync" in [getattr(item, "cause", "") for item in rest]
    jobs = [item for item in output if getattr(item, "key", "") == "event"]
    (verdict,) = Said(list(inline(engine, jobs))).of("assessment")
    assert (verdict.t, verdict.trigger, verdict.type) == (1.19, "event", "IV")
    assert verdict.lambda_max > 0


def test_frames_that_are_overtaken_save_their_look_ahead_and_the_alarm_is_at_most_a_tenth_of_a_second_later(
    monkeypatch,
):
    looks, look = [], look_ahead.look
    monkeypatch.setattr(look_ahead, "look", lambda *given, **named: looks.append(given) or look(*given, **named))
    messages, found = feed(scenario("two-area", [{"t": 0.2, "kind": "fault", "bus": 6}], 0.9)), []
    for waiting in (-inf, inf):
        engine, before = Engine(grid("two-area"), EngineSettings()), len(looks)
        said = Said([output for message in messages for output in inline(engine, engine.handle(message, Lag(waiting)))])
        found.append((said.raised()["loss_of_sync"], sum(given[2].topology.faulted for given in looks[before:])))
    (prompt, many), (later, few) = found
    assert prompt <= later <= prompt + 0.1
    assert few < many / 2


def test_a_replay_whose_jobs_run_side_by_side_says_what_one_after_another_would():
    messages = [Run(t=0, grid=grid("two-area")), *feed(scenario("two-area", fault(8, 0.1), 3), rate=30)]
    engine = Engine(None, EngineSettings())
    calls = [*map(engine.handle, messages), engine.flush()]
    in_turn, abreast = Said([said for call in calls for said in inline(engine, call)]), Said(list(replay(messages)))
    for kind in ("alarm", "assessment", "forecast", "band", "observed"):
        assert abreast.of(kind) == in_turn.of(kind) != []
    assert abreast.of("modes")[-1].model_modes == in_turn.of("modes")[-1].model_modes != ()
