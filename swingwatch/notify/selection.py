"""Decides what is worth a notice: the chosen alarms, and whatever leaves the grid unwatched."""

import time
from collections.abc import Collection
from dataclasses import dataclass

from swingwatch.dates import CALENDAR, date
from swingwatch.grid.names import printable
from swingwatch.messages.alarms import PRIORITIES, Alarm, AlarmList, Priority
from swingwatch.messages.status import LOST, Status
from swingwatch.mqtt.inbox import Received
from swingwatch.notify.deliveries import DeliveryQueue, Notice

MONITOR_LOST = "monitor_lost"
ALWAYS_SENT = ("feed_lost", "monitor_fault")
"""Each means that other alarms may not come, so the notifier's silence would pass for a calm grid."""
PATIENCE = {"offline": 5.0, "ready": 10.0, "starting": 60.0}
"""Seconds since its last status, by what that said. They are longer than the dashboard's: this one wakes people."""
BROKER_PATIENCE = 30.0
MAX_GRIDS = 1000


@dataclass(slots=True)
class _Monitor:
    state: str
    heard: float
    lost: bool | None = None
    """None until this process has seen for itself."""


class NoticeSelector:
    def __init__(self, deliveries: DeliveryQueue, priority: Priority, causes: Collection[str], now: float) -> None:
        self._deliveries, self._causes = deliveries, {*causes, *ALWAYS_SENT}
        self._priorities = PRIORITIES[: PRIORITIES.index(priority) + 1]
        self._monitors: dict[str, _Monitor] = {}
        self._connected = self._away = now

    def expect(self, grid: str, now: float) -> None:
        """A grid that was asked for by name is missed even if its monitor never shows."""
        self._monitors[grid] = _Monitor("starting", now)

    def hear(self, received: Received, now: float) -> None:
        grid, message, retained = received
        if isinstance(message, Status) and message.service == "monitor":
            self._hear_status(grid, message, retained, now)
        elif isinstance(message, Alarm):
            self._consider(grid, message)
        elif isinstance(message, AlarmList):
            for alarm in message.alarms:
                self._consider(grid, alarm)
            self._deliveries.standing(grid, {alarm.id for alarm in message.alarms}, but=MONITOR_LOST)

    def tick(self, now: float, connected: bool) -> None:
        self._connected, self._away = (now, self._away) if connected else (self._connected, now)
        for grid, monitor in self._monitors.items():
            if not connected:
                overdue, why = now - self._connected > BROKER_PATIENCE, "The broker is unreachable"
            else:
                overdue = now - max(monitor.heard, self._away) > PATIENCE[monitor.state]
                why = "The monitor has gone offline" if monitor.state == "offline" else "The monitor is silent"
            if overdue and not monitor.lost:
                monitor.lost = True
                body = f"{why}, so no alarm will come.\nWatch the grid by other means until it is back."
                self._deliveries.owe(_notice(grid, MONITOR_LOST, MONITOR_LOST, "high", body, time.time()))

    def _hear_status(self, grid: str, status: Status, retained: bool, now: float) -> None:
        """A monitor that was stopped on purpose before we first heard of it is not missed."""
        if grid not in self._monitors:
            if len(self._monitors) >= MAX_GRIDS or (status.state == "offline" and status.detail != LOST):
                return
            self.expect(grid, now)
        monitor = self._monitors[grid]
        monitor.state, monitor.heard = status.state, now
        if status.state == "ready" and not retained and monitor.lost is not False:
            monitor.lost = False
            self._deliveries.forget(grid, MONITOR_LOST)

    def _consider(self, grid: str, alarm: Alarm) -> None:
        """A dashboard publishes its own `monitor_lost`, which would be the same news twice."""
        chosen = alarm.priority in self._priorities or alarm.cause in self._causes
        if chosen and alarm.cause != MONITOR_LOST and alarm.state not in ("shelved", "normal"):
            since = {"returned": "It has ended since.", "acknowledged": "It has been acknowledged."}.get(alarm.state)
            body = "\n".join(filter(None, [alarm.message, since or alarm.advice]))
            raised = alarm.raised_t or alarm.t
            when = raised if raised > CALENDAR else time.time()
            self._deliveries.owe(_notice(grid, alarm.id, alarm.cause, alarm.priority, body, when))


def _notice(grid: str, alarm: str, cause: str, priority: str, body: str, when: float) -> Notice:
    return Notice(grid, alarm, priority, f"{printable(grid[:100])}: {cause} ({priority})", f"{body}\n{date(when)}")
