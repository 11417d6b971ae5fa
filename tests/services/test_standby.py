"""A pair of monitors, and a monitor's own failures, with a real broker."""

import signal
import stat
import sys

from swingwatch.messages.alarms import Alarm, AlarmList, Command
from swingwatch.messages.control import Playback
from swingwatch.messages.journal import JournalExtract, JournalQuery, Receipt
from swingwatch.messages.status import Status
from swingwatch.messages.verdicts import GridState, Observed
from swingwatch.processes import START_TIMEOUT
from swingwatch.testing.faults import Faults, Proxy
from tests.live import Feed, wait_until


def wait_for_beats(heard, count=3, **fields):
    before = len(heard.all(Status, **fields))
    wait_until(lambda: len(heard.all(Status, **fields)) >= before + count, what=f"heartbeats of {fields}")


def test_through_a_freeze_a_partition_and_a_crash_one_monitor_publishes_and_nothing_is_forgotten(mosquitto, start, tap):
    heard = tap(mosquitto.url, "g")
    with Proxy(mosquitto.settings, Faults.of(0, 0, 0, 0), lambda _: None) as route:
        first = start("monitor", "--broker", mosquitto.url, "--name", "g", env=Feed.ENV)
        one = heard.wait_ready("monitor", first).started
        second = start("monitor", "--standby", "--broker", route.url, "--name", "g", env=Feed.ENV)
        other = heard.wait_ready("standby", second).started
        feed = Feed(heard, "ieee9-late")
        feed.play(until=1.1)
        fault = heard.wait_for(Alarm, cause="fault")
        heard.send(Command(id="c1", action="acknowledge", alarm=fault.id))
        heard.wait_for(Receipt, id="c1")

        # The first stands still as the fault is cleared, and wakes with those frames still to handle.
        first.process.send_signal(signal.SIGSTOP)
        feed.send(until=1.5)
        heard.wait_for(Status, service="monitor", started=other)
        loss = heard.wait_for(Alarm, cause="loss_of_sync")
        first.process.send_signal(signal.SIGCONT)
        heard.wait_for(Status, service="standby", started=one)
        heard.send(Command(id="c2", action="acknowledge", alarm=loss.id, operator="ann"))
        heard.wait_for(Receipt, id="c2")
        wait_for_beats(heard, service="monitor", started=other)

        route.cut()
        heard.wait_for(Status, service="monitor", started=one, term=2)
        feed.play(until=1.8)
        route.open()
        wait_for_beats(heard, service="standby", started=other)
        feed.play(until=2.1)
        # A standby that was behind would publish instants that the other has published.
        heard.wait_for(Status, lambda status: (status.t or 0) > 2.09, service="standby", started=other)
        first.kill()
        heard.wait_for(Status, service="monitor", started=other, term=3)
        feed.play(until=2.4)
        wait_for_beats(heard, service="monitor", started=other)

    late = tap(mosquitto.url, "g")
    assert {a.id: a.state for a in late.wait_for(AlarmList).alarms if a.cause == "loss_of_sync"} == {
        loss.id: "acknowledged"
    }
    assert late.wait_for(GridState).topology.opened == ("7-8:1",)
    for cause, alarm in (("fault", fault), ("loss_of_sync", loss)):
        assert {(a.id, a.raised_t) for a in heard.all(Alarm, cause=cause)} == {(alarm.id, alarm.raised_t)}
    times = [seen.t for seen in heard.all(Observed)]
    assert times == sorted(set(times))


def test_with_no_options_a_crash_loses_no_alarm_and_the_state_is_private(broker, start, tap, state_home):
    heard, arguments = tap(broker.url, "g"), ("monitor", "--broker", broker.url, "--name", "g")
    heard.wait_ready("monitor", monitor := start(*arguments, env=Feed.ENV))
    (feed := Feed(heard, "ieee9-late")).play(until=1.5)
    loss = heard.wait_for(Alarm, cause="loss_of_sync")
    wait_until(lambda: feed.play(until=feed.messages[0].t) or list(state_home.rglob("captures/*")))
    monitor.kill()
    broker.kill()
    broker.start()
    monitor = start(*arguments, env=Feed.ENV)
    late = tap(broker.url, "g")
    assert loss.id in {alarm.id for alarm in late.wait_for(AlarmList, timeout=START_TIMEOUT).alarms}
    late.send(JournalQuery(id="q"))
    assert loss in [entry.record for entry in late.wait_for(JournalExtract, id="q").entries]
    monitor.kill()  # Its archive would otherwise remove files between their listing and their check.
    kept = list((state_home / "swingwatch").rglob("*"))
    assert {"journal.sqlite", "captures"} <= {path.name for path in kept}
    assert sys.platform == "win32" or {stat.S_IMODE(path.stat().st_mode) & 0o077 for path in kept} == {0}


def test_a_feed_that_has_gone_is_an_alarm_and_the_end_of_a_replay_is_not(broker, start, tap):
    heard, quick = tap(broker.url, "g"), Feed.ENV | {"SWINGWATCH_MONITOR_FEED__SILENCE": "0.1"}
    heard.wait_ready("monitor", start("monitor", "--broker", broker.url, "--name", "g", env=quick))
    heard.send(Playback(t=0, run="first", source="player", state="ended"))
    Feed(heard, "ieee9").play(until=0.5)
    wait_for_beats(heard, service="monitor")
    assert heard.all(Alarm, cause="feed_lost") == []
    heard.send(Playback(t=0, run="first", source="player", state="playing"))
    assert heard.wait_for(Alarm, cause="feed_lost").priority == "high"
