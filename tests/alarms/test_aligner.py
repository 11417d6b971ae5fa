import random

import pytest
from hypothesis import given
from hypothesis import strategies as st

from monitor.feed.aligner import MAX_HELD, MAX_PMUS, Aligner, Instant, Restart
from swingwatch.messages.feed import Frame

WAIT = 0.1


def frame(k, pmu="a", offset=0.0):
    return Frame(t=k / 60 + offset, pmu=pmu, buses=(1,), vm=(1.0,), va=(0.0,))


def align(frames):
    aligner = Aligner(WAIT)
    return [result for one in frames for result in aligner.add(one)] + aligner.drain()


def numbers(results):
    return [round(result.t * 60) if isinstance(result, Instant) else "restart" for result in results]


def running(pmus="a", count=10):
    aligner = Aligner(WAIT)
    for k in range(count):
        for pmu in pmus:
            aligner.add(frame(k, pmu))
    return aligner


def test_a_complete_instant_in_order_goes_through_at_once():
    aligner = running("ab")
    assert aligner.add(frame(10, "a")) == []
    [instant] = aligner.add(frame(10, "b"))
    assert (instant.t, list(instant.frames)) == (10 / 60, ["a", "b"])


def test_swapped_frames_are_put_in_order_and_repeats_dropped():
    order = [0, 1, 2, 3, 5, 4, 6, 6, 7, 3, 9, 8, 8, 10]
    assert numbers(align(map(frame, order))) == list(range(11))


def test_a_missing_frame_delays_only_the_next_one_and_by_one_frame():
    aligner = running()
    assert [numbers(aligner.add(frame(k))) for k in (11, 12, 13)] == [[], [11, 12], [13]]


def test_a_pmu_that_falls_silent_is_waited_for_once_and_no_longer_than_the_wait():
    aligner = running("ab")
    delays = [k / 60 - instant.t for k in range(10, 40) for instant in aligner.add(frame(k))]
    assert len(delays) == 30
    assert WAIT - 1 / 60 <= delays[0] <= WAIT + 1 / 60 + 1e-9
    assert delays[-20:] == [0] * 20


def test_a_pmu_whose_frames_take_longer_is_still_merged():
    frames = sorted(
        ((k + lag, frame(k, pmu)) for k in range(60) for pmu, lag in (("a", 0), ("b", 3.5))), key=lambda x: x[0]
    )
    assert all(len(instant.frames) == 2 for instant in align(one for _, one in frames)[5:])


def test_a_slower_pmu_is_not_waited_for_between_its_frames():
    aligner = Aligner(WAIT)
    for k in range(60):
        released = aligner.add(frame(k, "fast")) + (aligner.add(frame(k, "slow")) if k % 6 == 0 else [])
        if k > 12:
            assert [(round(instant.t * 60), len(instant.frames)) for instant in released] == [(k, 1 + (k % 6 == 0))]


def test_stamps_rounded_to_the_millisecond_meet_exact_ones():
    frames = [one for k in range(30) for one in (frame(k), frame(k, "b", round(k / 60, 3) - k / 60))]
    assert [len(instant.frames) for instant in align(frames)] == [2] * 30


@pytest.mark.parametrize("place", [0, 1, 20, 39])
@pytest.mark.parametrize("jump", [1e9, 5000, 3, -3, -1e9])
def test_one_wild_timestamp_costs_only_its_own_frame(place, jump):
    frames = [frame(k, offset=jump if k == place else 0) for k in range(40)]
    found = [number for number in numbers(align(frames)) if number != jump * 60 or place]
    assert found == [k for k in range(40) if k != place]


@pytest.mark.parametrize("offset", [0.3, 1, -18, 3600])
@pytest.mark.parametrize("pmus", ["ab", "abc"])
def test_one_pmu_with_a_wrong_clock_does_not_move_the_stream(offset, pmus):
    aligner, results = running(pmus), []
    for k in range(10, 200):
        for pmu in pmus:
            results += aligner.add(frame(k, pmu, offset if pmu == "a" else 0))
    assert numbers(results) == list(range(10, 200))
    assert not any("a" in instant.frames for instant in results)
    assert aligner.offset("a") == pytest.approx(offset, abs=0.02)


