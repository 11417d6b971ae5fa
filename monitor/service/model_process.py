"""A very large grid's model in a process of its own, so that the measurement stage and its alarms never wait for it.

A thread would not do: the estimate and the decoding of the frames each need most of an interpreter. What passes between
the two processes is the monitor's own objects, on a pipe that nothing else can reach.
"""

import multiprocessing
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from math import inf
from threading import BoundedSemaphore

from monitor.estimation.budget import VERY_LARGE
from monitor.estimation.static.snapshot import solved_operating_point
from monitor.feed.sample import Sample
from monitor.pipeline import Output, Pipeline
from monitor.service.model_worker import Call, ModelReport, serve
from monitor.signals import Job, OperatingPoint
from monitor.stages import ModelStage
from swingwatch.errors import InputError
from swingwatch.grid.model import Grid
from swingwatch.messages.base import StabilityType
from swingwatch.messages.feed import Change

MOST_UNSENT = 500
"""Calls that may wait for a process which has stopped reading."""


class ModelProcessError(RuntimeError):
    """The model has failed, or its process has."""


def is_very_large(grid: Grid) -> bool:
    return len(grid.machines) >= VERY_LARGE


def by_size(grid: Grid, build: Callable[[], Pipeline]) -> ModelStage:
    return ModelProcess(grid, build) if is_very_large(grid) else build()


class ModelProcess:
    """Calls return at once. While the process has work, a job waits for its next report, which `finish` hands on."""

    rotors = None
    """They stay in the process."""

    def __init__(self, grid: Grid, build: Callable[[], Pipeline]) -> None:
        """Returns when the model is built. Raises `InputError` if it cannot be."""
        self.grid = grid
        context = multiprocessing.get_context("spawn")
        self._connection, theirs = context.Pipe()
        self.process = context.Process(target=serve, args=(theirs, build), name="model", daemon=True)
        with theirs:
            self.process.start()
        self._sender, self._room = ThreadPoolExecutor(1, "model's frames"), BoundedSemaphore(MOST_UNSENT)
        self._sent, self._listening = 0, False
        self._newest = self._resumed = -inf
        """The times of the last frame, and of the last one that found no other waiting."""
        self._last = self._receive()
        if self._last.refusal or self._last.failure:
            self.close()
            raise InputError(self._last.refusal) if self._last.refusal else ModelProcessError(self._last.failure)

    @property
    def type(self) -> StabilityType:
        return self._last.type

    @property
    def suspects_a_loss(self) -> bool:
        return self._last.suspects_a_loss

    @property
    def lag(self) -> float:
        if self._newest == -inf or self._idle:
            return 0.0
        return max(self._newest - max(self._last.reached, self._resumed), self._last.awaited)

    @property
    def _idle(self) -> bool:
        return self._last.idle_after == self._sent

    def warm_up(self) -> None:
        """The process has done so by itself."""

    def close(self) -> None:
        self.process.kill()
        self.process.join()
        self._sender.shutdown(wait=False, cancel_futures=True)

    def observe(self, sample: Sample) -> Iterator[Output]:
        if self._last.reached == self._newest:  # A gap in the feed is no lag.
            self._resumed = sample.t
        self._newest = sample.t
        self._send(Call("observe", (sample,)))
        return self._listen()

    def blind(self, t: float, reason: str) -> Iterator[Output]:
        self._send(Call("blind", (t, reason)))
        return self._listen()

    def announce(self, change: Change) -> Iterator[Output]:
        """One that comes before the first frame is history, so its outputs must be this call's."""
        self._send(Call("announce", (change,)))
        while self._newest == -inf and not (self._listening or self._idle):
            yield from self._take(self._receive())
        yield from self._listen()

    def rebase(self, grid: Grid) -> Iterator[Output]:
        solved_operating_point(self.grid, grid)  # The caller must hear now if it is refused.
        self._send(Call("rebase", (grid,)))
        return self._listen()

    def finish(self, result: object) -> Iterator[Output]:
        assert isinstance(result, ModelReport)
        self._listening = False
        yield from self._take(result)
        yield from self._listen()

    def _send(self, call: Call) -> None:
        if not self.process.is_alive():
            raise ModelProcessError(f"its process has ended, with status {self.process.exitcode}")
        if not self._room.acquire(blocking=False):
            raise ModelProcessError("its process has stopped reading")
        self._sent += 1
        self._sender.submit(self._connection.send, call).add_done_callback(lambda _: self._room.release())

    def _listen(self) -> Iterator[Output]:
        if not (self._listening or self._idle):
            self._listening = True
            yield Job("model", self._receive)

    def _receive(self) -> ModelReport:
        try:
            report: ModelReport = self._connection.recv()
        except (EOFError, OSError):
            return ModelReport(failure="its process has ended")
        return report

    def _take(self, report: ModelReport) -> Iterator[Output]:
        self._last = report
        if report.failure:
            raise ModelProcessError(report.failure)
        if isinstance(report.output, OperatingPoint):
            self.grid = report.output.grid
        if report.output is not None:
            yield report.output
