"""The one coordinator: it passes each frame through the stages, and owns runs, restarts and outages.

It has no clock and no socket, so live use, replay and tests all run it. An exception in one stage or job raises
`monitor_fault`, and leaves the other stages at work.

Each generator yields messages to publish, an alarm before the rest, and jobs to run. Exhaust one before the next call.
"""

import logging
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial
from math import inf
from operator import methodcaller
from typing import Any

from monitor.alarms.own_faults import OwnFaults
from monitor.alarms.security import insecurity
from monitor.alarms.stage import AlarmStage
from monitor.estimation.dynamic.rotors import Rotors
from monitor.feed.aligner import RESTART, Aligner, Instant, Restart
from monitor.feed.nominal import NominalFrequency
from monitor.feed.runs import Runs, memory_of, moved
from monitor.feed.sample import Sample
from monitor.feed.stage import Outage
from monitor.measurements.no_model import grid_of_frames
from monitor.settings import EngineSettings
from monitor.signals import Condition, Job, Memory, OperatingPoint, PowerImbalance
from monitor.stages import STAGE_TITLES, VERDICT_JOBS, Hosting, JobResult, StageName, Stages, attempt
from monitor.storage.capture import Capture
from monitor.storage.journal import Journal
from monitor.storage.log import Log
from monitor.topology.corrections import as_change, signed
from swingwatch.dates import moment
from swingwatch.errors import InputError
from swingwatch.grid.model import Grid
from swingwatch.grid.names import Names
from swingwatch.grid.topology import Topology
from swingwatch.messages.alarms import Alarm, AlarmList, Command
from swingwatch.messages.base import Message, StabilityType
from swingwatch.messages.feed import Change, Frame, Run
from swingwatch.messages.journal import Handover, Receipt
from swingwatch.messages.remedy import Remedy
from swingwatch.messages.screening import Screening
from swingwatch.messages.status import Status
from swingwatch.messages.verdicts import Applied, Assessment, GridModel, GridState

log = logging.getLogger(__name__)

Output = Iterator[Message | Job]
Signal = Message | Condition | Job | OperatingPoint | PowerImbalance | Sample | Outage

FIRST_FRAME_WITHIN = 30.0
"""Services start in any order, so a feed that has not yet begun gets this many seconds."""
GRID_WITHIN = 5.0
"""Seconds of frames after which a monitor that has heard of no grid goes on with no model."""
FEED_LOST_AFTER = 3
"""How many times the silence that is a matter of data quality must pass before the feed counts as gone."""
RETRY_AFTER = 1.0
"""Seconds of stream between the attempts at a job that keeps failing. The first retry follows at once."""
CAUGHT_UP = 1.0
"""Seconds by which the model may be behind, and still end an `unknown` with a calm verdict."""
REBUILD_AFTER = 10.0
"""Seconds of stream for which a stage may keep failing. It is then built anew, since its state may be the cause."""


@dataclass(frozen=True, slots=True)
class Lag:
    """How far a live caller is behind."""

    newest: float = -inf
    """The stamp of the last frame that it has not yet handed over."""
    behind: bool = False
    """It has worked without a break for a while, so what can wait should."""


NO_LAG = Lag()


