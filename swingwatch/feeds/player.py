"""Plays a file onto a broker at its own pace, with speed, pause and seek.

A monitor's state depends on all that it has seen. So a seek skips nothing: it sends every frame up to its target, as
fast as the monitor takes them, and to go back it starts the run again.
"""

import asyncio
import time
from collections import deque
from collections.abc import Iterator

from swingwatch.feeds.cues import Cue, cues_of_scene, spans
from swingwatch.feeds.source import ROUNDING, FileSource
from swingwatch.formats.text import Progress
from swingwatch.messages.control import Control, Playback
from swingwatch.messages.feed import Run
from swingwatch.mqtt.link import Link
from swingwatch.mqtt.publisher import RunPublisher

LONGEST_GAP = 5.0
"""A longer gap in the file is played as this many seconds of silence."""
WINDOW = 500
"""Messages by which a seek may lead the monitor. Mosquitto queues 1,000 for a client by default."""
SLACK = 0.25
"""Seconds of stream that a monitor may hold back while it waits for late frames."""
PATIENCE = 10.0
"""Seconds for which a seek waits for a monitor whose time stands still, as it does when stamps are broken."""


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
        self._runs: list[str] = []
        """The id under which each scene so far was played."""
        self._scene, self._t, self._title = 0, 0.0, ""
        self._ended = self._rewinding = False
        self._target: float | None = None
        self._ahead: deque[float] = deque()
        """The positions of what a seek has sent and the monitor has yet to reach."""
        self._refusal: str | None = None

    async def serve(self, stay: bool) -> None:
        self._spans = await asyncio.to_thread(spans, self._source, self._progress)
        while True:
            if await self._play(await asyncio.to_thread(cues_of_scene, self._source, self._scene)):
                self._ended = True
                self._announce()
                if not stay:
                    return
            while not self._rewinding:
                await self._publisher.listen(None)
            self._publisher.withdraw(self._runs[self._scene :])
            del self._runs[self._scene :]
            self._ended = self._rewinding = False

    async def _play(self, stream: Iterator[Cue]) -> bool:
        """Whether it came to the end, and was not cut off by a seek back."""
        publisher = self._publisher
        for scene, position, message in stream:
            if isinstance(message, Run):
                if scene > self._scene and not await self._leave_scene():
                    return False
                self._scene, self._t, self._title = scene, position, message.title or self._source.title
                self._ahead.clear()
                await publisher.begin(message)
                self._runs.append(publisher.run)
                self._announce()
                continue
            if not await self._reach(position):
                return False
            self._link.send(message.model_copy(update={"run": publisher.run}))
            before, self._t = self._t, position
            if position // publisher.pace.speed != before // publisher.pace.speed:
                self._announce()
        return await self._leave_scene()

    async def _leave_scene(self) -> bool:
        """A seek to the end of a scene stops there if the player is paused. False after a seek back."""
        while not self._rewinding:
            self._publisher.interrupted = False
            if self._target is not None:
                await self._arrive()
            elif self._scene + 1 == len(self._spans) or await self._publisher.reach(self._t):
                return True
        return False

    async def _reach(self, position: float) -> bool:
        """Waits until the message at `position` is due. False after a seek back."""
        publisher = self._publisher
        while not self._rewinding:
            publisher.interrupted = False
            if self._target is None:
                if position - self._t > LONGEST_GAP and publisher.pace.now() < position - LONGEST_GAP:
                    publisher.pace.restart(position - LONGEST_GAP)
                if await publisher.reach(position):
                    return True
            elif position > self._target + ROUNDING:
                await self._arrive()
            elif await self._lead_by(WINDOW):
                self._ahead.append(position)
                return True
        return False

    async def _arrive(self) -> None:
        if await self._lead_by(0):
            self._publisher.pace.restart(self._t if self._target is None else self._target)
            self._target = None
            self._announce()

    async def _lead_by(self, most: int) -> bool:
        """Waits until the monitor lacks at most so many messages. False if another seek came first."""
        publisher, since = self._publisher, time.monotonic()
        await self._link.flush()
        await publisher.listen(0)
        while not publisher.interrupted:
            monitor = publisher.monitor
            if monitor is None or time.monotonic() - since > PATIENCE:
                self._ahead.clear()
            elif monitor.run == publisher.run and monitor.t is not None:
                while self._ahead and self._ahead[0] <= monitor.t + SLACK:
                    self._ahead.popleft()
                    since = time.monotonic()
            if len(self._ahead) <= most:
                return True
            await publisher.listen(PATIENCE)
        return False

    def _obey(self, control: Control) -> None:
        self._refusal = None
        start, end = self._spans[self._scene]
        if control.action == "seek" and control.t is not None:
            target = min(max(control.t, start), end)
            self._rewinding |= target < self._t - ROUNDING
            if self._rewinding or not self._ended:
                self._target, self._publisher.interrupted = target, True
        elif not self._publisher.pace.obey(control):
            self._refusal = "a player can pause, resume, seek to a time `t` and take a `speed`"
        elif control.action == "resume" and self._ended and not self._rewinding:
            self._scene, self._rewinding = 0, True
        self._announce()

    def _announce(self) -> None:
        start, end = self._spans[self._scene]
        if self._progress:
            self._progress((self._scene + (self._t - start) / (end - start or 1)) / len(self._spans))
        pace, seeking = self._publisher.pace, self._target is not None
        self._link.send(
            Playback(
                t=self._t,
                run=self._publisher.run,
                source="player",
                title=self._title,
                state="seeking" if seeking else "ended" if self._ended else "paused" if pace.paused else "playing",
                target=self._target,
                speed=pace.speed,
                start=start,
                end=end,
                answered=self._publisher.answered,
                refusal=self._refusal,
            )
        )
