"""The stages that need a model: topology, estimation and assessment. Samples and announced changes come in; the
observed state, verdicts and conditions go out."""

from collections import deque
from collections.abc import Iterator
from dataclasses import replace
from math import inf

import numpy as np

from monitor.assessment import look_ahead, reports
from monitor.assessment.assessor import Assessor, Situation
from monitor.assessment.conditions import Conditions
from monitor.assessment.frequency import FrequencyForecast
from monitor.assessment.measured_loss import MeasuredLoss, whole_turns
from monitor.estimation.budget import Budget
from monitor.estimation.channels import Readings
from monitor.estimation.dynamic.health import EstimatorHealth, Evidence, Tracking
from monitor.estimation.dynamic.observability import Observability, coverage
from monitor.estimation.dynamic.rotors import Rotors
from monitor.estimation.frame_selection import FrameSelection
from monitor.estimation.model import Model, as_base
from monitor.estimation.static.miswiring import ignored_in_words, ignored_places
from monitor.estimation.static.power_flow_fit import balanced, sizes, surplus
from monitor.estimation.static.refit import Refit
from monitor.estimation.static.repair import Repair
from monitor.feed.sample import Sample
from monitor.settings import AlarmSettings, TrackingSettings
from monitor.signals import Condition, Job, Memory, OperatingPoint, PowerImbalance
from monitor.topology.announcer import Announcer
from monitor.topology.corrections import contradiction, is_correction
from monitor.topology.event_log import EventLog, LogEntry
from monitor.topology.first_frame import with_faults_as_seen
from monitor.topology.pmu_filter import PmuFilter
from monitor.topology.retest import Retest
from monitor.topology.tracker import Tracker
from swingwatch.dynamics.protection import Timers
from swingwatch.dynamics.relaying import tracked
from swingwatch.grid.difference import events_between
from swingwatch.grid.events import Event
from swingwatch.grid.model import Grid
from swingwatch.grid.topology import Topology
from swingwatch.messages.base import Message, StabilityType
from swingwatch.messages.feed import Change
from swingwatch.messages.verdicts import GridModel

Output = Message | Condition | Job | OperatingPoint | PowerImbalance

# Seconds. An event this far ahead of the frames is judged at once. After a gap this long the estimate starts again.
LEAD, LONGEST_GAP = 0.25, 2.0
VOLTAGES_EVERY = 0.099
# A new operating point is run in over this many seconds of frames; and its spell was still if it moved less than this.
RUN_IN, STILL = 0.2, 0.002
# Seconds after which a bad channel is no glitch.
LASTING_FLAW = 0.3
# Seconds between two readings of the relays' timers.
RELAYS_EVERY = 0.095
# How many times as far apart the frames of a very large grid at rest are taken, while others wait. In a swing, frames
# so far apart would surprise the filter too often to save time.
CATCHING_UP = 3
MAX_IDS, MAX_CORRECTIONS = 10_000, 100


