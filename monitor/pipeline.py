"""The stages that need a model: topology, estimation and assessment. Samples and announced changes come in; the
observed state, verdicts and conditions go out."""

from collections import deque
from collections.abc import Iterator
from math import inf, tau

import numpy as np

from monitor.assessment import look_ahead, reports
from monitor.assessment.assessor import Assessor, Situation
from monitor.assessment.conditions import Conditions
from monitor.assessment.intervals import Intervals
from monitor.assessment.measured_loss import MeasuredLoss, whole_turns
from monitor.estimation.channels import Readings
from monitor.estimation.dynamic.health import EstimatorHealth, Evidence, Tracking
from monitor.estimation.dynamic.observability import Observability, coverage
from monitor.estimation.dynamic.rotors import Rotors
from monitor.estimation.model import Model, as_base
from monitor.estimation.static.miswiring import ignored_in_words
from monitor.estimation.static.power_flow_fit import balanced, sizes, surplus
from monitor.estimation.static.refit import Refit
from monitor.estimation.static.repair import Repair
from monitor.feed.sample import Sample
from monitor.settings import TrackingSettings
from monitor.signals import Condition, Job, Memory, OperatingPoint
from monitor.topology.event_log import EventLog, LogEntry
from monitor.topology.first_frame import with_faults_as_seen
from monitor.topology.pmu_filter import PmuFilter
from monitor.topology.retest import Retest
from monitor.topology.tracker import Tracker
from swingwatch.grid.difference import events_between
from swingwatch.grid.model import Grid
from swingwatch.grid.topology import Topology
from swingwatch.messages.base import Message, StabilityType
from swingwatch.messages.feed import Change
from swingwatch.messages.verdicts import GridModel

Output = Message | Condition | Job | OperatingPoint

# Seconds. An event this far ahead of the frames is judged at once. After a gap this long the estimate starts again.
LEAD, LONGEST_GAP = 0.25, 2.0
VOLTAGES_EVERY = 0.099
# A new operating point is run in over this many seconds of frames; and its spell was still if it moved less than this.
RUN_IN, STILL = 0.2, 0.002
# Seconds after which a bad channel is no glitch.
LASTING_FLAW = 0.3
MAX_IDS = 10_000


