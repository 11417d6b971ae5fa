"""Slow work, on threads beside the event loop."""

import os
import sys
import threading
import time
from collections import deque
from collections.abc import Callable, Collection
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

from monitor.signals import Job
from swingwatch.stability.cores import SPARED

# The thread that runs each kind of job. An event's verdict waits for no other job, and a routine one for no slow extra.
THREADS = {
    "model": "model",
    "event": "event verdict",
    "look": "routine verdict",
    "recheck": "routine verdict",
    "spectrum": "routine verdict",
    "analysis": "routine verdict",
    "remedy": "remedy search",
    "modes": "mode estimation",
    "linearisation": "linearisation",
    "long calibration": "steady-state fit",
}
OTHER_JOBS = "other jobs"
# These threads leave a core to the frames and the verdicts. At a still lower priority a job would be kept waiting
# while it holds the interpreter.
NICENESS = {"mode estimation": 5, "linearisation": 5, OTHER_JOBS: 5, "steady-state fit": 5}
# While a remedy is sought, these wait so many seconds at most before they start. None of them can raise `loss_of_sync`.
AFTER_A_REMEDY, WAIT_FOR_A_REMEDY = ("event", "spectrum", "analysis", "clearing", "ensemble"), 0.15
# Seconds for which a job waits at most while the frames are behind. They may show that it is not wanted.
WAIT_FOR_FRAMES = {"model": 0, "event": 0, "remedy": 0, "recheck": 0, "modes": 2.5, "ensemble": 20, "linearisation": 20}
USUAL_WAIT_FOR_FRAMES = 1.0


class Jobs:
    """Of the waiting jobs with one key, only the newest is kept. It takes the place of the oldest in its queue, so that
    a stream of one kind cannot starve another. A job starts without a turn of the loop, which may be busy."""

    def __init__(self, on_result: Callable[[], object], patience: float = USUAL_WAIT_FOR_FRAMES) -> None:
        """`on_result` is called on the job's thread. Most jobs wait for frames that are behind for `patience`."""
        self.results: deque[object] = deque()
        self._on_result, self._patience = on_result, patience
        self._threads = {
            name: ThreadPoolExecutor(1, name, initializer=_give_way, initargs=(NICENESS.get(name, 0),))
            for name in (*THREADS.values(), OTHER_JOBS)
        }
        self._waiting: dict[str, Job] = {}
        self._unfinished: dict[object, tuple[str, float]] = {}
        """Each job's key, and when it was asked for."""
        self._lock = threading.Lock()
        self._no_remedy = threading.Event()
        self._no_remedy.set()
        self._caught_up = threading.Event()
        self._caught_up.set()

    @property
    def busy(self) -> bool:
        return bool(self._unfinished or self.results)

    def longest_wait(self, keys: Collection[str] | None = None) -> float:
        """Seconds since the oldest unfinished job, with one of these keys or with any, was asked for."""
        with self._lock:
            asked = [since for key, since in self._unfinished.values() if keys is None or key in keys]
        return time.monotonic() - min(asked) if asked else 0.0

    def submit(self, job: Job) -> None:
        with self._lock:
            if job.key == "remedy":
                self._no_remedy.clear()
            if job.key not in self._waiting:
                self._unfinished[ticket := object()] = job.key, time.monotonic()
                thread = self._threads[THREADS.get(job.key, OTHER_JOBS)]
                thread.submit(self._work, job.key, ticket)
            self._waiting[job.key] = job

    def hold(self, *, behind: bool) -> None:
        (self._caught_up.clear if behind else self._caught_up.set)()

    def close(self) -> None:
        self._caught_up.set()
        for thread in self._threads.values():
            thread.shutdown(wait=False, cancel_futures=True)

    def _work(self, key: str, ticket: object) -> None:
        """The engine's jobs raise nothing: a failure is a result."""
        if key in AFTER_A_REMEDY:
            self._no_remedy.wait(WAIT_FOR_A_REMEDY)
        self._caught_up.wait(WAIT_FOR_FRAMES.get(key, self._patience))
        with self._lock:
            job = self._waiting.pop(key)
        if job.wanted():
            self.results.append(job.run())
        with self._lock:
            del self._unfinished[ticket]
            if key == "remedy" and key not in self._waiting:
                self._no_remedy.set()
        self._on_result()


def _give_way(niceness: int) -> None:
    SPARED.set(min(niceness, 1))
    lower_priority(niceness)


def lower_priority(niceness: int) -> None:
    """Of this thread, and of those that it starts. Only Linux gives each thread a priority of its own."""
    if sys.platform == "linux":
        with suppress(OSError):
            os.nice(niceness)
