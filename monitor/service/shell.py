"""Carries messages between the broker and the heart, and tells the heart what only a clock can know."""

import asyncio
import logging
import time
from collections import deque
from collections.abc import Callable, Iterable

from prometheus_client import Histogram

from monitor.capture import Capture
from monitor.heart import Heart
from monitor.review.reviewer import Reviewer
from monitor.screening import BackgroundScreening
from monitor.service.backlog import Backlog
from monitor.service.jobs import Jobs
from monitor.service.settings import MonitorSettings
from monitor.service.snapshots import Snapshots
from monitor.signals import Job, OperatingPoint
from swingwatch.errors import InputError
from swingwatch.grid.model import Grid
from swingwatch.stream.alarms import Alarm, Command
from swingwatch.stream.control import Playback
from swingwatch.stream.feed import Change, Frame, Run
from swingwatch.stream.link import Link
from swingwatch.stream.message import Message
from swingwatch.stream.review import Recall
from swingwatch.stream.screening import Screening

log = logging.getLogger(__name__)

SUBSCRIPTIONS: tuple[type[Message], ...] = (Run, Change, Frame, Command, Playback, Recall)
TICK = 0.1
SNAPSHOT_POLL = 0.5
# The longest that work waits for the broker to take an alarm, and the longest spent reading without a break.
ALARM_WAIT = 0.01
LONGEST_READ = 0.05
# Seconds for which the heart has been at work without a break when it counts as behind.
BEHIND = 0.1

HANDLING = Histogram(
    "swingwatch_handling_seconds",
    "Time that the monitor spent on one message",
    ["channel"],
    buckets=(0.0005, 0.001, 0.002, 0.004, 0.008, 0.0167, 0.033, 0.1, 0.25, 1),
)

Output = Iterable[Message | Job]


