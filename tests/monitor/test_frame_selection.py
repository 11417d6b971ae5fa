"""Which frames the estimate of a very large grid takes."""

import numpy as np
import pytest

from monitor.estimation.frame_selection import FrameSelection
from monitor.feed.sample import Sample


def taken(voltages, interval=0.1):
    selection, buses = FrameSelection(), np.arange(voltages.shape[1])
    chosen = (selection.choose(Sample(k / 30, buses, row), interval) for k, row in enumerate(voltages))
    return [round(sample.t * 30) for samples in chosen for sample in samples]


def at_rest(seed, noise=1e-4):
    random = np.random.default_rng(seed)
    turning = np.exp(1j * (random.uniform(-1, 1, 200) + 0.5 * np.arange(60)[:, None] / 30))
    return turning + noise * random.standard_normal((60, 200, 2)) @ (1, 1j)


@pytest.mark.parametrize("noise", [0, 1e-4, 2e-3])
def test_noise_and_an_off_nominal_frequency_leave_ten_frames_a_second(noise):
    assert set(np.diff(taken(at_rest(0, noise))[1:])) == {3}


def test_with_no_interval_every_frame_is_taken():
    assert taken(at_rest(0), 0) == list(range(60))


@pytest.mark.parametrize("first", range(30, 36))
def test_a_step_at_one_bus_brings_the_frames_on_both_sides_of_it_each_once_and_in_order(first):
    voltages = at_rest(first)
    voltages[first:, 7] *= 0.995
    frames = taken(voltages)
    assert set(frames) >= set(range(first - 1, first + 3))
    assert frames == sorted(set(frames))
    assert len(frames) < 26
