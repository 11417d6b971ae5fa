"""The player and the recorder, on a real broker."""

from itertools import count

import pytest

from swingwatch.feeds.recorder import Recorder
from swingwatch.formats.phasors.recording import RecordingWriter, read_recording, write_recording
from swingwatch.grid.topology import Topology
from swingwatch.messages.control import Control, Playback
from swingwatch.messages.feed import Change, Frame, Run
from swingwatch.messages.verdicts import GridModel, GridState
from tests.alarms.streams import between, simulated
from tests.live import wait_until

STREAM = ("ieee9", 3)


@pytest.fixture
def recording(tmp_path):
    write_recording(tmp_path / "played.jsonl", simulated(*STREAM))
    return tmp_path / "played.jsonl"


def recorded(tmp_path, messages):
    with RecordingWriter(tmp_path / "recorded.jsonl") as writer:
        recorder = Recorder(writer)
        for message in messages:
            recorder.add(message)
    return list(read_recording(writer.path))


def test_what_is_played_is_what_is_recorded(broker, start, tap, recording, tmp_path):
    heard = tap(broker.url)
    recorder = start("record", "copy.jsonl.gz", "--broker", broker.url, "--name", "ieee9")
    heard.wait_ready("recorder", recorder)
    assert start("replay", recording, "--broker", broker.url, "--speed", 10).process.wait(120) == 0
    original, copy = simulated(*STREAM), tmp_path / "copy.jsonl.gz"
    wait_until(lambda: copy.stat().st_size > 1000 and len(list(read_recording(copy, quiet=True))) == len(original))
    recorder.kill()
    assert [message.model_copy(update={"run": ""}) for message in read_recording(copy)] == list(original)


def test_the_player_pauses_seeks_and_changes_speed(broker, start, tap, recording):
    heard, numbers = tap(broker.url), count()

    def control(action, **fields):
        heard.send(Control(id=str(next(numbers)), action=action, **fields), "ieee9")

    start("replay", recording, "--broker", broker.url, "--speed", 0.01, "--stay")
    first = heard.wait_for(Playback, state="playing", start=0, end=3)
    control("pause")
    control("fault", bus=7)
    assert "can pause" in heard.wait_for(Playback, lambda playback: playback.refusal, state="paused").refusal

    control("seek", t=2)
    heard.wait_for(Playback, run=first.run, state="paused", t=2)
    assert [frame.t for frame in heard.all(Frame)] == pytest.approx([k / 60 for k in range(121)], abs=1e-5)
    control("speed", speed=20)
    control("resume")
    heard.wait_for(Playback, state="ended", speed=20)

    control("seek", t=0.5)
    back = heard.wait_for(Run, lambda run: run.run != first.run)
    assert (back.t, back.history) == (0, ())
    heard.wait_for(Change, run=back.run, t=1)


def test_a_recorder_that_joins_late_keeps_the_earlier_changes_as_history(tmp_path):
    run, *messages = simulated(*STREAM, "r")
    changes = [message for message in messages if isinstance(message, Change)]
    opening, *frames = recorded(tmp_path, [run, *changes, *between(messages, 2, 3)])
    assert (opening.t, list(opening.history), frames) == (2, changes, between(messages, 2, 3))


def test_frames_that_overtake_their_run_are_recorded_behind_it(tmp_path):
    old, (run, *frames) = simulated("ieee9", 0.5, "old"), simulated("ieee14", 0.5, "new")
    assert recorded(tmp_path, [*old, *frames[:4], run, *frames[4:]]) == [*old, run, *frames]


def test_a_feed_with_no_run_is_recorded_with_the_monitors_grid_and_topology(tmp_path):
    run, *messages = simulated(*STREAM)
    state = GridState(t=1.1, topology=Topology(opened=("5-7:1",)))
    frames = between(messages, 2, 3)
    opening, *rest = recorded(tmp_path, [*frames[:40], GridModel(grid=run.grid), state, *frames[40:]])
    assert (opening.grid, opening.topology, rest) == (run.grid, state.topology, frames)
