"""Plays a file onto a broker at its own pace, with speed, pause and seek."""

import asyncio
from collections.abc import Iterator

from swingwatch.feeds.cues import Cue, cues, cues_from, spans
from swingwatch.feeds.source import FileSource
from swingwatch.formats.text import Progress
from swingwatch.messages.control import Control, Playback
from swingwatch.messages.feed import Run
from swingwatch.mqtt.link import Link
from swingwatch.mqtt.publisher import RunPublisher

LONGEST_GAP = 5.0
"""A longer gap in the file is played as this many seconds of silence."""


async def play(
    source: FileSource,
    link: Link,
    speed: float = 1,
    stay: bool = False,
    wait: bool = False,
    progress: Progress | None = None,
) -> None:
    """With `stay` it waits for a seek after the end. With `wait` each run starts once a monitor has taken it up."""
    await _Player(source, link, speed, wait, progress).serve(stay)


class _Player:
    def __init__(self, source: FileSource, link: Link, speed: float, wait: bool, progress: Progress | None) -> None:
        self._source = source
        self._link = link
        self._publisher = RunPublisher(link, self._obey, speed, wait)
        self._progress = progress
        self._spans: list[tuple[float, float]] = []
        self._scene, self._t, self._title = 0, 0.0, ""
        self._ended = False
        self._seek = 0.0
        self._refusal: str | None = None

    async def serve(self, stay: bool) -> None:
        self._spans = await asyncio.to_thread(spans, self._source, self._progress)
        stream = cues(self._source.messages(quiet=True))
        while True:
            if await self._play(stream):
                self._ended = True
                self._announce()
                if not stay:
                    return
            while not self._publisher.interrupted:
                await self._publisher.listen(None)
            self._ended = False
            stream = await asyncio.to_thread(cues_from, self._source, self._scene, self._seek)

    async def _play(self, stream: Iterator[Cue]) -> bool:
        """Whether it came to the end, and was not cut off by a seek."""
        publisher = self._publisher
        for scene, position, message in stream:
            if isinstance(message, Run):
                self._scene, self._t, self._title = scene, position, message.title or self._source.title
                await publisher.begin(message)
                self._announce()
            else:
                if position - self._t > LONGEST_GAP:
                    publisher.pace.restart(position - LONGEST_GAP)
                if await publisher.reach(position):
                    self._link.send(message.model_copy(update={"run": publisher.run}))
                    before, self._t = self._t, position
                    if position // publisher.pace.speed != before // publisher.pace.speed:
                        self._announce()
            if publisher.interrupted:
                return False
        return True

    def _obey(self, control: Control) -> None:
        self._refusal = None
        start, end = self._spans[self._scene]
        if control.action == "seek" and control.t is not None:
            self._seek, self._publisher.interrupted = min(max(control.t, start), end), True
        elif not self._publisher.pace.obey(control):
            self._refusal = "a player can pause, resume, seek to a time `t` and take a `speed`"
        elif control.action == "resume" and self._ended and not self._publisher.interrupted:
            self._scene, self._seek, self._publisher.interrupted = 0, self._spans[0][0], True
        self._announce()

    def _announce(self) -> None:
        start, end = self._spans[self._scene]
        if self._progress:
            self._progress((self._scene + (self._t - start) / (end - start or 1)) / len(self._spans))
        self._link.send(
            Playback(
                t=self._t,
                run=self._publisher.run,
                source="player",
                title=self._title,
                state="ended" if self._ended else "paused" if self._publisher.pace.paused else "playing",
                speed=self._publisher.pace.speed,
                start=start,
                end=end,
                refusal=self._refusal,
            )
        )
