"""The alarms as they were published. The dashboard changes none but `monitor_lost`, so all browsers agree."""

import csv
import io
from collections import deque

from swingwatch.dates import CALENDAR, utc
from swingwatch.formats.spreadsheet import inert
from swingwatch.messages.alarms import Alarm, AlarmList

MAX_ACTIVE = 1000
MAX_HISTORY = 1000
RANK = {"low": 1, "medium": 2, "high": 3, "critical": 4}
_STATE_ORDER = {"unacknowledged": 0, "acknowledged": 0, "returned": 1, "shelved": 2}
_COLUMNS = ("t", "id", "sequence", "cause", "priority", "state", "type", "message", "operator")


class PublishedAlarms:
    def __init__(self) -> None:
        self.history: deque[Alarm] = deque(maxlen=MAX_HISTORY)
        self._active: dict[str, Alarm] = {}

    def record(self, alarm: Alarm) -> None:
        if alarm in self.history:
            return
        self.history.append(alarm)
        known = self._active.get(alarm.id)
        if known and known.sequence > alarm.sequence:
            return
        self._active.pop(alarm.id, None)
        if alarm.state != "normal":
            self._active[alarm.id] = alarm
        if len(self._active) > MAX_ACTIVE:
            del self._active[self.active()[-1].id]

    def replace(self, listed: AlarmList) -> None:
        """The monitor's own list is the truth: it mends whatever was missed while the broker was away."""
        known = {(alarm.id, alarm.sequence) for alarm in self.history}
        self.history.extend(alarm for alarm in listed.alarms if (alarm.id, alarm.sequence) not in known)
        own = [alarm for alarm in self._active.values() if alarm.cause == "monitor_lost"]
        self._active = {alarm.id: alarm for alarm in (*own, *listed.alarms) if alarm.state != "normal"}

    def find(self, name: str | None) -> Alarm | None:
        return self._active.get(name) if name else None

    def active(self) -> list[Alarm]:
        """Those whose cause still holds come first, by priority, then the unacknowledged, then the newest."""
        return sorted(
            self._active.values(),
            key=lambda a: (_STATE_ORDER[a.state], -RANK[a.priority], a.state != "unacknowledged", -(a.raised_t or a.t)),
        )

    def standing(self) -> list[Alarm]:
        """Those whose cause still holds and that are not shelved, worst first."""
        return [alarm for alarm in self.active() if _STATE_ORDER[alarm.state] == 0]

    def to_csv(self) -> str:
        text = io.StringIO()
        table = csv.writer(text)
        table.writerow([*_COLUMNS, "notes", "time"])
        for alarm in self.history:
            when = utc(alarm.t).isoformat(timespec="milliseconds") if alarm.t > CALENDAR else ""
            cells = [*(getattr(alarm, column) for column in _COLUMNS), " | ".join(alarm.notes), when]
            table.writerow([inert(cell) if isinstance(cell, str) else cell for cell in cells])
        return text.getvalue()
