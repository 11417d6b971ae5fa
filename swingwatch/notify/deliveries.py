"""What each recipient is owed and what it has had. It is held in memory, so that no disk can stop a notice."""

import logging
import time
from collections.abc import Collection, Iterable
from dataclasses import dataclass

from swingwatch.messages.alarms import PRIORITIES

log = logging.getLogger(__name__)

MAX_NOTICES = 2000
"""For each recipient. Those that were sent make room first, and then the least urgent."""
REMEMBERED = 600.0
"""Seconds for which a sent alarm that has left the list is still known. A feed that restarts may reuse its id."""
OWED_FOR = 86_400.0
"""Seconds for which a notice is still tried after its alarm has left the list."""
FIRST_RETRY, LONGEST_RETRY = 1.0, 60.0
"""Seconds. The wait doubles at each failure of the same notice."""

_RANKS: dict[str, int] = {priority: rank for rank, priority in enumerate(PRIORITIES)}

Key = tuple[str, str, str]
"""The recipient, the grid and the alarm's id."""


@dataclass(frozen=True, slots=True)
class Notice:
    grid: str
    alarm: str
    priority: str
    title: str
    body: str


@dataclass(slots=True, eq=False)
class Delivery:
    """One notice to one recipient. Times count from 1970, but for `due`, which is on the monotonic clock."""

    recipient: str
    notice: Notice
    heard: float
    sent: float | None = None
    gone: float | None = None
    """When the alarm left the monitor's list."""
    failure: str = ""
    wait: float = 0.0
    due: float = 0.0

    @property
    def key(self) -> Key:
        return self.recipient, self.notice.grid, self.notice.alarm

    @property
    def urgency(self) -> tuple[int, float]:
        """Sorts the gravest first, and then the oldest."""
        return _RANKS.get(self.notice.priority, len(_RANKS)), self.heard


class DeliveryQueue:
    """Each delivery has its own time of retry, so one that keeps failing holds up no other."""

    def __init__(self, recipients: Iterable[str], kept: Iterable[Delivery] = ()) -> None:
        self._known: dict[str, dict[Key, Delivery]] = {recipient: {} for recipient in recipients}
        self._changes: dict[Key, Delivery | None] = {}
        self.abandoned = 0
        """Notices that were given up without being sent."""
        for delivery in kept:
            self._known[delivery.recipient][delivery.key] = delivery

    def owe(self, notice: Notice) -> None:
        """Unless that alarm is known already."""
        now = time.time()
        for recipient, known in self._known.items():
            delivery = Delivery(recipient, notice, now)
            if delivery.key in known and _has_expired(known[delivery.key], now):
                self._drop(known[delivery.key])
            if delivery.key not in known:
                known[delivery.key] = self._changes[delivery.key] = delivery
            if len(known) > MAX_NOTICES:
                self._drop(max(known.values(), key=lambda each: (bool(each.sent), each.urgency[0], -each.heard)))

    def owed(self, recipient: str) -> list[Delivery]:
        return [delivery for delivery in self._known[recipient].values() if delivery.sent is None]

    def next_due(self, recipient: str, *, retry: bool) -> Delivery | None:
        """The most urgent of those that have not been tried, or with `retry`, of those whose wait is over."""
        now = time.monotonic()
        due = (each for each in self.owed(recipient) if bool(each.failure) == retry and each.due <= now)
        # Retries take turns, or slow failures of critical notices would keep the others from ever being tried.
        return min(due, key=lambda each: (each.due, each.urgency), default=None)

    def mark_sent(self, delivery: Delivery) -> None:
        """The recipient is evidently up, so whatever else it is owed falls due at once."""
        delivery.sent, delivery.failure = time.time(), ""
        if self._known[delivery.recipient].get(delivery.key) is delivery:
            self._changes[delivery.key] = delivery
        for other in self.owed(delivery.recipient):
            other.due = 0.0

    def mark_failed(self, delivery: Delivery, failure: str) -> None:
        delivery.failure, delivery.wait = failure, min(max(2 * delivery.wait, FIRST_RETRY), LONGEST_RETRY)
        delivery.due = time.monotonic() + delivery.wait

    def standing(self, grid: str, alarms: Collection[str], but: str) -> None:
        """These are all that the grid has, `but` for one that its monitor cannot know of."""
        now = time.time()
        for delivery in self._all():
            notice = delivery.notice
            if notice.grid == grid and notice.alarm != but and (notice.alarm in alarms) == bool(delivery.gone):
                delivery.gone = None if notice.alarm in alarms else now
                self._changes[delivery.key] = delivery

    def forget(self, grid: str, alarm: str) -> None:
        """It may be sent again. One that is still owed is no longer true."""
        for recipient, known in self._known.items():
            if known.pop((recipient, grid, alarm), None):
                self._changes[recipient, grid, alarm] = None

    def expire(self) -> None:
        now = time.time()
        for delivery in self._all():
            if _has_expired(delivery, now):
                self._drop(delivery)

    def take_changes(self) -> dict[Key, Delivery | None]:
        """Those since the last call, for the state file. None stands for one that has been removed."""
        changes, self._changes = self._changes, {}
        return changes

    def _all(self) -> list[Delivery]:
        return [delivery for known in self._known.values() for delivery in known.values()]

    def _drop(self, delivery: Delivery) -> None:
        del self._known[delivery.recipient][delivery.key]
        self._changes[delivery.key] = None
        if delivery.sent is None:
            self.abandoned += 1
            log.error("gave up %r, which was never delivered: %s", delivery.notice.title, delivery.failure or "no room")


def _has_expired(delivery: Delivery, now: float) -> bool:
    return delivery.gone is not None and now - delivery.gone > (REMEMBERED if delivery.sent else OWED_FOR)
