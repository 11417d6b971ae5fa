"""The alarms and their life cycle, after ISA-18.2. Every record is in the journal before it is handed out."""

from collections.abc import Iterator
from typing import Any

from monitor.alarms import subjects
from monitor.alarms.delays import DueCondition
from monitor.alarms.rules import ADVICE, RULES
from monitor.signals import Condition
from monitor.storage.alarm_entry import AlarmEntry
from monitor.storage.journal import Journal
from swingwatch.errors import InputError
from swingwatch.messages.alarms import PRIORITIES, Alarm, Cause, Command
from swingwatch.messages.base import StabilityType
from swingwatch.messages.measurements import MAX_NAMED_BUSES

RECURRENCE = 30.0
"""A condition that comes back within this many seconds is the same alarm again."""
SAME_NEWS_WITHIN = 3.0
"""Seconds within which two origins that tell of one event are taken to bring the same news."""
MAX_STANDING = 100
MAX_NOTES, MAX_NOTE_LETTERS = 50, 5000
_TIMES = ("time_to_clear", "worst_time_to_clear")


class AlarmBook:
    def __init__(self, journal: Journal, shelve_for: float) -> None:
        self._journal = journal
        self._shelve_for = shelve_for
        self._entries = {entry.record.id: entry for entry in journal.standing()}

    def standing(self) -> tuple[Alarm, ...]:
        """The last record of each alarm that is not normal: the gravest first, and of those the newest."""
        records = [entry.record for entry in reversed(self._entries.values())]
        return tuple(sorted(records, key=lambda record: PRIORITIES.index(record.priority)))

    def active(self) -> list[Alarm]:
        return [entry.record for entry in self._entries.values() if entry.active]

    def apply(self, due: DueCondition, t: float, run: str, present: StabilityType) -> Iterator[Alarm]:
        condition = due.condition
        entry = next((e for e in self._entries.values() if e.current and e.record.cause == condition.cause), None)
        if not condition.active:
            if entry and entry.active and due.holders:
                self._remember(entry, subjects.without(entry.record.announced, condition.origin))
            elif entry and entry.active:
                entry.active = False
                epilogue = {"message": condition.message[:2000]} if condition.message else {}
                yield from self._unless_shelved(entry, t, type=present, **epilogue)
            return
        facts = _facts(condition, present)
        shelved = entry is not None and entry.record.state == "shelved"
        if entry is None or not (entry.active or shelved or t - entry.record.t <= RECURRENCE):
            yield self._open(condition.cause, t, run, facts | {"announced": subjects.keys_of(condition)})
            yield from self._make_room(entry, t)
        elif not entry.active or _is_news(condition, entry, t):
            before = entry.record.announced if entry.active else ()
            entry.record = entry.record.model_copy(
                update={"announced": subjects.including(before, condition, aloud=True)}
            )
            entry.active, entry.acknowledged, facts["raised_t"] = True, False, t
            if entry.critical:  # The operator shelved what they had seen, not this.
                yield self._write(entry, t, shelved_until=None, **facts)
            else:
                yield from self._unless_shelved(entry, t, **facts)
        else:
            self._remember(entry, subjects.including(entry.record.announced, condition, aloud=False))
            if _says_more(due, facts, entry):
                yield from self._unless_shelved(entry, t, **facts)

    def obey(self, command: Command, t: float) -> Iterator[Alarm]:
        """Raises `InputError` for an alarm that does not stand. A repeated command does nothing."""
        assert command.alarm is not None
        if self._journal.has_command(command.id):
            return
        entry = self._entries.get(command.alarm)
        if entry is None:
            # Two operators may well acknowledge at once, or annotate an alarm that is over.
            if not self._journal.has_alarm(command.alarm):
                raise InputError(f"there is no alarm {command.alarm!r}")
            self._journal.write_command(command, t)
            return
        changes: dict[str, Any] = {}
        if command.text:
            note = f"{command.operator}: {command.text}" if command.operator else command.text
            changes["notes"] = _with_note(entry.record, note)
        if command.action == "shelve":
            changes["shelved_until"] = min(t + (command.seconds or self._shelve_for), 1e11)
        elif command.action == "unshelve" and entry.record.state == "shelved":
            changes["shelved_until"] = None
        acknowledges = command.action == "acknowledge" and not entry.acknowledged
        entry.acknowledged |= acknowledges
        if changes or acknowledges:
            yield self._write(entry, t, command, **changes)
        else:
            self._journal.write_command(command, t)

    def expire_shelves(self, t: float, silent_for: float = 0) -> Iterator[Alarm]:
        """A shelf runs out even while the stream's clock stands still."""
        for entry in list(self._entries.values()):
            until = entry.record.shelved_until
            if until is not None and until <= t + silent_for:
                yield self._write(entry, t, shelved_until=None)

    def end_run(self, t: float) -> Iterator[Alarm]:
        """All conditions end, and only a critical alarm that nobody has acknowledged stays."""
        for entry in [entry for entry in self._entries.values() if entry.current]:
            entry.active = entry.current = False
            entry.acknowledged |= not entry.critical
            if entry.state(shelved=False) == entry.record.state:
                self._journal.write_entry(entry)
            else:
                yield self._write(entry, t, shelved_until=None)
        # A shelf's end is a time on the old clock, and means nothing on the new one.
        for entry in [entry for entry in self._entries.values() if entry.record.state == "shelved"]:
            yield self._write(entry, t, shelved_until=None)

    def _remember(self, entry: AlarmEntry, announced: subjects.Announced) -> None:
        if announced != entry.record.announced:
            entry.record = entry.record.model_copy(update={"announced": announced})
            self._journal.write_entry(entry)

    def _open(self, cause: Cause, t: float, run: str, facts: dict[str, Any]) -> Alarm:
        name = stem = f"{run[:100]}{'/' if run else ''}{cause}@{t:.3f}"
        repeat = 1
        while name in self._entries or self._journal.has_alarm(name):
            name = f"{stem}#{(repeat := repeat + 1)}"
        priority = RULES[cause].priority
        record = Alarm(
            t=t, run=run, id=name, cause=cause, priority=priority, state="unacknowledged", raised_t=t, **facts
        )
        entry = self._entries[name] = AlarmEntry(record)
        self._journal.write_alarm(entry)
        return record

    def _make_room(self, earlier: AlarmEntry | None, t: float) -> Iterator[Alarm]:
        """Keeps the list short when nobody acknowledges. The journal keeps what leaves it."""
        if earlier:
            earlier.current = False
            if earlier.critical:
                self._journal.write_entry(earlier)
            else:
                earlier.acknowledged = True
                yield self._write(earlier, t)
        if len(self._entries) > MAX_STANDING:
            over = [entry for entry in self._entries.values() if not entry.current]
            oldest = min(over, key=lambda entry: entry.critical)
            oldest.acknowledged = True
            note = f"Never acknowledged; it made room for {MAX_STANDING} newer alarms"
            yield self._write(oldest, t, shelved_until=None, notes=_with_note(oldest.record, note))

    def _unless_shelved(self, entry: AlarmEntry, t: float, **changes: Any) -> Iterator[Alarm]:
        if entry.record.state == "shelved":
            entry.unsaid |= changes
            self._journal.write_entry(entry)
        else:
            yield self._write(entry, t, **changes)

    def _write(self, entry: AlarmEntry, t: float, command: Command | None = None, **changes: Any) -> Alarm:
        shelved = changes.get("shelved_until", entry.record.shelved_until) is not None
        if entry.record.state == "shelved" and not (shelved or entry.active or entry.critical):
            entry.acknowledged = True  # It came and went on the shelf, which is what the shelf is for.
        stamp = {
            "t": t,
            "sequence": entry.record.sequence + 1,
            "state": entry.state(shelved),
            "operator": (command.operator or None) if command else None,
        }
        entry.record = entry.record.model_copy(update=entry.unsaid | changes | stamp)
        entry.unsaid = {}
        if entry.record.state == "normal":
            del self._entries[entry.record.id]
        self._journal.write_alarm(entry, command)
        return entry.record


