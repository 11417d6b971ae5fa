"""Decides when to look ahead, and what type the grid is in.

A verdict always takes the same steps: the look-ahead, which raises the alarms; the spectrum, which gives the type; and
the follow-up. The budget decides only which steps hold up the frames, and which become jobs.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from math import inf

import numpy as np

from monitor.assessment import look_ahead, reports
from monitor.assessment.conditions import Conditions
from monitor.assessment.ensemble import Ensemble
from monitor.assessment.epoch import Epoch
from monitor.assessment.follow_up import FollowUp
from monitor.assessment.frequency import FrequencyForecast, extremes
from monitor.assessment.intervals import Intervals
from monitor.assessment.look_ahead import Analysis, ClearingDeadlines, Finished, LookAhead
from monitor.assessment.loss import WIDE_MARGIN, Loss, LossConfirmation
from monitor.assessment.remedy import Remedies, RemedySearch
from monitor.estimation.budget import ROUTINE, Budget
from monitor.estimation.dynamic.health import EstimatorHealth, Tracking
from monitor.estimation.dynamic.observability import Observability
from monitor.estimation.dynamic.rotors import Rotors
from monitor.settings import TrackingSettings
from monitor.signals import Condition, Job
from swingwatch.dynamics.protection import Timers
from swingwatch.dynamics.validity import ValidityRegion
from swingwatch.grid.network import Network
from swingwatch.grid.topology import Topology
from swingwatch.messages.base import Message, StabilityType
from swingwatch.messages.verdicts import Assessment
from swingwatch.stability.classify import classify

Output = Message | Condition | Job

# In standard deviations of the estimate's noise: the slip that ends a calm, and the slip that keeps one away.
STIRRING, STILL_MOVING = 7.0, 4.0
# Type III ends under this share of the amplitude that starts it, so that noise cannot bring it back.
FALL = 0.9
# Seconds between a critical spell's look-aheads while later frames wait. One from the newest of them is worth more.
OVERTAKEN = 0.1
# rad/s. The swing that a tap or a capacitor starts is slower than this, which is about a degree and a half.
NOTABLE_SLIP = 0.15


@dataclass(frozen=True, slots=True)
class Situation:
    """All that the stages before this one know of an instant."""

    rotors: Rotors
    health: EstimatorHealth
    coverage: Observability
    measured: Loss | None
    """A loss that the PMUs show or foretell by themselves."""
    mismatches: Mapping[str, str]
    """What someone must mend, in words, by a key that names each thing."""
    timers: Timers | None = None
    """Of the grid's relays."""


