"""The observed angles, on feeds and models that are not clean."""

import numpy as np
import pytest

from monitor.estimation import areas, budget, model
from monitor.estimation.dynamic.rotor_filter import RotorFilter
from swingwatch.dynamics.build import build_system
from swingwatch.grid.topology import Topology
from swingwatch.messages.feed import Current
from tests.monitor.drill import fault, feed, grid, scaled, scenario, truth, watch

CLEARED, LATE = scenario("ieee9", fault(7, 0.107, 8), 2), scenario("ieee9", fault(7, 0.25, 8), 2)


def turned(messages, by):
    """`by` gives the degrees to add, from the time and the channel."""
    return [
        m.model_copy(update={"va": tuple((a + by(m.t, k) + 180) % 360 - 180 for k, a in enumerate(m.va))})
        if m.kind == "frame"
        else m
        for m in messages
    ]


@pytest.mark.parametrize("rate", [10, 50, 120])
def test_any_reference_and_frequency_give_the_same_angles_and_types(rate):
    said = watch("ieee9", turned(feed(CLEARED, rate=rate), lambda t, _: 170 + 360 * 0.15 * t))
    assert said.error(CLEARED) < 0.5
    assert said.types() == ["I", "IV", "III"]
    assert next(o.speeds for o in said.of("observed") if o.t > 0.85) == pytest.approx([0.15] * 3, abs=0.005)


@pytest.mark.parametrize("delay", [-0.1, 0.02, 0.3])
def test_an_event_may_arrive_before_or_after_its_frame(delay):
    said = watch("ieee9", sorted(feed(CLEARED), key=lambda m: m.t + (delay if m.kind == "event" else 0)))
    assert said.error(CLEARED, start=1.45) < 0.3
    assert said.types() == ["I", "IV", "III"]
    assert said.of("topology")[-1].topology.opened == ("7-8:1",)


def test_the_estimate_follows_the_measurements_when_the_inertia_is_wrong():
    heavy = scaled("ieee9", {"h": 1.3})
    predicted = truth(scenario(heavy, CLEARED.events), [2]).angles - truth(CLEARED, [2]).angles
    assert np.degrees(np.ptp(predicted)) > 10
    said = watch(heavy, feed(CLEARED))
    assert said.error(CLEARED) < 2.5
    assert said.error(CLEARED, start=1.15) < 0.2


def test_a_loss_alarms_though_the_model_says_that_it_cannot_happen():
    rigid = scaled("ieee9", {"h": 30})
    assert truth(scenario(rigid, LATE.events), [0, 10]).loss_t is None
    assert watch(rigid, feed(LATE)).raised()["loss_of_sync"] < truth(LATE, [0, 2]).loss_t + 0.2


def test_a_classical_model_of_detailed_machines_keeps_giving_a_type_and_raises_no_critical_alarm():
    detailed = grid("two-area")
    classical = detailed.model_copy(
        update={"machines": tuple(m.model_copy(update={"models": ()}) for m in detailed.machines)}
    )
    said = watch(classical, feed(scenario(detailed, fault(8, 0.25, 9, x=0.004), 3), rate=30))
    assert "loss_of_sync" not in said.raised()
    assert "unknown" not in said.types()


def test_started_with_the_load_ten_per_cent_off_it_says_unknown_and_then_fits_the_dispatch():
    played = scenario(scaled("ieee39", {"p_mw": 1.1}, {"load_mw": 1.1, "load_mvar": 1.1}), fault(26, 0.08, 27), 1.8)
    said = watch("ieee39", feed(played, rate=30))
    assert said.types() == ["unknown", "I", "IV", "III"]
    assert said.error(played, start=0.7) < 1
    assert said.raised().keys() == {"fault", "large_swing"}


@pytest.mark.parametrize(("case", "bus", "start"), [("ieee9", 7, 1.4), ("ieee9", 7, 1.05), ("two-area", 8, 1.4)])
def test_started_in_mid_swing_it_says_unknown_and_then_settles(case, bus, start):
    played = scenario(case, fault(bus, 0.15), 5.5)
    said = watch(case, [m for m in feed(played, rate=30, announce=False) if m.t > start])
    assert said.types() in (["unknown", "I"], ["unknown", "II"], ["unknown", "II", "I"], ["unknown", "III"])
    assert said.error(played, start=5) < 1
    assert "loss_of_sync" not in said.raised()


def test_fixed_channel_errors_are_not_taken_for_a_change_of_dispatch():
    said = watch("ieee9", feed(CLEARED, ratio_error=0.01, phase_error=0.5, filter="P", rate=30))
    assert said.of("alarm")[0].time_to_clear == pytest.approx(0.242, abs=0.012)


