"""Slow work, off the event loop."""

import asyncio
import logging
from collections import deque
from collections.abc import Callable

from monitor.signals import Job

log = logging.getLogger(__name__)

# Each lane is a thread. An event's verdict waits for no other job, and the routine ones for none of the slow extras.
LANES = {"event": "event", "look": "routine", "glance": "routine", "analysis": "routine"}


class Jobs:
    """Of the waiting jobs with one key, only the newest is kept."""

    def __init__(self, on_result: Callable[[], object]) -> None:
        self.results: deque[object] = deque()
        self._on_result = on_result
        self._waiting: dict[str, Job] = {}
        self._workers: dict[str | None, asyncio.Task[None]] = {}

    @property
    def busy(self) -> bool:
        return bool(self._workers or self.results)

    def submit(self, job: Job) -> None:
        self._waiting[job.key] = job
        if (lane := LANES.get(job.key)) not in self._workers:
            self._workers[lane] = asyncio.create_task(self._work(lane))

    async def _work(self, lane: str | None) -> None:
        while keys := [key for key in self._waiting if LANES.get(key) == lane]:
            # In the order of asking, so that a stream of one kind cannot starve another.
            job = self._waiting.pop(keys[0])
            try:
                self.results.append(await asyncio.to_thread(job.run))
            except Exception as error:
                log.error("the %s job failed: %r", job.key, error)
            self._on_result()
        del self._workers[lane]