class Pipeline:
    def __init__(self, grid: Grid, settings: TrackingSettings, *, run: str = "", memory: Memory | None = None) -> None:
        self._settings, self._run = settings, run
        point, changes = (memory.point, memory.changes) if memory else (OperatingPoint(0, grid, Topology()), {})
        entries = [LogEntry(name, max(event.t for event in events), events) for name, events in changes.items()]
        event_log, model = (
            EventLog(point.grid, point.topology).revised(entries),
            Model(point.grid, as_base(grid, point.topology)),
        )
        pmu = (
            PmuFilter.spanning(settings.pmu_window)
            if "pmu_window" in settings.model_fields_set
            else PmuFilter.p_class(grid.frequency_hz)
        )
        self._tracker = Tracker(model, model.uncalibrated(), event_log, pmu)
        self._refit = Refit(switching=settings.infer_events)
        self._health = EstimatorHealth()
        self._measured_loss = MeasuredLoss(model)
        conditions = Conditions(grid, model.network(Topology()).islands)
        if event_log.at(inf).faulted:
            conditions.inherit_fault(max((e.t for e in entries if e.has_fault), default=point.t), event_log.at(inf))
        self._assessor = Assessor(settings, Intervals.of(model), conditions, run)
        self._announced = deque(changes, maxlen=MAX_IDS)
        self._published = {entry.id: entry for entry in entries}
        self._topology = point.topology
        self._heard = np.zeros(model.channels.count, bool)
        self._coverage = Observability()
        self._trouble = ""
        self._voltages_sent = self._all_used = -inf
        self._rotors: Rotors | None = None

    @property
    def grid(self) -> Grid:
        return self._tracker.model.grid

    @property
    def type(self) -> StabilityType:
        return self._assessor.type

    @property
    def suspects_a_loss(self) -> bool:
        return self._assessor.suspects

    @property
    def rotors(self) -> Rotors | None:
        """At the last frame."""
        return self._rotors

    def frequencies(self) -> list[float]:
        """Each island's observed frequency, in Hz off nominal."""
        rotors = self._rotors
        if rotors is None or not self._health.judging:
            return []
        speeds = rotors.state.speed - rotors.slip + rotors.estimate.drift
        labels = rotors.network.island[: len(self.grid.machines)]
        return [float(speeds[np.argmax(labels == label)] / tau) for label in range(rotors.network.islands)]

    def warm_up(self) -> None:
        """Load the compiled code and do once what the first event will need."""
        model, criteria = self._tracker.model, self._settings.criteria
        model.system.warm_up()
        tracker = Tracker(model, model.uncalibrated(), EventLog(model.grid, model.base), self._tracker.pmu)
        tracker.start(readings := Readings(0.0, np.arange(1), model.rest[:1]), None, infer=False)
        with_faults_as_seen(tracker.filter, tracker.pmu, tracker.event_log, tracker.estimate, readings)
        rotors = tracker.rotors(1 / 30)
        rotors.motion()
        MeasuredLoss(model).observe(rotors, readings, trusted=False, switching=False)
        look = look_ahead.look(0, "event", rotors, criteria.t_op, margin=None, fresh_fault=False)
        look_ahead.analyse(look, criteria, clear=False, period=True, explain=True)

    def observe(self, sample: Sample) -> Iterator[Output]:
        t, readings = sample.t, self._tracker.model.channels.read(sample)
        # On a large grid, finding a fault's line takes longer than the fault lasts.
        if self._tracker.model.large and self._infers and (bus := self._tracker.plain_fault(readings)) is not None:
            yield from self._assessor.sag(t, self.grid.buses[bus].bus)
        jobs = list(self._estimate(readings))
        tracker = self._tracker
        if news := not self._heard[readings.channels].all():
            self._heard[readings.channels] = True
            self._coverage = coverage(tracker.model, self._heard)
        self._all_used = self._all_used if tracker.ignored.any() else t
        self._rotors = rotors = tracker.rotors(t)
        self._measured_loss.observe(
            rotors, tracker.believed(readings), trusted=self._trusted, switching=tracker.switching
        )
        if self._measured_loss.in_step_again:
            tracker.turn_back(whole_turns(rotors))
            self._measured_loss.forget()
            self._rotors = rotors = tracker.rotors(t)
        yield from self._publish_changes(t + LEAD)
        if not tracker.undecided or self._assessor.lost:
            yield from self._assessor.at_frame(self._situation(rotors), overtaken=sample.overtaken)
        voltages = t - self._voltages_sent > VOLTAGES_EVERY
        self._voltages_sent = t if voltages else self._voltages_sent
        yield reports.observed(rotors, self._assessor.validity, self._run, voltages=voltages)
        if news:
            yield reports.grid_state(t, self._topology, self._coverage, self._run)
        yield from jobs
        self._refit.observe(readings)
        if not tracker.undecided and not self._assessor.lost:
            in_doubt = not self._trusted or tracker.ignored.any() or t - min(tracker.whole, t) > LASTING_FLAW
            yield from self._refit.attempt(
                rotors, tracker.event_log.last_change(t), in_doubt=bool(in_doubt or self._trouble)
            )

    def announce(self, change: Change) -> Iterator[Output]:
        if change.id in self._announced:
            return
        self._tracker.announce(change.id, change.t, change.events, infer=self._infers)
        self._announced.append(change.id)
        yield from self._publish_changes(change.t if self._blind else self._tracker.estimate.t + LEAD)

    def finish(self, result: object) -> Iterator[Output]:
        match result:
            case Repair():
                yield from self._adopt(result)
            case Retest():
                self._tracker.revise(result)
                yield from self._publish_changes(self._tracker.estimate.t + LEAD)
            case _:
                yield from self._assessor.finish(result)

    def blind(self, t: float, reason: str) -> Iterator[Output]:
        self._health = self._health.after(Evidence.NO_FRAMES, t)
        yield from self._publish_changes(t + LONGEST_GAP)
        yield from self._assessor.blind(t, reason, self._rotors)

    def rebase(self, grid: Grid) -> Iterator[Output]:
        """Take the operating point and the topology of a snapshot at the next quiet spell."""
        yield GridModel(grid=self._refit.offer(self.grid, grid, self._topology))

    @property
    def _blind(self) -> bool:
        return self._health.mode is Tracking.BLIND

    @property
    def _trusted(self) -> bool:
        return self._health.mode is Tracking.TRUSTED

    @property
    def _infers(self) -> bool:
        """While machines slip, an estimate that cannot follow them would take each frame for an event."""
        return self._settings.infer_events and (self._trusted or not self._assessor.lost)

    @property
    def _mismatch(self) -> str:
        tracker = self._tracker
        lasting = tracker.estimate.t - self._all_used > LASTING_FLAW
        return self._trouble or (lasting and ignored_in_words(tracker.model, tracker.ignored)) or self._health.mismatch

    def _situation(self, rotors: Rotors) -> Situation:
        measured = self._measured_loss.opinion(rotors, self._coverage.unseen, trusted=self._trusted)
        return Situation(rotors, self._health, self._coverage, measured, self._mismatch)

    def _estimate(self, readings: Readings) -> Iterator[Job]:
        """Bring the estimate to the frame, or start it again from there."""
        tracker, t = self._tracker, readings.t
        if t - tracker.estimate.t < LONGEST_GAP:
            before_frame = tracker.unexplained_at
            yield from tracker.observe(readings, infer=self._infers)
            returned = set(tracker.model.base.tripped) - set(tracker.event_log.at(t).tripped)
            if not (tracker.has_diverged or returned):
                if self._blind:
                    self._health = self._health.after(Evidence.RESTARTED, t)
                if tracker.unexplained_at > before_frame:
                    self._health = self._health.after(Evidence.UNEXPLAINED, t)
                if not tracker.undecided:
                    doubted = not self._trusted
                    self._health = self._health.following(tracker.rotors(t), tracker.unforeseen)
                    if doubted and self._trusted:
                        tracker.unlearn()
                return
            if returned:
                self._tracker = self._with_machines(returned)
        else:
            # Only a gap ends a quiet spell. An estimate that keeps failing may need the very fit that it would put off.
            self._refit.forget()
        before = None if self._rotors is None else self._rotors.estimate
        at_rest = self._tracker.start(readings, before, infer=self._infers)
        self._health = self._health.after(Evidence.AT_REST if at_rest else Evidence.RESTARTED, t)
        self._assessor.begin_anew(t, still=False)

    def _with_machines(self, returned: set[str]) -> Tracker:
        """A machine that was off at the operating point has no states in the model, so the model is built anew."""
        old = self._tracker.model
        base = old.base.model_copy(update={"tripped": tuple(name for name in old.base.tripped if name not in returned)})
        model = Model(balanced(old.grid, base, surplus(old.grid, old.base), sizes(old.grid, old)), base, fitted=True)
        return Tracker(model, self._tracker.filter.calibration, self._tracker.event_log, self._tracker.pmu)

    def _publish_changes(self, until: float) -> Iterator[Output]:
        """Judge and say whatever the event log has gained, changed or lost since it was last published."""
        tracker, before = self._tracker, self._published
        event_log = tracker.event_log
        due = {entry.id: entry for entry in event_log.entries if entry.t <= until or entry.id in before}
        news = [entry for entry in due.values() if before.get(entry.id) is not entry]
        gone = [entry for entry in before.values() if entry.id not in due and event_log.recalls(entry.t)]
        last = max((entry.t for entry in due.values()), default=-inf)
        self._published, topology = due, event_log.at(last)
        if not (news or gone or topology != self._topology):
            return
        self._topology, now = topology, tracker.estimate.t
        for entry in news:
            if entry.has_fault and entry.id not in before and not event_log.at(max(entry.t, now)).faulted:
                yield from self._assessor.past_fault(max(entry.t, now), tracker.model.network(event_log.after(entry)))
        for t in sorted({max(entry.t, now) for entry in (*news, *gone)} or {max(last, now)}):
            rotors = tracker.resting(t) if self._blind or t > now + LONGEST_GAP else tracker.rotors(t)
            yield from self._assessor.at_event(self._situation(rotors))
        yield from (reports.withdrawn(entry, self._run) for entry in gone)
        yield from (reports.applied(entry, self._run, revised=entry.id in before) for entry in news)
        yield reports.grid_state(max(last, now), topology, self._coverage, self._run)

    def _adopt(self, fit: Repair) -> Iterator[Output]:
        old, quiet = self._tracker, fit.quiet
        t = old.estimate.t
        self._refit.answered()
        if old.undecided or self._blind or self._assessor.lost or old.event_log.between(quiet.start, t + LEAD):
            return
        from_snapshot, self._trouble = self._refit.done(fit), fit.trouble
        if fit.fitted is None:
            # While the estimate follows the frames, there is nothing for anyone to mend.
            self._trouble = fit.trouble if from_snapshot or not self._health.judging else ""
            return
        model, calibration = fit.fitted
        present = old.event_log.at(t)
        believed = as_base(model.grid, present).model_copy(update={"injections": present.injections})
        event_log = old.event_log.restarted(model.base, t) if from_snapshot else old.event_log
        if not from_snapshot and (events := events_between(model.grid, believed, model.base, t)):
            event_log = event_log.revised([entry := LogEntry(f"repaired@{t:.5f}", t, events, "inferred")])
            yield reports.applied(entry, self._run, revised=False)
        self._tracker = Tracker(model, calibration, event_log, self._tracker.pmu, fit.ignored)
        self._tracker.rest(quiet, self._refit.since(t - RUN_IN), old, trusted=self._health.judging)
        self._published = {entry.id: entry for entry in event_log.entries if entry.t <= t}
        self._topology = event_log.at(t)
        if model.base != old.model.base:
            self._coverage = coverage(model, self._heard)
        self._health = self._health.after(Evidence.AT_REST, t)
        self._measured_loss.forget()
        self._assessor.begin_anew(t, still=quiet.motion < STILL)
        yield OperatingPoint(t, model.grid, model.base)
        yield reports.grid_state(t, self._topology, self._coverage, self._run)
