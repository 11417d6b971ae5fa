"""The heart with no broker, as fast as it can go. No clock decides when a job's result is taken, so the same stream
always gives the same output."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import closing

from monitor.heart import Heart
from monitor.settings import HeartSettings
from monitor.signals import Job
from swingwatch.stream.message import Message


def replay(messages: Iterable[Message], settings: HeartSettings | None = None) -> Iterator[Message]:
    """All that a monitor would publish. The stream starts with a `Run` that holds its grid."""
    with closing(Heart(None, settings or HeartSettings())) as heart, closing(_Jobs(heart)) as jobs:
        for message in messages:
            yield from jobs.serve(heart.handle(message))
            yield from jobs.collect(everything=False)
        yield from jobs.collect(everything=True)
        yield from jobs.serve(heart.flush())
        yield from jobs.collect(everything=True)


def inline(heart: Heart, output: Iterable[Message | Job]) -> Iterator[Message]:
    """The messages of one call of the heart, then those of the jobs that it asked for, one after another."""
    return _served(heart, output, lambda job, _: job.run)


def _served(
    heart: Heart, output: Iterable[Message | Job], start: Callable[[Job, bool], Callable[[], object] | None]
) -> Iterator[Message]:
    """`start` is told whether other jobs of the same call come first. It returns what gives the result, unless that can wait."""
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
        output = heart.finish(results.popleft()())


class _Jobs:
    """They run side by side, and their results are taken in order. One that has `leisure` runs beside the frames."""

    def __init__(self, heart: Heart) -> None:
        self._heart, self._threads = heart, ThreadPoolExecutor(3)
        self._leisurely: deque[tuple[float, float, Future[object]]] = deque()

    def serve(self, output: Iterable[Message | Job]) -> Iterator[Message]:
        return _served(self._heart, output, self._start)

    def collect(self, *, everything: bool) -> Iterator[Message]:
        while self._leisurely:
            began, leisure, future = self._leisurely[0]
            if not everything and abs(self._heart.now - began) < leisure:
                return
            self._leisurely.popleft()
            yield from self.serve(self._heart.finish(future.result()))

    def close(self) -> None:
        self._threads.shutdown(wait=False, cancel_futures=True)

    def _start(self, job: Job, behind_others: bool) -> Callable[[], object] | None:
        if job.leisure:
            self._leisurely.append((self._heart.now, job.leisure, self._threads.submit(job.run)))
            return None
        return self._threads.submit(job.run).result if behind_others else job.run
