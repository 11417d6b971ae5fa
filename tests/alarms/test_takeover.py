"""Two engines on one feed, with no broker: the first dies at a chosen point, and the second takes over."""

from functools import cache

import pytest

from monitor.alarms.replica import catch_up
from monitor.replay import inline
from monitor.service.standby import Standby
from monitor.storage.journal import Journal
from swingwatch.grid.events import SwitchBranch
from swingwatch.messages.alarms import Alarm, AlarmList, Command
from swingwatch.messages.journal import Handover, JournalExtract, Receipt
from swingwatch.messages.status import Status
from swingwatch.messages.verdicts import GridState
from tests.alarms.streams import Monitor, between, simulated

LATE = ("ieee9-late", 1.8, "run1")


class Second(Monitor):
    def __init__(self, first, journal=None):
        self.first, self.copied = first, len(first.said)
        super().__init__(journal=journal)
        self.said, self.standby = [], Standby(self.engine)

    def do(self, output):
        self.said += inline(self.engine, output)
        return self

    def listen(self, *more):
        """To what the first has said since, and then to its heartbeat."""
        engine, (news, self.copied) = self.first.engine, (self.first.said[self.copied :], len(self.first.said))
        for message in (*more, *news, Status(service="monitor", state="ready", run=engine.run, t=engine.now)):
            if isinstance(message, Alarm | AlarmList | GridState | Receipt | Status | JournalExtract):
                self.do(self.standby.hear(message))
        return self

    def both_hear(self, messages):
        for message in messages:
            self.first.hear([message])
            self.hear([message]).listen()
        return self

    def take_over(self):
        assert self.all(Alarm | AlarmList) == []
        return self.do(self.standby.take_over(from_another=True))


def announced(*monitors):
    """Each cause, once for every time that it called for attention."""
    records = [alarm for monitor in monitors for alarm in monitor.all(Alarm, state="unacknowledged")]
    times = {(alarm.cause, alarm.id, alarm.raised_t) for alarm in records if alarm.cause != "data_quality"}
    return sorted(cause for cause, *_ in times)


@cache
def one_monitor():
    return Monitor().hear(simulated(*LATE))


@pytest.mark.parametrize(("death", "gap"), [(0.9, 0.6), (1.1, 0), (1.1, 0.6), (1.26, 0), (1.5, 0.1)])
def test_whenever_the_first_dies_the_pair_announces_what_one_monitor_would(death, gap):
    run, *messages = simulated(*LATE)
    second = Second(first := Monitor()).both_hear([run, *between(messages, 0, death)])
    second.hear(between(messages, death, death + gap)).take_over().hear(between(messages, death + gap, 3))
    logged = [(e.record.id, e.record.sequence) for e in second.engine.journal.extract() if e.record.kind == "alarm"]
    assert len(logged) == len(set(logged))
    alone = one_monitor()
    assert announced(first, second) == announced(alone)
    assert {cause: second.standing[cause] for cause in alone.standing} == alone.standing


def test_a_critical_alarm_is_raised_even_if_its_run_ended_before_the_takeover():
    run, *messages = simulated(*LATE)
    second = Second(Monitor()).both_hear([run, *between(messages, 0, 0.9)])
    second.hear([*between(messages, 0.9, 1.5), *simulated("ieee9", 0.2, "run2")]).take_over()
    assert second.standing["loss_of_sync"] == "returned"


def test_acknowledgements_are_kept_and_one_that_nobody_answered_is_carried_out_once():
    run, *messages = simulated(*LATE)
    second = Second(first := Monitor()).both_hear([run, *between(messages, 0, 1.4)])
    loss = first.all(Alarm, cause="loss_of_sync")[0].id
    answered = Command(id="a", action="acknowledge", alarm=loss, operator="ann", text="seen")
    first.hear([answered])
    second.do(second.standby.command(answered)).listen()
    second.do(second.standby.command(Command(id="b", action="note", alarm=loss, text="crew sent"))).take_over()
    [record] = second.hear([answered]).all(Alarm, id=loss)
    assert (record.state, record.notes) == ("acknowledged", ("ann: seen", "crew sent"))


def test_a_standby_that_joins_late_gets_the_topology_and_the_history():
    run = simulated("ieee9", 1, "run1", quiet=True)[0]
    opening = SwitchBranch(t=0, kind="trip_branch", from_bus=5, to_bus=7)
    first = Monitor().hear([run, Command(id="c", action="correct", events=(opening,))]).call("unwatched", 30)
    first.hear([Command(id="a", action="acknowledge", alarm=first.all(Alarm, cause="feed_lost")[0].id)])
    extract = JournalExtract(id="q", entries=first.engine.journal.extract())
    second = Second(first).hear([run]).listen(first.all(GridState)[-1], first.all(AlarmList)[-1], extract)
    assert second.take_over().topology.opened == ("5-7:1",)
    copied = [entry.record for entry in second.engine.journal.extract()]
    assert all(entry.record in copied for entry in extract.entries)


def test_a_critical_alarm_that_only_the_returning_monitor_knows_is_handed_over_once():
    journal, active = Journal(), Monitor().hear(simulated("ieee9", 0.2, "run2"))
    Monitor(journal=journal).hear(simulated("ieee9-late", 1.4, "run1"))
    [handover] = Second(active, journal).listen(active.all(AlarmList)[-1]).all(Handover)
    active.call("follow", handover).call("follow", handover)
    assert [(alarm.cause, alarm.state) for alarm in active.all(Alarm)] == [("loss_of_sync", "returned")]
    assert active.standing == {"loss_of_sync": "returned"}


def test_a_journal_that_is_behind_takes_alarms_and_acknowledgements_from_the_retained_list():
    run, *messages = simulated(*LATE)
    behind, whole = Monitor().hear([run, *between(messages, 0, 1.1)]), Monitor().hear(simulated(*LATE))
    whole.hear([Command(id="a", action="acknowledge", alarm=whole.all(Alarm, cause="loss_of_sync")[0].id)])
    catch_up(behind.engine.journal, whole.all(AlarmList)[-1])
    assert Monitor(journal=behind.engine.journal).standing == whole.standing


def test_an_alarm_that_never_left_the_first_is_not_raised_beside_the_one_of_its_successor():
    run, *messages = simulated("ieee9-late", 1.4, "run1")
    first, successor = Monitor(), Monitor().hear([run, *messages])
    for message in (run, *messages):
        list(inline(first.engine, first.engine.handle(message)))  # The broker confirms nothing.
    theirs = successor.all(AlarmList)[-1]
    theirs = theirs.model_copy(update={"alarms": [a.model_copy(update={"id": f"{a.id}'"}) for a in theirs.alarms]})
    catch_up(first.engine.journal, theirs)
    restarted = Monitor(journal=first.engine.journal)
    assert restarted.all(Alarm, cause="loss_of_sync") == []
    assert {alarm.id for alarm in restarted.all(AlarmList)[-1].alarms} == {alarm.id for alarm in theirs.alarms}
