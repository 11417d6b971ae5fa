"""Keeps the estimate and the event log in step with the frames, in whatever order frames and announcements arrive."""

from cmath import rect
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from math import inf

import numpy as np

from monitor.estimation.channels import Readings
from monitor.estimation.dynamic.estimate import EMF, Estimate, Innovation, continued
from monitor.estimation.dynamic.rotor_filter import RotorFilter
from monitor.estimation.dynamic.rotors import Rotors
from monitor.estimation.model import Calibration, Model
from monitor.estimation.static.miswiring import still_wrong
from monitor.estimation.static.quiet import Quiet
from monitor.signals import Job
from monitor.topology.decision import decide
from monitor.topology.event_log import INSTANT, EventLog, LogEntry
from monitor.topology.first_frame import with_faults_as_seen
from monitor.topology.history import REACH, EstimateHistory, predicted
from monitor.topology.hypothesis import Hypothesis, Scored
from monitor.topology.hypothesis_test import CLOSE
from monitor.topology.pmu_filter import M_SPAN, SLOWEST, PmuFilter, shows_m_class
from monitor.topology.recheck import BIASED_ANGLE, recheck_fault, reconcile
from monitor.topology.retest import RIVALS, Retest, retest, with_confidence
from monitor.topology.step_change import LEAST_SAG, PLAIN_SAG, StepChange, deepest_sag, sag, stands_out
from monitor.topology.trial import BLURRED, Question
from swingwatch.arrays import Flags, Phasors, Reals
from swingwatch.grid.events import Event
from swingwatch.grid.topology import Topology

RETESTS = 0.25, 0.9
"""Seconds after an inferred change at which it is tested again."""
RECHECK_AFTER = 0.12
"""Seconds for which an inferred fault must last before it is tested again."""
OFFSETS_HELD, OFFSETS_HELD_ELSEWHERE = 1.0, 5.0
"""Seconds after a change for which the offsets stand still, or they would hide a wrong hypothesis of it. In another
topology than the model's they wait longer, since what they learn there is wrong after a reclosing."""
DIVERGED = 0.5
"""An estimate that has had to change an internal voltage by this share has diverged."""
DOUBTED = 2.0
"""The network's doubt above which it is reconciled with the frames."""
RECONCILE = 0.15, 2.0
"""The least and the most seconds between two such tests."""
SIMULATED_AT_REST = 0.05
"""Seconds before each frame that is taken, of a very large grid."""
FRAMES_BEFORE, NOTICEABLE = 7, 0.002
"""The PMUs' class is judged from so many frames before a step, once a voltage has missed by so many pu."""


