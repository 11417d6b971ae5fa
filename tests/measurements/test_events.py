"""The `detected` records, on feeds whose truth the test sets."""

import numpy as np
import pytest

from monitor.signals import PowerImbalance
from tests.measurements.feeds import CEDAR, DOGWOOD, MODEL, Watched, clock, during, ramp, samples, voltages


def losing(hertz, seconds=14):
    """At 4 s the angles jump, most at Dogwood, and the frequency begins to move."""
    t = clock(seconds)
    jump = np.sign(hertz) * during(t, 4) * (3 * DOGWOOD + CEDAR)
    return samples(t, voltages(t, hz=hertz * ramp(t, 4, 9), degrees=jump))


def test_a_dip_has_its_start_its_lowest_voltage_and_its_place():
    t = clock(6, 50)
    dip = during(t, 3.04, 3.12) * np.array([0.1, 0.2, 0.45, 0.3])
    (record,) = Watched(samples(t, voltages(t, 1 - dip))).detected()
    assert (record.what, record.began_t, record.place, record.buses) == ("voltage_dip", 3.04, "Cedar", (3,))
    assert record.pu == pytest.approx(0.55, abs=0.002)


def test_a_line_that_opens_and_recloses_is_told_once_each_for_both_ends():
    t = clock(8, 25)
    opened, closed = Watched(samples(t, voltages(t), closed=1 - during(t, 3, 4) * [0, 1, 0])).detected()
    assert [(one.what, one.place) for one in (opened, closed)] == [
        ("line_opened", "Birch – Cedar"),
        ("line_closed", "Birch – Cedar"),
    ]
    assert (opened.began_t, closed.began_t) == pytest.approx((3, 4), abs=0.1)
    assert opened.mw == pytest.approx(100 * np.sin(np.radians(4)) / 0.02, abs=1)


def test_a_flow_that_fades_through_zero_is_no_switching():
    t = clock(60)
    assert Watched(samples(t, voltages(t), closed=1 + (0.1 - t / 300 - 1) * np.array([0, 1, 0]))).detected() == []


@pytest.mark.parametrize(("hertz", "what"), [(-0.3, "generation_loss"), (0.2, "load_loss")])
def test_a_loss_has_its_start_its_place_and_its_extreme_frequency(hertz, what):
    (record,) = Watched(losing(hertz)).detected()
    assert (record.what, record.place, record.mw, record.hz) == (what, "Dogwood", None, 50 + hertz)
    assert record.began_t == pytest.approx(4, abs=0.1)


def test_the_recovery_after_a_loss_is_no_second_event():
    t = clock(60)
    since = np.maximum(t - 4, 0)
    hz = -0.3 * (1 - np.exp(-since / 10) * (np.cos(since / 3) - 2 * np.sin(since / 3)))
    assert [record.what for record in Watched(samples(t, voltages(t, hz=0.5 * hz))).detected()] == ["generation_loss"]


@pytest.mark.parametrize("told_at", [4.2, 12])
def test_the_models_megawatts_join_the_measured_record_whichever_comes_first(told_at):
    heard = losing(-0.3)
    watched = Watched(heard[: round(10 * told_at)], MODEL)
    for megawatts in (500, 640):
        watched.said += watched.stage.merge(PowerImbalance("unit", told_at, 4.05, megawatts, "G4"))
    (record,) = watched.hear(heard[round(10 * told_at) :]).detected()
    assert (record.what, record.mw, record.place, record.hz) == ("generation_loss", 640, "G4", 49.7)


def test_a_loss_that_the_model_withdraws_and_finds_again_is_counted_once():
    watched = Watched(losing(-0.3, 5), MODEL)
    for name, began, megawatts in (("a", 4, 500), ("b", 4.5, 200), ("a", 4, 0), ("c", 4, 450)):
        watched.said += watched.stage.merge(PowerImbalance(name, 5, began, megawatts, name))
    assert sorted(record.mw for record in watched.hear([]).detected()) == [200, 450]
