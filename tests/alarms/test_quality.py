import numpy as np
import pytest

from monitor.feed.aligner import Aligner, Instant
from monitor.feed.quality import Quality
from swingwatch.loading.lookup import load_grid
from swingwatch.messages.feed import Current, Frame

GRID = load_grid("ieee9")
REST = np.array([1.04, 1.025 * np.exp(0.16j), 1.025 * np.exp(0.08j)])


def feed(seconds=3, noise=0.0007, voltages=lambda t: REST, step=None):
    """Rows of (t, magnitudes, degrees) at buses 1, 2 and 3, rounded to `step` if there is one."""
    rng = np.random.default_rng(1)
    for t in np.arange(round(seconds * 60)) / 60:
        v = voltages(t) + noise * (rng.normal(size=3) + 1j * rng.normal(size=3))
        vm, va = abs(v), np.angle(v)
        if step:
            vm, va = np.round(vm / step) * step, np.round(va / step) * step
        yield float(t), vm.tolist(), np.degrees(va).tolist()


def table(rows):
    return [Frame(t=t, buses=(1, 2, 3), vm=vm, va=va) for t, vm, va in rows]


def apart(rows):
    return [
        Frame(t=t, pmu=name, buses=(k + 1,), vm=vm[k : k + 1], va=va[k : k + 1])
        for t, vm, va in rows
        for k, name in enumerate(("North", "East", "South"))
    ]


def check(frames):
    """The samples, each trouble that was ever told, and those that remain."""
    aligner = Aligner(0.1)
    quality, samples, told = Quality(GRID, 1.6, aligner), [], set()
    for instant in (instant for frame in frames for instant in aligner.add(frame)):
        samples.append(quality.check(instant, 1 / 60))
        told |= set(quality.troubles.values())
    return samples, told, set(quality.troubles.values())


def test_readings_become_phasors_in_the_order_of_the_grid():
    currents = (Current(machine="2:1", magnitude=2, angle=-90), Current(machine="1:1", magnitude=None, angle=0))
    frames = [Frame(t=t, buses=(7, 2), vm=(1, 0.5), va=(90, 180), currents=currents) for t in (0, 0.02)]
    sample = check(frames)[0][0]
    assert (sample.buses.tolist(), sample.machines.tolist()) == ([1, 6], [1])
    assert np.allclose([*sample.voltages, *sample.currents], [-0.5, 1j, -2j])


@pytest.mark.parametrize("bad", [None, float("nan"), float("inf"), -float("inf"), 1.9, -1, 1e308])
def test_an_odd_bad_reading_is_skipped_without_a_word(bad):
    samples, told, _ = check(table((t, [vm[0], bad if t == 1 else vm[1], vm[2]], va) for t, vm, va in feed()))
    assert [sample.buses.tolist() for sample in samples[59:62]] == [[0, 1, 2], [0, 2], [0, 1, 2]]
    assert not told


@pytest.mark.parametrize(("bad", "words"), [(None, "has no readings"), (230.0, "gives wild values")])
def test_a_column_that_stays_bad_is_named_by_its_bus_until_it_has_been_good_for_a_while(bad, words):
    rows = [(t, [vm[0], bad if 1 <= t < 2 else vm[1], vm[2]], va) for t, vm, va in feed(5)]
    assert check(table(rows[: 3 * 60]))[2] == {f"PMU at bus 2 {words}"}
    assert check(table(rows))[2] == set()


def test_a_channel_that_is_bad_half_of_the_time_is_in_trouble():
    rows = ((t, [vm[0], None if k % 2 else vm[1], vm[2]], va) for k, (t, vm, va) in enumerate(feed()))
    assert check(table(rows))[2] == {"PMU at bus 2 has no readings"}


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda frame: None, "is silent"),
        (lambda frame: frame.model_copy(update={"flags": ("invalid", "test")}), "is flagged invalid, test"),
        (lambda frame: frame.model_copy(update={"t": frame.t + 18}), "is out of time, 18.00 s ahead"),
        (lambda frame: frame.model_copy(update={"vm": (1.02,), "va": (9.0,)}), "is frozen"),
    ],
)
def test_a_pmu_in_trouble_is_named_and_left_out(change, words):
    frames = [change(frame) if frame.pmu == "East" and frame.t >= 1.5 else frame for frame in apart(feed())]
    samples, told, _ = check(filter(None, frames))
    assert told == {f"PMU East at bus 2 {words}"}
    assert all(sample.buses.tolist() == [0, 2] for sample in samples[94:])


@pytest.mark.parametrize(("seconds", "told"), [(0.7, False), (2.5, True)])
@pytest.mark.parametrize("silent", [False, True])
def test_one_pmu_of_four_may_drop_out_briefly(silent, seconds, told):
    frames = []
    for t, vm, va in feed(4):
        frames += table([(t, vm, va)])
        if not (out := 1 <= t < 1 + seconds) or not silent:
            frames.append(Frame(t=t, pmu="West", buses=(4,), vm=(None if out else vm[0],), va=va[:1]))
    assert bool(check(frames)[1]) == told


def test_a_slow_pmu_is_not_silent():
    frames = [frame for frame in apart(feed(10)) if frame.pmu != "East" or round(frame.t * 60) % 12 == 0]
    assert check(frames)[1] == set()


def test_a_second_pmu_at_a_bus_stands_in_for_the_first():
    frames = [
        Frame(t=t, pmu=name, buses=(1,), vm=(size,), va=va[:1])
        for t, _, va in feed(1)
        for name, size in (("main", None), ("spare", 1.01))
    ]
    assert abs(check(frames)[0][-1].voltages).tolist() == [pytest.approx(1.01)]


