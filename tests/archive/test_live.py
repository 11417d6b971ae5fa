"""The archive of a real monitor, as other programs see it on the broker."""

import os
import sys

import psutil

from swingwatch.messages.alarms import Alarm
from swingwatch.messages.archive import ArchiveAnswer, ArchiveQuery
from swingwatch.messages.review import Disturbances, Recall, Review
from swingwatch.messages.status import Status
from tests.live import Feed, wait_until


def test_an_archive_that_fails_raises_monitor_fault_stops_no_alarm_and_catches_up(broker, start, tap, tmp_path):
    (tmp_path / "shift-archive").write_text("in the way")
    heard = tap(broker.url, "grid")
    monitor = start("monitor", "--broker", broker.url, "--name", "grid", "--journal", "shift.sqlite", env=Feed.ENV)
    heard.wait_ready("monitor", monitor)
    Feed(heard, "ieee9-late").play(1.6)
    heard.wait_for(Alarm, cause="loss_of_sync")
    assert "archive" in heard.wait_for(Alarm, cause="monitor_fault").message
    heard.wait_for(Status, lambda status: status.faults, service="monitor")

    (tmp_path / "shift-archive").unlink()
    wait_until(lambda: not heard.all(Status, service="monitor")[-1].faults)
    heard.send(ArchiveQuery(id="q", what="trend", start="0", end="2", channels=["bus2"]))
    trend = heard.wait_for(ArchiveAnswer, id="q").trend
    assert round(trend.end - trend.start, 1) == 1.6 and "critical" in {mark.priority for mark in trend.marks}

    listed = heard.wait_for(
        Disturbances, lambda each: each.disturbances and each.disturbances[0].priority == "critical"
    )
    heard.send(Recall(id=listed.disturbances[0].id))
    (worker,) = wait_until(psutil.Process(monitor.process.pid).children)
    if sys.platform == "linux":
        # At niceness 19, or in the idle class, it would get almost nothing of a busy core.
        wait_until(lambda: worker.nice() > psutil.Process().nice())
        assert worker.nice() <= 10 and os.sched_getscheduler(worker.pid) == os.SCHED_OTHER
    review = heard.wait_for(Review, timeout=300)
    assert review.charts[0].title.startswith("Rotor angles") and review.summaries[0].what == "voltage_dip"
    assert "critical" in {line.priority for line in review.story}
