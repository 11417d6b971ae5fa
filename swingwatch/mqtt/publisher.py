"""What a simulator and a player have in common: runs, their pace, and the controls that drive them."""

from collections import deque
from collections.abc import Callable
from uuid import uuid4

from swingwatch.messages.base import Message
from swingwatch.messages.control import Control
from swingwatch.messages.feed import Run
from swingwatch.messages.status import Status
from swingwatch.mqtt.link import Link
from swingwatch.mqtt.pace import Pace

SUBSCRIPTIONS: tuple[type[Message], ...] = (Control, Status)
# Further behind than this, a source runs late and does not hurry to catch up.
MAX_BEHIND = 0.25


class RunPublisher:
    """`obey` is given each new `Control`, and sets `interrupted` to end whatever wait is under way."""

    def __init__(self, link: Link, obey: Callable[[Control], object], speed: float, wait: bool) -> None:
        self.pace = Pace(speed)
        self.run = ""
        self.interrupted = False
        self._link = link
        self._obey = obey
        self._wait = wait
        self._monitor_run = ""
        self._obeyed: deque[str] = deque(maxlen=1000)

    async def begin(self, run: Run) -> None:
        """Sends it under a new id. With `wait`, returns only when a monitor has taken it up."""
        self.run, self.interrupted = uuid4().hex[:8], False
        self._link.send(run.model_copy(update={"run": self.run}))
        self._link.report(state="ready")
        while self._wait and self._monitor_run != self.run and not self.interrupted:
            await self.listen(None)
        self.pace.restart(run.t)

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
            if isinstance(message, Status) and message.service == "monitor" and message.state == "ready":
                self._monitor_run = message.run
            elif isinstance(message, Control) and not retained and message.id not in self._obeyed:
                self._obeyed.append(message.id)
                self._obey(message)