def test_the_majority_wins_even_if_the_wrong_clock_was_heard_first():
    results = align(frame(k, pmu, 3600 if pmu == "a" else 0) for k in range(100) for pmu in "abc")
    assert numbers(results)[-100:] == list(range(100))


def test_of_two_pmus_the_one_that_doubts_its_clock_loses():
    doubtful = {"flags": ("unsynchronised",)}
    pairs = ((frame(k, "a", 3600).model_copy(update=doubtful), frame(k, "b")) for k in range(100))
    assert numbers(align(one for pair in pairs for one in pair))[-100:] == list(range(100))


def test_after_a_restart_a_wrong_clock_that_is_heard_first_does_not_take_the_stream_back():
    aligner = Aligner(WAIT, reached=5)
    results = [r for k in range(600, 660) for pmu in "abc" for r in aligner.add(frame(k, pmu, -18 * (pmu == "a")))]
    assert numbers(results) == list(range(600, 660))


def test_a_gap_in_all_pmus_loses_no_frame():
    kept = [*range(20), *range(600, 620)]
    results = align(frame(k, pmu) for k in kept for pmu in "abc")
    assert numbers(results) == kept
    assert all(len(instant.frames) == 3 for instant in results)


def test_a_source_that_restarts_its_time_loses_no_frame():
    results = align(frame(k, pmu) for k in [*range(200), *range(50)] for pmu in "ab")
    assert numbers(results) == [*range(200), "restart", *range(50)]
    assert results[200] == Restart(0)


@pytest.mark.parametrize(("epoch", "again_from"), [(0, 120), (1.8e9, 120), (1.8e9, 0)])
def test_frames_that_are_sent_again_are_dropped_and_are_no_stall(epoch, again_from):
    aligner, results = Aligner(WAIT), []
    for k in [*range(600), *range(again_from, 700)]:
        for pmu in "abcdef":
            results += aligner.add(frame(k, pmu, epoch).model_copy(update={"va": (k % 7, float("nan"))}))
            assert not aligner.stalled
    assert [round((instant.t - epoch) * 60) for instant in results] == list(range(700))


def test_other_readings_under_earlier_stamps_are_a_clock_that_stepped_back():
    later = [frame(k).model_copy(update={"va": (5.0,)}) for k in range(120, 200)]
    assert numbers(align([*map(frame, range(600)), *later])) == [*range(600), "restart", *range(120, 200)]


def test_a_few_frames_that_come_seconds_late_are_no_restart():
    assert numbers(align(map(frame, [*range(300), *range(10, 15), *range(300, 310)]))) == list(range(310))


@pytest.mark.parametrize("seconds", [0.1, 1, 30])
def test_a_slow_table_loses_no_row(seconds):
    stamps = [1.7e9 + k * seconds for k in range(12)]
    assert [instant.t for instant in align(frame(0, offset=t) for t in stamps)] == stamps


def test_a_clock_that_stands_still_is_noticed():
    aligner = running()
    states = [aligner.add(frame(9)) or aligner.stalled for _ in range(130)]
    assert (states[100], states[-1]) == (False, True)


@given(st.integers(0, 10**6))
def test_whatever_comes_time_rises_between_restarts_and_little_is_held(seed):
    rng, aligner, last, offset = random.Random(seed), Aligner(WAIT), float("-inf"), 0
    for k in range(400):
        offset = rng.choice([0, -3, 2, 0.4, -0.4]) if rng.random() < 0.02 else offset
        own = rng.choice([rng.uniform(-0.2, 0.2), rng.uniform(-1e6, 1e6)]) if rng.random() < 0.1 else 0
        for result in aligner.add(frame(k // 3, rng.choice("abc"), offset + own)):
            assert isinstance(result, Restart) or result.t > last
            last = result.t if isinstance(result, Instant) else float("-inf")
    assert len(aligner.drain()) <= MAX_HELD


def test_the_roster_of_pmus_is_bounded():
    aligner = Aligner(WAIT)
    for number in range(MAX_PMUS + 10):
        aligner.add(frame(0, str(number)))
    assert len(aligner.pmus) == MAX_PMUS
