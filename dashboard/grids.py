"""Every grid on the broker: written by the thread of the MQTT link, and read by those of the web server."""

import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import asdict
from typing import Any

from dashboard.grid_view import GridView
from dashboard.headline import list_notices, write_headline
from dashboard.health import check_health
from dashboard.parts import PARTS
from dashboard.security import is_resting, vitals
from swingwatch.grid.topology import Topology
from swingwatch.messages.alarms import Alarm, Command
from swingwatch.messages.base import Message
from swingwatch.messages.control import Control
from swingwatch.messages.review import Recall
from swingwatch.messages.status import Status

MAX_GRIDS = 64
STALL = 1.0
"""After so many seconds without a tick, what the monitors have said meanwhile gets as long to be read."""


class Undeliverable(Exception):
    """Nobody would receive an order. It is refused, since one that acted minutes later would be a surprise."""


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
        if isinstance(message, Status) and message.service != "monitor":
            return
        with self._lock:
            if name not in self._views:
                if len(self._views) >= MAX_GRIDS:
                    # Stray topics and monitors long gone must not lock a live grid out.
                    del self._views[min(self._views, key=lambda old: self._views[old].heard["monitor"])]
                self._views[name] = GridView(name)
            self._views[name].take(message, self._clock())

    def tick(self) -> None:
        """Several times a second, whether or not a browser is open."""
        with self._lock:
            now, connected = self._clock(), self._connected()
            self._ticked, self._awake = now, now + STALL if now - self._ticked > STALL else self._awake
            for name, view in self._views.items() if now >= self._awake else ():
                for alarm in list(view.watchdog.check(now, connected)):
                    self._raise(name, alarm)
                if connected and view.monitor and view.monitor.state == "ready" and not view.watchdog.lost:
                    for command in view.commands.due(now):
                        self._publish(command, name)

    def lost(self) -> dict[str, bool]:
        """By grid, whether its monitor is lost."""
        with self._lock:
            return {name: view.watchdog.lost for name, view in self._views.items()}

    def _raise(self, name: str, alarm: Alarm) -> None:
        self._views[name].take(alarm, self._clock())
        self._publish(alarm, name)

    @contextmanager
    def viewing(self, name: str) -> Iterator[GridView]:
        with self._lock:
            yield self._views.get(name) or GridView()

    def update(self, name: str, epoch: str, revision: int, count: int) -> dict[str, Any]:
        """What a browser lacks, given where it is. Only the newest of each part is held, so nothing queues."""
        with self._lock:
            now, connected = self._clock(), self._connected()
            health = {name: check_health(view, connected, now) for name, view in sorted(self._views.items())}
            headlines = {name: write_headline(self._views[name], health[name]) for name in health}
            if not name:
                name = min(health, key=lambda name: health[name].stale is not None, default="")
            view = self._views.get(name) or GridView()
            own = health.get(name) or check_health(view, connected, now)
            if epoch != view.epoch:
                revision = count = 0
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
                "parts": {
                    part: view.encode(part, PARTS[part]) for part in view.changed_since(revision) if part in PARTS
                },
                "resting": is_resting(view),
                "vitals": vitals(view),
                "trend": view.trend.since(count),
            }

    def send(self, name: str, order: Command | Control | Recall) -> None:
        with self.viewing(name) as view:
            alarm = view.alarms.find(order.alarm) if isinstance(order, Command) else None
            if isinstance(order, Command) and alarm and alarm.cause == "monitor_lost":
                self._raise(name, view.watchdog.obey(order, alarm, self._clock()))
                return
            lamps = check_health(view, self._connected(), self._clock()).lamps
            if not lamps["broker"][0]:
                raise Undeliverable("Not sent: the broker is unreachable.")
            if isinstance(order, Control) and not view.playback:
                raise Undeliverable("Not sent: this grid has no simulator or player to drive.")
            if not isinstance(order, Control) and not (view.monitor and view.monitor.state == "ready"):
                raise Undeliverable("Not sent: the monitor is not running.")
            if isinstance(order, Command) and order.events:
                if view.grid is None:
                    raise Undeliverable("Not sent: the monitor has no grid.")
                Topology().after(view.grid, order.events)
            elif isinstance(order, Command):
                view.commands.add(order, self._clock())
        self._publish(order, name)
