"""Plays a file onto a broker at its own pace, with speed, pause and seek."""

import asyncio
from collections import deque
from collections.abc import Callable, Iterator
from uuid import uuid4

from swingwatch.feeds.source import Source
from swingwatch.feeds.timeline import Cue, cues, cues_from, spans
from swingwatch.stream.control import Control, Playback
from swingwatch.stream.feed import Run
from swingwatch.stream.link import Link
from swingwatch.stream.message import Message
from swingwatch.stream.pace import Pace
from swingwatch.stream.status import Status

SUBSCRIPTIONS: tuple[type[Message], ...] = (Control, Status)
MAX_BEHIND = 0.25
"""Further behind than this, the player runs late and does not hurry to catch up."""
LONGEST_GAP = 5.0
"""A longer gap in the file is played as this many seconds of silence."""


async def play(
    source: Source,
    link: Link,
    speed: float = 1,
    stay: bool = False,
    wait: bool = False,
    progress: Callable[[float], object] = lambda _: None,
) -> None:
    """With `stay` it waits for a seek after the end. With `wait` each run starts once a monitor has taken it up."""
    await _Player(source, link, await asyncio.to_thread(spans, source), speed, wait, progress).serve(stay)


class _Player:
    def __init__(
        self,
        source: Source,
        link: Link,
        scenes: list[tuple[float, float]],
        speed: float,
        wait: bool,
        progress: Callable[[float], object],
    ) -> None:
        self._source = source
        self._link = link
        self._spans = scenes
        self._wait = wait
        self._progress = progress
        self._pace = Pace(speed)
        self._scene, self._t = 0, scenes[0][0]
        self._run = self._title = self._monitor_run = ""
        self._ended = False
        self._seek: float | None = None
        self._refusal: str | None = None
        self._obeyed: deque[str] = deque(maxlen=1000)

    async def serve(self, stay: bool) -> None:
        stream = cues(self._source.messages(quiet=True))
        while True:
            await self._play(stream)
            if self._seek is None:
                self._ended = True
                self._announce()
                if not stay:
                    return
            while self._seek is None:
                await self._listen(None)
            target, self._seek, self._ended = self._seek, None, False
            stream = await asyncio.to_thread(cues_from, self._source, self._scene, target)

    async def _play(self, stream: Iterator[Cue]) -> None:
        """Until the end, or a seek."""
        for scene, position, message in stream:
            if isinstance(message, Run):
                await self._begin(scene, message)
            else:
                await self._reach(position)
            if self._seek is not None:
                return
            if not isinstance(message, Run):
                self._link.send(message.model_copy(update={"run": self._run}))

    async def _begin(self, scene: int, run: Run) -> None:
        # A new id each time, since a monitor takes the same one for a repeat.
        self._scene, self._t, self._run = scene, run.t, uuid4().hex[:8]
        self._title = run.title or self._source.title
        self._link.send(run.model_copy(update={"run": self._run}))
        self._link.report(state="ready")
        while self._wait and self._monitor_run != self._run and self._seek is None:
            await self._listen(None)
        self._pace.restart(run.t)
        self._announce()

    async def _reach(self, position: float) -> None:
        pace = self._pace
        if position - self._t > LONGEST_GAP:
            pace.restart(position - LONGEST_GAP)
        elif pace.until(position) < -MAX_BEHIND:
            pace.restart(position)
        await self._link.flush(timeout=0.05)
        await self._listen(0)
        while self._seek is None and (pace.paused or pace.until(position) > 0):
            await self._listen(None if pace.paused else pace.until(position))
        if self._seek is None:
            before, self._t = self._t, position
            if position // pace.speed != before // pace.speed:
                self._announce()

    async def _listen(self, seconds: float | None) -> None:
        await self._link.wait(seconds)
        for _, message, retained in self._link.drain():
            if isinstance(message, Status) and message.service == "monitor" and message.state == "ready":
                self._monitor_run = message.run
            elif isinstance(message, Control) and not retained and message.id not in self._obeyed:
                self._obeyed.append(message.id)
                self._obey(message)

    def _obey(self, control: Control) -> None:
        self._refusal = None
        start, end = self._spans[self._scene]
        if control.action == "seek" and control.t is not None:
            self._seek = min(max(control.t, start), end)
        elif not self._pace.obey(control):
            self._refusal = "a player can pause, resume, seek to a time `t` and take a `speed`"
        elif control.action == "resume" and self._ended:
            self._scene, self._seek = 0, self._spans[0][0]
        self._announce()

    def _announce(self) -> None:
        start, end = self._spans[self._scene]
        self._progress((self._scene + (self._t - start) / (end - start or 1)) / len(self._spans))
        self._link.send(
            Playback(
                t=self._t,
                run=self._run,
                source="player",
                title=self._title,
                state="ended" if self._ended else "paused" if self._pace.paused else "playing",
                speed=self._pace.speed,
                start=start,
                end=end,
                refusal=self._refusal,
            )
        )