class Tracker:
    """Of one model. `infer` names the events that nobody announces."""

    def __init__(
        self, model: Model, calibration: Calibration, event_log: EventLog, pmu: PmuFilter, ignored: Flags | None = None
    ) -> None:
        self.filter = RotorFilter(model, calibration)
        self.model, self.event_log, self.pmu = model, event_log, pmu
        self.ignored: Flags = np.zeros(model.channels.count, bool) if ignored is None else ignored
        """Channels that do not fit."""
        self.unforeseen = 0.0
        """The most by which a voltage of the last frame missed its prediction, in pu."""
        self.whole = inf
        """When a frame last agreed with the estimate in all its readings."""
        self.unexplained_at = -inf
        """When a large step change last came that no hypothesis fitted well."""
        self._history = EstimateHistory(self.filter.at_rest(-inf))
        self._sharpened = self.estimate, self.estimate
        self._held: list[Readings] = []
        self._rivals: list[Hypothesis] = []
        self._retests: list[float] = []
        self._recheck_at = self._reconcile_at = inf
        self._soonest = model.budget.every(1, RECONCILE[0])
        self._diverged = False

    @property
    def estimate(self) -> Estimate:
        return self._history.estimate

    @property
    def undecided(self) -> bool:
        """The last frames show a step change that is not yet explained."""
        return bool(self._held)

    @property
    def switching(self) -> bool:
        """The last frame may be of another network than the event log's."""
        return self._history.agreed < self.estimate.t

    @property
    def has_diverged(self) -> bool:
        estimate, state = self.estimate, self.estimate.state
        finite = np.isfinite(state.angle.sum() + state.speed.sum() + state.inner.sum() + estimate.turn)
        return self._diverged or not (finite and np.abs(estimate.errors[EMF]).max() < DIVERGED)

    def believed(self, readings: Readings) -> Readings:
        """Without what is ignored, or has just been found bad."""
        return self._history.latest(readings.t) or readings.without(self.ignored)

    def plain_fault(self, readings: Readings) -> int | None:
        """The bus nearest to a new fault that the last frame and this one show too plainly to need a test."""
        if len(self._held) != 1 or (topology := self.event_log.at(readings.t)).faulted:
            return None
        expected = self.model.system.voltages(network := self.model.network(topology), self.estimate.state)
        return deepest_sag(self.model, network, expected, [self._held[0], readings.without(self.ignored)])

    def rotors(self, t: float) -> Rotors:
        """At `t`, or at the last frame if that is later."""
        if self._sharpened[0] is not self.estimate and t <= self.estimate.t:
            self._sharpened = self.estimate, self.filter.sharpen(self.estimate)
        estimate = self.filter.sharpen(self._at(t)) if t > self.estimate.t else self._sharpened[1]
        topology = self.event_log.at(estimate.t)
        return Rotors(self.filter, estimate, topology, self.model.network(topology))

    def resting(self, t: float) -> Rotors:
        """For when no frames are coming."""
        return Rotors(
            self.filter, self.filter.at_rest(t), self.event_log.at(t), self.model.network(self.event_log.at(t))
        )

    def start(self, readings: Readings, before: Estimate | None, *, infer: bool) -> bool:
        """From the model at rest if the frame agrees with that, which is returned; otherwise from the frame."""
        rotors, t, readings = self.filter, readings.t, readings.without(self.ignored)
        rest = continued(rotors.start(self.model.network(self.event_log.at(t)), readings), before)
        at_rest = self.event_log.at(t) == self.model.base and not self._compare(rest, readings).surprising
        estimate = rest
        if not at_rest:
            if infer and (
                self.event_log.at(t).faulted
                or sag(self.model, self.model.rest[readings.channels], readings) > PLAIN_SAG
            ):
                self.event_log = with_faults_as_seen(rotors, self.pmu, self.event_log, rest, readings)
            estimate = rotors.acquire(rest, self.model.network(self.event_log.at(t)), readings)
        self._begin(self._compare(estimate, readings).correct(False))
        return at_rest

    def rest(self, quiet: Quiet, frames: list[Readings], old: "Tracker", *, trusted: bool) -> None:
        """From the rest state, which has been fitted to `quiet`, through the latest `frames`."""
        mean = Readings(quiet.t, quiet.channels, quiet.values).without(self.ignored)
        estimate = self.filter.start(self.model.network(self.model.base), mean)
        t = frames[0].t
        estimate = replace(estimate, t=t, turn=estimate.turn + quiet.drift * (t - quiet.t), drift=quiet.drift)
        estimate = self.filter.loosen(
            self.filter.taught(estimate, old.filter, old.estimate) if trusted else estimate,
            3 * quiet.motion,
            15 * quiet.motion,
        )
        self._begin(continued(estimate, old.estimate))
        # The model is of the present topology, so it holds for these frames whatever the log says of their time.
        event_log, self.event_log = self.event_log, EventLog(self.model.grid, self.model.base)
        for frame in frames[1:]:
            self._force(frame.without(self.ignored))
        self.event_log = event_log

    def observe(self, readings: Readings, *, infer: bool) -> Iterator[Job]:
        if infer and not self.pmu.span and (self.switching or self.estimate.missed > NOTICEABLE or self._retests):
            self._recognise_filter(readings.without(self.ignored))
        self._take(readings.without(self.ignored), infer)
        if self.ignored[readings.channels].any() and self._history.agreed == readings.t:
            self.ignored = still_wrong(self.rotors(readings.t), readings, self.ignored)
        if self._retests and readings.t >= self._retests[0] and not self._held:
            del self._retests[0]
            if self._rivals[0].event_log is self.event_log:
                yield self._retest(self._rivals)
        if infer and readings.t >= self._recheck_at and self._history.agreed == readings.t:
            yield from self._recheck(readings.without(self.ignored))
        topology = self.event_log.at(readings.t)
        if topology.faulted or not (topology.injections or self.estimate.network_doubt > DOUBTED):
            self._reconcile_at = readings.t + self._soonest
        elif infer and readings.t >= self._reconcile_at and self._history.agreed == readings.t:
            self._reconcile(self.believed(readings))
        if not self._retests:
            self.event_log = self.event_log.without_old(readings.t)

    def hold_still(self, readings: Readings) -> None:
        """Spare a grid at rest its simulation up to shortly before this frame. It only turns, as the frames have."""
        estimate, last, t = self.estimate, self._history.latest(self.estimate.t), readings.t - SIMULATED_AT_REST
        if last is None or t <= estimate.t or self.switching or self.event_log.between(estimate.t, readings.t):
            return
        common, old, new = np.intersect1d(last.channels, readings.channels, assume_unique=True, return_indices=True)
        voltage, gap = common < self.model.channels.voltages.stop, readings.t - estimate.t
        expected = (estimate.drift + float(np.median(estimate.state.speed))) * gap
        turned = expected + np.angle(
            np.vdot(last.values[old[voltage]], readings.values[new[voltage]]) * rect(1, -expected)
        )
        self._history.pass_to(replace(estimate, t=t, turn=estimate.turn + float(turned) * (t - estimate.t) / gap))

    def announce(self, change_id: str, t: float, events: tuple[Event, ...], *, infer: bool) -> None:
        self.event_log, since = self.event_log.announced(change_id, t, events)
        self._rewind(since, infer)

    def state(self, entry: LogEntry) -> None:
        """Enter a statement of the present state. No frame is gone over again, since nothing has switched."""
        self.event_log, self._retests = self.event_log.revised([entry]), []

    def predicted_in(self, topology: Topology) -> Phasors:
        """What every channel would read now."""
        network = self.model.network(topology)
        return self.filter.values(network, self.filter.sources(self.estimate, network))

    def take_filter(self, service_class: str, window: float | None, t: float) -> None:
        """As the PMUs' configuration states it, with the frame at `t`."""
        if window:
            self.pmu = PmuFilter.spanning(window) if service_class == "P" else PmuFilter.m_class(window / M_SPAN)
        elif service_class == "M" and (period := t - self.estimate.t) < (self.pmu.span / M_SPAN * 0.9 or inf):
            self.pmu = PmuFilter.m_class(min(period, SLOWEST))

    def revise(self, retested: Retest) -> None:
        if retested.leader.event_log is self.event_log and retested.ranking[0].hypothesis is not retested.leader:
            best, *others = (scored.hypothesis for scored in retested.ranking)
            self._rivals = [with_confidence(retested.ranking), *others]
            self.event_log = self._rivals[0].event_log
            self._rewind(min(best.since, retested.leader.since), False)

    def turn_back(self, turns: Reals) -> None:
        """Take whole turns off rotors that are in step again."""
        state = self.estimate.state
        self._begin(replace(self.estimate, state=replace(state, angle=state.angle - turns)))

    def unlearn(self) -> None:
        """Forget the inertias, which a wrong hypothesis of the network may have taught."""
        self._history.amend(self.filter.unlearnt(self.estimate))

    def _begin(self, estimate: Estimate) -> None:
        self._history, self._held, self._retests = EstimateHistory(estimate), [], []
        self._recheck_at, self._diverged = estimate.t + RECHECK_AFTER, False
        self._reconcile_at = estimate.t + RECONCILE[1]

    def _at(self, t: float) -> Estimate:
        return predicted(self.filter, self.event_log, self.estimate, t)

    def _compare(self, prior: Estimate, readings: Readings) -> Innovation:
        read = self.pmu.without_ringing(self.filter, self.event_log, prior, readings)
        return self.filter.compare(prior, self.model.network(self.event_log.at(readings.t)), read)

    def _is_usable(self, readings: Readings) -> bool:
        return bool(len(readings.channels)) and readings.channels[0] < self.model.channels.voltages.stop

    def _take(self, readings: Readings, infer: bool) -> None:
        t, window, prior = readings.t, self.pmu.window, self._at(readings.t)
        usable = self._is_usable(readings)
        if self._held or not usable or self.pmu.mixes(self.event_log, t):
            self._history.keep(readings, prior, corrected=False)
            if self._held and usable:
                self._held.append(readings)
                if t - self._held[0].t > 0.9 * window:
                    self._decide(infer)
            return
        innovation = self._compare(prior, readings)
        if not stands_out(self.model, innovation, readings, faulted=self.event_log.at(t).faulted):
            self._accept(readings, innovation)
            self.whole = t
            return
        if (
            innovation.surprising
            and len(rows := innovation.bad_rows())
            and self._is_usable(sound := readings.without_rows(rows))
        ):
            innovation = self._compare(prior, sound)
            if not innovation.surprising:
                self._accept(sound, innovation)
                return
        self._history.keep(readings, prior, corrected=False)
        # An announcement's stamp may be a frame or two off.
        if all(entry.inferred for entry in self.event_log.between(t - 1.5 * window, t + 1.5 * window)):
            self._held.append(readings)

    def _accept(self, readings: Readings, innovation: Innovation) -> None:
        t = readings.t
        topology = self.event_log.at(t)
        follow = not (
            topology.faulted
            or topology.injections
            or self.event_log.between(t - (OFFSETS_HELD if topology == self.model.base else OFFSETS_HELD_ELSEWHERE), t)
        )
        self._history.keep(readings, innovation.correct(follow), corrected=True)
        self.unforeseen = innovation.size

    def _force(self, readings: Readings) -> None:
        """Whatever the model says, the estimate must follow the measurements, as far as they agree among themselves."""
        prior = self._at(readings.t)
        if not self._is_usable(readings):
            self._history.keep(readings, prior, corrected=False)
            return
        innovation = self._compare(prior, readings)
        if innovation.surprising:
            if innovation.outside < innovation.misfit / 2:
                prior = replace(prior, doubt=min(10 * prior.doubt, 1e5))
                prior = self.filter.loosen(prior, angle=innovation.size / 4, speed=innovation.size)
            if innovation.outside > innovation.usual:
                prior = replace(prior, network_doubt=min(3 * prior.network_doubt, 1e5), gain=None)
            innovation = self._compare(prior, readings)
        self._accept(readings, innovation)

    def _rewind(self, t: float, infer: bool) -> None:
        """The event log has changed from `t` on: go over the frames since then again."""
        held, self._held = self._held, []
        frames = self._history.unwind(min(t - self.pmu.window / 2, held[0].t if held else t))
        if t < self.estimate.t - INSTANT and self.unforeseen > LEAST_SAG:
            self._history.amend(self.filter.loosen(self.estimate, angle=0.05, speed=0.5))
        for readings in frames:
            self._take(readings, infer)

    def _decide(self, infer: bool) -> None:
        """The step change has lasted a PMU's window, so its filter shows all of it."""
        held, self._held, history = self._held, [], self._history
        frames = history.unwind(held[0].t)
        innovations = [self._compare(prior, frame) for prior, frame in self._coasting(held)]
        step = StepChange(
            self.model, history.last_readings, held, innovations, faulted=self.event_log.at(held[0].t).faulted
        )
        since = self._explain(step, infer) if step.lasts else inf
        if since is None:
            self._held = held
            for prior, readings in self._coasting(frames):
                history.keep(readings, prior, corrected=False)
            return
        for readings in history.unwind(min(since, held[0].t)) + frames:
            readings, t = readings.without(self.ignored), readings.t
            if t > step.readings.t:
                self._take(readings, infer)
            elif t == step.readings.t or (t < held[0].t and not self.pmu.mixes(self.event_log, t, 2 * BLURRED)):
                self._force(readings)
            else:
                history.keep(readings, self._at(t), corrected=False)

    def _coasting(self, frames: list[Readings]) -> Iterator[tuple[Estimate, Readings]]:
        estimate = self.estimate
        for readings in frames:
            yield (estimate := predicted(self.filter, self.event_log, estimate, readings.t)), readings

    def _explain(self, step: StepChange, infer: bool) -> float | None:
        """Returns from when the frames must be gone over again, or None to wait for another."""
        if not step.is_complete(self.pmu):
            return None
        t, timing = step.instant(self.event_log, self._history, self.pmu.window)
        question = self._question(step.readings, t, timing, step.times)
        if (decision := decide(question, step, self.unforeseen, infer=infer)) is None:
            return None
        if decision.turn:
            self._history.amend(replace(self.estimate, turn=self.estimate.turn + decision.turn))
        if decision.failed_bus is not None:
            self.ignored = self.ignored | (self.model.channels.bus == decision.failed_bus)
        if decision.tap_step:
            self._history.amend(replace(self.estimate, offsets=self.estimate.offsets + step.as_offsets()))
        self._diverged |= decision.diverged
        self.unexplained_at = step.readings.t if decision.unexplained else self.unexplained_at
        return self._enter(decision.ranking) if decision.ranking else inf

    def _question(self, readings: Readings, t: float, timing: float, held: Sequence[float] = ()) -> Question:
        return Question(self.filter, self.pmu, self.event_log, self._history, readings, t, timing, held)

    def _recognise_filter(self, readings: Readings) -> None:
        """A step's first frames tell an M-class filter. What was inferred from its ringing is then taken back."""
        frames = [*self._history.last(FRAMES_BEFORE), readings]
        if shows_m_class(frames, len(self.model.grid.buses)):
            self.pmu = PmuFilter.m_class(float(np.median(np.diff([frame.t for frame in frames]))))
            mistaken = [entry for entry in self.event_log.between(frames[0].t, readings.t) if entry.inferred]
            self.event_log, self._retests = self.event_log.revised(drop=mistaken), []
            self._rewind(frames[1].t + self.pmu.window / 2, True)

    def _reconcile(self, readings: Readings) -> None:
        t = readings.t
        if ranking := reconcile(self._question(readings, t - 2 * INSTANT, 0)):
            self.event_log, self._retests = with_confidence(ranking).event_log, []
            self._history.amend(self.filter.loosen(self.estimate, BIASED_ANGLE, 0))
        wait = min((t - self.event_log.last_change(t)) / 2, RECONCILE[1])
        self._reconcile_at = t + max(wait, self._soonest)

    def _recheck(self, readings: Readings) -> Iterator[Job]:
        """At ever longer intervals."""
        t, self._recheck_at = readings.t, inf
        if not self.event_log.at(t).faulted:
            return
        self._recheck_at = t + min(t - self.event_log.last_change(t), REACH)
        leader = self._rivals[0] if self._rivals and self._rivals[0].event_log is self.event_log else None
        found = recheck_fault(self._question(readings, t - self.pmu.window / 2 - 1e-3, self.pmu.window), leader)
        self._diverged |= found.diverged
        if found.rivals:
            yield self._retest(found.rivals)
        elif found.cleared:
            self._rewind(self._enter(found.cleared), False)

    def _retest(self, rivals: list[Hypothesis]) -> Job:
        start, frames = self._history.since(min(rival.since for rival in rivals) - self.pmu.window / 2)
        return Job("retest", partial(retest, self.filter, rivals, start, frames, self.pmu))

    def _enter(self, ranking: list[Scored]) -> float:
        best = with_confidence(ranking)
        close = (one.hypothesis for one in ranking[1:] if one.cost < ranking[0].cost + CLOSE)
        rivals = [hypothesis for hypothesis in close if not hypothesis.topology.faulted][:RIVALS]
        self.event_log, self._rivals = best.event_log, [best, *rivals]
        self._retests = [best.since + after for after in RETESTS] if rivals and not best.topology.faulted else []
        self._recheck_at = best.since + RECHECK_AFTER if best.topology.faulted else inf
        self._reconcile_at = best.since + self._soonest
        return best.since - BLURRED * self.pmu.window