class Pipeline:
    lag = 0.0
    """It is done with each frame when it has yielded that frame's outputs."""

    def __init__(
        self,
        grid: Grid,
        settings: TrackingSettings,
        *,
        run: str = "",
        memory: Memory | None = None,
        frequency_band: float = AlarmSettings().frequency_band,
    ) -> None:
        self._settings, self._run = settings, run
        point, changes = (memory.point, memory.changes) if memory else (OperatingPoint(0, grid, Topology()), {})
        entries = [LogEntry(name, max(event.t for event in events), events) for name, events in changes.items()]
        event_log = EventLog(point.grid, point.topology).revised(entries)
        model = Model(point.grid, as_base(grid, point.topology))
        window = settings.pmu_window
        pmu = PmuFilter.spanning(window) if window else PmuFilter.p_class(grid.frequency_hz)
        self._tracker = Tracker(model, model.uncalibrated(), event_log, pmu)
        self._selection = FrameSelection()
        self._refit = Refit(switching=settings.infer_events)
        self._announcer = Announcer(event_log, run)
        self._health = EstimatorHealth()
        self._measured_loss = MeasuredLoss(model)
        conditions, present = Conditions(grid, model.network(Topology()).islands), event_log.at(inf)
        if present.faulted:
            conditions.inherit_fault(max((e.t for e in entries if e.has_fault), default=point.t), present)
        frequency = FrequencyForecast(grid.frequency_hz, frequency_band)
        self._assessor = Assessor(settings, model.budget, conditions, frequency, run)
        self._announced = deque(changes, maxlen=MAX_IDS)
        self._corrections: deque[LogEntry] = deque(maxlen=MAX_CORRECTIONS)
        self._heard = np.zeros(model.channels.count, bool)
        self._coverage = Observability()
        self._trouble = ""
        self._voltages_sent = self._all_used = self._timed = -inf
        self._timers: Timers | None = None
        self._rotors: Rotors | None = None

    @property
    def grid(self) -> Grid:
        return self._tracker.model.grid

    @property
    def budget(self) -> Budget:
        return self._tracker.model.budget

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

    def warm_up(self) -> None:
        """Load the compiled code and do once what the first event will need."""
        model, criteria = self._tracker.model, self._settings.criteria
        model.system.warm_up()
        tracker = Tracker(model, model.uncalibrated(), EventLog(model.grid, model.base), self._tracker.pmu)
        tracker.start(readings := Readings(0.0, np.arange(1), model.rest[:1]), None, infer=False)
        with_faults_as_seen(tracker.filter, tracker.pmu, tracker.event_log, tracker.estimate, readings)
        rotors = tracker.rotors(1 / 30)
        rotors.motion()
        rotors.margin()
        (measured := MeasuredLoss(model)).observe(rotors, readings, trusted=False, switching=False)
        measured.opinion(rotors, (), trusted=False)
        look = look_ahead.look(0, "event", rotors, criteria.t_op, margin=None, fresh_fault=False)
        look_ahead.analyse(look, criteria, clear=False, period=True, explain=model.budget.whole_spectrum)

    def close(self) -> None:
        """It holds nothing but memory."""

    def observe(self, sample: Sample) -> Iterator[Output]:
        tracker = self._tracker
        unsettled = tracker.undecided or tracker.switching or self._announcer.topology.faulted
        interval = 0 if unsettled or self._assessor.suspects else self.budget.frame_interval
        if sample.overtaken and self._assessor.at_rest:
            interval *= CATCHING_UP
        for chosen in self._selection.choose(sample, interval):
            yield from self._observe(chosen if chosen is sample else replace(chosen, overtaken=True))

    def _observe(self, sample: Sample) -> Iterator[Output]:
        t, readings = sample.t, self._tracker.model.channels.read(sample)
        if sample.service_class and not self._settings.pmu_window:
            self._tracker.take_filter(sample.service_class, sample.window, t)
        # Where finding a fault's line takes longer than the fault lasts, its alarm does not wait for that.
        slow = self._infers and not self.budget.affords(1)
        if slow and (bus := self._tracker.plain_fault(readings)) is not None:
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
            yield reports.grid_state(t, self._announcer.topology, self._coverage, self._run)
        yield from jobs
        self._refit.observe(readings)
        if not tracker.undecided and not self._assessor.lost:
            suspect = tracker.ignored.copy()
            if len(believed := tracker.believed(readings).channels) < len(readings.channels):
                suspect[np.setdiff1d(readings.channels, believed, True)] = True
            in_doubt = not self._trusted or tracker.ignored.any() or t - min(tracker.whole, t) > LASTING_FLAW
            yield from self._refit.attempt(
                rotors,
                tracker.event_log.last_change(t),
                self._stated(),
                suspect,
                in_doubt=bool(in_doubt or self._trouble),
            )

    def announce(self, change: Change) -> Iterator[Output]:
        if change.id in self._announced:
            return
        if is_correction(change):
            self._announced.append(change.id)
            yield from self._correct(change)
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
        yield GridModel(grid=self._refit.offer(self.grid, grid, self._announcer.topology))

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
    def _mismatches(self) -> dict[str, str]:
        tracker = self._tracker
        lasting = tracker.estimate.t - self._all_used > LASTING_FLAW
        found = {"fit": self._trouble} if self._trouble else {}
        if lasting:
            found |= dict.fromkeys(
                ignored_places(tracker.model, tracker.ignored), ignored_in_words(tracker.model, tracker.ignored)
            )
        return found | self._health.mismatches

    def _situation(self, rotors: Rotors) -> Situation:
        unknown = self._coverage.unknown(rotors.t - rotors.estimate.switched)
        measured = self._measured_loss.opinion(rotors, unknown, trusted=self._trusted)
        if rotors.t - self._timed > RELAYS_EVERY:
            self._timers = tracked(rotors.system, rotors.network, rotors.state, self._timers, rotors.t - self._timed)
            self._timed = rotors.t
        return Situation(rotors, self._health, self._coverage, measured, self._mismatches, self._timers)

    def _correct(self, change: Change) -> Iterator[Output]:
        """Nothing has switched, so the estimate starts again from the last frame, and the grid is fitted afresh."""
        tracker, entry = self._tracker, LogEntry(change.id, change.t, change.events, stated=True)
        before, frames = tracker.event_log.at(change.t), self._refit.since(tracker.estimate.t - RUN_IN)
        after = before.after(self.grid, change.events)
        if frames and not self._blind:
            if reason := contradiction(tracker.model, frames, before, after, tracker.predicted_in(after)):
                yield self._announcer.applied(entry)
                yield self._announcer.withdrawn(entry, reason)
                return
            entry = replace(entry, t=min(change.t, frames[-1].t))
        tracker.state(entry)
        self._corrections.append(entry)
        if frames and not self._blind and after != before:
            self._restart(frames[-1], infer=False)
            self._refit.hurry()
        yield from self._publish_changes(change.t)

    def _restart(self, readings: Readings, *, infer: bool) -> None:
        before = None if self._rotors is None else self._rotors.estimate
        at_rest = self._tracker.start(readings, before, infer=infer)
        self._health = self._health.after(Evidence.AT_REST if at_rest else Evidence.RESTARTED, readings.t)
        self._assessor.begin_anew(readings.t, self._announcer.topology, still=False)

    def _estimate(self, readings: Readings) -> Iterator[Job]:
        """Bring the estimate to the frame, or start it again from there."""
        tracker, t = self._tracker, readings.t
        if t - tracker.estimate.t < LONGEST_GAP:
            before_frame = tracker.unexplained_at
            if self.budget.frame_interval and self._assessor.at_rest and not self._selection.after_a_jump:
                tracker.hold_still(readings)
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
        self._restart(readings, infer=self._infers)

    def _with_machines(self, returned: set[str]) -> Tracker:
        """A machine that was off at the operating point has no states in the model, so the model is built anew."""
        old = self._tracker.model
        base = old.base.model_copy(update={"tripped": tuple(name for name in old.base.tripped if name not in returned)})
        model = Model(balanced(old.grid, base, surplus(old.grid, old.base), sizes(old.grid, old)), base, fitted=True)
        return Tracker(model, self._tracker.filter.calibration, self._tracker.event_log, self._tracker.pmu)

    def _publish_changes(self, until: float) -> Iterator[Output]:
        """Judge and say whatever the event log has gained, changed or lost since it was last published."""
        tracker, event_log, now = self._tracker, self._tracker.event_log, self._tracker.estimate.t
        if (news := self._announcer.news(event_log, until)) is None:
            return
        for entry in news.faults:
            if not event_log.at(max(entry.t, now)).faulted:
                yield from self._assessor.past_fault(max(entry.t, now), tracker.model.network(event_log.after(entry)))
        for t in sorted({max(entry.t, now) for entry in (*news.new, *news.revised, *news.gone)} or {max(news.t, now)}):
            rotors = tracker.resting(t) if self._blind or t > now + LONGEST_GAP else tracker.rotors(t)
            yield from self._assessor.at_event(self._situation(rotors))
        yield from self._announcer.records(news, event_log, self.grid, now)
        yield reports.grid_state(max(news.t, now), self._announcer.topology, self._coverage, self._run)

    def _stated(self) -> tuple[Event, ...]:
        """What operators have stated and nothing has changed since."""
        present = self._announcer.topology
        events = (event for entry in self._corrections for event in entry.events)
        return tuple(
            event for event in events if event.kind != "switch_shunt" and present.after(self.grid, [event]) == present
        )

    def _overruled(self, fitted: Topology, t: float) -> Iterator[Output]:
        stated = set(self._stated())
        for entry in list(self._corrections):
            restated = fitted.after(self.grid, [event for event in entry.events if event in stated])
            if undone := events_between(self.grid, restated, fitted, t):
                self._corrections.remove(entry)
                reason = f"The PMUs' readings fit far better with {'; '.join(map(str, undone))}"
                yield self._announcer.withdrawn(entry, reason)

    def _adopt(self, fit: Repair) -> Iterator[Output]:
        old, quiet = self._tracker, fit.quiet
        t = old.estimate.t
        self._refit.answered()
        if old.undecided or self._blind or self._assessor.lost or old.event_log.last_change(t + LEAD) > quiet.start:
            return
        if any(entry.stated for entry in old.event_log.between(quiet.t, inf)):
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
            yield from self._overruled(model.base, t)
            yield self._announcer.applied(entry)
        self._tracker = Tracker(model, calibration, event_log, self._tracker.pmu, fit.ignored)
        self._tracker.rest(quiet, self._refit.since(t - RUN_IN), old, trusted=self._health.judging)
        self._announcer.catch_up(event_log, t)
        if model.base != old.model.base:
            self._coverage = coverage(model, self._heard)
        self._health = self._health.after(Evidence.AT_REST, t)
        self._measured_loss.forget()
        self._assessor.begin_anew(t, self._announcer.topology, still=quiet.motion < STILL)
        yield OperatingPoint(t, model.grid, model.base)
        yield reports.grid_state(t, self._announcer.topology, self._coverage, self._run)