def _with_note(record: Alarm, note: str) -> tuple[str, ...]:
    """The newest notes that fit. The list of all alarms must stay within one payload; the journal has the rest."""
    notes = (*record.notes, note[:2000])[-MAX_NOTES:]
    while sum(map(len, notes)) > MAX_NOTE_LETTERS:
        notes = notes[1:]
    return notes


def _facts(condition: Condition, present: StabilityType) -> dict[str, Any]:
    return {
        "type": present if condition.type == "unknown" else condition.type,
        "message": condition.message[:2000],
        "machines": condition.machines,
        "buses": condition.buses[:MAX_NAMED_BUSES],
        "loss_of_sync_t": condition.loss_of_sync_t,
        "time_to_clear": condition.time_to_clear,
        "worst_time_to_clear": condition.worst_time_to_clear,
        "advice": (condition.advice or ADVICE.get(condition.cause, ""))[:2000],
    }


def _says_more(due: DueCondition, facts: dict[str, Any], entry: AlarmEntry) -> bool:
    """On a large grid a fault's times follow its alarm, and a redispatch always follows `insecure`."""
    record, rule = entry.record, RULES[entry.record.cause]
    if rule.preferred_origin in due.holders and due.condition.origin != rule.preferred_origin:
        return False
    if rule.reworded:
        shown = {"message": record.message, "advice": record.advice} | entry.unsaid
        return (facts["message"], facts["advice"]) != (shown["message"], shown["advice"])
    return not entry.critical and any(getattr(record, key) is None and facts[key] is not None for key in _TIMES)


def _is_news(condition: Condition, entry: AlarmEntry, t: float) -> bool:
    record, announced = entry.record, entry.record.announced
    if entry.critical and record.state == "shelved" and not set(condition.machines) <= set(record.machines):
        return True
    if not announced or not subjects.is_new(announced, condition):
        return False
    if RULES[condition.cause].preferred_origin is None or subjects.spoke_last(announced, condition.origin):
        return True
    return subjects.has_spoken(announced, condition.origin) and t - (record.raised_t or 0) > SAME_NEWS_WITHIN
