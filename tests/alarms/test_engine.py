import random

import pytest

from monitor.settings import AlarmSettings, EngineSettings
from swingwatch.grid.events import Fault
from swingwatch.grid.topology import Topology
from swingwatch.messages.alarms import Alarm, Command
from swingwatch.messages.feed import Change, Frame, Run
from swingwatch.messages.verdicts import Applied, Assessment, GridModel, Observed
from tests.alarms.streams import Monitor, between, simulated


def quiet(seconds, **options):
    return simulated("ieee9", seconds, quiet=True, **options)


def shifted(messages, seconds):
    return [message.model_copy(update={"t": message.t + seconds}) for message in messages]


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("oh2019-load-10", ["disturbance"]),
        ("oh2019-post-fault", ["fault", "large_swing"]),
        ("oh2019-on-fault", ["fault", "loss_of_sync"]),
        ("ieee9-late", ["fault", "loss_of_sync"]),
    ],
)
def test_one_disturbance_raises_its_own_alarms_and_at_most_five(name, expected):
    raised = Monitor().hear(simulated(name, 6, rate=30)).raised
    assert raised[: len(expected)] == expected
    assert len(raised) <= 5
    assert "data_quality" not in raised


@pytest.mark.parametrize("options", [{"pmus": 3}, {"noise": 0}])
def test_a_quiet_stream_raises_nothing_and_stays_type_one(options):
    monitor = Monitor().hear(quiet(30 if options.get("pmus") else 5, rate=30, **options))
    assert monitor.raised == []
    assert {assessment.type for assessment in monitor.all(Assessment)} == {"I"}


def test_an_event_is_not_held_up_by_a_pmu_that_is_behind():
    messages = simulated("ieee9-late", 1.3, pmus=3)
    *before, clearing = messages[: max(k for k, m in enumerate(messages) if isinstance(m, Change)) + 1]
    slow = messages[1].pmu
    monitor = Monitor().hear(m for m in before if not (isinstance(m, Frame) and m.pmu == slow and m.t > 1.2))
    assert monitor.raised == ["fault"]
    assert monitor.hear([clearing]).raised == ["fault", "loss_of_sync"]


def test_a_damaged_stream_gives_the_same_alarms():
    rng, (run, *messages) = random.Random(4), simulated("ieee9-late", 1.6, pmus=3)
    damaged = [m for m in messages for _ in range(rng.choices((0, 1, 2), (5, 90, 5))[0] if m.kind == "frame" else 2)]
    for k in rng.sample(range(len(damaged) - 4), 20):
        damaged[k], damaged[k + 3] = damaged[k + 3], damaged[k]
    damaged.insert(100, damaged[100].model_copy(update={"t": 1e9}))
    monitor = Monitor().hear([run, *damaged])
    assert monitor.raised == ["fault", "loss_of_sync"]
    assert 1.25 <= monitor.all(Alarm, cause="loss_of_sync")[0].t <= 1.3
    assert len(monitor.all(Applied, origin="announced")) + len(monitor.all(Applied, origin="confirmed")) == 2


def test_silence_is_unknown_and_never_type_one_until_frames_return():
    run, *frames = quiet(5)
    monitor = Monitor().hear([run, *frames[:60]]).call("silence", 0.3)
    assert (monitor.type, monitor.raised) == ("I", [])
    monitor.call("silence", 1.1).call("silence", 1.2)
    assert (monitor.type, monitor.raised) == ("unknown", ["data_quality"])
    monitor.hear(frames[140:])
    assert (monitor.type, monitor.raised, monitor.standing) == ("I", ["data_quality"], {"data_quality": "returned"})


def test_a_feed_that_has_not_begun_is_unknown_at_once_and_an_alarm_later():
    monitor = Monitor(quiet(5)[0].grid).call("silence", 2)
    assert (monitor.type, monitor.raised) == ("unknown", [])
    assert monitor.call("silence", 31).raised == ["data_quality"]


@pytest.mark.parametrize(
    ("damage", "words"),
    [
        ({"flags": ("invalid",)}, "is flagged invalid"),
        ({"vm": (None,) * 3}, "has no readings"),
        ({"vm": (1.0,) * 3, "va": (0.0,) * 3, "t": 1.0}, "do not advance"),
        ({"buses": (), "vm": (), "va": ()}, "is silent"),
    ],
)
def test_frames_with_nothing_usable_are_unknown(damage, words):
    run, *frames = quiet(5)
    monitor = Monitor().hear([run, *frames[:70], *(frame.model_copy(update=damage) for frame in frames[70:])])
    assert (monitor.type, monitor.raised) == ("unknown", ["data_quality"])
    assert words in monitor.all(Alarm)[0].message


def test_a_gap_in_a_table_raises_data_quality():
    run, *frames = quiet(5)
    [alarm] = Monitor().hear([run, *frames[:61], *frames[210:]]).all(Alarm)
    assert (alarm.cause, alarm.message) == ("data_quality", "No frames from any PMU for 2.5 s")