def test_a_step_of_the_reference_is_no_disturbance():
    said = watch("ieee9", turned(feed(scenario("ieee9", duration=1.5)), lambda t, _: 40 * (t > 1)))
    assert (said.types(), said.of("alarm")) == (["I"], [])


def test_one_pmu_that_jumps_is_set_aside_and_named():
    said = watch("ieee9", turned(feed(scenario("ieee9", duration=1.5)), lambda t, k: 30 * (t > 1 and k == 1)))
    assert said.types() == ["I"]
    assert [(a.cause, "bus 2" in a.message) for a in said.of("alarm")] == [("model_mismatch", True)]


def test_half_the_pmus_track_every_machine_and_the_unseen_ones_are_named():
    played = scenario("ieee39", fault(26, 0.08, 27), 2)
    said = watch(scaled("ieee39", {"h": 1.1}), feed(played, rate=30, buses=(30, 32, 34, 36, 38)))
    poorly_seen = {int(name.split(":")[0]) for name in said.of("topology")[-1].poorly_seen}
    assert said.error(played) < 2
    assert poorly_seen
    assert poorly_seen <= {31, 33, 35, 37, 39}


def test_a_machine_s_current_shows_what_a_fault_at_its_terminal_hides():
    played = scenario("ieee9", fault(2, 0.2, x=1e-6), 1.19 + 0.02)
    frames = [m for m in feed(played) if m.t < 1.19]
    run, system = truth(played, [m.t for m in frames]), build_system(played.grid)
    emfs = np.abs(system.emf(system.rest))[1] * np.exp(1j * run.angles[:, 1])
    currents = (emfs - run.voltages[:, 1]) / (1j * played.grid.machines[1].xd_prime)
    measured = [
        m.model_copy(update={"currents": (Current(machine="2:1", magnitude=abs(i), angle=np.angle(i, deg=True)),)})
        if m.kind == "frame"
        else m
        for m, i in zip(frames, currents, strict=True)
    ]
    machines = tuple(m.model_copy(update={"h": m.h * (1.15 if m.bus == 2 else 1)}) for m in played.grid.machines)
    wrong = played.grid.model_copy(update={"machines": machines})
    assert watch(wrong, measured).error(played) < watch(wrong, frames).error(played) / 2


@pytest.mark.parametrize("announce", [True, False])
def test_a_grid_taken_as_large_gets_the_same_verdicts(monkeypatch, announce):
    monkeypatch.setattr(areas, "WHOLE", 2)
    monkeypatch.setattr(areas, "MOST_ROTORS", 2)
    monkeypatch.setattr(budget, "ALLOWANCE", 0)
    wrong = scaled("ieee9", {"h": 1.1})
    said = watch(wrong, feed(CLEARED, announce=announce))
    assert said.types() == ["I", "IV", "III"]
    assert said.error(CLEARED, start=1.5) < 1.5
    assert watch(wrong, feed(LATE, announce=announce)).raised()["loss_of_sync"] < 1.4


def test_a_pmu_that_joins_later_with_its_own_error_is_calibrated_and_then_used():
    played = scenario("ieee9", fault(7, 0.1, 8, t=4), 4.6)
    messages = feed(played, rate=30, pmus=3)
    late = [m for m in messages if m.kind == "frame" and m.buses == (2,)]
    skewed = dict(zip(map(id, late), turned(late, lambda t, _: 0.6), strict=True))
    said = watch("ieee9", [skewed.get(id(m), m) for m in messages if m.t > 1 or id(m) not in skewed])
    assert said.types() == ["I", "IV", "III"]
    assert said.raised().keys() == {"fault", "large_swing"}
    assert said.error(played) < 0.3


@pytest.mark.parametrize("seed", [240, 269])
def test_channel_errors_that_the_estimate_cannot_hold_are_still_calibrated(seed):
    errors = {"ratio_error": 0.01, "phase_error": 0.57, "filter": "P", "rate": 30, "seed": seed}
    said = watch("ieee118", feed(scenario("ieee118", duration=0.7), **errors))
    assert (said.types(), said.of("alarm")) == (["unknown", "I"], [])


@pytest.mark.parametrize("rate", [25, 30, 60])
def test_the_doubt_about_a_swing_that_no_pmu_sees_does_not_grow(rate):
    """An undamped swing keeps its energy, so the variance of its speeds can only come and go."""
    tracked = model.Model(scaled("ieee9", {"d": 0}), Topology())
    rotors, network = RotorFilter(tracked, tracked.uncalibrated()), tracked.network(Topology())
    estimate, apart = rotors.loosen(rotors.at_rest(0), angle=0, speed=1), np.array([[0.0, 1, -1]])
    for frame in range(1, 20 * rate):
        estimate = rotors.predict(estimate, network, frame / rate)
        assert rotors.speed_noise(estimate, apart)[0] < 2
