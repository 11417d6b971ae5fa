"""Carries messages between the broker and the engine, and tells the engine what only a clock can know."""

import asyncio
import logging
import time
from collections import deque
from collections.abc import Callable, Iterable
from functools import partial
from math import inf

from prometheus_client import Histogram

from monitor.engine import NO_LAG, Engine, Lag
from monitor.review.reviewer import Reviewer
from monitor.service.backlog import MAX_FRAMES, Backlog
from monitor.service.election import Election
from monitor.service.jobs import Jobs
from monitor.service.model_process import is_very_large
from monitor.service.model_worker import OVERTAKEN
from monitor.service.screening import BackgroundScreening
from monitor.service.settings import MonitorSettings
from monitor.service.silence import SilenceTimer
from monitor.service.snapshots import Snapshots
from monitor.service.standby import Standby
from monitor.service.what_if import WhatIfStudies
from monitor.signals import Job, OperatingPoint
from monitor.stages import VERDICT_JOBS
from monitor.storage.archive.history import PastMargins
from monitor.storage.archive.writer import Archive
from monitor.storage.capture import Capture
from swingwatch.errors import InputError
from swingwatch.grid.model import Grid
from swingwatch.messages.alarms import Alarm, AlarmList, Command
from swingwatch.messages.base import Message, Timed
from swingwatch.messages.control import Playback
from swingwatch.messages.feed import Change, Frame, Run
from swingwatch.messages.journal import Handover, JournalExtract, JournalQuery
from swingwatch.messages.measurements import Detected
from swingwatch.messages.review import Recall
from swingwatch.messages.screening import Screening, TransferLimits, WhatIf
from swingwatch.messages.status import MAX_FAULTS
from swingwatch.messages.verdicts import Assessment
from swingwatch.mqtt.link import Link

log = logging.getLogger(__name__)

SUBSCRIPTIONS: tuple[type[Message], ...] = (Run, Change, Frame, Command, Playback, Recall, JournalQuery, WhatIf)

# All in seconds of the wall clock.
TICK = 0.1
MAINTENANCE = 1.0
"""Between looks at the disk, and between extracts of the journal."""
SNAPSHOT_POLL = 0.5
ALARM_WAIT = 0.01
"""The longest that work waits for the broker to take an alarm."""
LONGEST_READ = 0.05
"""The longest spent reading without a break."""
BEHIND = 0.1
"""For which the engine has been at work without a break when it counts as behind."""
FAULT_STANDS = 5.0
"""After the last exception in this loop."""
JOB_STUCK_AFTER = 600.0
VERY_LARGE_LAG = 4
"""Times `max_lag`, on a very large grid. Storing its operating point holds up the loop for about a second."""
VERDICT_STUCK_AFTER = 5
"""Times `verdict_timeout`. A verdict that is late is `unknown`, and one that is this late is also a fault."""

HANDLING = Histogram(
    "swingwatch_handling_seconds",
    "Time that the monitor spent on one message",
    ["channel"],
    buckets=(0.0005, 0.001, 0.002, 0.004, 0.008, 0.0167, 0.033, 0.1, 0.25, 1),
)

Output = Iterable[Message | Job]


