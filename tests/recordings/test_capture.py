import re

import pytest

from monitor.engine import Lag
from monitor.settings import CaptureSettings
from monitor.storage.capture import Capture
from swingwatch.formats.phasors.recording import read_recording
from swingwatch.grid.events import Fault
from swingwatch.messages.feed import Change
from tests.alarms.streams import Monitor, between, simulated


def watch(folder, messages, **settings):
    monitor = Monitor(capture=Capture(folder, CaptureSettings(**settings))).hear(messages)
    monitor.engine.close()
    return monitor


def test_a_capture_spans_the_disturbance_and_replays_to_the_same_alarms(tmp_path):
    live = watch(tmp_path, simulated("ieee9-late", 2, "run1"), before=0.7, after=0.3)
    [path] = tmp_path.iterdir()
    messages = list(read_recording(path))
    assert re.fullmatch(r"capture-000001-20\d\d-\d\d-\d\dT\d{6}Z-fault\.jsonl\.gz", path.name)
    assert (messages[1].t, messages[-1].t) == pytest.approx((1 - 0.7, 1.25 + 0.3), abs=0.04)
    assert Monitor().hear(messages).raised == live.raised == ["fault", "loss_of_sync"]


def test_a_later_capture_knows_what_happened_before_it(tmp_path):
    run, *messages = simulated("oh2019-load-10", 3)
    fault = Change(t=3, id="second", events=(Fault(t=3, bus=7),))
    watch(tmp_path, [run, *between(messages, 0, 3), fault], before=0.5, after=0.5)
    _, second = sorted(tmp_path.iterdir())
    assert Monitor().hear(read_recording(second)).topology.load_factors == ((8, 0.9),)


def test_a_quiet_stream_and_a_bad_feed_leave_no_file(tmp_path):
    monitor = Monitor(capture=Capture(tmp_path, CaptureSettings())).hear(simulated("ieee9", 1, quiet=True))
    monitor.call("silence", 5).engine.close()
    assert (monitor.raised, list(tmp_path.iterdir())) == (["data_quality"], [])


def test_the_oldest_captures_make_room_and_other_files_are_left(tmp_path):
    for name in ("capture-000007-fault.jsonl.gz", "capture-000008-fault.jsonl.gz", "notes.txt"):
        (tmp_path / name).write_bytes(bytes(20_000))
    watch(tmp_path, simulated("ieee9-late", 1.6), budget_mb=0.04)
    assert sorted(path.name[:14] for path in tmp_path.iterdir()) == ["capture-000008", "capture-000009", "notes.txt"]


def test_a_capture_too_large_for_the_budget_is_cut_short_and_still_replays(tmp_path, caplog):
    watch(tmp_path, simulated("oh2019-load-10", 6), budget_mb=0.015)
    [path] = tmp_path.iterdir()
    assert path.stat().st_size <= 15_000
    assert 2 < list(read_recording(path))[-1].t < 5.5
    assert "fills the budget" in caplog.text


def test_a_folder_that_cannot_be_written_stops_no_alarm(tmp_path, caplog):
    (tmp_path / "file").touch()
    assert watch(tmp_path / "file" / "captures", simulated("ieee9-late", 1.6)).raised == [
        "fault",
        "monitor_fault",
        "loss_of_sync",
    ]
    assert "the capture cannot be written" in caplog.text


def test_a_monitor_that_is_behind_writes_later_and_loses_nothing(tmp_path):
    messages, capture = simulated("ieee9", 7), Capture(tmp_path / "behind", CaptureSettings())
    monitor = Monitor(capture=capture).hear([message for message in messages if message.t < 5], Lag(behind=True))
    assert not capture.folder.exists()
    monitor.hear([message for message in messages if message.t >= 5], Lag(behind=True))
    [path] = capture.folder.iterdir()
    monitor.engine.close()
    watch(tmp_path / "idle", messages)
    assert list(read_recording(path)) == list(read_recording(*(tmp_path / "idle").iterdir()))
