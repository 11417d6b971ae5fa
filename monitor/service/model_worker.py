"""What runs in a `ModelProcess`: the pipeline, its queue of frames, and its jobs."""

import os
import signal
import threading
import time
import traceback
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from math import inf
from multiprocessing.connection import Connection
from typing import Any, Literal, NamedTuple

from threadpoolctl import threadpool_limits

from monitor.feed.sample import Sample
from monitor.pipeline import Output, Pipeline
from monitor.service.interpreter import avoid_pauses
from monitor.service.jobs import Jobs, lower_priority
from monitor.signals import Job
from monitor.stages import VERDICT_JOBS, JobResult, attempt
from swingwatch.errors import InputError
from swingwatch.messages.base import StabilityType

OVERTAKEN = 0.25
"""Seconds of frames that wait behind one, from which all that can wait should."""
MOST_BEHIND, MOST_WAITING = 20.0, 5000
"""Seconds of frames, and calls, that may wait. Past either the frames are given up, and the estimate starts again."""
JOBS_WAIT = 4.0
"""Seconds for which a routine job leaves the processor to such frames. They may show that its network has gone."""
NICENESS = 2
"""The monitor's own process comes first, since frames that it cannot take in time are lost to every stage."""
GIVEN_UP = "The estimate could not keep up with the frames, and has started again"


class Call(NamedTuple):
    """Of one of the pipeline's methods."""

    method: Literal["observe", "blind", "announce", "rebase"]
    arguments: tuple[Any, ...]


@dataclass(frozen=True, slots=True)
class ModelReport:
    """One of the pipeline's outputs, if it has any, and how it stands now."""

    output: Output | None = None
    failure: str = ""
    refusal: str = ""
    """Why the grid has no model. It is then the first and the last report."""
    type: StabilityType = "unknown"
    suspects_a_loss: bool = False
    reached: float = -inf
    """The last frame that it has taken up."""
    awaited: float = 0.0
    """Seconds for which a job that the verdict needs has been unfinished."""
    idle_after: int | None = None
    """How many calls it has had, if it is done with them all and with their jobs."""


class WaitingCalls:
    """One thread adds them, and another takes them."""

    def __init__(self) -> None:
        self.received = 0
        self.newest = 0.0
        """The time of the last frame."""
        self._lock = threading.Lock()
        self._urgent: deque[Call] = deque()
        self._in_order: deque[Call] = deque()

    def add(self, call: Call) -> None:
        with self._lock:
            if call.method == "observe":
                self.newest = t = call.arguments[0].t
                oldest = next((each.arguments[0].t for each in self._in_order if each.method == "observe"), t)
                if t - oldest > MOST_BEHIND or len(self._in_order) >= MOST_WAITING:
                    self._in_order = deque([Call("blind", (t, GIVEN_UP))])
            (self._in_order if call.method in ("observe", "blind") else self._urgent).append(call)
            self.received += 1

    @property
    def is_full(self) -> bool:
        """Of events, which are never given up."""
        return len(self._urgent) >= MOST_WAITING

    def pop(self, *, only_urgent: bool) -> Call | None:
        """An event passes the frames."""
        with self._lock:
            calls = self._urgent if self._urgent or only_urgent else self._in_order
            return calls.popleft() if calls else None


def serve(connection: Connection, build: Callable[[], Pipeline]) -> None:
    """Until the monitor closes the connection, or dies."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    lower_priority(NICENESS)
    with threadpool_limits(1), suppress(OSError):
        try:
            pipeline = build()
            pipeline.warm_up()
        except InputError as error:
            connection.send(ModelReport(refusal=str(error)))
            return
        avoid_pauses()
        ModelWorker(connection, pipeline).run()


class ModelWorker:
    """An event goes first, then the result of a job, then a frame."""

    def __init__(self, connection: Connection, pipeline: Pipeline) -> None:
        self._connection, self._pipeline = connection, pipeline
        self._calls, self._arrival = WaitingCalls(), threading.Event()
        self._jobs = Jobs(self._arrival.set, JOBS_WAIT)
        self._reached = -inf

    def run(self) -> None:
        threading.Thread(target=self._listen, name="calls", daemon=True).start()
        while True:
            self._arrival.clear()
            received = self._calls.received
            while (outputs := self._next()) is not None:
                self._publish(outputs)
            self._jobs.hold(behind=False)
            self._report(idle_after=None if self._jobs.busy else received)
            self._arrival.wait()

    def _listen(self) -> None:
        try:
            while True:
                self._calls.add(self._connection.recv())
                self._arrival.set()
                while self._calls.is_full:
                    time.sleep(0.1)
        finally:
            os._exit(0)  # A job may be many seconds from its end.

    @property
    def _behind(self) -> bool:
        return self._calls.newest - OVERTAKEN > self._reached > -inf

    def _next(self) -> Iterator[Output] | None:
        if call := self._calls.pop(only_urgent=bool(self._jobs.results)):
            method = self._observe if call.method == "observe" else getattr(self._pipeline, call.method)
            return method(*call.arguments)
        return self._finish(self._jobs.results.popleft()) if self._jobs.results else None

    def _observe(self, sample: Sample) -> Iterator[Output]:
        self._reached = sample.t
        self._jobs.hold(behind=self._behind)
        return self._pipeline.observe(replace(sample, overtaken=self._behind))

    def _finish(self, result: object) -> Iterator[Output]:
        assert isinstance(result, JobResult)
        if result.error:
            raise result.error
        yield from self._pipeline.finish(result.outcome)

    def _publish(self, outputs: Iterator[Output]) -> None:
        try:
            for output in outputs:
                if isinstance(output, Job):
                    self._jobs.hold(behind=self._behind)
                    self._jobs.submit(attempt(JobResult(output, "pipeline", self._pipeline)))
                else:
                    self._report(output=output)
        except Exception as error:
            self._report(failure="".join(traceback.format_exception(error)))

    def _report(self, **news: Any) -> None:
        state = ModelReport(
            type=self._pipeline.type,
            suspects_a_loss=self._pipeline.suspects_a_loss,
            reached=self._reached,
            awaited=self._jobs.longest_wait(VERDICT_JOBS),
        )
        self._connection.send(replace(state, **news))
