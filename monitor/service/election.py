"""Which monitor of a name is active. Two that published would double every record, and wipe each other's alarms.

All that the monitors know of each other comes from their heartbeats on the broker. The active one holds a lease: it
publishes only while its own recent heartbeats come back to it. A standby waits for longer than that lease lasts.
"""

import logging
import time
from collections import deque
from collections.abc import Callable
from math import inf
from typing import NamedTuple

from swingwatch.errors import InputError
from swingwatch.messages.alarms import Alarm, AlarmList
from swingwatch.messages.base import Message
from swingwatch.messages.journal import Handover, JournalExtract, Receipt
from swingwatch.messages.status import Status
from swingwatch.messages.verdicts import GridState
from swingwatch.mqtt.link import HEARTBEAT, LONGEST_RETRY, Link

log = logging.getLogger(__name__)

ACTIVE, STANDBY = "monitor", "standby"
"""The `service` in the status of each."""
SOURCES = ("simulator", "player")
PARTNER_SUBSCRIPTIONS: tuple[type[Message], ...] = (
    Status,
    Alarm,
    AlarmList,
    GridState,
    Receipt,
    JournalExtract,
    Handover,
)

# All in seconds.
TICK = 0.1
RETAINED_WITHIN = 0.1
"""After subscribing."""
LEASE = 3 * HEARTBEAT
DEAD_AFTER = 4 * HEARTBEAT
"""Of a monitor's silence. It is longer than the lease, and leaves a second for the takeover to end within three."""
RECONNECTS_WITHIN = LONGEST_RETRY + HEARTBEAT
"""After a broker's outage, the active monitor may come back this much later than the standby."""
WILL_TAKES = HEARTBEAT / 2
"""After a monitor has lost its connection, a standby that heard its last will has spoken within this time."""
MAX_HEARD = 10_000


class Predecessor(NamedTuple):
    """What the broker holds of the monitor that had this name last."""

    status: Status | None = None
    alarms: AlarmList | None = None


async def find_predecessor(listener: Link, *, paired: bool) -> Predecessor:
    """Refuses a name that is taken, unless one of the two monitors was started as a standby.

    A status that is left on the broker proves nothing, as its monitor may have lost power. A new one does.
    """
    found, deadline = Predecessor(), time.monotonic() + RETAINED_WITHIN
    while await listener.wait(deadline - time.monotonic()):
        _, message, retained = listener.inbox.pop()
        if isinstance(message, AlarmList):
            found = found._replace(alarms=message)
        elif isinstance(message, Status) and message.service == ACTIVE:
            found = found._replace(status=message)
            if paired or message.paired or message.state == "offline":
                deadline = min(deadline, time.monotonic() + RETAINED_WITHIN)
            elif retained:
                deadline = time.monotonic() + DEAD_AFTER
            else:
                raise _taken(listener)
    return found


