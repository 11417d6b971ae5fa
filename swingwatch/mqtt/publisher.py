"""What a simulator and a player have in common: runs, their pace, and the controls that drive them."""

from collections import deque
from collections.abc import Callable, Iterable
from uuid import uuid4

from swingwatch.messages.alarms import AlarmList, Command
from swingwatch.messages.base import Message
from swingwatch.messages.control import Control
from swingwatch.messages.feed import Run
from swingwatch.messages.status import Status
from swingwatch.mqtt.link import Link
from swingwatch.mqtt.pace import Pace

SUBSCRIPTIONS: tuple[type[Message], ...] = (Control, Status, AlarmList)
# Further behind than this, a source runs late and does not hurry to catch up.
MAX_BEHIND = 0.25
MAX_WITHDRAWN = 1000


class RunPublisher:
    """`obey` is given each new `Control`, and sets `interrupted` to end whatever wait is under way."""

    def __init__(self, link: Link, obey: Callable[[Control], object], speed: float, wait: bool) -> None:
        self.pace = Pace(speed)
        self.run = ""
        self.interrupted = False
        self.answered = ""
        """The id of the last control."""
        self.monitor: Status | None = None
        """The last status of a monitor that is ready."""
        self._link = link
        self._obey = obey
        self._wait = wait
        self._withdrawn: deque[str] = deque(maxlen=MAX_WITHDRAWN)
        self._obeyed: deque[str] = deque(maxlen=1000)

    async def begin(self, run: Run) -> None:
        """Sends it under a new id. With `wait`, returns only when a monitor has taken it up."""
        self.run, self.interrupted = uuid4().hex[:8], False
        self._link.send(run.model_copy(update={"run": self.run}))
        self._link.report(state="ready")
        while self._wait and not (self.monitor and self.monitor.run == self.run) and not self.interrupted:
            await self.listen(None)
        self.pace.restart(run.t)

    def withdraw(self, runs: Iterable[str]) -> None:
        """These runs are about to be played again, so their alarms are acknowledged, with a note that says why."""
        self._withdrawn.extend(runs)

    async def reach(self, t: float) -> bool:
        """Waits until the stream is due at `t`. False if it was interrupted."""
        pace = self.pace
        if pace.until(t) < -MAX_BEHIND:
            pace.restart(t)
        await self._link.flush(timeout=0.05)
        await self.listen(0)
        while not self.interrupted and (pace.paused or pace.until(t) > 0):
            await self.listen(None if pace.paused else pace.until(t))
        return not self.interrupted

    async def listen(self, seconds: float | None) -> None:
        await self._link.wait(seconds)
        for _, message, retained in self._link.drain():
            if isinstance(message, Status) and message.service == "monitor":
                self.monitor = message if message.state == "ready" else None
            elif isinstance(message, AlarmList):
                self._close_withdrawn(message)
            elif isinstance(message, Control) and not retained and message.id not in self._obeyed:
                self._obeyed.append(message.id)
                self.answered = message.id
                self._obey(message)

    def _close_withdrawn(self, standing: AlarmList) -> None:
        for alarm in standing.alarms:
            if alarm.run in self._withdrawn and alarm.state in ("unacknowledged", "returned"):
                name, why = f"rewound {alarm.id}"[:200], "The recording was rewound"
                self._link.send(Command(id=name, action="acknowledge", alarm=alarm.id, operator="player", text=why))