class Shell:
    def __init__(
        self,
        link: Link,
        heart: Heart,
        settings: MonitorSettings,
        snapshots: Snapshots | None = None,
        capture: Capture | None = None,
    ) -> None:
        self._link = link
        self._heart = heart
        self._settings = settings
        self._snapshots, self._capture = snapshots, capture
        self._backlog = Backlog(settings.max_lag)
        self._jobs = Jobs(link.inbox.arrival.set)
        self._snapshot: tuple[Grid, asyncio.Future[None]] | None = None
        self._unconfirmed: list[Alarm] = []
        self._rankings: deque[Screening] = deque(maxlen=1)
        self._offered: OperatingPoint | None = None
        self._playback: Playback | None = None
        self._connections = link.connections
        self._last_frame = self._idle = time.monotonic()
        self._next_tick = self._stamp = 0.0
        self._shed = 0
        folder = capture.folder if capture else None
        self._reviewer = Reviewer(link.send, heart.read_log(), folder, settings, settings.screening.idle)

    async def serve(self) -> None:
        loop, settings = asyncio.get_running_loop(), self._settings
        self._screening = BackgroundScreening(
            lambda ranking: loop.call_soon_threadsafe(self._rankings.append, ranking),
            settings.screening,
            settings.tracking.criteria.t_op,
        )
        watcher = asyncio.create_task(self._watch(self._snapshots)) if self._snapshots else None
        try:
            await self._publish(self._heart.start())
            self._link.report(state="ready", run=self._heart.run)
            while True:
                await self._wait()
                try:
                    await self._step()
                except Exception as error:
                    self._link.inbox.reject(error if isinstance(error, InputError) else repr(error))
                    log.debug("the heart failed", exc_info=True)
        finally:
            if watcher:
                watcher.cancel()
            self._jobs.close()
            self._screening.close()
            self._reviewer.close()

    async def _wait(self) -> None:
        await self._read()
        if not self._backlog and not self._jobs.results:
            self._backlog.rest(time.monotonic())
            self._mind_the_lag(behind=False)
            await self._link.wait(TICK)
            self._idle = time.monotonic()
            await self._read()

    async def _read(self) -> None:
        """Empties the socket, which gives up one message a turn of the loop, so that an event can pass frames."""
        inbox, quiet = self._link.inbox, 0
        deadline = time.monotonic() + LONGEST_READ
        while quiet < 2 and time.monotonic() < deadline:
            before = inbox.received
            await asyncio.sleep(0)
            quiet = quiet + 1 if inbox.received == before else 0
        for _, message, retained in self._link.drain():
            if isinstance(message, Playback):
                self._playback = message
            elif isinstance(message, Recall) and not retained:
                if self._capture:
                    self._capture.flush()
                self._reviewer.ask(message.id)
            elif isinstance(message, Run | Change) or (isinstance(message, Frame | Command) and not retained):
                self._backlog.add(message)
                if isinstance(message, Frame):
                    self._last_frame = time.monotonic()

    async def _step(self) -> None:
        self._mind_the_lag()
        # An event goes first, then a verdict that is ready, then a frame.
        if self._backlog and (self._backlog.has_urgent or not self._jobs.results):
            message = self._backlog.pop(time.monotonic())
            self._heart.waiting = self._backlog.newest
            self._capture_the_shed(message)
            with HANDLING.labels(message.channel).time():
                await (
                    self._take_up(message) if isinstance(message, Run) else self._publish(self._heart.handle(message))
                )
        while self._jobs.results:
            await self._publish(self._heart.finish(self._jobs.results.popleft()))
        if time.monotonic() >= self._next_tick:
            self._next_tick = time.monotonic() + TICK
            await self._tick()

    def _mind_the_lag(self, *, behind: bool = True) -> None:
        """What can wait does so, once the heart has had no break for a while."""
        behind = behind and time.monotonic() - self._idle > BEHIND
        self._jobs.hold(behind=behind)
        if self._capture:
            self._capture.behind = behind

    def _capture_the_shed(self, handled: Message) -> None:
        """A stamp is believed only where it follows on from the one before. The heart's time may be seconds behind
        that, since it doubts the first frames after a gap."""

        def follow(t: float) -> float:
            follows = any(0 <= t - before < 1 for before in (self._stamp, self._heart.now))
            self._stamp = t if follows else self._heart.now
            return self._stamp

        while self._backlog.skipped:
            frame = self._backlog.skipped.popleft()
            now = follow(frame.t)
            if self._capture and frame.run == self._heart.run:
                self._capture.add(frame, now)
        if isinstance(handled, Frame):
            follow(handled.t)

    async def _take_up(self, run: Run) -> None:
        def start() -> Output:
            output = list(self._heart.handle(run))
            self._heart.warm_up()
            return output

        await self._publish_from_thread(start)
        self._last_frame = time.monotonic()
        self._link.report(run=self._heart.run, t=self._heart.now, ended=False)

    async def _tick(self) -> None:
        heart, link = self._heart, self._link
        if link.connections != self._connections:
            self._connections = link.connections
            await self._publish(heart.interrupted("the connection to the broker was lost"))
        if (shed := self._backlog.shed + link.inbox.dropped) > self._shed:
            if shed.bit_length() > self._shed.bit_length():
                log.warning("shedding frames to keep up (%d so far)", shed)
            count, self._shed = shed - self._shed, shed
            await self._publish(heart.shed(count))
        if heart.point is not None and heart.point is not self._offered:
            self._offered = heart.point
            self._screening.offer(heart.point, heart.run)
        while self._rankings:
            await self._publish(heart.screened(self._rankings.pop()))
        self._reviewer.tick(heart.grid.name if heart.grid else "", heart.run, heart.now)
        await self._read()  # What came while the heart was at work is no silence.
        if not self._backlog:
            await self._mind_the_silence()
        if self._snapshot:
            await self._rebase(*self._snapshot)
        if self._unconfirmed and await link.flush(ALARM_WAIT):
            self._confirm()
        age = self._snapshots.age if self._snapshots else None
        link.report(run=heart.run, t=heart.now, frames_shed=self._shed, operating_point_age=age)

    async def _mind_the_silence(self) -> None:
        playback = self._playback if self._playback and self._playback.run == self._heart.run else None
        state, speed = (playback.state, playback.speed) if playback else ("playing", 1)
        if state == "paused":
            self._last_frame = time.monotonic()
        elif state == "ended" and not self._link.status.ended:
            await self._publish(self._heart.flush())
            self._link.report(ended=not (self._jobs.busy or self._screening.busy or self._rankings))
        elif (silence := time.monotonic() - self._last_frame) >= TICK:
            # In slow motion, frames are rightly far apart.
            await self._publish(self._heart.silence(silence * (min(speed, 1) if state == "playing" else 1)))

    async def _watch(self, snapshots: Snapshots) -> None:
        while True:
            try:
                if grid := await asyncio.to_thread(snapshots.poll):
                    self._snapshot = grid, (taken := asyncio.get_running_loop().create_future())
                    await taken
                    snapshots.accept()
                    self._link.report(detail="")
            except (InputError, OSError) as error:
                if (detail := f"a snapshot was not used: {error}"[:2000]) != self._link.status.detail:
                    log.warning("%s", detail)
                    self._link.report(detail=detail)
            await asyncio.sleep(SNAPSHOT_POLL)

    async def _rebase(self, grid: Grid, taken: asyncio.Future[None]) -> None:
        self._snapshot = None
        try:
            await self._publish_from_thread(lambda: list(self._heart.rebase(grid)))
            taken.set_result(None)
        except Exception as error:
            taken.set_exception(InputError(str(error)))

    async def _publish_from_thread(self, work: Callable[[], Output]) -> None:
        """For work so slow that the heartbeat must go on meanwhile. Nothing else calls the heart until it is done."""
        await self._publish(await asyncio.to_thread(work))

    async def _publish(self, output: Output) -> None:
        taken = False
        for item in output:
            if isinstance(item, Job):
                self._mind_the_lag()
                self._jobs.submit(item)
                continue
            self._link.send(item)
            if isinstance(item, Alarm):
                self._unconfirmed.append(item)
                taken = await self._link.flush(ALARM_WAIT)
                self._reviewer.hear(item)
                log.info("%s %s, %s: %r", item.priority, item.cause, item.state, item.message)
        if taken:
            self._confirm()

    def _confirm(self) -> None:
        while self._unconfirmed:
            self._heart.confirm(self._unconfirmed.pop(0))