class Assessor:
    def __init__(
        self, settings: TrackingSettings, budget: Budget, conditions: Conditions, frequency: FrequencyForecast, run: str
    ) -> None:
        self._settings, self._criteria, self._intervals, self._run = (
            settings,
            settings.criteria,
            Intervals.of(budget),
            run,
        )
        self._budget, self._frequency = budget, frequency
        self._lenient = self._criteria.model_copy(update={"small_amplitude": FALL * self._criteria.small_amplitude})
        self._conditions = conditions
        self._confirmation = LossConfirmation()
        self._remedies = Remedies(conditions.names, self._criteria.t_op, run)
        self.type: StabilityType = "unknown"
        self._health, self._coverage = EstimatorHealth(), Observability()
        self._calm = True
        """No machine has moved by more than the noise for a whole swing period."""
        self.validity: tuple[float, float] = (0.0, 0.0)
        self._epoch = Epoch(0, -inf)
        self._follow = FollowUp(settings, budget, self._epoch, run)
        self._timers: Timers | None = None
        self._region: tuple[float, ValidityRegion] | None = None
        self._period = look_ahead.SHORTEST_PERIOD
        self._moved = self._large = self._published = -inf
        self._count, self._switched = 0, Topology()
        self._notable = False
        """The present swing is more than what voltage control and ramps cause all day."""

    @property
    def lost(self) -> bool:
        """Machines have slipped, and are not yet in step again."""
        return self._confirmation.lost

    @property
    def at_rest(self) -> bool:
        return self._calm and self._health.mode is Tracking.TRUSTED

    @property
    def suspects(self) -> bool:
        """A loss has been foreseen, and waits for later frames to bear it out."""
        return self._confirmation.suspects

    def _afresh(self, t: float) -> None:
        """The network, the model or the trust in it has changed."""
        self._epoch.over = True
        self._epoch, self._region = Epoch(self._epoch.number + 1, t), None
        self._follow = FollowUp(self._settings, self._budget, self._epoch, self._run)

    def begin_anew(self, t: float, topology: Topology, *, still: bool) -> None:
        """The estimate has started again, or has been given a new operating point in a spell that was `still`."""
        self._afresh(t)
        self._switched = topology
        if still:
            self._calm, self._moved, self._large = True, -inf, -inf
            self._confirmation.forget()

    def past_fault(self, t: float, network: Network) -> Iterator[Condition]:
        """It was over before it was known, but it did happen."""
        return self._conditions.fault(t, network, None, self.type)

    def sag(self, t: float, bus: int) -> Iterator[Condition]:
        """A fault near this bus, which is not yet in the topology."""
        return self._conditions.sag(t, bus, self.type)

    def at_event(self, situation: Situation) -> Iterator[Output]:
        """With no frames coming, only the topology can be judged."""
        rotors, seen = situation.rotors, situation.health.mode is not Tracking.BLIND
        self._take(situation)
        fresh_fault = self._calm and rotors.topology.faulted
        self._afresh(rotors.t)
        self._calm, self._moved = False, rotors.t
        before, self._switched = self._switched, rotors.topology
        self._notable |= before.model_copy(update={"shunts": ()}) != rotors.topology.model_copy(update={"shunts": ()})
        if not seen:
            yield from self._topology(rotors)
            return
        epoch, work = self._epoch, self._look_ahead("event", rotors, fresh_fault)
        epoch.awaited = True
        if rotors.topology.faulted and len(rotors.state.inner) and not self._budget.affords(1):
            yield from self._topology(rotors)  # A fault's own alarm needs no look-ahead.
            yield epoch.job("look", work)
            return
        yield from self._prepare_analysis("event", rotors)
        look = work()
        if rotors.topology.faulted and self._health.judging and self._budget.affords(ROUTINE):
            epoch.clearing = look_ahead.clearing(
                look.epoch, rotors, self._criteria.t_op, branches=True, awaited=look.outlook, timers=look.timers
            )
        yield from self._conclude(look)

    def at_frame(self, situation: Situation, *, overtaken: bool) -> Iterator[Output]:
        yield from self._judge(situation.rotors, self._take(situation), overtaken)
        if self._conditions.sagging:
            yield from self._topology(situation.rotors)
        yield from self._conditions.mismatch(situation.rotors.t, situation.mismatches, self.type)

    def _take(self, situation: Situation) -> str | None:
        """Returns a trigger if the news calls for an assessment. What the PMUs alone show always counts."""
        was, self._health, self._coverage = self._health, situation.health, situation.coverage
        trigger, self._timers = None, situation.timers
        if was.mode is not self._health.mode:
            self._afresh(situation.rotors.t)
            trigger = "start" if was.mode is Tracking.BLIND else "data"
        if self._confirmation.hear(situation.rotors.t, situation.measured):
            self._calm, self._moved, trigger = False, situation.rotors.t, "observed"
        return trigger

    def _judge(self, rotors: Rotors, trigger: str | None, overtaken: bool) -> Iterator[Output]:
        epoch, every, t = self._epoch, self._intervals, rotors.t
        if t < epoch.start:
            return  # An event has come a little ahead of its frame.
        trigger = trigger or self._follow_motion(rotors) or self._due(rotors)
        critical = self._confirmation.suspects or rotors.topology.faulted or (not self._calm and t - epoch.start < 0.2)
        if overtaken and critical and trigger in (None, "boundary") and t - epoch.looked_ahead < OVERTAKEN:
            return
        if trigger is None and not (
            critical and self._confirmation.loss is None and t - epoch.looked_ahead >= every.critical
        ):
            return
        work = self._look_ahead(trigger, rotors, False)
        if self._budget.affords(1 if critical else ROUTINE):
            yield from self._conclude(work())
        else:
            yield epoch.job("look" if trigger else "recheck", work)
            yield from self._prepare_analysis("spectrum", rotors) if trigger else ()

    def _prepare_analysis(self, key: str, rotors: Rotors) -> Iterator[Job]:
        """The spectrum needs no look-ahead, so a free core can find it meanwhile."""
        if not self._budget.affords(ROUTINE):
            wanted = {"explain": self._explains(rotors), "period": self._epoch.period is None}
            yield self._epoch.job(key, partial(look_ahead.prepare_analysis, rotors, self._criteria, **wanted))

    def _explains(self, rotors: Rotors) -> bool:
        """An explanation needs the whole spectrum, which an event's verdict waits for only if that is affordable."""
        epoch = self._epoch
        due = rotors.t - epoch.explained >= self._intervals.explanation or epoch.explanation is None
        return due and self._budget.whole_spectrum and (self._budget.affords(1) or not epoch.awaited)

    def blind(self, t: float, reason: str, rotors: Rotors | None) -> Iterator[Output]:
        self._afresh(t)
        self._health, self.type = EstimatorHealth(), "unknown"
        yield from self._frequency.update(t, None)
        yield self._stamped(reports.unknown(max(t, self._published), rotors, self._criteria, reason))

    def finish(self, result: object) -> Iterator[Output]:
        epoch = self._epoch
        match result:
            case LookAhead() if result.epoch == epoch.number:
                yield from self._conclude(result)
            case Analysis() if result.look.epoch == epoch.number:
                yield from self._classify(result)
                yield from self._follow_up(result.look, urgent=result.urgent)
            case ClearingDeadlines() if result.epoch == epoch.number:
                epoch.clearing = result
            case RemedySearch() if result.epoch == epoch.number:
                yield from self._remedies.finish(result)
            case Finished() if result.look.epoch == epoch.number:
                epoch.frequencies = extremes(result.look)
                yield from self._frequency.update(
                    result.look.rotors.t, epoch.frequencies if self._health.judging else None
                )
                for trigger in result.forecasts:
                    yield reports.forecast(result.look, trigger, epoch.frequencies, self._run)
            case Ensemble() if result.epoch == epoch.number:
                epoch.probability = result.band.probability
                yield result.band

    def _follow_motion(self, rotors: Rotors) -> str | None:
        """Type I is a state within the noise of an equilibrium, where the growing amplitude is nil too."""
        if rotors.topology.faulted or rotors.motion() > (STIRRING if self._calm else STILL_MOVING):
            self._moved = rotors.t
        was_calm, self._calm = self._calm, rotors.t - self._moved > self._period and self._confirmation.loss is None
        self._notable = not self._calm and (self._notable or bool(np.abs(rotors.slip).max() > NOTABLE_SLIP))
        return "motion" if self._calm != was_calm else None

    def _due(self, rotors: Rotors) -> str | None:
        criteria, since = self._criteria, rotors.t - self._epoch.assessed
        idle = self._intervals.calm if self._calm else self._intervals.idle
        if self._region is None or self._epoch.awaited:
            settled = not (self._budget.validity_region or self._epoch.awaited)
            return "periodic" if since >= (idle if settled else self._intervals.idle) else None
        crossed = self.validity[0] > criteria.o1_limit or self.validity[1] > criteria.o2_limit
        if not crossed:
            start, region = self._region
            self.validity = region.measure(rotors.t - start, rotors.state)
            crossed = self.validity[0] > criteria.o1_limit or self.validity[1] > criteria.o2_limit
        if crossed and since >= (idle if self._calm or self._confirmation.lost else self._intervals.boundary):
            return "boundary"
        return "periodic" if since >= 2 * idle else None

    def _look_ahead(self, trigger: str | None, rotors: Rotors, fresh_fault: bool) -> "partial[LookAhead]":
        epoch = self._epoch
        epoch.looked_ahead = rotors.t
        if trigger is not None:
            epoch.assessed, self._region = rotors.t, None
        margin = (
            None
            if self._confirmation.loss is not None
            else max(rotors.margin(), 0 if self._health.mode is Tracking.TRUSTED else WIDE_MARGIN)
        )
        work = partial(
            look_ahead.look,
            epoch.number,
            trigger,
            rotors,
            self._criteria.t_op,
            margin=margin,
            fresh_fault=fresh_fault,
            timers=self._timers,
        )
        if trigger not in (None, "event"):
            self._renew_region(rotors)
        return work

    def _renew_region(self, rotors: Rotors) -> None:
        if not self._budget.validity_region:
            self.validity = inf, inf
            return
        self._region, self.validity = (
            (rotors.t, ValidityRegion(rotors.system, rotors.network, rotors.state)),
            (0.0, 0.0),
        )

    def _conclude(self, look: LookAhead) -> Iterator[Output]:
        """The alarms go first, and wait for no eigenvalue."""
        rotors, epoch = look.rotors, self._epoch
        before = self._confirmation.loss
        if rotors.t >= epoch.weighed and not self._calm and (self._health.judging or not rotors.topology.faulted):
            epoch.weighed = rotors.t
            unknown = self._coverage.unknown(rotors.t - rotors.estimate.switched)
            self._confirmation.weigh(look, self._health.mode, unknown)
        was, at_event = self.type, look.trigger == "event"
        if self._is_unstable(look):
            self.type = "IV"
        elif not self._health.judging:
            self.type = "unknown"
        elif was in ("IV", "unknown") and at_event:
            self.type = "III"
        urgent = self.type == "IV" and (
            at_event or was != "IV" or (before is None and self._confirmation.loss is not None)
        )
        yield from self._conditions.loss(rotors.t, self._confirmation.loss, rotors.topology.faulted, self.type)
        yield from self._topology(rotors)
        # A fault's verdict waits for the time to clear, if that is affordable.
        untimed = rotors.topology.faulted and epoch.clearing is None and look.loss_ahead is None
        timing = untimed and self._health.judging and self._budget.affords(1)
        if urgent and not timing:
            yield self._assessment(look, None)
        yield from self._remedies.consider(look, self._confirmation.loss)
        if look.trigger is None and not urgent:
            yield from self._follow_up(look, urgent=False)
            return
        if explain := self._explains(rotors):
            epoch.explained = rotors.t
        work = partial(
            look_ahead.analyse,
            look,
            self._criteria,
            urgent=urgent,
            clear=timing,
            period=epoch.period is None,
            explain=explain,
        )
        yield epoch.job("event" if at_event else "analysis", work)

    def _follow_up(self, look: LookAhead, *, urgent: bool) -> Iterator[Output]:
        rotors = look.rotors
        if look.trigger == "event":
            self._renew_region(rotors)
        for step in self._follow.forecast(look, urgent=urgent):
            yield from [step] if isinstance(step, Job) else self.finish(step)
        if not self._health.judging or self._confirmation.lost:
            return
        if not rotors.topology.faulted:
            yield from self._follow.ensemble(rotors, calm=self._calm)
        elif self._confirmation.loss is None:
            yield from self._follow.clearing(look)

    def _is_unstable(self, look: LookAhead) -> bool:
        on_fault = look.rotors.topology.faulted and look.outlook.loss_after is not None
        return self._confirmation.loss is not None or (on_fault and self._health.judging)

    def _topology(self, rotors: Rotors) -> Iterator[Condition]:
        weights = [machine.h or inf for machine in rotors.system.grid.machines]
        yield from self._conditions.islands(rotors.t, rotors.network, weights, self.type)
        yield from self._conditions.fault(
            rotors.t, rotors.network, self._deadline(rotors.t), self.type, self._epoch.clearing
        )

    def _deadline(self, t: float) -> float | None:
        clearing = self._epoch.clearing
        if self._confirmation.loss is not None:
            return t
        # Until the loss is believed, some time is left.
        return None if clearing is None or clearing.deadline is None else max(clearing.deadline, t + 0.001)

    def _classify(self, analysis: Analysis) -> Iterator[Output]:
        """The type rises at once, and falls only after a whole swing period."""
        look, epoch = analysis.look, self._epoch
        rotors = look.rotors
        epoch.awaited = False
        epoch.clearing = epoch.clearing or analysis.clearing
        epoch.explanation = analysis.explanation or epoch.explanation
        if analysis.period is not None:
            epoch.period = analysis.period
            self._period = self._period if rotors.topology.faulted else analysis.period
        if rotors.t < self._published:
            return
        criteria = self._lenient if self.type == "III" and look.trigger != "event" else self._criteria
        kind: StabilityType = "I" if self._calm else classify(None, analysis.spectrum, criteria)
        if not rotors.topology.faulted and (kind == "III" or look.loss_ahead is not None) and not self._calm:
            self._large = rotors.t
        if rotors.t - self._large < self._period:
            kind = "III"
        elif kind == "I" and self.type != "I" and not self._calm:
            kind = "II"  # Noise moves an eigenvalue near zero to either side.
        self.type = "IV" if self._is_unstable(look) else "unknown" if not self._health.judging else kind
        yield from self._conditions.fault(
            rotors.t, rotors.network, self._deadline(rotors.t), self.type, self._epoch.clearing
        )
        yield from self._conditions.swing(rotors, self.type, notable=self._notable)
        yield self._assessment(look, analysis)

    def _assessment(self, look: LookAhead, analysis: Analysis | None) -> Assessment:
        epoch, t = self._epoch, look.rotors.t
        fields = reports.verdict(look, self.type, self._confirmation.loss, self._criteria, analysis)
        if look.rotors.topology.faulted:
            fields |= reports.time_left(t, self._deadline(t), epoch.clearing)
        if self.type == "unknown":
            fields["reason"] = self._health.reason
        return self._stamped(
            fields
            | {"probability": epoch.probability, "explanation": epoch.explanation}
            | reports.frequencies(epoch.frequencies)
        )

    def _stamped(self, fields: dict[str, object]) -> Assessment:
        self._count += 1
        assessment = Assessment.model_validate(fields | {"run": self._run, "id": f"{fields['t']:.3f}#{self._count}"})
        self._published = assessment.t
        return assessment
