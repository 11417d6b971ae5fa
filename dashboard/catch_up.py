"""When to ask a monitor for its journal, so that the page also shows what the dashboard was not there to hear."""

import math
from uuid import uuid4

from swingwatch.messages.journal import JournalQuery
from swingwatch.messages.status import Status

AGAIN_AFTER = 5.0
"""Seconds after which an unanswered query is repeated."""


class CatchUp:
    def __init__(self) -> None:
        self._started: float | None = None
        self._wanted = True
        self._asked = -math.inf

    def hear(self, monitor: Status) -> None:
        if monitor.state == "ready" and monitor.started != self._started:
            self._started = monitor.started
            self.want()

    def want(self) -> None:
        """Something may have been missed."""
        self._wanted, self._asked = True, -math.inf

    def answered(self) -> None:
        self._wanted = self._asked == -math.inf

    def due(self, now: float) -> JournalQuery | None:
        if not self._wanted or now - self._asked < AGAIN_AFTER:
            return None
        self._asked = now
        return JournalQuery(id=uuid4().hex)
