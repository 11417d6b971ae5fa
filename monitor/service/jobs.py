"""Slow work, off the event loop."""

import asyncio
import logging
from collections import deque
from collections.abc import Callable

from monitor.signals import Job

log = logging.getLogger(__name__)

# The jobs that a verdict waits for. They have a thread to themselves, and all others share a second.
VERDICTS = ("look", "glance", "event", "analysis")


class Jobs:
    """Of the waiting jobs with one key, only the newest is kept."""

    def __init__(self, on_result: Callable[[], object]) -> None:
        self.results: deque[object] = deque()
        self._on_result = on_result
        self._waiting: dict[str, Job] = {}
        self._workers: dict[bool, asyncio.Task[None]] = {}

    @property
    def busy(self) -> bool:
        return bool(self._workers or self.results)

    def submit(self, job: Job) -> None:
        self._waiting[job.key] = job
        if (urgent := job.key in VERDICTS) not in self._workers:
            self._workers[urgent] = asyncio.create_task(self._work(urgent))

    async def _work(self, urgent: bool) -> None:
        while keys := [key for key in self._waiting if (key in VERDICTS) == urgent]:
            # In the order of asking, so that a stream of one kind cannot starve another.
            job = self._waiting.pop(keys[0])
            try:
                self.results.append(await asyncio.to_thread(job.run))
            except Exception as error:
                log.error("the %s job failed: %r", job.key, error)
            self._on_result()
        del self._workers[urgent]
