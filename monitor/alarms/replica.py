"""A standby's copy of the active monitor's alarms, and what it must add to them when it takes over."""

from collections import deque
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from monitor.signals import Condition
from monitor.storage.alarm_entry import AlarmEntry
from monitor.storage.journal import Journal
from swingwatch.messages.alarms import NO_DISTURBANCE, Alarm, AlarmList
from swingwatch.messages.base import StabilityType
from swingwatch.messages.status import Status

HEARTBEATS_KEPT = 4
"""A condition is kept until the active monitor has lived for so many more heartbeats, and has come as far."""
FURTHEST_AHEAD = 60.0
"""Seconds. A condition that is further ahead of the active monitor is on a clock that has since stepped back."""
SAME_INSTANT = 0.2
"""Seconds by which two monitors may differ on when they saw one thing."""
MAX_SEEN = 10_000


class SeenCondition(NamedTuple):
    condition: Condition
    t: float
    run: str
    present: StabilityType
    heartbeats: int = 0


class AlarmReplica:
    """The journal's standing alarms follow the active monitor's, and this monitor's own conditions wait."""

    def __init__(self, journal: Journal) -> None:
        self._journal = journal
        self._theirs: dict[str, Alarm] | None = None
        self._their_run: str | None = None
        self._heartbeats = 0
        self._seen: deque[SeenCondition] = deque(maxlen=MAX_SEEN)
        self._said = {(entry.record.run, entry.record.cause): entry.record.t for entry in journal.standing()}
        self._disturbance: Alarm | None = None

    def see(self, condition: Condition, t: float, run: str, present: StabilityType) -> None:
        self._seen.append(SeenCondition(condition, t, run, present, self._heartbeats))

    def follow(self, message: Alarm | AlarmList | Status) -> list[Alarm]:
        """Takes a record, a list or a heartbeat. Returns the critical alarms that the other monitor may lack."""
        if isinstance(message, Status):
            self._their_run, self._heartbeats = message.run, self._heartbeats + 1
            while self._seen and self._is_passed(self._seen[0], message):
                self._seen.popleft()
            return self._store() if self._heartbeats == 1 else []
        if isinstance(message, AlarmList):
            self._theirs, self._their_run = {}, message.run
        elif message.cause == "monitor_lost":  # A dashboard publishes and keeps that one.
            return []
        elif message.state == "unacknowledged" and message.cause not in NO_DISTURBANCE:
            self._disturbance = self._disturbance or message
        for record in reversed(message.alarms) if isinstance(message, AlarmList) else [message]:
            self._said[record.run, record.cause] = record.t
            if len(self._said) > MAX_SEEN:
                del self._said[next(iter(self._said))]
            if self._theirs is not None:
                self._theirs[record.id] = record
        if not self._heartbeats or self._theirs is None:
            catch_up(self._journal, message)
        elif isinstance(message, Alarm):
            self._journal.copy_record(message, message.t)
        return self._store() if self._heartbeats else []

    def take_disturbance(self) -> Alarm | None:
        alarm, self._disturbance = self._disturbance, None
        return alarm

    def unsaid(self, run: str) -> Iterator[SeenCondition]:
        """What this monitor saw and the other did not live to say, in order. `run` is the present one."""
        runs = [*(seen.run for seen in self._seen), run]
        start = runs.index(self._their_run) if self._their_run in runs else 0
        for seen in list(self._seen)[start:]:
            said = self._said.get((seen.run, seen.condition.cause))
            if said is None or not -SAME_INSTANT <= said - seen.t <= FURTHEST_AHEAD:
                yield seen

    def _is_passed(self, seen: SeenCondition, heartbeat: Status) -> bool:
        ahead = seen.run == heartbeat.run and 0 < seen.t - (heartbeat.t or 0) < FURTHEST_AHEAD
        return self._heartbeats - seen.heartbeats > HEARTBEATS_KEPT and not ahead

    def _store(self) -> list[Alarm]:
        """A monitor that lives has the last word on every alarm, and on what is still to be published."""
        if self._theirs is None:
            return []
        journal, standing = self._journal, [record for record in self._theirs.values() if record.state != "normal"]
        lacking = [
            entry.record
            for entry in journal.standing()
            if entry.critical and not entry.acknowledged and entry.record.id not in self._theirs
        ]
        for record in journal.unconfirmed():
            journal.confirm(record)
        for record in standing:
            journal.copy_record(record, record.t)
        journal.replace_standing(_entries(standing, self._their_run))
        return lacking


def catch_up(journal: Journal, published: Alarm | AlarmList) -> None:
    """Adds what a monitor that has gone published, where the journal lacks it. No alarm is closed for want of news."""
    records = list(reversed(published.alarms)) if isinstance(published, AlarmList) else [published]
    newer = {record.id: record for record in records if record.sequence > journal.last_sequence(record.id)}
    if not newer:
        return
    for record in newer.values():
        journal.copy_record(record, record.t)
    unsent = journal.unconfirmed()
    # An alarm that never left this monitor gives way to the one that the other raised for the same event.
    doubles = {record.id for record in unsent if record.sequence == 0 and journal.has_counterpart(record)}
    for record in unsent:
        if record.id in doubles or record.id in newer:
            journal.confirm(record)
    own = [entry for entry in journal.standing() if entry.record.id not in doubles | newer.keys()]
    theirs = _entries([record for record in newer.values() if record.state != "normal"], published.run)
    causes = {entry.record.cause for entry in theirs if entry.current}
    for entry in own:
        if entry.record.run != published.run or entry.record.cause in causes:
            entry.active = entry.current = False
    journal.replace_standing([*own, *theirs])


def adopt(journal: Journal, offered: Iterable[Alarm]) -> bool:
    """Puts the critical alarms that only the other monitor knew in the journal, as returned. Whether there were any."""
    adopted = False
    for alarm in offered:
        if alarm.priority == "critical" and not (journal.has_alarm(alarm.id) or journal.has_counterpart(alarm)):
            changes = {"state": "returned", "sequence": alarm.sequence + 1, "shelved_until": None, "operator": None}
            journal.write_alarm(AlarmEntry(alarm.model_copy(update=changes), active=False, current=False))
            adopted = True
    return adopted


def _entries(records: list[Alarm], run: str | None) -> list[AlarmEntry]:
    """A shelved record does not tell whether its condition holds, so it is taken to until that has been judged."""
    records = sorted(records, key=lambda record: record.run == run)
    newest = {record.cause: record.id for record in records if record.run == run}
    return [
        AlarmEntry(
            record,
            active=record.state != "returned",
            acknowledged=record.state == "acknowledged",
            current=newest.get(record.cause) == record.id,
        )
        for record in records
    ]
