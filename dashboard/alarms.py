"""The alarms as they were published. The dashboard changes none but `monitor_lost`, so all browsers agree."""

import math
from collections import deque
from typing import Any

from dashboard.history import AlarmHistory
from swingwatch.messages.alarms import Alarm, AlarmList, Cause
from swingwatch.messages.remedy import Remedy

MAX_ACTIVE = 1000
MAX_REMEDIES = 100
REMEDY_LEAD = 0.5
"""Seconds by which the state that a remedy was worked out from may be older than its alarm."""
RANK = {"low": 1, "medium": 2, "high": 3, "critical": 4}
_STATE_ORDER = {"unacknowledged": 0, "acknowledged": 0, "returned": 1, "shelved": 2}
_TITLES: dict[Cause, str] = {
    "loss_of_sync": "Loss of synchronism",
    "voltage": "Voltage out of band",
    "frequency": "Frequency out of band",
    "flow": "Flow over its limit",
    "angle": "Angle over its limit",
}


def title_of(cause: Cause) -> str:
    return _TITLES.get(cause, cause.replace("_", " ").capitalize())


class PublishedAlarms:
    def __init__(self) -> None:
        self.history = AlarmHistory()
        self._active: dict[str, Alarm] = {}
        self._remedies: deque[Remedy] = deque(maxlen=MAX_REMEDIES)

    def record(self, alarm: Alarm) -> None:
        if not self.history.add(alarm) and self.history.has_later(alarm):
            return
        known = self._active.get(alarm.id)
        if known and known.sequence > alarm.sequence:
            return
        self._active.pop(alarm.id, None)
        if alarm.state != "normal":
            self._active[alarm.id] = alarm
        if len(self._active) > MAX_ACTIVE:
            del self._active[self.active()[-1].id]

    def replace(self, listed: AlarmList) -> bool:
        """The monitor's own list is the truth. True if it shows that records were missed."""
        news = [alarm for alarm in listed.alarms if self.history.add(alarm)]
        gone = {one.id for one in self._active.values() if one.cause != "monitor_lost"} - {
            one.id for one in listed.alarms
        }
        own = [alarm for alarm in self._active.values() if alarm.cause == "monitor_lost"]
        self._active = {alarm.id: alarm for alarm in (*own, *listed.alarms) if alarm.state != "normal"}
        return bool(news or gone)

    def add_remedy(self, remedy: Remedy) -> None:
        if remedy not in self._remedies:
            self._remedies.append(remedy)

    def describe(self, alarm: Alarm) -> dict[str, Any]:
        """A record as the page is sent it."""
        remedy = self._remedy_of(alarm) if alarm.cause == "loss_of_sync" else None
        return alarm.model_dump() | {"title": title_of(alarm.cause), "remedy": remedy}

    def _remedy_of(self, alarm: Alarm) -> dict[str, Any] | None:
        """The last advice that came between this alarm's start and the next one's, and whether it was withdrawn."""
        starts = {alarm.id: alarm.t if alarm.raised_t is None else alarm.raised_t}
        for one in self.history:
            if (one.cause, one.run) == (alarm.cause, alarm.run):
                starts[one.id] = min(starts.get(one.id, math.inf), one.t if one.raised_t is None else one.raised_t)
        start = starts[alarm.id]
        end = min((t for t in starts.values() if t > start), default=math.inf)
        own = [one for one in self._remedies if one.run == alarm.run and start <= one.t + REMEDY_LEAD < end]
        if not own:
            return None
        own.sort(key=lambda one: one.t)
        shown = next((one for one in reversed(own) if one.state == "advised"), own[-1])
        return {"message": shown.message, "by": shown.by, "withdrawn": own[-1].state == "withdrawn"}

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

    def unacknowledged(self) -> list[Alarm]:
        return [alarm for alarm in self.active() if alarm.state in ("unacknowledged", "returned")]