class ServiceLoop:
    """With no `election`, it is always the active monitor."""

    def __init__(
        self,
        link: Link,
        engine: Engine,
        settings: MonitorSettings,
        archive: Archive,
        snapshots: Snapshots | None = None,
        capture: Capture | None = None,
        election: Election | None = None,
    ) -> None:
        self._link, self._engine, self._settings = link, engine, settings
        self._snapshots, self._capture, self._election = snapshots, capture, election
        self._archive, self._past_margins = archive, PastMargins(archive.folder)
        self._backlog = Backlog(settings.max_lag)
        self._in_order: deque[Change | Frame] = deque(maxlen=MAX_FRAMES)
        """A seek's messages, which are handled as in a replay."""
        self._jobs = Jobs(partial(asyncio.get_running_loop().call_soon_threadsafe, link.inbox.arrival.set))
        self._term: int | None = self._elected_term
        """That in which this loop is active."""
        self._standby = Standby(engine) if self._term is None else None
        self._retained: dict[str, Message] = {}
        self._snapshot: tuple[Grid, asyncio.Future[None]] | None = None
        self._unconfirmed: list[Alarm] = []
        self._rankings: deque[Screening] = deque(maxlen=1)
        self._limits: deque[TransferLimits] = deque(maxlen=1)
        self._offered: OperatingPoint | None = None
        self._archived: OperatingPoint | None = None
        self._playback: Playback | None = None
        self._query: JournalQuery | None = None
        self._faults: dict[str, str] = {}
        """Those of the service's own parts, for the engine to hear at the next tick. An empty one has ended."""
        self._silence = SilenceTimer(engine.samples)
        self._last_verdict = self._idle = time.monotonic()
        self._next_tick = self._next_maintenance = self._stamp = 0.0
        self._failed_at = self._answered = -inf
        self._losses = link.losses
        self._shed, self._failures, self._behind = 0, 0, False
        folder = capture.folder if capture else None
        self.reviewer = Reviewer(self._send, engine.read_log(), folder, settings, archive)

    async def serve(self) -> None:
        loop, settings = asyncio.get_running_loop(), self._settings
        studies = settings.screening, settings.tracking.criteria.t_op, settings.corridors
        self._screening = BackgroundScreening(
            lambda found: loop.call_soon_threadsafe(self._take_study, found), *studies
        )
        self._what_ifs = WhatIfStudies(lambda answer: loop.call_soon_threadsafe(self._send, answer), *studies)
        watcher = asyncio.create_task(self._poll_snapshots(self._snapshots)) if self._snapshots else None
        try:
            await self._publish(self._engine.start())
            self._link.report(state="ready", run=self._engine.run)
            while True:
                try:
                    await self._wait()
                    await self._step()
                except InputError as error:
                    self._link.inbox.reject(error)
                except Exception as error:
                    self._fail(error)
        finally:
            if watcher:
                watcher.cancel()
            self._jobs.close()
            self._screening.close()
            self._what_ifs.close()
            self.reviewer.close()

    @property
    def _elected_term(self) -> int | None:
        return self._link.status.term if self._election is None or self._election.active else None

    @property
    def _seeking(self) -> bool:
        return bool(self._in_order) or (
            (playback := self._present_playback) is not None and playback.state == "seeking"
        )

    @property
    def _present_playback(self) -> Playback | None:
        """That of the engine's run. A source that has died is neither paused nor seeking."""
        playback = self._playback
        if playback is None or playback.run != self._engine.run:
            return None
        died = self._election is not None and playback.source in self._election.gone and playback.state != "ended"
        return None if died else playback

    def _take_study(self, found: Screening | TransferLimits) -> None:
        if isinstance(found, Screening):
            self._rankings.append(found)
        else:
            self._limits.append(found)

    def _fail(self, error: Exception) -> None:
        """The failure is ours, and not a message's. The status says so at once, in case the engine cannot."""
        self._failures += 1
        if self._failures.bit_count() == 1:
            log.error("the service loop failed (%d so far)", self._failures, exc_info=error)
        self._faults["service loop"] = words = f"The service loop failed with {type(error).__name__}"
        self._failed_at = time.monotonic()
        self._link.report(faults=tuple(dict.fromkeys((words, *self._link.status.faults)))[:MAX_FAULTS])

    async def _wait(self) -> None:
        await self._read()
        if not (self._backlog or self._jobs.results or (self._in_order and not self._jobs.busy)):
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
            elif isinstance(message, Run | Change) or (isinstance(message, Frame | Command) and not retained):
                self._queue(message)
            elif retained or self._standby:
                continue
            elif isinstance(message, JournalQuery):
                self._query = message
            elif isinstance(message, WhatIf):
                self._what_ifs.ask(message, self._engine.point, self._engine.run)
            elif isinstance(message, Recall):
                if self._capture:
                    self._capture.flush()
                self.reviewer.ask(message)

    def _queue(self, message: Run | Change | Frame | Command) -> None:
        self._archive.add(message)
        if isinstance(message, Frame):
            self._silence.hear_frame()
        if isinstance(message, Run):
            self._in_order = deque((each for each in self._in_order if each.run == message.run), MAX_FRAMES)
        sought = (
            self._playback.run if self._playback and (self._in_order or self._playback.state == "seeking") else None
        )
        if isinstance(message, Frame | Change) and message.run == sought:
            self._in_order.append(message)
        else:
            self._backlog.add(message)

    async def _step(self) -> None:
        self._mind_the_lag()
        if self._election:
            await self._mind_the_partner(self._election)
        # An event goes first, then a verdict that is ready, then a frame.
        if self._backlog and (self._backlog.has_urgent or not self._jobs.results):
            message = self._backlog.pop(time.monotonic())
            self._capture_the_shed(message)
            await self._handle(message, Lag(self._backlog.newest, self._behind))
        elif self._in_order and not self._jobs.busy:
            await self._handle(self._in_order.popleft(), NO_LAG)
        while self._jobs.results:
            await self._publish(self._engine.finish(self._jobs.results.popleft()))
        if time.monotonic() >= self._next_tick:
            self._next_tick = time.monotonic() + TICK
            await self._tick()

    async def _handle(self, message: Run | Change | Frame | Command, lag: Lag) -> None:
        with HANDLING.labels(message.channel).time():
            if isinstance(message, Run):
                await self._take_up(message)
            elif isinstance(message, Command) and self._standby:
                await self._publish(self._standby.command(message))
            else:
                await self._publish(self._engine.handle(message, lag))

    async def _mind_the_partner(self, election: Election) -> None:
        """A takeover waits for a run or an event that has come, since the other monitor's alarms may be about it."""
        if self._standby is None and self._elected_term != self._term:
            self._standby, self._term, self._unconfirmed = Standby(self._engine), None, []
        while election.heard:
            message = election.heard.popleft()
            if isinstance(message, Handover):
                await self._publish(self._engine.follow(message))
            elif self._standby:
                await self._publish(self._standby.hear(message))
                if isinstance(message, Alarm):
                    self.reviewer.hear(message)
                    self._archive.add(message)
        if self._standby and election.active and not self._backlog.has_urgent:
            standby, self._standby, self._term = self._standby, None, self._elected_term
            state = [message for message in self._retained.values() if not isinstance(message, AlarmList)]
            await self._publish([message for message in state if not isinstance(message, Timed)])
            await self._publish(standby.take_over(from_another=election.has_had_a_leader))
            await self._publish(m for m in state if isinstance(m, Timed) and self._retained[m.topic("")] is m)

    def _mind_the_lag(self, *, behind: bool = True) -> None:
        """What can wait does so, once the engine has had no break for a while."""
        self._behind = behind and not self._seeking and time.monotonic() - self._idle > BEHIND
        pressed = self._behind or self._engine.model_lag > OVERTAKEN
        self._jobs.hold(behind=pressed)
        self._archive.hold(behind=pressed)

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
        self._archive_the_grid()
        self._silence = SilenceTimer(self._engine.samples)
        self._link.report(run=self._engine.run, t=self._engine.now, ended=False)

    def _archive_the_grid(self) -> None:
        if self._engine.origin is not self._archived and (memory := self._engine.memory):
            self._archived = memory.point
            self._archive.remember(self._engine.run, memory)

    async def _tick(self) -> None:
        engine, link = self._engine, self._link
        await self._mind_the_faults()
        very_large = engine.grid is not None and is_very_large(engine.grid)
        self._backlog.tolerate(self._settings.max_lag * (VERY_LARGE_LAG if very_large else 1))
        if link.losses != self._losses:
            self._losses = link.losses
            await self._publish(engine.interrupted("The connection to the broker was lost"))
        if (shed := self._backlog.shed + link.inbox.dropped) > self._shed:
            if shed.bit_length() > self._shed.bit_length():
                log.warning("shedding frames to keep up (%d so far)", shed)
            count, self._shed = shed - self._shed, shed
            await self._publish(engine.shed(count))
        if engine.point is not None and engine.point is not self._offered:
            self._offered = engine.point
            self._screening.offer(engine.point, engine.run)
        while self._rankings:
            await self._publish(engine.screened(self._past_margins.extended(self._rankings.pop())))
        while self._limits:
            self._send(self._limits.pop())
        self._archive_the_grid()
        self.reviewer.tick(engine.grid.name if engine.grid else "", engine.run, engine.now)
        await self._read()  # What came while the engine was at work is no silence.
        if not (self._backlog or self._in_order):
            await self._mind_the_silence()
        if self._snapshot:
            await self._rebase(*self._snapshot)
        if self._unconfirmed and await link.flush(ALARM_WAIT):
            self._confirm()
        age = self._snapshots.age if self._snapshots else None
        link.report(run=engine.run, t=engine.now, frames_shed=self._shed, operating_point_age=age)
        if self._seeking:
            link.report()  # The player goes by it.

    async def _mind_the_faults(self) -> None:
        engine, now, timeout = self._engine, time.monotonic(), self._settings.verdict_timeout
        awaited = self._jobs.longest_wait(VERDICT_JOBS)
        if min(max(awaited, engine.model_lag), now - self._last_verdict) >= timeout and not self._seeking:
            await self._publish(engine.overdue())
        stuck = awaited >= VERDICT_STUCK_AFTER * timeout or self._jobs.longest_wait() >= JOB_STUCK_AFTER
        self._faults["jobs"] = "A background job has not ended in time" if stuck else ""
        far_behind = engine.model_lag >= VERDICT_STUCK_AFTER * timeout
        self._faults["model"] = "The model is far behind the frames" if far_behind else ""
        self._faults["archive"] = self._archive.fault
        self._faults["screening"] = self._screening.fault
        if now - self._failed_at >= FAULT_STANDS:
            self._faults["service loop"] = ""
        await self._publish(engine.report(self._faults))
        if now >= self._next_maintenance:
            self._next_maintenance = now + MAINTENANCE
            await self._publish(engine.maintain())
        if self._query and not self._behind and now - self._answered >= MAINTENANCE:
            query, self._query, self._answered = self._query, None, now
            self._send(JournalExtract(id=query.id, entries=engine.journal.extract()))
        self._link.report(faults=engine.faults[:MAX_FAULTS])

    async def _mind_the_silence(self) -> None:
        playback = self._present_playback
        no_frames, no_samples = self._silence.read(playback, self._engine.samples)
        if playback and playback.state == "ended" and not self._link.status.ended:
            await self._publish(self._engine.flush())
            self._link.report(ended=not (self._jobs.busy or self._screening.busy or self._rankings or self._limits))
        elif no_frames:
            await self._publish(self._engine.silence(no_frames))
        await self._publish(self._engine.unwatched(no_samples))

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
        """For work so slow that the heartbeat must go on meanwhile. Nothing else calls the engine until it is done."""
        await self._publish(await asyncio.to_thread(work))

    async def _publish(self, output: Output) -> None:
        taken = False
        for item in output:
            if isinstance(item, Job):
                self._mind_the_lag()
                self._jobs.submit(item)
                continue
            if self._send(item) and isinstance(item, Alarm):
                self._unconfirmed.append(item)
                taken = await self._link.flush(ALARM_WAIT)
                self.reviewer.hear(item)
                log.info("%s %s, %s: %r", item.priority, item.cause, item.state, item.message)
        if taken:
            self._confirm()

    def _send(self, message: Message) -> bool:
        """Whether it goes to the broker. A standby sends only what is meant for the active monitor."""
        if message.retained:
            self._retained[message.topic("")] = message
        if isinstance(message, Detected):
            self.reviewer.hear(message)
        self._archive.add(message)
        if isinstance(message, Assessment):
            self._last_verdict = time.monotonic()
        if self._standby:
            self._standby.hold(message)
        speaks = self._term is not None and self._term == self._elected_term
        if sent := speaks or isinstance(message, JournalQuery | Handover):
            self._link.send(message)
        return sent

    def _confirm(self) -> None:
        while self._unconfirmed:
            self._engine.confirm(self._unconfirmed.pop(0))
