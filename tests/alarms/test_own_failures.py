"""A failure of the monitor itself never looks like a calm grid."""

import pytest

from monitor.assessment import look_ahead
from monitor.measurements.stage import Measurements
from monitor.oscillations.stage import Oscillations
from monitor.pipeline import Pipeline
from monitor.replay import replay
from monitor.settings import CaptureSettings
from monitor.signals import Job
from monitor.storage.capture import Capture
from swingwatch.formats.phasors.recording import read_recording
from swingwatch.messages.alarms import Alarm, Command
from swingwatch.messages.journal import Receipt
from swingwatch.messages.measurements import Detected, Measured
from swingwatch.messages.verdicts import Assessment
from tests.alarms.streams import Monitor, between, simulated


def quiet():
    return simulated("ieee9", 14, quiet=True, rate=10)


def out_of_memory(*_, **__):
    raise MemoryError


@pytest.mark.parametrize("place", [(look_ahead, "look"), (look_ahead, "analyse"), (Pipeline, "observe")])
def test_while_the_model_fails_the_type_is_unknown_and_it_recovers_by_itself(monkeypatch, place):
    run, *frames = quiet()
    monitor = Monitor().hear([run, *between(frames, 0, 2)])
    assert monitor.type == "I"
    with monkeypatch.context() as patch:
        patch.setattr(*place, out_of_memory)
        monitor.hear(between(frames, 2, 6))
    late = [assessment.type for assessment in monitor.all(Assessment) if assessment.t >= 2]
    assert (set(late), monitor.raised, monitor.engine.refused) == ({"unknown"}, ["monitor_fault"], 0)
    assert "MemoryError" in monitor.engine.faults[0]
    monitor.hear(between(frames, 6, 14))
    assert (monitor.type, monitor.standing, monitor.engine.faults) == ("I", {"monitor_fault": "returned"}, ())


def test_a_replay_whose_model_fails_says_so_and_still_reports_what_is_measured(monkeypatch):
    monkeypatch.setattr(look_ahead, "look", out_of_memory)
    said = list(replay(simulated("ieee9", 3)))
    assert {message.type for message in said if isinstance(message, Assessment)} == {"unknown"}
    assert "monitor_fault" in {message.cause for message in said if isinstance(message, Alarm)}
    assert "voltage_dip" in {message.what for message in said if isinstance(message, Detected)}
    assert max(message.t for message in said if isinstance(message, Measured)) > 2.8


@pytest.mark.parametrize("stage", [Measurements, Oscillations])
def test_a_stage_that_needs_no_model_fails_alone(monkeypatch, stage):
    monkeypatch.setattr(stage, "observe", out_of_memory)
    assert Monitor().hear(simulated("ieee9-late", 1.5)).raised[:3] == ["monitor_fault", "fault", "loss_of_sync"]


def test_a_stage_whose_state_is_ruined_is_built_anew():
    run, *frames = simulated("ieee9", 18, quiet=True, rate=10)
    monitor = Monitor().hear([run, *between(frames, 0, 1)])
    monitor.engine._stages.measurements.observe = out_of_memory
    monitor.hear(between(frames, 1, 18))
    assert (monitor.all(Measured)[-1].t > 17.5, monitor.standing) == (True, {"monitor_fault": "returned"})


def test_a_job_that_fails_is_tried_again_at_once_and_then_each_second(monkeypatch):
    run, *frames = quiet()
    monitor, attempts, results = Monitor().hear([run]), [], []

    def job():
        attempts.append(round(monitor.engine.now))
        return out_of_memory() if len(attempts) < 4 else "done"

    monkeypatch.setattr(Oscillations, "observe", lambda _, sample: [Job("modes", job)] if sample.t == 1 else [])
    monkeypatch.setattr(Oscillations, "finish", lambda _, result: results.append(result) or ())
    monitor.hear(between(frames, 0, 5))
    assert (attempts, results, monitor.raised) == ([1, 1, 2, 3], ["done"], ["monitor_fault"])
    assert {assessment.type for assessment in monitor.all(Assessment)} == {"I"}


def test_a_verdict_that_is_overdue_is_unknown_until_it_comes():
    run, *frames = quiet()
    monitor = Monitor().hear([run, *between(frames, 0, 2)])
    jobs = (item for frame in between(frames, 2, 4) for item in list(monitor.engine.handle(frame)))
    late = next(job for job in jobs if isinstance(job, Job) and job.key == "analysis")
    assert (monitor.type, monitor.call("overdue").type, monitor.engine.type) == ("I", "unknown", "unknown")
    assert monitor.call("finish", late.run()).type == "I"


def test_a_capture_that_fails_is_a_fault_and_is_saved_whole_once_it_can_be(tmp_path):
    (obstacle := tmp_path / "file").touch()
    run, *messages = simulated("ieee9", 2)
    monitor = Monitor(capture=Capture(obstacle / "captures", CaptureSettings())).hear([run, *between(messages, 0, 1.5)])
    assert "Captures cannot be written" in monitor.call("maintain").engine.faults[0]
    obstacle.unlink()
    assert monitor.call("maintain").standing["monitor_fault"] == "returned"
    monitor.hear(between(messages, 1.5, 3)).engine.close()
    [file] = (obstacle / "captures").iterdir()
    assert list(read_recording(file))[1:] == messages


def test_a_feed_that_has_gone_is_lost_until_a_usable_frame_comes():
    run, *frames = quiet()
    monitor = Monitor().hear([run]).call("unwatched", 20)
    assert monitor.hear(between(frames, 0, 1)).call("unwatched", 2).raised == []
    assert monitor.call("unwatched", 3).call("unwatched", 4).raised == ["feed_lost"]
    monitor.hear(frame.model_copy(update={"flags": ("invalid",)}) for frame in between(frames, 1, 2))
    assert monitor.standing["feed_lost"] == "unacknowledged"
    assert monitor.hear(between(frames, 2, 4)).standing["feed_lost"] == "returned"


def test_a_monitor_that_has_never_heard_a_source_says_so_after_half_a_minute():
    assert Monitor().call("unwatched", 30).raised == ["feed_lost"]


def test_every_command_gets_a_receipt_after_its_record():
    monitor = Monitor().call("unwatched", 30)
    good = Command(id="good", action="acknowledge", alarm=monitor.all(Alarm)[0].id)
    monitor.hear([good, good, Command(id="bad", action="acknowledge", alarm="none")])
    said = [getattr(message, "state", None) or message.refusal for message in monitor.all(Alarm | Receipt)]
    assert said == ["unacknowledged", "acknowledged", None, None, "there is no alarm 'none'"]
