"""The mode meter on signals whose frequency, damping and size are set by the test."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.signal import lfilter

from dashboard.oscillations import DampingTrend
from monitor.oscillations.ambient import _own_amplitudes
from monitor.oscillations.history import LONG, SignalHistory
from monitor.oscillations.poles import Pole
from monitor.oscillations.resampling import RATE
from monitor.oscillations.stage import MAX_WAITING, Oscillations
from monitor.settings import AlarmSettings
from swingwatch.grid.unmodelled import unmodelled_grid
from swingwatch.messages.alarms import Alarm
from swingwatch.messages.feed import Run
from swingwatch.messages.modes import Modes, Oscillation
from tests.alarms.streams import Monitor
from tests.oscillations.signals import GRID, Watched, frames, samples


def clock(seconds, rate=10):
    return np.arange(seconds * rate) / rate


def pole(hertz, damping):
    return 2 * np.pi * hertz * (1j - damping / np.sqrt(1 - damping**2))


def ambient(t, hertz, damping, megawatts, seed=1):
    """A mode driven by white noise, with this typical amplitude."""
    z = np.exp(pole(hertz, damping) * t[1])
    motion = lfilter([1], [1, -2 * z.real, abs(z) ** 2], np.random.default_rng(seed).normal(size=len(t)))
    return megawatts * motion / motion.std() / np.sqrt(2)


def ringing(t, hertz, damping, megawatts, start=8):
    """After a fault of a tenth of a second."""
    swing = megawatts * (t >= start) * np.exp(pole(hertz, damping) * np.maximum(t - start, 0)).imag
    return samples(t, swing, dip=0.2 * ((t >= start) & (t < start + 0.1)))


def forced(t, hertz, megawatts, start=5, stop=np.inf):
    """Bus 1 drives it: the power leaves it a quarter of a cycle ahead of the angles."""
    wave = megawatts * np.clip(np.minimum(t - start, stop - t) / 4, 0, 1) * np.exp(2j * np.pi * hertz * t)
    return wave.real, wave.imag


@pytest.mark.parametrize(("damping", "alarms"), [(0.012, 1), (0.06, 0)])
def test_ambient_motion_gives_the_damping_within_its_uncertainty_and_an_alarm_only_under_the_limit(damping, alarms):
    watched = Watched(samples(t := clock(300), ambient(t, 0.7, damping, 3)))
    mode = watched.mode(0.7)
    assert abs(mode.damping_ratio - damping) < 2.5 * mode.damping_error < 0.025
    assert (mode.forced, mode.amplitude_mw) == (False, pytest.approx(3, rel=0.25))
    angles = {bus: degrees for bus, _, degrees in mode.shape}
    assert abs(angles[1] - angles[3]) == pytest.approx(180, abs=5)
    assert ["Poorly damped" in said.message and said.t > 180 for said in watched.raised] == [True] * alarms


@pytest.mark.parametrize(("megawatts", "found"), [(3, True), (0, False)])
def test_a_well_damped_mode_stands_out_beside_a_slower_one_whose_slope_alone_is_no_mode(megawatts, found):
    t = clock(600, RATE)
    rows = (ambient(t, 0.65, 0.1, megawatts) + ambient(t, 0.35, 0.1, 2.5, seed=2))[:, None]
    amplitudes = _own_amplitudes(Pole(pole(0.65, 0.1), 0), np.fft.rfft(rows, axis=0), rows)
    assert (amplitudes is not None) == found


def test_a_small_forced_line_beside_a_mode_is_told_from_it_and_is_not_taken_for_poor_damping():
    t = clock(240)
    watched = Watched(samples(t, ambient(t, 0.7, 0.07, 2) + 3 * np.sin(2 * np.pi * 0.66 * t)))
    line, mode = watched.mode(0.66, 0.002), watched.mode(0.71)
    assert (line.forced, line.amplitude_mw, watched.raised) == (True, pytest.approx(3, rel=0.15), [])
    assert (mode.forced, mode.damping_ratio) == (False, pytest.approx(0.07, abs=0.025))


@pytest.mark.parametrize(("hertz", "damping"), [(0.25, 0.04), (0.6, 0.035), (1.8, 0.05)])
def test_a_ringdown_that_dies_is_measured_and_raises_nothing(hertz, damping):
    watched = Watched(ringing(clock(50, 30), hertz, damping, 300))
    mode = watched.mode(hertz, 0.003)
    assert (mode.evidence, mode.damping_ratio, watched.raised) == ("ringdown", pytest.approx(damping, abs=0.003), [])


@pytest.mark.parametrize("damping", [0.01, -0.03])
def test_a_swing_that_hardly_dies_or_grows_is_natural_and_an_alarm_within_half_a_minute(damping):
    watched = Watched(ringing(clock(38, 30), 0.5, damping, 60 if damping > 0 else 8))
    mode = watched.mode(0.5, 0.005)
    assert (mode.forced, mode.damping_ratio) == (False, pytest.approx(damping, abs=0.002))
    assert watched.raised[0].t < 8 + 25 and "Natural swing at 0.50 Hz" in watched.raised[0].message


@pytest.mark.parametrize(("megawatts", "damping", "seconds"), [(2, -0.015, 70), (150, 0.015, 30)])
def test_a_swing_whose_start_was_not_seen_is_natural_if_it_grows_or_dies_at_one_rate(megawatts, damping, seconds):
    t = clock(seconds)
    mode = Watched(samples(t, megawatts * np.exp(pole(0.5, damping) * t).imag)).mode(0.5)
    assert (mode.alarming, mode.forced) == (True, False)


@pytest.mark.parametrize(("hertz", "rate"), [(0.12, 10), (0.9, 25), (2.4, 60)])
def test_a_forced_swing_has_its_frequency_size_and_source_across_the_band(hertz, rate):
    t = clock(40, rate)
    power, lag = forced(t, hertz, 30)
    watched = Watched(samples(t, power, lag=lag))
    mode = watched.mode(hertz, 0.003)
    assert (mode.forced, mode.amplitude_mw, mode.source_bus) == (True, pytest.approx(30, rel=0.05), 1)
    assert dict(mode.flows) == {"1-2:1": pytest.approx(1, abs=0.05), "3-2:1": pytest.approx(-1, abs=0.05)}
    assert [said.message.endswith("MW, from bus 1") for said in watched.raised] == [True]
    assert mode.description.startswith(f"Forced oscillation at {hertz:.2f} Hz, ±{mode.amplitude_mw:.0f} MW, from bus 1")


def test_the_size_that_alarms_is_a_setting():
    heard = samples(t := clock(40), forced(t, 0.9, 30)[0])
    assert (len(Watched(heard, oscillation_mw=25).raised), Watched(heard, oscillation_mw=35).raised) == (1, [])


def test_a_swing_that_leaves_a_bus_by_several_branches_counts_whole():
    t = clock(30)
    heard = samples(t, forced(t, 0.9, 16, start=0)[0])
    double = unmodelled_grid("double", 60, GRID.buses, [(1, 2, "1"), (1, 2, "2")])
    halves = [replace(sample, flows=sample.flows[[0, 0]] / 2) for sample in heard]
    assert Watched(halves, double).mode(0.9).amplitude_mw == pytest.approx(16, rel=0.05)


def test_dropouts_and_single_wild_frames_change_nothing():
    t, random = clock(40, 30), np.random.default_rng(0)
    heard = [sample for sample in samples(t, forced(t, 0.9, 30)[0]) if random.random() > 0.05]
    heard[::17] = [replace(sample, flows=sample.flows * 1j + 5) for sample in heard[::17]]
    heard[5::23] = [replace(s, buses=s.buses[1:], voltages=s.voltages[1:]) for s in heard[5::23]]
    (mode,) = Watched(heard).last.modes
    assert (mode.frequency_hz, mode.amplitude_mw) == (pytest.approx(0.9, abs=0.003), pytest.approx(30, rel=0.05))


@pytest.mark.parametrize(("hertz", "rate"), [(0.8, 10), (1.4, 30)])
def test_gaps_of_half_a_second_every_two_neither_shrink_a_swing_nor_invent_others(hertz, rate):
    t = clock(36, rate)
    power, lag = forced(t, hertz, 60)
    (mode,) = Watched([sample for sample in samples(t, power, lag=lag) if (sample.t + 0.3) % 2 >= 0.5]).last.modes
    assert (mode.frequency_hz, mode.amplitude_mw) == (pytest.approx(hertz, abs=0.003), pytest.approx(60, rel=0.05))


def test_such_gaps_leave_a_ringdown_its_one_mode_and_its_damping():
    heard = [sample for sample in ringing(clock(36, 30), 0.6, 0.05, 300, start=9.6) if (sample.t + 0.3) % 2 >= 0.5]
    (mode,) = Watched(heard).last.modes
    assert (mode.frequency_hz, mode.damping_ratio) == (pytest.approx(0.6, abs=0.005), pytest.approx(0.05, abs=0.005))


def test_two_buses_that_give_out_as_much_energy_as_each_other_are_not_named():
    t = clock(40)
    power, lag = forced(t, 0.9, 30)
    heard = [replace(sample, flows=sample.flows[[0, 0]]) for sample in samples(t, power, lag=lag)]
    mode = Watched(heard).mode(0.9)
    assert (mode.alarming, mode.source_bus) == (True, None)


def test_the_alarm_is_raised_once_returns_when_the_swing_is_over_and_the_last_record_remembers_it():
    t = clock(70)
    voltages = [replace(s, flows=0 * s.flows) for s in samples(t, forced(t, 0.9, 30, stop=45)[0])]
    monitor = Monitor().hear([Run(t=0, grid=GRID), *frames(voltages)]).call("flush")
    raised, returned = monitor.all(Alarm, cause="oscillation")
    assert (raised.state, raised.priority, returned.state) == ("unacknowledged", "high", "returned")
    assert 45 < returned.t < 60
    last = monitor.all(Modes)[-1]
    assert (last.t, last.modes[0].alarming, last.modes[0].amplitude_mw) == (t[-1], False, None)
    assert 43 <= last.modes[0].ended_t <= returned.t
    said = len(monitor.said)
    assert len(monitor.call("flush").said) == said


def test_the_stream_only_hands_over_samples_and_what_is_kept_is_bounded():
    heard, room = samples(t := clock(700), 0 * t), Oscillations(GRID, AlarmSettings(), "", None)
    (job,) = [job for sample in heard for job in room.observe(sample)]
    list(room.finish(job.run()))
    assert len(room._waiting) == MAX_WAITING
    history = SignalHistory(np.array([0, 1, 2, 1]))
    for start in range(0, len(heard), 100):
        history.add(heard[start : start + 100])
    assert len(history.long.changes) == LONG


STEPS = st.lists(st.tuples(st.sampled_from([0.004, 0.1, 0.9, 1.1, 30, 1e6]), st.integers(1, 300)), max_size=5)


@settings(max_examples=12)
@given(STEPS, st.sampled_from([0, 1e-5, 0.5]), st.integers(1, 3))
def test_no_stream_of_gaps_bursts_and_noise_makes_it_fail_or_alarm(steps, noise, buses):
    t = 1.7e9 + np.cumsum([0, *(step for step, count in steps for _ in range(count if step < 2 else 1))])
    heard = [replace(s, buses=s.buses[:buses], voltages=s.voltages[:buses]) for s in samples(t, 0 * t, noise=noise)]
    watched = Watched(heard)
    assert (watched.raised, watched.last.t) == ([], t[-1])


def test_the_dashboards_trend_follows_the_least_damped_natural_mode_of_one_run():
    def record(t, run, *modes):
        figures = {"damping_error": 0.01, "evidence": "ambient", "amplitude_deg": 1}
        listed = [Oscillation(frequency_hz=hz, damping_ratio=ratio, forced=not ratio, **figures) for hz, ratio in modes]
        return Modes(t=t, run=run, modes=listed)

    trend = DampingTrend()
    for each in (record(0, "old", (1, 0.2)), record(5, "new", (0.3, 0), (1, 0.1), (0.6, 0.04)), record(15, "new")):
        trend.add(each)
    assert list(trend.points) == [(5, 0.04, 0.01, 0.6), (15, None, None, None)]