class Engine:
    """A `grid` that is given always holds. With None, the engine takes the grid of each `Run`, or the journal's."""

    def __init__(
        self,
        grid: Grid | None,
        settings: EngineSettings,
        journal: Journal | None = None,
        capture: Capture | None = None,
        hosting: Hosting = lambda _, build: build(),
    ) -> None:
        self.grid = self._given = grid
        self.run = ""
        self.now = 0.0
        self.point: OperatingPoint | None = None
        """The last one fitted to quiet frames, or taken from a snapshot."""
        self.origin: OperatingPoint | None = None
        """The same, or until there is one, that with which the run began."""
        self.refused = 0
        """Messages that were well formed and made no sense."""
        self.samples = 0
        """Instants that had usable readings."""
        self.journal = journal or Journal()
        self._settings, self._hosting = settings, hosting
        self._new_stages = partial(Stages.of, settings, hosting)
        self._owns_journal = journal is None
        self._capture = capture
        self._alarms = AlarmStage(self.journal, settings.alarms)
        self._faults = OwnFaults()
        self._retries: dict[str, tuple[float, JobResult]] = {}
        self._rebuilt = -inf
        self._withheld = False
        """The model's last verdict no longer holds, through a failure or a delay of ours."""
        self._runs = Runs()
        self._aligner = Aligner(settings.feed.wait)
        self._stages: Stages | None = None
        self._began: float | None = None
        self._unseen_changes: deque[Change] = deque(maxlen=100)
        self._resumed = False
        self._lag = NO_LAG
        self._named: tuple[Grid | None, Names] = None, Names(None)
        known, self._nominal = self.journal.recall(), NominalFrequency()
        if known and grid and grid != known.grid == grid.fed_at(known.grid.frequency_hz):
            self._nominal = NominalFrequency(known.grid.frequency_hz)
        self.grid = grid = grid and self._nominal.applied_to(grid)
        if known and grid in (None, known.grid):
            self._aligner = Aligner(settings.feed.wait, known.reached if known.began is not None else None)
            self._stages = self._new_stages(
                known.grid, known.run, known.memory, self._aligner, self._inherited(known.run)
            )
            self.grid, self.run, self.origin, self._resumed = known.grid, known.run, known.memory.point, True
            self._began, self.now = known.began, known.reached or 0.0
            if known.began is not None:
                self._stages.feed.note("silence", "The monitor was restarted, and has missed frames")
        elif grid:
            self._install(self._new_stages(grid, "", None, self._aligner), grid, "", None)

    def warm_up(self) -> None:
        if self._stages:
            self._stages.feed.warm_up()
            self._stages.measurements.warm_up()
            self._stages.pipeline.warm_up()

    def close(self) -> None:
        if self._stages:
            self._stages.pipeline.close()
        if self._capture:
            self._capture.close()
        if self._owns_journal:
            self.journal.close()

    @property
    def rotors(self) -> Rotors | None:
        return self._stages.pipeline.rotors if self._stages else None

    @property
    def model_lag(self) -> float:
        """Seconds by which the model is behind the measurement stage."""
        return self._stages.pipeline.lag if self._stages else 0.0

    @property
    def type(self) -> StabilityType:
        return self._stages.pipeline.type if self._stages and not self._withheld else "unknown"

    @property
    def faults(self) -> tuple[str, ...]:
        return self._faults.standing

    @property
    def memory(self) -> Memory | None:
        """The grid as the monitor has it now."""
        return Memory(self.origin, self.journal.changes()) if self.origin else None

    def read_log(self) -> Log:
        return self.journal.read_log()

    def confirm(self, alarm: Alarm) -> None:
        """The broker has this record. One that is never confirmed is published again after a restart."""
        self.journal.confirm(alarm)

    def start(self) -> Output:
        if self.grid:
            yield GridModel(grid=self.grid)
        yield from self.journal.unconfirmed()
        if not self._resumed:
            yield from self._alarms.end_run(self.now)
        for name, events in self.journal.changes("announced").items():
            if self._stages:
                change = Change(t=events[0].t, run=self.run, id=name, events=events)
                yield from self._call("pipeline", methodcaller("announce", change))
        yield from self._alarms.listing(self.now, self.run)

    def handle(self, message: Message, lag: Lag = NO_LAG) -> Output:
        self._lag, refusal = lag, None
        try:
            if isinstance(message, Frame | Change):
                yield from self._feed(message)
            elif isinstance(message, Run):
                yield from self._begin_run(message)
            elif isinstance(message, Command) and message.action == "correct":
                yield from self._correct(message)
            elif isinstance(message, Command):
                yield from self._alarms.obey(message, self.now)
        except InputError as error:
            self.refused, refusal = self.refused + 1, str(error)[:2000]
            if self.refused.bit_count() == 1:
                log.warning("ignored a message (%d so far): %s", self.refused, error)
            if isinstance(message, Change | Run):
                if self._stages is None:
                    raise
                self._stages.feed.note(message.kind, f"Ignored the source's {message.kind}: {error}")
                yield from self._route(self._stages.feed.report(self.now))
        except Exception as error:
            refusal = self._faults.caught(f"The handling of {message.channel}", error, self.now)
            if not isinstance(message, Command):
                yield from self._withhold(refusal)
        if not (isinstance(message, Change) and self._is_history(message)):
            yield from self._settle()
        if isinstance(message, Command):
            yield Receipt(id=message.id, refusal=refusal)

    def finish(self, result: object) -> Output:
        """Takes what a job's `run` gave."""
        assert isinstance(result, JobResult)
        if result.asker is not getattr(self._stages, result.stage, None):
            return
        if result.error is None:
            yield from self._call(result.stage, methodcaller("finish", result.outcome))
        else:
            words = self._faults.caught(f"The background job `{result.job.key}`", result.error, self.now)
            self._retries[result.job.key] = self.now, result
            if result.job.key in VERDICT_JOBS and result.job.wanted():
                yield from self._withhold(words)
        yield from self._settle()

    def flush(self) -> Output:
        """The stream has ended: wait for nothing more."""
        yield from self._see(self._aligner.drain())
        if self._stages:
            yield from self._call("measurements", methodcaller("flush"))
            yield from self._call("oscillations", methodcaller("flush"))
        yield from self._settle()

    def silence(self, seconds: float) -> Output:
        """No frame has come for this long, by the caller's clock."""
        feed, period = self._settings.feed, self._aligner.period
        if seconds >= max(feed.silence / 2, 2 * period):
            yield from self._see(self._aligner.drain())
        if (stages := self._stages) and seconds >= max(feed.silence, 5 * period):
            if self._began is not None or seconds >= FIRST_FRAME_WITHIN:
                yield from self._route(stages.feed.fail(self.now, "silence", f"No frames from {stages.feed.sources}"))
            else:
                yield from self._route(stages.feed.outage(self.now, "No frame has come yet"))
        yield from self._settle(silent_for=seconds)

    def unwatched(self, seconds: float) -> Output:
        """A feed that should be running has brought no usable frame for this long, by the caller's clock."""
        patience = FEED_LOST_AFTER * max(self._settings.feed.silence, 5 * self._aligner.period)
        if seconds >= (patience if self._began is not None else max(patience, FIRST_FRAME_WITHIN)):
            sources = self._stages.feed.sources if self._stages else "any PMU"
            words = f"The feed is lost: no usable frames are arriving from {sources}"
            yield from self._update(Condition(self.now, "feed_lost", True, message=words))
            yield from self._settle()

    def overdue(self) -> Output:
        """A job that the verdict waits for has taken too long. Its result still counts when it comes."""
        return self._withhold("The verdict is overdue, because the monitor is still computing it")

    def report(self, faults: Mapping[str, str | None]) -> Output:
        """The failures of the service round the engine, by part. Each stands until its part has no words."""
        for part, words in faults.items():
            self._faults.report(part, words)
        yield from self._settle()

    def maintain(self) -> Output:
        """Call it about once a second. It tries a disk again that has failed, and syncs the journal."""
        self.journal.retry()
        if self._capture:
            self._capture.retry()
        if self.type in ("I", "unknown") and not self._lag.behind:
            self.journal.sync(self.now)
        yield from self._settle()

    def stand_by(self) -> None:
        """Another monitor is active. Until `take_over`, this one raises no alarm, and copies what it is to `follow`."""
        self._alarms.stand_by()

    def follow(self, message: Alarm | AlarmList | Status | Handover) -> Output:
        """Takes what the other monitor of a pair has published."""
        if isinstance(message, Handover):
            return self._alarms.adopt(message, self.now, self.run)
        return self._alarms.follow(message)

    def take_over(self, *, from_another: bool) -> Output:
        yield from self._alarms.take_over(self.now, self.run, self.type)
        if from_another:
            yield from self._note("takeover", "The active monitor has gone, and the standby has taken over")

    def shed(self, count: int) -> Output:
        """The caller could not keep up, and has thrown frames away."""
        if count:
            yield from self._note("shed", "The monitor cannot keep up, and is shedding frames")

    def interrupted(self, reason: str) -> Output:
        """Frames may have been missed, as when the broker was away."""
        if self._began is not None:
            yield from self._note("silence", reason)

    def rebase(self, grid: Grid) -> Output:
        """A snapshot of the same grid gives a new operating point. Raises `InputError` if it cannot be used."""
        if self._stages is None:
            raise InputError("the monitor has no grid yet")
        grid = grid.model_copy(update={"frequency_hz": self._stages.pipeline.grid.frequency_hz})
        yield from self._route(self._stages.pipeline.rebase(self._nominal.applied_to(grid)), "pipeline")
        yield from self._settle()

    def screened(self, screening: Screening) -> Output:
        """Only a live monitor screens, so only it raises `insecure`."""
        if self._stages is None or screening.run != self.run:
            return
        condition = insecurity(screening, self._names, self.now)
        yield from self._route([condition, screening] if condition else [screening])
        yield from self._settle()

    def _correct(self, command: Command) -> Output:
        if self.journal.has_command(command.id):
            return
        if self._stages is None or self._stages.pipeline.grid.unmodelled:
            raise InputError("there is no grid model to correct")
        change = as_change(command, self.now, self.run)
        Topology().after(self._stages.pipeline.grid, change.events)
        self.journal.write_command(command, self.now)
        yield from self._feed(change)

    def _note(self, key: str, words: str) -> Output:
        if self._stages:
            self._stages.feed.note(key, words)
            yield from self._route(self._stages.feed.report(self.now))
            yield from self._settle()

    def _feed(self, message: Frame | Change) -> Output:
        if message.run != self.run or self._stages is None:
            run = self._runs.hold(message)
            if self._stages and self._began is None and self._runs.present is None:
                run = Run(t=message.t, run=message.run)  # Nothing is lost by following the first source at once.
            if run and not (run.grid or self.grid) and message.t - run.t >= GRID_WITHIN:
                run = run.model_copy(update={"grid": grid_of_frames(self._runs.waiting(run.run))})
            if run and (run.grid or self.grid):
                yield from self._begin_run(run, announced=False)
            return
        if isinstance(message, Change):
            repeated = self.journal.has_change(message.id)
            yield from self._announce(self._stages, message)
            if repeated:
                return
        else:
            self._runs.heard_present()
            yield from self._take_nominal_frequency(message)
            yield from self._see(self._aligner.add(message, hurried=self._stages.pipeline.suspects_a_loss))
            if self._aligner.stalled:
                words = f"The timestamps of {self._stages.feed.sources} do not advance"
                yield from self._route(self._stages.feed.fail(self.now, "stalled", words))
        if self._capture:
            self._capture.add(message, self.now, behind=self._lag.behind)

    def _take_nominal_frequency(self, frame: Frame) -> Output:
        """The first frames may contradict a frequency that was only assumed. The stages then start again."""
        assert self.grid is not None and self.origin is not None
        self._nominal.hear(frame)
        if (grid := self._nominal.applied_to(self.grid)) is not self.grid:
            point = replace(self.origin, grid=self.origin.grid.fed_at(grid.frequency_hz))
            memory = Memory(point, self.journal.changes())
            stages = self._new_stages(grid, self.run, memory, self._aligner)
            yield from self._alarms.end_run(self.now)
            self._install(stages, grid, self.run, memory)
            yield GridModel(grid=grid)

    def _announce(self, stages: Stages, change: Change) -> Output:
        if stages.pipeline.grid.unmodelled:
            return
        Topology().after(stages.pipeline.grid, change.events)
        self._unseen_changes.append(change)
        if self.journal.has_change(change.id):
            return
        if self._began is None:
            self.now = change.t
        if change.t <= self.now + RESTART:
            yield from self._see(self._aligner.flush(before=change.t))
        self.journal.write_change(change.id, change.events)
        yield from self._call("pipeline", methodcaller("announce", change), defer=self._is_history(change))

    def _is_history(self, change: Change) -> bool:
        """A monitor that joins late hears old changes in a burst. Only what they leave behind is worth an alarm."""
        return self._began is None or change.t < self._began - RESTART

    def _see(self, instants: Iterable[Instant | Restart]) -> Output:
        for instant in instants:
            assert self._stages is not None
            if isinstance(instant, Restart):
                yield from self._restart_clock(self._stages, instant.t)
            else:
                if self._began is None:
                    self._began = instant.t
                    self.journal.write_start(instant.t)
                self._unseen_changes.clear()
                newest = self._aligner.clock or 0.0
                self.now = newest if 0 <= newest - instant.t <= RESTART else instant.t
                yield from self._route(self._stages.feed.check(instant))

    def _observe(self, sample: Sample) -> Output:
        self.samples += 1
        if self._lag.newest > (self._aligner.clock or 0.0):
            sample = replace(sample, overtaken=True)
        for name in STAGE_TITLES:
            yield from self._call(name, methodcaller("observe", sample))
        yield from self._update(Condition(sample.t, "feed_lost", False))

    def _begin_run(self, run: Run, announced: bool = True) -> Output:
        grid = self._given or run.grid or self.grid
        if grid is None:
            raise InputError("the run names no grid, and the monitor was given none")
        self._nominal.hear(run)
        grid = self._nominal.applied_to(grid)
        underway = self._began is not None or self._resumed
        if self._stages and (run.run, grid) == (self.run, self.grid) and self._runs.is_repeat(run, underway):
            for change in run.history:
                yield from self._announce(self._stages, change)
            return
        memory = memory_of(run, grid)
        aligner = Aligner(self._settings.feed.wait)
        inherited = self._inherited(run.run) if run.run != self.run else []  # A standby may join a run part-way.
        stages = self._new_stages(grid, run.run, memory, aligner, inherited)
        yield from self._see(self._aligner.drain())
        if self._stages:
            yield from self._call("measurements", methodcaller("flush"))
        yield from self._alarms.end_run(self.now)
        self._aligner, self.now = aligner, run.t
        self._install(stages, grid, run.run, memory)
        yield GridModel(grid=grid)
        yield from self._alarms.listing(self.now, self.run)
        for message in self._runs.begin(run, announced):
            yield from self.handle(message, self._lag)

    def _restart_clock(self, old: Stages, t: float) -> Output:
        """A source that is back where it began has started over. Any other step leaves the grid as it is."""
        assert self.grid is not None and self.origin is not None
        memory, starts = None, (self._began, self._runs.present.t if self._runs.present else None)
        if not any(start is not None and abs(t - start) <= RESTART for start in starts):
            memory = moved(Memory(self.origin, self.journal.changes()), t - self.now)
        words = f"The time of {old.feed.sources} went back from {moment(self.now, 1)} to {moment(t, 1)}"
        stages = self._new_stages(self.grid, self.run, memory, self._aligner)
        yield from self._alarms.end_run(self.now)
        self.now = t
        self._install(stages, self.grid, self.run, memory)
        stages.feed.note("restart", words)
        # They came while the new time was still in doubt.
        for change in [change for change in self._unseen_changes if abs(change.t - t) <= RESTART]:
            yield from self._announce(stages, change)

    def _inherited(self, run: str) -> list[Alarm]:
        return [entry.record for entry in self.journal.standing() if entry.active and entry.record.run == run]

    def _install(self, stages: Stages, grid: Grid, run: str, memory: Memory | None) -> None:
        memory = memory or Memory(OperatingPoint(self.now, grid, Topology()), {})
        if self._stages:
            self._stages.pipeline.close()
        self._stages, self.grid, self.run, self.origin = stages, grid, run, memory.point
        self._began = self.point = None
        self._withheld, self._retries = False, {}
        self.journal.begin(run, grid, memory)
        if self._capture:
            self._capture.close()

    def _call(self, name: StageName, call: Callable[[Any], Iterable[Signal]], defer: bool = False) -> Output:
        """Calls that stage and routes its signals. Its failure must not leave the last verdict standing."""
        try:
            yield from self._route(call(getattr(self._stages, name)), name, defer)
        except Exception as error:
            words = self._faults.caught(STAGE_TITLES[name], error, self.now)
            if name == "pipeline":
                yield from self._withhold(words)
            try:
                yield from self._recover(name, words)
            except Exception as another:
                self._faults.caught(STAGE_TITLES[name], another, self.now)

    def _recover(self, name: StageName, words: str) -> Output:
        """The estimate starts afresh at the next frame. A stage that keeps failing all the same is built anew."""
        assert self._stages is not None and self.grid is not None
        if min(self._faults.failing_for(STAGE_TITLES[name]), abs(self.now - self._rebuilt)) >= REBUILD_AFTER:
            self._rebuilt = self.now
            model, inherited = self._stages.pipeline, self._inherited(self.run)
            hosting: Hosting = self._hosting if name == "pipeline" else lambda *_: model
            fresh = Stages.of(self._settings, hosting, self.grid, self.run, self.memory, self._aligner, inherited)
            if name == "pipeline":
                model.close()
            self._stages = replace(self._stages, **{name: getattr(fresh, name)})
            self._alarms.forget(name, self.now)
        elif name == "pipeline":
            signals = self._stages.pipeline.blind(self.now, words)
            yield from self._route((signal for signal in signals if not isinstance(signal, Assessment)), name)

    @property
    def _is_outdated(self) -> bool:
        """A model that is still far behind cannot say that the grid is calm again."""
        return self._withheld and self.model_lag > CAUGHT_UP

    def _withhold(self, reason: str) -> Output:
        if not self._withheld:
            self._withheld, t = True, self.now
            yield Assessment(t=t, run=self.run, id=f"withheld@{t:.3f}", trigger="data", type="unknown", reason=reason)

    def _route(self, signals: Iterable[Signal], stage: StageName | None = None, defer: bool = False) -> Output:
        """`stage` gave them, if it was not the feed or the engine."""
        for signal in signals:
            stages = self._stages
            assert stages is not None
            if isinstance(signal, Assessment) and signal.type in ("I", "II") and self._is_outdated:
                continue
            if isinstance(signal, Message):
                yield self._recorded(signal, stages)
            elif isinstance(signal, Sample):
                yield from self._observe(signal)
            elif isinstance(signal, Outage):
                yield from self._call("measurements", methodcaller("flush"))
                yield from self._call("pipeline", methodcaller("blind", signal.t, signal.reason))
            elif isinstance(signal, PowerImbalance):
                yield from self._call("measurements", methodcaller("merge", signal))
            elif isinstance(signal, Condition) and defer:
                self._alarms.defer(signal, self.now, stage or "")
            elif isinstance(signal, Condition):
                yield from self._alarms.take(signal, max(self.now, signal.t), self.run, self.type, stage or "")
            elif isinstance(signal, Job):
                assert stage is not None
                self._retries.pop(signal.key, None)
                yield attempt(JobResult(signal, stage, getattr(stages, stage)))
            elif isinstance(signal, OperatingPoint):
                self.point = self.origin = signal
                stages.oscillations.believe(grid=signal.grid)
                self.journal.write_point(signal)

    def _recorded(self, message: Message, stages: Stages) -> Message:
        if isinstance(message, Applied):
            message = self._worded(message)
            self.journal.write_applied(message, self.now)
        elif isinstance(message, Assessment):
            self._withheld = False
        elif isinstance(message, GridState):
            stages.oscillations.believe(topology=message.topology)
        elif isinstance(message, Remedy):
            self.journal.write_remedy(message)
        return message

    def _update(self, condition: Condition) -> Output:
        """One of the engine's own conditions, which counts when it changes."""
        last = self._alarms.last(condition.cause)
        if last is None or (last.active, last.message) != (condition.active, condition.message):
            yield from self._alarms.take(condition, self.now, self.run, self.type)

    @property
    def _names(self) -> Names:
        if self._named[0] is not self.grid:
            self._named = self.grid, Names(self.grid)
        return self._named[1]

    def _worded(self, applied: Applied) -> Applied:
        words = self._names.in_text(applied.description)[:2000]
        return signed(applied.model_copy(update={"description": words}))

    def _settle(self, silent_for: float = 0) -> Output:
        """What only the passing of time brings, and what can wait until the urgent messages are out."""
        journal, capture = self.journal, self._capture
        self._faults.report("journal", journal.trouble and f"The journal cannot be written: {journal.trouble}")
        if capture:
            self._faults.report("capture", capture.trouble and f"Captures cannot be written: {capture.trouble}")
        yield from self._update(self._faults.condition(self.now))
        yield from self._alarms.tick(self.now, self.run, self.type, silent_for)
        for key, (failed_at, failed) in list(self._retries.items()):
            if failed.attempts == 1 or abs(self.now - failed_at) >= RETRY_AFTER:
                del self._retries[key]
                if failed.job.wanted():
                    yield attempt(failed)
        if (alarm := self._alarms.take_disturbance()) and capture and (memory := self.memory):
            file = capture.trigger(alarm, memory, journal.last_folded())
            if file:
                journal.write_capture(alarm, file)
