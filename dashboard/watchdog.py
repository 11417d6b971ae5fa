"""`monitor_lost`, the one alarm that a monitor cannot raise. Its records are published like any other's."""

import logging
import math
import time
from collections.abc import Iterator
from typing import Any

from dashboard.alarms import PublishedAlarms
from swingwatch.messages.alarms import Alarm, Command
from swingwatch.messages.status import LOST, Status

log = logging.getLogger(__name__)

PATIENCE = {"offline": 1.0, "ready": 3.0, "starting": 30.0}
"""Seconds since its last status, by what that said. Compiling can hold up a first start's heartbeat."""
SHELVE_FOR = 900.0


class Watchdog:
    def __init__(self, name: str, book: PublishedAlarms) -> None:
        self.lost = False
        self._name, self._book = name, book
        self._status: Status | None = None
        self._heard = self._shelf_ends = math.inf
        self._t, self._run = 0.0, ""

    def hear(self, status: Status, now: float) -> None:
        """A monitor that was stopped on purpose before we first heard of it is not missed."""
        if self._status or status.state != "offline" or status.detail == LOST:
            self._status, self._heard = status, now
        if status.t is not None:
            self._t, self._run = status.t, status.run

    def check(self, now: float, connected: bool) -> Iterator[Alarm]:
        if self._status is None:
            return
        state, alarms = self._status.state, [alarm for alarm in self._book.active() if alarm.cause == "monitor_lost"]
        standing = [alarm for alarm in alarms if alarm.state != "returned"]
        if now - self._heard > PATIENCE[state]:
            cause = "has gone offline" if state == "offline" else "is silent" if connected else "cannot be heard"
            words = f"The monitor {cause}{'' if connected else ', and the broker is unreachable'}: no alarm will come"
            if not self.lost:
                log.error("monitor_lost on %r: %s", self._name, words)
            self.lost = True
            if not standing:
                yield self._raised(alarms[0] if alarms else None, words)
        elif state == "ready":
            if self.lost:
                log.info("the monitor of %r is back", self._name)
            self.lost = False
            for alarm in standing:
                yield self._next(alarm, state="returned" if alarm.state == "unacknowledged" else "normal")
            return
        if now >= self._shelf_ends:
            self._shelf_ends = math.inf
            yield from (self._next(alarm, state="unacknowledged") for alarm in standing if alarm.state == "shelved")

    def obey(self, command: Command, alarm: Alarm, now: float) -> Alarm:
        changes: dict[str, Any] = {"operator": command.operator or None}
        if command.text:
            note = f"{command.operator}: {command.text}" if command.operator else command.text
            changes["notes"] = (*alarm.notes, note[:2000])[-10:]
        if command.action == "acknowledge" and alarm.state != "shelved":
            changes["state"] = "normal" if alarm.state == "returned" else "acknowledged"
        elif command.action == "shelve":
            seconds = command.seconds or SHELVE_FOR
            self._shelf_ends = now + seconds
            changes |= {"state": "shelved", "shelved_until": min(self._t + seconds, 1e11)}
        elif command.action == "unshelve" and alarm.state == "shelved":
            changes["state"] = "unacknowledged"
        return self._next(alarm, **changes)

    def _raised(self, returned: Alarm | None, words: str) -> Alarm:
        if returned:
            return self._next(returned, state="unacknowledged", message=words, raised_t=self._t)
        facts: dict[str, Any] = {
            "cause": "monitor_lost",
            "priority": "high",
            "state": "unacknowledged",
            "type": "unknown",
            "advice": "Watch the grid by other means, and have the monitor restarted",
        }
        name = f"monitor_lost@{time.time():.3f}"
        return Alarm(t=self._t, run=self._run, id=name, message=words, raised_t=self._t, **facts)

    def _next(self, alarm: Alarm, **changes: Any) -> Alarm:
        shelf = {} if changes.get("state", alarm.state) == "shelved" else {"shelved_until": None}
        stamp = {"t": self._t, "sequence": alarm.sequence + 1, "operator": None}
        return alarm.model_copy(update=stamp | shelf | changes)
