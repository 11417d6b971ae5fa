"""The monitor through crashes. The test is the source, so that each crash falls at a known point of the stream."""

from collections import Counter

import pytest

from swingwatch.messages.alarms import Alarm, AlarmList, Command
from swingwatch.messages.status import Status
from swingwatch.messages.verdicts import GridState
from tests.live import Feed, wait_until


@pytest.mark.parametrize("victim", ["broker", "monitor"])
def test_a_crash_in_a_fault_loses_no_alarm_acknowledgement_or_event(each_broker, victim, start, tap):
    def start_monitor():
        return start("monitor", "--broker", each_broker.url, "--name", "g", "--journal", "journal.sqlite", env=Feed.ENV)

    heard, monitor = tap(each_broker.url, "g"), start_monitor()
    heard.wait_ready("monitor", monitor)
    # The fault is at 1 s. Line 7-8 opens at 1.25 s, too late.
    feed = Feed(heard, "ieee9-late")
    feed.play(until=1.1)
    fault = heard.wait_for(Alarm, cause="fault")
    acknowledgement = Command(id="once", action="acknowledge", alarm=fault.id, operator="desk 1")
    heard.send(acknowledgement)
    heard.wait_for(Alarm, id=fault.id, state="acknowledged")

    if victim == "broker":
        each_broker.kill()
        wait_until(lambda: not heard.link.connected)
        feed.send(until=1.4)
        each_broker.start()
    else:
        monitor.kill()
        heard.wait_for(Status, service="monitor", state="offline")
        feed.send(until=1.4)
        heard.send(Command(id="meanwhile", action="note", alarm=fault.id, text="sent while the monitor was down"))
        start_monitor()
        heard.wait_for(Alarm, lambda alarm: any("was down" in note for note in alarm.notes), id=fault.id)
    late = tap(each_broker.url, "g")
    late.wait_ready("monitor")
    wait_until(lambda: heard.link.connected)
    heard.send(acknowledgement)
    feed.play(until=3.5)

    late.wait_for(GridState, lambda state: state.topology.opened == ("7-8:1",) and not state.topology.faults)
    heard.wait_for(AlarmList, lambda active: {"loss_of_sync", "data_quality"} <= {a.cause for a in active.alarms})
    heard.wait_for(Alarm, id=fault.id, state="normal")
    later = tap(each_broker.url, "g").wait_for(AlarmList)
    assert {"loss_of_sync", "data_quality"} <= {alarm.cause for alarm in later.alarms}

    listed = [alarm for active in heard.all(AlarmList) for alarm in active.alarms]
    # A list may have a later `announced` than the record had, since that alone is worth no record.
    records = {each.model_copy(update={"announced": ()}) for each in (*heard.all(Alarm), *late.all(Alarm), *listed)}
    assert len(records) == len({(alarm.id, alarm.sequence) for alarm in records})
    raised = Counter(cause for cause, _ in {(alarm.cause, alarm.id) for alarm in records})
    assert raised["fault"] == raised["loss_of_sync"] == 1
    history = sorted((alarm for alarm in records if alarm.id == fault.id), key=lambda alarm: alarm.sequence)
    states = [alarm.state for alarm in history]
    assert "unacknowledged" not in states[states.index("acknowledged") :]
    assert states[-1] == "normal"
