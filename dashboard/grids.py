"""Every grid on the broker: written by the thread of the MQTT link, and read by those of the web server."""

import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import asdict, dataclass
from typing import Any

from dashboard.grid_view import GridView
from dashboard.headline import list_notices, write_headline
from dashboard.health import can_be_driven, check_health
from dashboard.orders import FORGOTTEN, Outcome
from dashboard.parts import PARTS
from dashboard.security import is_resting, vitals
from swingwatch.grid.topology import Topology
from swingwatch.messages.alarms import Alarm, AlarmList, Command
from swingwatch.messages.base import Message
from swingwatch.messages.control import Control
from swingwatch.messages.remedy import Remedy
from swingwatch.messages.status import Status

MAX_GRIDS = 64
MOST_ELSEWHERE = 20
"""Alarms that are listed for each other grid."""
SERVICES = ("monitor", "standby", "simulator", "player")
STALL = 1.0
"""After so many seconds without a tick, what the monitors have said meanwhile gets as long to be read."""


class Undeliverable(Exception):
    """Nobody would receive an order. It is refused, since one that acted minutes later would be a surprise."""


@dataclass(frozen=True, slots=True)
class Position:
    """What a browser already has."""

    epoch: str = ""
    revision: int = 0
    count: int = 0
    """Rows of the rotors' trend."""
    measures: int = 0
    """Rows of the measured trend."""


class Grids:
    def __init__(
        self,
        publish: Callable[[Message, str], None],
        connected: Callable[[], bool],
        clock: Callable[[], float] = time.monotonic,
    ) -> None:
        self._connected = connected
        self._publish = publish
        self._clock = clock
        self._views: dict[str, GridView] = {}
        self._lock = threading.Lock()
        self._ticked = self._awake = clock()

    def take(self, name: str, message: Message) -> None:
        if isinstance(message, Status) and message.service not in SERVICES:
            return
        with self._lock:
            if name not in self._views:
                if len(self._views) >= MAX_GRIDS:
                    # Stray topics and monitors long gone must not lock a live grid out.
                    del self._views[min(self._views, key=lambda old: self._views[old].heard["monitor"])]
                self._views[name] = GridView(name)
            self._hand(name, message)

    def _hand(self, name: str, message: Message) -> None:
        self._views[name].take(message, self._clock())
        if isinstance(message, Alarm | AlarmList | Remedy):
            for other in self._views.keys() - {name}:
                self._views[other].note_alarms_elsewhere()

    def tick(self) -> None:
        """Several times a second, whether or not a browser is open."""
        with self._lock:
            now, connected = self._clock(), self._connected()
            self._ticked, self._awake = now, now + STALL if now - self._ticked > STALL else self._awake
            for name, view in self._views.items() if now >= self._awake else ():
                for alarm in list(view.watchdog.check(now, connected)):
                    self._raise(name, alarm)
                if not connected:
                    view.catch_up.want()
                elif view.monitor and view.monitor.state == "ready" and not view.watchdog.lost:
                    for command in view.orders.due(now):
                        self._publish(command, name)
                    if query := view.catch_up.due(now):
                        self._publish(query, name)

    def lost(self) -> dict[str, bool]:
        """By grid, whether its monitor is lost."""
        with self._lock:
            return {name: view.watchdog.lost for name, view in self._views.items()}

    def _raise(self, name: str, alarm: Alarm) -> None:
        self._hand(name, alarm)
        self._publish(alarm, name)

    @contextmanager
    def viewing(self, name: str) -> Iterator[GridView]:
        with self._lock:
            yield self._views.get(name) or GridView()

    def update(self, name: str, position: Position, awaited: Sequence[str] = ()) -> dict[str, Any]:
        """What a browser lacks, given where it is. Only the newest of each part is held, so nothing queues.

        `awaited` are the ids of the orders whose outcome it has yet to hear.
        """
        with self._lock:
            now, connected = self._clock(), self._connected()
            health = {name: check_health(view, connected, now) for name, view in sorted(self._views.items())}
            headlines = {name: write_headline(self._views[name], health[name]) for name in health}
            if not name:
                name = min(health, key=lambda name: health[name].stale is not None, default="")
            view = self._views.get(name) or GridView()
            own = health.get(name) or check_health(view, connected, now)
            position = position if position.epoch == view.epoch else Position()
            changed = view.changed_since(position.revision)
            parts = {part: view.encode(part, PARTS[part]) for part in changed if part in PARTS}
            if "elsewhere" in changed:
                parts["elsewhere"] = self._alarms_elsewhere(name)
            return {
                "name": name,
                "grids": [[name, headline.badge, headline.tone] for name, headline in headlines.items()],
                "grid_id": view.grid_id,
                "epoch": view.epoch,
                "revision": view.revision,
                "t": view.t,
                "health": asdict(own),
                "headline": asdict(headlines.get(name) or write_headline(view, own)),
                "notices": list_notices(view, now),
                "parts": parts,
                "resting": is_resting(view),
                "vitals": vitals(view),
                "trend": view.trend.since(position.count),
                "measures": view.measures.since(position.measures),
                "drivable": can_be_driven(view, now),
                "outcomes": {order: self._outcome(order, now) for order in awaited},
            }

    def _alarms_elsewhere(self, name: str) -> list[dict[str, Any]]:
        return [
            view.alarms.describe(alarm) | {"grid": other}
            for other, view in self._views.items()
            if other != name
            for alarm in view.alarms.unacknowledged()[:MOST_ELSEWHERE]
        ]

    def _outcome(self, order: str, now: float) -> Outcome:
        holder = next((view for view in self._views.values() if order in view.orders), None)
        return holder.orders.outcome(order, now) if holder else FORGOTTEN

    def send(self, name: str, order: Message) -> None:
        """An order whose `id` was sent before is not sent again."""
        with self.viewing(name) as view:
            now = self._clock()
            if isinstance(order, Command | Control) and order.id in view.orders:
                return
            alarm = view.alarms.find(order.alarm) if isinstance(order, Command) else None
            if isinstance(order, Command) and alarm and alarm.cause == "monitor_lost":
                view.orders.add(order, now)
                self._raise(name, view.watchdog.obey(order, alarm, now))
                view.orders.answer(order.id)
                return
            self._check_receiver(view, order, now)
            if isinstance(order, Command | Control):
                view.orders.add(order, now)
        self._publish(order, name)

    def _check_receiver(self, view: GridView, order: Message, now: float) -> None:
        if not self._connected():
            raise Undeliverable("Not sent: the broker is unreachable.")
        if isinstance(order, Control):
            if not can_be_driven(view, now):
                raise Undeliverable("Not sent: this grid has no simulator or player running.")
        elif not (view.monitor and view.monitor.state == "ready"):
            raise Undeliverable("Not sent: the monitor is not running.")
        if isinstance(order, Command) and order.events:
            if view.grid is None:
                raise Undeliverable("Not sent: the monitor has no grid.")
            Topology().after(view.grid, order.events)
