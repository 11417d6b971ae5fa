"""The heart with no broker, as fast as it can go. No clock decides when a job's result is taken, so the same stream
always gives the same output."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import closing

from monitor.heart import Heart
from monitor.settings import HeartSettings
from monitor.signals import Job
from swingwatch.stability.cores import SPARED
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
        output = heart.finish(results.popleft()())


class _Jobs:
    """They run side by side, and their results are taken in order. One that has `leisure` runs beside the frames."""

    def __init__(self, heart: Heart) -> None:
        self._heart, self._threads = heart, ThreadPoolExecutor(3)
        self._background = ThreadPoolExecutor(3, initializer=SPARED.set, initargs=(1,))
        """Only what runs beside the frames leaves them a core."""
        self._leisurely: dict[Future[object], tuple[float, float]] = {}

    def serve(self, output: Iterable[Message | Job]) -> Iterator[Message]:
        return _served(self._heart, output, self._start)

    def collect(self, *, everything: bool) -> Iterator[Message]:
        while due := [
            future
            for future, (began, leisure) in self._leisurely.items()
            if everything or abs(self._heart.now - began) >= leisure
        ]:
            del self._leisurely[due[0]]
            yield from self.serve(self._heart.finish(due[0].result()))

    def close(self) -> None:
        for threads in (self._threads, self._background):
            threads.shutdown(wait=False, cancel_futures=True)

    def _start(self, job: Job, behind_others: bool) -> Callable[[], object] | None:
        if job.leisure:
            self._leisurely[self._background.submit(job.run)] = self._heart.now, job.leisure
            return None
        return self._threads.submit(job.run).result if behind_others else job.run