def test_a_bus_that_the_grid_lacks_is_named():
    samples, told, _ = check(Frame(t=t, buses=(1, 2, 99), vm=vm, va=va) for t, vm, va in feed(1))
    assert (told, samples[-1].buses.tolist()) == ({"PMU at bus 99 is not in the grid"}, [0, 1])


def test_a_concentrator_that_freezes_as_a_whole_gives_no_sample():
    rows = list(feed())
    samples, told, _ = check(table((t, *rows[min(k, 100)][1:]) for k, (t, _, _) in enumerate(rows)))
    assert (told, set(samples[103:])) == ({"PMU at buses 1, 2 and 3 is frozen"}, {None})


@pytest.mark.parametrize(("noise", "voltages"), [(0.0007, lambda t: REST), (0, lambda t: REST * np.exp(0.3j * t))])
def test_a_channel_frozen_from_the_start_is_found_since_the_others_move(noise, voltages):
    rows = ((t, [vm[0], 1.02, vm[2]], [va[0], 9.0, va[2]]) for t, vm, va in feed(noise=noise, voltages=voltages))
    assert check(table(rows))[2] == {"PMU at bus 2 is frozen"}


def swing(t):
    return REST * np.exp(0.2j * np.array([-0.3, 1, 0.6]) * np.sin(8 * t) * np.exp(-t / 2))


@pytest.mark.parametrize(
    "options",
    [
        {"noise": 0},
        {"noise": 2e-5, "step": 1e-4},
        {"noise": 2e-4, "step": 1e-3},
        {"noise": 0, "voltages": swing, "step": 1e-4},
        {"noise": 0, "voltages": lambda t: swing(t) * [1, t < 1, 1]},
        {"noise": 0, "voltages": lambda t: swing(t) * (t < 1)},
    ],
    ids=["noiseless", "integer", "coarse", "dying swing", "dead bus", "blackout"],
)
def test_a_feed_that_rightly_repeats_itself_is_never_frozen_or_wild(options):
    samples, told, _ = check(table(feed(25, **options)))
    assert not told
    assert sum(sample is not None and len(sample.buses) == 3 for sample in samples) >= 0.97 * len(samples)


def test_branch_currents_are_placed_by_their_end_and_only_the_sound_ones_kept():
    readings = {"8-7:1": (2, 90), "7-8:1": (0, None), "7-5:1": (1e9, 0), "4-1:1": (None, None), "7-9:1": (1, 0)}
    im, ia = zip(*readings.values(), strict=True)
    frames = [Frame(t=t, buses=(7,), vm=(1,), va=(t,), branches=tuple(readings), im=im, ia=ia) for t in (0, 0.02)]
    (sample, *_), told, _ = check(frames)
    place = [branch.name for branch in GRID.branches].index("7-8:1")
    assert (sample.ends.tolist(), told) == ([2 * place, 2 * place + 1], set())
    assert np.allclose(sample.flows, [0, 2j])


@pytest.mark.parametrize("change", [{"flags": ("invalid",)}, {"vm": (1.02,), "va": (9.0,)}], ids=["flagged", "frozen"])
def test_the_currents_of_a_pmu_in_trouble_are_left_out(change):
    flows = {"North": "1-4:1", "East": "2-7:1", "South": "3-9:1"}
    frames = [f.model_copy(update={"branches": (flows[f.pmu],), "im": (1,), "ia": (0,)}) for f in apart(feed())]
    samples, _, _ = check(f.model_copy(update=change) if f.pmu == "East" and f.t >= 1.5 else f for f in frames)
    assert (len(samples[80].ends), len(samples[-1].ends)) == (3, 2)


def test_real_channels_with_coarse_magnitudes_and_dropouts_pass():
    rng = np.random.default_rng(2)
    rows = [
        (t, [None if rng.random() < 0.005 else round(size, 4) for size in vm], np.round(va, 3).tolist())
        for t, vm, va in feed(20, noise=2e-5)
    ]
    samples, told, _ = check(table(rows))
    assert not told
    assert sum(len(sample.buses) for sample in samples) > 0.99 * 3 * len(samples)


@pytest.mark.parametrize(("squeeze", "from_t"), [(0.24, 1), (0.6, 2)])
def test_stamps_bunched_at_the_start_of_each_second_are_not_believed(squeeze, from_t):
    samples, _, standing = check(table((t // 1 + t % 1 * squeeze, vm, va) for t, vm, va in feed(5)))
    assert max(sample.t for sample in samples if sample) < from_t
    assert "bunched at the start of each second" in standing.pop()


def test_one_outage_that_ends_on_the_second_is_no_bunching():
    assert all(check(table(row for row in feed() if not 1.3 < row[0] < 2))[0])


def test_namesakes_that_swap_names_when_their_bridge_restarts_are_not_silent():
    before, after = {"North": "PMU", "East": "PMU#2", "South": "S"}, {"North": "PMU#1", "East": "PMU", "South": "S"}
    frames = [f.model_copy(update={"pmu": (before if f.t < 1 else after)[f.pmu]}) for f in apart(feed(5))]
    assert check(frame for frame in frames if not 1 <= frame.t < 2)[2] == set()


@pytest.mark.parametrize(("seconds", "told"), [(2.5, set()), (6, {"PMU at bus 1 has no readings"})])
def test_one_pmu_of_many_may_drop_out_for_a_few_seconds(seconds, told):
    quality = Quality(load_grid("ieee39"), 1.6, Aligner(0.1))
    for t in np.arange(0, seconds, 0.1).tolist():
        frame = Frame(t=t, buses=range(1, 40), vm=[None, *[1] * 38], va=[t] * 39)
        quality.check(Instant(t, {"pmu": frame}, set()), 0.1)
    assert set(quality.troubles.values()) == told
