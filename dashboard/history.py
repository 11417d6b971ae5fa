"""The latest changes of the alarms: those that were heard, and those in the monitor's journal."""

import csv
import io
import time
from collections.abc import Iterable, Iterator

from swingwatch.dates import CALENDAR, utc
from swingwatch.formats.spreadsheet import inert
from swingwatch.messages.alarms import Alarm, Command
from swingwatch.messages.journal import JournalEntry

MAX_HISTORY = 1000
_COLUMNS = ("t", "id", "sequence", "cause", "priority", "state", "type", "message", "operator")


class AlarmHistory:
    """Oldest first."""

    def __init__(self) -> None:
        self._records: dict[tuple[str, int, str], tuple[float, Alarm]] = {}
        """By alarm, sequence and any command that only added a note: when it was written or heard, and the record."""

    def __iter__(self) -> Iterator[Alarm]:
        return (alarm for _, alarm in self._records.values())

    def add(self, alarm: Alarm) -> bool:
        """Whether it is news."""
        key = alarm.id, alarm.sequence, ""
        if key in self._records and self._records[key][1] == alarm:
            return False
        self._records[key] = time.time(), alarm
        if len(self._records) > MAX_HISTORY:
            del self._records[next(iter(self._records))]
        return True

    def has_later(self, alarm: Alarm) -> bool:
        return any(one.id == alarm.id and one.sequence > alarm.sequence for one in self)

    def merge(self, entries: Iterable[JournalEntry]) -> None:
        last: dict[str, Alarm] = {}
        for entry in entries:
            record = entry.record
            if isinstance(record, Alarm):
                self._records[record.id, record.sequence, ""] = entry.written, record
                last[record.id] = record
            elif isinstance(record, Command) and (noted := _late_note(record, last.get(record.alarm or ""))):
                self._records[noted.id, noted.sequence, record.id] = entry.written, noted
        self._records = dict(sorted(self._records.items(), key=lambda item: item[1][0])[-MAX_HISTORY:])

    def to_csv(self) -> str:
        text = io.StringIO()
        table = csv.writer(text)
        table.writerow([*_COLUMNS, "notes", "time"])
        for alarm in self:
            when = utc(alarm.t).isoformat(timespec="milliseconds") if alarm.t > CALENDAR else ""
            cells = [*(getattr(alarm, column) for column in _COLUMNS), " | ".join(alarm.notes), when]
            table.writerow([inert(cell) if isinstance(cell, str) else cell for cell in cells])
        return text.getvalue()


def _late_note(command: Command, alarm: Alarm | None) -> Alarm | None:
    """An alarm that has closed gets no further record, so a note on it is in the journal only as a command."""
    note = (f"{command.operator}: {command.text}" if command.operator else command.text)[:2000]
    if not (alarm and alarm.state == "normal" and command.text) or note in alarm.notes:
        return None
    return alarm.model_copy(update={"notes": (*alarm.notes, note), "operator": command.operator or None})