class Election:
    """`link` publishes, and `listener` hears the other monitor. It has no session, which would keep old heartbeats."""

    def __init__(self, link: Link, listener: Link, on_news: Callable[[], object]) -> None:
        self.heard: deque[Message] = deque(maxlen=MAX_HEARD)
        """From the other monitor, for the caller to take. Of its statuses, only the heartbeats while it is at work."""
        self.gone: set[str] = set()
        """Of `SOURCES`, those that are offline. What they last said of a pause no longer holds."""
        self._link, self._listener, self._on_news = link, listener, on_news
        self._highest_term = 0
        self._leader: Status | None = None
        self._has_partner = link.status.paired or not self.active
        self._take_over_at = link.uptime + DEAD_AFTER
        self._senior_until = self._repeat_at = self._echoed = self._cut_at = -inf
        self._losses = 0

    @property
    def active(self) -> bool:
        return self._link.status.service == ACTIVE

    @property
    def has_had_a_leader(self) -> bool:
        return self._leader is not None

    def may_publish(self) -> bool:
        """A monitor that is alone needs no lease."""
        if not (self.active and self._has_partner):
            return True
        return self._losses == self._link.losses + self._listener.losses and self._link.uptime - self._echoed < LEASE

    async def run(self) -> None:
        link, listener = self._link, self._listener
        while True:
            before = link.uptime
            await listener.wait(TICK)
            now = link.uptime
            self._take_over_at += max(now - before - 2 * TICK, 0)  # While this process stood still, it heard nothing.
            if not (link.connected and listener.connected) or self._losses != link.losses + listener.losses:
                self._hear_an_outage(now)
            for _, message, retained in listener.drain():
                if isinstance(message, Status):
                    self._hear(message, retained, now)
                elif self.active == isinstance(message, Handover):
                    self.heard.append(message)
            self._decide(now)
            if self.heard:
                self._on_news()

    def _hear_an_outage(self, now: float) -> None:
        """A new connection that was asked for, as at a takeover, leaves the lease as it is."""
        link, listener = self._link, self._listener
        if self._losses != link.losses + listener.losses or self._cut_at > self._echoed:
            self._losses, self._echoed, self._cut_at = link.losses + listener.losses, -inf, now
        self._take_over_at = now + RECONNECTS_WITHIN + DEAD_AFTER

    def _hear(self, status: Status, retained: bool, now: float) -> None:
        own, live = self._link.status, not retained and status.state != "offline"
        if status.service in SOURCES:
            (self.gone.add if status.state == "offline" else self.gone.discard)(status.service)
        if status.service not in (ACTIVE, STANDBY):
            return
        if status.started == own.started:
            if live and status.service == ACTIVE and (status.uptime or 0) >= self._cut_at + WILL_TAKES:
                self._echoed = status.uptime or 0
            return
        self._highest_term = max(self._highest_term, status.term)
        if status.service == STANDBY:
            self._has_partner |= live
            if live and status.state == "ready" and _is_senior(status, own):
                self._senior_until = now + LEASE
        elif self.active:
            self._contest(status, live, now)
        elif status.state == "offline":
            # The last will of a monitor that has already been replaced may come late.
            if self._leader is None or self._leader.started == status.started:
                self._leader, self._take_over_at = status, now
        elif status.state == "ready":
            self._leader = status
            if live:
                self._take_over_at = now + DEAD_AFTER
                self.heard.append(status)

    def _contest(self, rival: Status, live: bool, now: float) -> None:
        """For two that started together, or while one was cut off. The one that stays repeats its retained messages."""
        link, own = self._link, self._link.status
        paired = self._has_partner or rival.paired
        replaced = paired and rival.term > own.term and rival.state != "offline"
        if not (replaced or (live and (rival.term == own.term or not paired) and _is_senior(rival, own))):
            self._repeat_at = now + HEARTBEAT if live else self._repeat_at
            link.report()
        elif paired:
            log.warning("another monitor is active, so this one stands by")
            self._leader, self._take_over_at, self._has_partner = rival, now + DEAD_AFTER, True
            self.heard.clear()
            link.become(STANDBY)
            self._listener.reconnect()  # For the retained messages, which were of no interest until now.
        else:
            link.fall_silent()
            raise _taken(link)

    def _decide(self, now: float) -> None:
        link = self._link
        if not self.active and link.status.state == "ready" and now >= max(self._take_over_at, self._senior_until):
            log.warning("no other monitor is active, so this one takes over")
            self._highest_term = max(self._highest_term, link.status.term) + 1
            self._echoed = now
            link.become(ACTIVE, farewell=True, term=self._highest_term)
            self._on_news()
        if now >= self._repeat_at > -inf:
            self._repeat_at = -inf
            link.outbox.repeat_retained()
        link.resume()
        if not self.may_publish() and now - (link.status.uptime or 0) >= TICK:
            link.report()


def _is_senior(status: Status, other: Status) -> bool:
    return (status.started or 0) < (other.started or 0)


def _taken(link: Link) -> InputError:
    advice = "stop it, give this one another --name, or start this one with --standby"
    return InputError(f"another monitor is already watching `{link.name}` on {link.broker.url}; {advice}")
