"""Operators' commands that have not yet taken effect. A broker that restarts may have lost them."""

from collections.abc import Iterator
from dataclasses import dataclass

from dashboard.alarms import PublishedAlarms
from swingwatch.messages.alarms import Alarm, Command

AGAIN_AFTER = 1.0
MAX_PENDING = 1000


@dataclass(slots=True)
class _Pending:
    command: Command
    seen: Alarm
    """The record that the operator acted on."""
    sent: float


class PendingCommands:
    """A repeat has the same `id`, so the monitor obeys only one."""

    def __init__(self, book: PublishedAlarms) -> None:
        self._book = book
        self._pending: list[_Pending] = []

    def add(self, command: Command, now: float) -> None:
        if alarm := self._book.find(command.alarm):
            self._pending = [*self._pending[1 - MAX_PENDING :], _Pending(command, alarm, now)]
            self.review()

    def review(self) -> None:
        self._pending = [each for each in self._pending if _is_owed(each, self._book.find(each.command.alarm))]

    def due(self, now: float) -> Iterator[Command]:
        for each in self._pending:
            if now - each.sent >= AGAIN_AFTER:
                each.sent = now
                yield each.command


def _is_owed(pending: _Pending, alarm: Alarm | None) -> bool:
    command = pending.command
    if alarm is None:
        return False
    if command.action == "note":
        noted = alarm.notes != pending.seen.notes and any(command.text[:1000] in note for note in alarm.notes)
        return bool(command.text) and not noted
    # An alarm that was raised again since is news, which the operator has not answered.
    if alarm.raised_t != pending.seen.raised_t:
        return False
    if command.action == "acknowledge":
        return alarm.state in ("unacknowledged", "returned")
    if command.action == "shelve":
        return alarm.state != "shelved" or alarm.sequence == pending.seen.sequence
    return alarm.state == "shelved"