def test_shedding_is_said_once_and_the_alarm_still_comes():
    monitor = Monitor()
    for number, message in enumerate(simulated("ieee9-late", 1.6)):
        monitor.call(*(("shed", 1) if message.kind == "frame" and number % 6 else ("handle", message)))
    assert monitor.raised == ["data_quality", "fault", "loss_of_sync"]
    assert "shedding" in monitor.all(Alarm)[0].message


def test_the_frequency_alarm_follows_the_observed_frequency():
    run, *frames = quiet(5)
    # From 1 s the frequency falls by 0.05 Hz a second, which turns every angle by 9·t² degrees.
    turned = [f.model_copy(update={"va": tuple(a - 9 * max(f.t - 1, 0) ** 2 for a in f.va)}) for f in frames]
    monitor = Monitor(settings=EngineSettings(alarms=AlarmSettings(frequency_band=0.1))).hear([run, *turned])
    [alarm] = monitor.all(Alarm, cause="frequency")
    assert alarm.priority == "high"
    assert alarm.t == pytest.approx(3.5, abs=0.5)


def test_a_new_run_of_another_grid_starts_afresh_even_when_its_frames_overtake_it():
    old, (run, *frames) = simulated("ieee9-late", 1.6, "old"), simulated("ieee14", 0.5, "new")
    monitor = Monitor().hear([*old[:-2], *frames[:5], run, *old[-2:], *frames[5:], run])
    assert [model.grid.name for model in monitor.all(GridModel)] == ["ieee9", "ieee14"]
    assert [seen.t for seen in monitor.all(Observed, run="new")] == [frame.t for frame in frames]
    assert (monitor.type, monitor.standing) == ("I", {"loss_of_sync": "returned"})


def test_a_run_that_is_never_announced_is_followed_after_half_a_second():
    monitor = Monitor().hear([*quiet(1, run="old"), *simulated("ieee9-late", 1.6, "new")[1:]])
    assert monitor.all(Observed, run="new")[0].t == 0
    assert monitor.raised == ["fault", "loss_of_sync"]


def test_a_source_that_starts_over_with_no_run_alarms_again():
    messages = simulated("ieee9-late", 1.6)
    monitor = Monitor().hear([*messages, *messages[1:]])
    assert monitor.raised == ["fault", "loss_of_sync", "data_quality", "fault", "loss_of_sync"]
    assert len({alarm.id for alarm in monitor.all(Alarm, cause="loss_of_sync")}) == 2


def test_a_clock_that_steps_back_leaves_the_grid_as_it_is():
    messages = simulated("oh2019-load-100", 3)
    monitor = Monitor().hear([*messages[:150], *shifted(messages[150:], -1000)])
    assert monitor.topology.load_factors == ((8, 0),)
    assert monitor.all(Observed)[-1].t == pytest.approx(-997)
    assert "went back" in monitor.all(Alarm, cause="data_quality")[0].message


def test_a_run_that_starts_part_way_has_the_topology_and_no_false_alarm():
    run, *messages = simulated("ieee9", 5)
    late = run.model_copy(update={"t": 2, "history": tuple(m for m in messages if isinstance(m, Change))})
    monitor = Monitor().hear([late, *between(messages, 2, 5)])
    assert monitor.topology == Topology(opened=("5-7:1",))
    assert not {"fault", "loss_of_sync"} & set(monitor.raised)


def test_a_monitor_that_joins_late_raises_nothing_for_a_fault_that_is_long_over():
    run, *messages = simulated("ieee9", 5)
    monitor = Monitor().hear([run, *(m for m in messages if isinstance(m, Change)), *between(messages, 4, 5)])
    assert (monitor.topology.opened, "fault" in monitor.raised) == (("5-7:1",), False)


def test_a_fault_that_is_still_on_alarms_even_if_no_frame_ever_comes():
    run, *messages = simulated("ieee9", 5)
    monitor = Monitor().hear([run, next(m for m in messages if isinstance(m, Change))])
    assert monitor.call("silence", 0.1).raised == ["fault"]


def test_messages_that_make_no_sense_are_counted_and_stop_nothing():
    rng, (run, *messages) = random.Random(7), simulated("ieee9-late", 1.6, "real")
    broken = run.grid.model_copy(update={"buses": tuple(b.model_copy(update={"load_mw": 1e5}) for b in run.grid.buses)})

    def nonsense(number):
        t, name = rng.choice([rng.uniform(-1e11, 1e11), rng.uniform(50, 60)]), f"x{number % 7}"
        readings = tuple(rng.choice([None, float("inf"), -1.0, 1e300, 1.0]) for _ in range(2))
        return rng.choice(
            [
                Frame(t=t, run=rng.choice(["real", name]), pmu=name, buses=(1, number), vm=readings, va=readings),
                Change(t=t, run="real", id=f"c{number}", events=(Fault(t=t, bus=1000),)),
                Command(id=f"c{number}", action="acknowledge", alarm=name),
            ]
        )

    monitor = Monitor().hear([run, *messages[:20], Run(t=0, run="broken", grid=broken)])
    for number, message in enumerate(messages[20:]):
        monitor.hear([*(nonsense(100 * number + k) for k in range(30)), message])
    assert [cause for cause in monitor.raised if cause != "data_quality"] == ["fault", "loss_of_sync"]
    assert monitor.raised.count("data_quality") <= 3
    assert monitor.engine.refused > 1000
