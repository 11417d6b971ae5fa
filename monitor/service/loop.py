"""Carries messages between the broker and the engine, and tells the engine what only a clock can know."""

import asyncio
import logging
import time
from collections import deque
from collections.abc import Callable, Iterable

from prometheus_client import Histogram

from monitor.engine import Engine, Lag
from monitor.review.reviewer import Reviewer
from monitor.service.backlog import Backlog
from monitor.service.jobs import Jobs
from monitor.service.screening import BackgroundScreening
from monitor.service.settings import MonitorSettings
from monitor.service.snapshots import Snapshots
from monitor.signals import Job, OperatingPoint
from monitor.storage.capture import Capture
from swingwatch.errors import InputError
from swingwatch.grid.model import Grid
from swingwatch.messages.alarms import Alarm, Command
from swingwatch.messages.base import Message
from swingwatch.messages.control import Playback
from swingwatch.messages.feed import Change, Frame, Run
from swingwatch.messages.review import Recall
from swingwatch.messages.screening import Screening
from swingwatch.mqtt.link import Link

log = logging.getLogger(__name__)

SUBSCRIPTIONS: tuple[type[Message], ...] = (Run, Change, Frame, Command, Playback, Recall)
TICK = 0.1
SNAPSHOT_POLL = 0.5
# The longest that work waits for the broker to take an alarm, and the longest spent reading without a break.
ALARM_WAIT = 0.01
LONGEST_READ = 0.05
# Seconds for which the engine has been at work without a break when it counts as behind.
BEHIND = 0.1

HANDLING = Histogram(
    "swingwatch_handling_seconds",
    "Time that the monitor spent on one message",
    ["channel"],
    buckets=(0.0005, 0.001, 0.002, 0.004, 0.008, 0.0167, 0.033, 0.1, 0.25, 1),
)

Output = Iterable[Message | Job]


class ServiceLoop:
    def __init__(
        self,
        link: Link,
        engine: Engine,
        settings: MonitorSettings,
        snapshots: Snapshots | None = None,
        capture: Capture | None = None,
    ) -> None:
        self._link = link
        self._engine = engine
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
        self._shed, self._behind = 0, False
        folder = capture.folder if capture else None
        self._reviewer = Reviewer(link.send, engine.read_log(), folder, settings, settings.screening.idle)

    async def serve(self) -> None:
        loop, settings = asyncio.get_running_loop(), self._settings
        self._screening = BackgroundScreening(
            lambda ranking: loop.call_soon_threadsafe(self._rankings.append, ranking),
            settings.screening,
            settings.tracking.criteria.t_op,
        )
        watcher = asyncio.create_task(self._poll_snapshots(self._snapshots)) if self._snapshots else None
        try:
            await self._publish(self._engine.start())
            self._link.report(state="ready", run=self._engine.run)
            while True:
                await self._wait()
                try:
                    await self._step()
                except Exception as error:
                    self._link.inbox.reject(error if isinstance(error, InputError) else repr(error))
                    log.debug("the engine failed", exc_info=True)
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
            lag = Lag(self._backlog.newest, self._behind)
            self._capture_the_shed(message)
            with HANDLING.labels(message.channel).time():
                await (
                    self._take_up(message)
                    if isinstance(message, Run)
                    else self._publish(self._engine.handle(message, lag))
                )
        while self._jobs.results:
            await self._publish(self._engine.finish(self._jobs.results.popleft()))
        if time.monotonic() >= self._next_tick:
            self._next_tick = time.monotonic() + TICK
            await self._tick()

    def _mind_the_lag(self, *, behind: bool = True) -> None:
        """What can wait does so, once the engine has had no break for a while."""
        self._behind = behind and time.monotonic() - self._idle > BEHIND
        self._jobs.hold(behind=self._behind)

    def _capture_the_shed(self, handled: Message) -> None:
        """A stamp is believed only where it follows on from the one before. The engine's time may be seconds behind
        that, since it doubts the first frames after a gap."""

        def follow(t: float) -> float:
            follows = any(0 <= t - before < 1 for before in (self._stamp, self._engine.now))
            self._stamp = t if follows else self._engine.now
            return self._stamp

        while self._backlog.skipped:
            frame = self._backlog.skipped.popleft()
            now = follow(frame.t)
            if self._capture and frame.run == self._engine.run:
                self._capture.add(frame, now, behind=self._behind)
        if isinstance(handled, Frame):
            follow(handled.t)

    async def _take_up(self, run: Run) -> None:
        def start() -> Output:
            output = list(self._engine.handle(run))
            self._engine.warm_up()
            return output

        await self._publish_from_thread(start)
        self._last_frame = time.monotonic()
        self._link.report(run=self._engine.run, t=self._engine.now, ended=False)

    async def _tick(self) -> None:
        engine, link = self._engine, self._link
        if link.connections != self._connections:
            self._connections = link.connections
            await self._publish(engine.interrupted("the connection to the broker was lost"))
        if (shed := self._backlog.shed + link.inbox.dropped) > self._shed:
            if shed.bit_length() > self._shed.bit_length():
                log.warning("shedding frames to keep up (%d so far)", shed)
            count, self._shed = shed - self._shed, shed
            await self._publish(engine.shed(count))
        if engine.point is not None and engine.point is not self._offered:
            self._offered = engine.point
            self._screening.offer(engine.point, engine.run)
        while self._rankings:
            await self._publish(engine.screened(self._rankings.pop()))
        self._reviewer.tick(engine.grid.name if engine.grid else "", engine.run, engine.now)
        await self._read()  # What came while the engine was at work is no silence.
        if not self._backlog:
            await self._mind_the_silence()
        if self._snapshot:
            await self._rebase(*self._snapshot)
        if self._unconfirmed and await link.flush(ALARM_WAIT):
            self._confirm()
        age = self._snapshots.age if self._snapshots else None
        link.report(run=engine.run, t=engine.now, frames_shed=self._shed, operating_point_age=age)

    async def _mind_the_silence(self) -> None:
        playback = self._playback if self._playback and self._playback.run == self._engine.run else None
        state, speed = (playback.state, playback.speed) if playback else ("playing", 1)
        if state == "paused":
            self._last_frame = time.monotonic()
        elif state == "ended" and not self._link.status.ended:
            await self._publish(self._engine.flush())
            self._link.report(ended=not (self._jobs.busy or self._screening.busy or self._rankings))
        elif (silence := time.monotonic() - self._last_frame) >= TICK:
            # In slow motion, frames are rightly far apart.
            await self._publish(self._engine.silence(silence * (min(speed, 1) if state == "playing" else 1)))

    async def _poll_snapshots(self, snapshots: Snapshots) -> None:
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
            await self._publish_from_thread(lambda: list(self._engine.rebase(grid)))
            taken.set_result(None)
        except Exception as error:
            taken.set_exception(InputError(str(error)))

    async def _publish_from_thread(self, work: Callable[[], Output]) -> None:
        """For work so slow that the enginebeat must go on meanwhile. Nothing else calls the engine until it is done."""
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
            self._engine.confirm(self._unconfirmed.pop(0))
