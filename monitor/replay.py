"""The heart with no broker: as fast as it can go, each job at once, so the same stream always gives the same output."""

from collections import deque
from collections.abc import Iterable, Iterator
from contextlib import closing

from monitor.heart import Heart
from monitor.settings import HeartSettings
from monitor.signals import Job
from swingwatch.stream.message import Message


def replay(messages: Iterable[Message], settings: HeartSettings | None = None) -> Iterator[Message]:
    """All that a monitor would publish. The stream starts with a `Run` that holds its grid."""
    with closing(Heart(None, settings or HeartSettings())) as heart:
        for message in messages:
            yield from inline(heart, heart.handle(message))
        yield from inline(heart, heart.flush())


def inline(heart: Heart, output: Iterable[Message | Job]) -> Iterator[Message]:
    """The messages of one call of the heart, then those of the jobs that it asked for."""
    jobs: deque[Job] = deque()
    while True:
        for item in output:
            if isinstance(item, Job):
                jobs.append(item)
            else:
                yield item
        if not jobs:
            return
        output = heart.finish(jobs.popleft().run())
