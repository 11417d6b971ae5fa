"""The engine with no broker, as fast as it can go. No clock decides when a job's result is taken, so the same stream
always gives the same output."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import closing

from monitor.engine import Engine
from monitor.settings import EngineSettings
from monitor.signals import Job
from swingwatch.messages.base import Message
from swingwatch.stability.cores import SPARED


def replay(messages: Iterable[Message], settings: EngineSettings | None = None) -> Iterator[Message]:
    """All that a monitor would publish. The stream starts with a `Run` that holds its grid."""
    with closing(Engine(None, settings or EngineSettings())) as engine, closing(_Jobs(engine)) as jobs:
        for message in messages:
            yield from jobs.serve(engine.handle(message))
            yield from jobs.collect(everything=False)
        yield from jobs.collect(everything=True)
        yield from jobs.serve(engine.flush())
        yield from jobs.collect(everything=True)


def inline(engine: Engine, output: Iterable[Message | Job]) -> Iterator[Message]:
    """The messages of one call of the engine, then those of the jobs that it asked for, one after another."""
    return _served(engine, output, lambda job, _: job.run)


def _served(
    engine: Engine, output: Iterable[Message | Job], start: Callable[[Job, bool], Callable[[], object] | None]
) -> Iterator[Message]:
    """`start` is told if other jobs of the call come first. It returns what gives the result, unless it can wait."""
    results: deque[Callable[[], object]] = deque()
    while True:
        earlier = len(results)
        for item in output:
            if not isinstance(item, Job):
                yield item
            elif result := start(item, len(results) > earlier):
                results.append(result)
        if not results:
            return
        output = engine.finish(results.popleft()())


class _Jobs:
    """They run side by side, and their results are taken in order. One that is deferrable runs beside the frames."""

    def __init__(self, engine: Engine) -> None:
        self._engine, self._threads = engine, ThreadPoolExecutor(3)
        self._background = ThreadPoolExecutor(3, initializer=SPARED.set, initargs=(1,))
        """Only what runs beside the frames leaves them a core."""
        self._deferred: dict[Future[object], tuple[float, Job]] = {}

    def serve(self, output: Iterable[Message | Job]) -> Iterator[Message]:
        return _served(self._engine, output, self._start)

    def collect(self, *, everything: bool) -> Iterator[Message]:
        while due := [
            future
            for future, (began, job) in self._deferred.items()
            if everything or abs(self._engine.now - began) >= job.deferrable_for
        ]:
            if self._deferred.pop(due[0])[1].wanted():
                yield from self.serve(self._engine.finish(due[0].result()))

    def close(self) -> None:
        for threads in (self._threads, self._background):
            threads.shutdown(wait=False, cancel_futures=True)

    def _start(self, job: Job, behind_others: bool) -> Callable[[], object] | None:
        if job.deferrable_for:
            self._deferred[self._background.submit(job.run)] = self._engine.now, job
            return None
        return self._threads.submit(job.run).result if behind_others else job.run
