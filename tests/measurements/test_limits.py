"""The limit alarms, on feeds whose truth the test sets."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from monitor.storage.journal import Journal
from swingwatch.messages.alarms import Alarm, Command
from swingwatch.messages.feed import Run
from tests.alarms.streams import Monitor
from tests.measurements.feeds import (
    ALDER,
    BIRCH,
    CEDAR,
    DOGWOOD,
    MODEL,
    NO_MODEL,
    REACTANCE,
    Watched,
    clock,
    during,
    frames,
    ramp,
    samples,
    voltages,
)

EAST = CEDAR + DOGWOOD
MEGAWATTS = 100 * np.sin(np.radians(4)) / REACTANCE


@pytest.mark.parametrize("grid", [MODEL, NO_MODEL])
@pytest.mark.parametrize("rate", [1, 25])
def test_each_channel_is_given_by_name_in_kv_mw_mvar_and_hz(grid, rate):
    t = clock(5, rate)
    watched = Watched(samples(t, voltages(t, hz=-0.02 * t), noise=0), grid)
    birch, flow = watched.readings.voltages[1], watched.readings.flows[1]
    assert (birch.name, birch.kv, birch.degrees, birch.state) == ("Birch", 400, -4, "normal")
    assert (birch.hz, birch.rocof) == (pytest.approx(49.915, abs=0.01), pytest.approx(-0.02, abs=0.002))
    assert (flow.name, flow.branch, flow.mw) == ("Birch – Alder", "2-1:1", pytest.approx(-MEGAWATTS, abs=0.01))
    assert flow.mvar == pytest.approx(100 * (1 - np.cos(np.radians(4))) / REACTANCE, abs=0.01)


@pytest.mark.parametrize("grid", [MODEL, NO_MODEL])
def test_a_low_voltage_is_announced_again_as_it_deepens_and_returns_when_it_recovers(grid):
    t = clock(40)
    sag = 0.12 * during(t, 2, 35) + 0.12 * during(t, 20, 35)
    watched = Watched(samples(t, voltages(t, 1 - sag * (0.3 * BIRCH + 0.5 * CEDAR + DOGWOOD))), grid)
    first, *_, last = watched.held("voltage")
    assert first.t < 2 + 5 and "(3" in first.message and "at Dogwood; its limit is 0.90 pu" in first.message
    assert last.subject > first.subject and last.buses == (4, 3)
    assert float(last.message.split()[3]) == pytest.approx(0.76, abs=0.011)
    assert (watched.causes, watched.stands("voltage")) == ({"voltage"}, False)
    assert not any(said.steady for said in watched.measured if 2.1 < said.t < 35)


@pytest.mark.parametrize(
    ("grid", "currents", "start"), [(MODEL, True, 0), (MODEL, False, 3), (NO_MODEL, True, 3), (NO_MODEL, False, 3)]
)
def test_a_voltage_transformer_that_loses_a_phase_is_a_matter_of_data_quality(grid, currents, start):
    t = clock(20)
    read = 1 - during(t, start, 15) * CEDAR / 3
    watched = Watched(samples(t, voltages(t, hz=0.03), read=read, currents=currents), grid)
    assert (watched.causes, watched.detected(), watched.stands("data_quality")) == ({"data_quality"}, [], False)
    assert "at Cedar is set aside" in watched.held("data_quality")[0].message
    assert all(said.lowest_pu > 0.99 for said in watched.measured)


@pytest.mark.parametrize("grid", [MODEL, NO_MODEL])
def test_one_low_voltage_that_its_currents_bear_out_is_believed(grid):
    t = clock(8)
    assert Watched(samples(t, voltages(t, 1 - during(t, 2) * DOGWOOD / 3)), grid).causes == {"voltage"}


def test_a_lone_voltage_that_sinks_slowly_is_contradicted_by_nothing_and_proves_no_collapse():
    t = clock(45)
    assert Watched(samples(t, voltages(t, 1 - 0.004 * t * DOGWOOD), currents=False)).causes == {"voltage"}


@pytest.mark.parametrize("induced", [0, 0.2])
def test_a_line_that_is_switched_out_is_no_low_voltage(induced):
    t = clock(10)
    out = during(t, 3)
    watched = Watched(samples(t, voltages(t, 1 - (1 - induced) * out * DOGWOOD), closed=1 - out * [0, 0, 1]))
    assert (watched.causes, watched.readings.voltages[3].state) == (set(), "dead")
    assert [record.what for record in watched.detected()] == ["line_opened"]


def test_a_blackout_is_a_voltage_alarm():
    t = clock(10)
    watched = Watched(samples(t, voltages(t, 1.0 - during(t, 3))))
    assert watched.held("voltage")[0].message == "The voltage is lost at Alder, Birch, Cedar and Dogwood"


def test_a_high_set_point_is_no_alarm_but_a_voltage_well_above_it_is():
    t = clock(8)
    planned = MODEL.model_copy(update={"machines": (MODEL.machines[0].model_copy(update={"v_set": 1.1}),)})
    at, above = (Watched(samples(t, voltages(t, 1.05 + rise * ALDER)), planned) for rise in (0.07, 0.12))
    assert (at.causes, above.causes) == (set(), {"voltage"})


def test_the_swings_after_a_fault_raise_nothing():
    t = clock(15, 25)
    swing = during(t, 3.1) * np.exp(-0.3 * (t - 3)) * np.sin(2 * np.pi * 0.7 * (t - 3.1))
    pu = 1 - (0.6 * during(t, 3, 3.1) + 0.13 * swing) * (0.4 + 0.6 * EAST)
    limits = {"angle_pairs": [{"stations": (1, 4), "limit_deg": 40}]}
    watched = Watched(samples(t, voltages(t, pu, degrees=-70 * swing * EAST)), **limits)
    assert max(said.highest_hz for said in watched.measured) > 50.5
    assert (watched.causes, [record.what for record in watched.detected()]) == (set(), ["voltage_dip"])


def test_a_corridor_is_counted_from_its_first_bus_and_alarms_over_its_limit():
    t = clock(20)
    corridors = [
        {"name": "the east tie", "branches": ["2-3"], "limit_mw": 500},
        {"name": "backwards", "branches": ["cedar - birch", "4-3:1"]},
    ]
    heard = samples(t, voltages(t, degrees=-(3 * during(t, 3) + 2 * during(t, 10)) * EAST), noise=0)
    watched, peak = Watched(heard, corridors=corridors), 100 * np.sin(np.radians(9)) / REACTANCE
    first, second = watched.held("flow")
    assert first.message == "The flow on the east tie reached 610 MW; its limit is 500 MW"
    assert (first.t, second.subject > first.subject) == (pytest.approx(5, abs=0.2), True)
    assert [one.value for one in watched.readings.corridors] == pytest.approx([peak, -peak - MEGAWATTS], abs=0.01)
    assert watched.measured[-1].out_of_band == ("flow",)


def test_an_angle_alarm_names_its_stations_and_stands_while_one_is_not_heard():
    t = clock(25)
    read = np.where(during(t, 10) * DOGWOOD, np.nan, 1)
    heard = samples(t, voltages(t, degrees=-20 * ramp(t, 1, 4) * EAST), read=read, noise=0)
    watched = Watched(heard, angle_pairs=[{"stations": ("alder", 4), "limit_deg": 25}])
    assert watched.held("angle")[-1].message.startswith("The angle between Alder and Dogwood reached 32°")
    assert watched.stands("angle") and "is not watched: a reading" in watched.held("data_quality")[0].message


def test_a_limit_that_names_what_the_grid_lacks_is_reported():
    t = clock(1)
    corridors, pairs = [{"name": "north", "branches": ["1-9"]}], [{"stations": ("Elm", 1), "limit_deg": 20}]
    (told,) = Watched(samples(t, voltages(t)), corridors=corridors, angle_pairs=pairs).held("data_quality")
    assert "no branch '1-9'" in told.message and "no station 'Elm'" in told.message


@pytest.mark.parametrize(("start", "end", "collapses"), [(0.4, 1.0, True), (0.05, 0.42, False)])
def test_a_load_that_pushes_past_the_nose_of_its_curve_is_a_collapse_and_one_that_is_served_is_not(
    start, end, collapses
):
    """A source feeds a conductance G through a reactance X. The power is greatest at GX = 1, with V = E/√2."""
    t = clock(100)
    gx = (start + (end - start) * ramp(t, 0, 100)) * 0.6 + 0.6 * collapses
    source = 1.4 if collapses else 0.98
    current = source / (1 + 1j * gx) * gx / (3 * REACTANCE)
    true = source - 1j * REACTANCE * np.arange(4) * current
    watched, nose = Watched(samples(t, true), alarms={"high_voltage": 2}), t[np.abs(gx - 1).argmin(), 0]
    assert np.ptp(np.abs(true[:, 3])) > 0.025
    if collapses:
        first = watched.held("voltage_collapse")[0]
        assert nose < first.t < nose + 30 and "at Dogwood" in first.message
    else:
        assert watched.causes == set()


def test_with_voltages_alone_a_collapse_is_told_once_they_keep_falling_under_the_limit():
    t = clock(60)
    watched = Watched(samples(t, voltages(t, 0.97 - 0.002 * t * (0.2 + 0.8 * EAST)), currents=False))
    assert watched.held("voltage_collapse")[0].t == pytest.approx(35, abs=4)
    assert watched.measured[250].moving == ("voltage",) and "is still falling" in watched.measured[250].concern


def test_a_low_voltage_that_settles_is_no_collapse():
    t = clock(70)
    pu = 1 - 0.13 * (1 - np.exp(-np.maximum(t - 5, 0) / 4)) * (0.2 + 0.8 * EAST)
    assert Watched(samples(t, voltages(t, pu), currents=False)).causes == {"voltage"}


def test_islands_are_told_by_their_frequencies_and_the_alarm_ends_when_they_are_in_step_again():
    t = clock(35)
    watched = Watched(samples(t, voltages(t, hz=during(t, 4, 15) * (0.3 * DOGWOOD - 0.1)), currents=False))
    (told,), (record,) = watched.held("islanding"), watched.detected("separation")
    assert (told.t < 4 + 2, told.buses, watched.stands("islanding")) == (True, (4,), False)
    assert (record.place, record.hz, record.began_t) == ("Dogwood", 50.2, pytest.approx(4, abs=0.25))


def test_a_generator_that_is_cut_off_is_followed_past_half_the_frame_rate_and_its_high_voltage_is_no_news():
    t = clock(12, 25)
    true = voltages(t, 1 + 0.15 * ramp(t, 2, 4) * ALDER, 16 * ramp(t, 2, 10) * ALDER)
    watched = Watched(samples(t, true, currents=False), MODEL)
    assert (watched.causes, watched.measured[-1].highest_hz) == (
        {"islanding", "frequency"},
        pytest.approx(66, abs=0.01),
    )


def test_a_clock_that_jumps_and_a_pmu_that_was_never_in_step_are_no_separation():
    t = clock(40)
    hz = DOGWOOD * (0.005 + 0.04 * during(t, 0, 12) + 0.2 * during(t, 25))
    assert Watched(samples(t, voltages(t, hz=hz, degrees=150 * during(t, 9) * BIRCH), currents=False)).causes == set()


@pytest.mark.parametrize(("grid", "pu"), [(MODEL, 1), (NO_MODEL, 1), (NO_MODEL, 0.7)])
def test_a_unit_that_races_away_once_a_fault_has_cut_it_off_is_an_island_and_no_pole_slip(grid, pu):
    t = clock(7, 25)
    sizes = 1 - 0.7 * during(t, 3, 3.2) - (1 - pu) * during(t, 3.2) * DOGWOOD
    watched = Watched(samples(t, voltages(t, sizes, 4 * ramp(t, 3, 4) * DOGWOOD), currents=False), grid)
    assert watched.causes - {"frequency", "voltage"} == {"islanding"} and watched.held("islanding")[0].t < 3.2 + 2


@pytest.mark.parametrize("grid", [MODEL, NO_MODEL])
def test_a_pole_slip_is_a_loss_of_synchronism_and_no_separation(grid):
    t = clock(10, 25)
    west, east = voltages(t)[:, :1], voltages(t, hz=1.2 * ramp(t, 3, 5))[:, 3:]
    watched = Watched(samples(t, west + (east - west) * np.array([0.1, 0.3, 0.7, 0.9])), grid)
    assert watched.causes == {"loss_of_sync"}


@pytest.mark.parametrize(
    ("cause", "change"),
    [("frequency", {"hz": 1.26}), ("voltage", {"pu": 0.8}), ("islanding", {"hz": 0.3 * DOGWOOD})],
)
@pytest.mark.parametrize(("lasts_until", "states"), [(np.inf, set()), (12, {"normal"})])
def test_after_a_restart_an_acknowledged_alarm_stays_so_while_its_cause_lasts(cause, change, lasts_until, states):
    t, journal = clock(26), Journal()
    on = during(t, 3, lasts_until)
    true = voltages(t, 1 + on * (change.get("pu", 1) - 1), on * change.get("hz", 0))
    heard = list(frames(samples(t, true)))
    before = Monitor(journal=journal).hear([Run(t=0, grid=NO_MODEL), *heard[:120]])
    before.hear([Command(id="1", action="acknowledge", alarm=before.all(Alarm, cause=cause)[0].id)])
    after = Monitor(journal=journal).hear(heard[130:])
    assert {alarm.state for alarm in after.all(Alarm, cause=cause)} - {"acknowledged"} == states


@settings(max_examples=4)
@given(st.integers(0, 2**32), st.sampled_from([10, 20]))
def test_an_ordinary_minute_of_ramps_taps_capacitors_and_dropouts_is_quiet(seed, rate):
    t, random = clock(45, rate), np.random.default_rng(seed)
    steps = sum(during(t, at) * random.uniform(-0.015, 0.015) * random.random(4) for at in random.uniform(0, 45, 4))
    silent = np.repeat(random.random((len(t), 4)) < 0.02, rate // 2, axis=0)[: len(t)]
    true = voltages(t, 1 + steps - 1e-4 * t * EAST, 0.02 * np.sin(t / 9), -0.05 * t * EAST)
    watched = Watched(samples(t, true, read=np.where(silent, np.nan, 1), noise=7e-4, seed=seed), MODEL)
    assert (watched.causes, watched.detected()) == (set(), [])


@settings(max_examples=12)
@given(st.integers(0, 2**32), st.sampled_from([MODEL, NO_MODEL]))
def test_no_stream_of_gaps_zeros_and_noise_makes_it_fail(seed, grid):
    random = np.random.default_rng(seed)
    t = np.cumsum(random.choice([0.02, 0.1, 1, 40], (150, 1), p=[0.3, 0.62, 0.07, 0.01]))[:, None]
    read = np.repeat(random.choice([1, 1, 1, 0, 0.5, 1.5, np.nan], (10, 4)), 15, axis=0)
    true = voltages(t, hz=np.repeat(random.normal(0, 0.5, (5, 4)), 30, axis=0))
    limits = {"corridors": [{"name": "tie", "branches": ["2-3"], "limit_mw": 50}]}
    limits["angle_pairs"] = [{"stations": (1, 4), "limit_deg": 5}]
    watched = Watched(samples(t, true, read=read, noise=random.choice([0, 1e-3, 0.3])), grid, **limits)
    for message in (*watched.measured[::10], *watched.detected()):
        assert type(message).model_validate_json(message.model_dump_json()) == message
    assert not any("nan" in getattr(said, "message", getattr(said, "concern", "")) for said in watched.said)
