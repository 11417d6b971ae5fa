"""Decides when to look ahead, and what type the grid is in."""

from collections.abc import Iterator
from functools import partial
from math import inf

from monitor.signals import Condition, Job
from monitor.tracking import looks, reports
from monitor.tracking.conditions import Conditions
from monitor.tracking.ensemble import Ensemble, ensemble
from monitor.tracking.epoch import Epoch
from monitor.tracking.looks import Analysis, Clearing, EventSpectrum, Look
from monitor.tracking.loss import WIDE_MARGIN, LossWatch
from monitor.tracking.pace import Pace
from monitor.tracking.settings import TrackingSettings
from monitor.tracking.view import View
from swingwatch.dynamics.validity import ValidityRegion
from swingwatch.stability.classify import classify
from swingwatch.stream.message import Message, StabilityType
from swingwatch.stream.verdicts import Assessment

Output = Message | Condition | Job

# In standard deviations of the estimate's noise: the slip that ends a calm, and the slip that keeps one away.
STIRRING, STILL_MOVING = 7.0, 4.0
# Type III ends under this share of the amplitude that starts it, so that noise cannot bring it back.
FALL = 0.9


class Judge:
    def __init__(self, settings: TrackingSettings, pace: Pace, conditions: Conditions, run: str) -> None:
        self._settings, self._criteria, self._pace, self._run = settings, settings.criteria, pace, run
        self._lenient = self._criteria.model_copy(update={"small_amplitude": FALL * self._criteria.small_amplitude})
        self.conditions = conditions
        self.watch = LossWatch()
        self.type: StabilityType = "unknown"
        self.doubt: str | None = "no frame has come yet"
        """Why the forecast is not to be trusted, if it is not."""
        self.settled = False
        """Until the estimate is, it may have misplaced a rotor that a fault hides."""
        self.calm = True
        """No machine has moved by more than the noise for a whole swing period."""
        self.validity: tuple[float, float] = (0.0, 0.0)
        self._epoch = Epoch(0, -inf)
        self._region: tuple[float, ValidityRegion] | None = None
        self._period = looks.SHORTEST_PERIOD
        self._moved = self._large = self._published = -inf
        self._count = 0

    def afresh(self, t: float) -> None:
        """The model or the trust in it has changed."""
        self._epoch, self._region = Epoch(self._epoch.number + 1, t), None

    def rest(self, t: float) -> None:
        """The grid has been fitted at rest."""
        self.afresh(t)
        self.calm, self._moved, self._large = True, -inf, -inf
        self.watch.forget()

    def at_event(self, view: View, seen: bool = True) -> Iterator[Output]:
        """`seen` is False when no frames are coming, so that only the topology can be judged."""
        fresh_fault = self.calm and bool(view.topology.faults)
        self.afresh(view.t)
        self.calm, self._moved = False, view.t
        if not seen:
            yield from self._topology(view)
            return
        self._epoch.awaited = True
        if self._pace.large:
            yield Job("event", partial(looks.event_spectrum, self._epoch.number, view, self._criteria))
        self._epoch.look = look = self._look("event", view, fresh_fault)()
        if self._pace.small and view.topology.faults and self.doubt is None:
            self._epoch.clearing = looks.clearing(self._epoch.number, view, self._criteria.t_op, branches=False)
        yield from self._conclude(look)

    def at_frame(self, view: View, trigger: str | None = None) -> Iterator[Output]:
        epoch, pace, t = self._epoch, self._pace, view.t
        if t < epoch.start:
            return  # An event has come a little ahead of its frame.
        trigger = trigger or self._follow_motion(view) or self._due(view)
        tense = self.watch.suspects or bool(view.topology.faults) or (not self.calm and t - epoch.start < 0.2)
        if trigger is None and not (tense and self.watch.loss is None and t - epoch.looked >= pace.tense):
            return
        work = self._look(trigger, view, False)
        if pace.small or (tense and not pace.large):
            yield from self._conclude(work())
        else:
            yield Job("look" if trigger else "glance", work)

    def blind(self, t: float, reason: str, view: View | None) -> Iterator[Output]:
        self.afresh(t)
        self.doubt, self.type = reason, "unknown"
        yield self._stamped(reports.unknown(max(t, self._published), view, self._criteria, reason))

    def finish(self, result: object) -> Iterator[Output]:
        epoch = self._epoch
        match result:
            case Look() if result.epoch == epoch.number:
                yield from self._conclude(result)
            case Analysis() if result.look.epoch == epoch.number:
                yield from self._classify(result)
            case EventSpectrum() if result.epoch == epoch.number and epoch.look:
                yield from self._classify(Analysis(epoch.look, result.spectrum, None, None, None))
                yield from self._follow_up(epoch.look, True)
            case Clearing() if result.epoch == epoch.number:
                epoch.clearing = result
            case Ensemble() if result.epoch == epoch.number:
                epoch.probability = result.band.probability
                yield result.band

    def _follow_motion(self, view: View) -> str | None:
        """Type I is a state within the noise of an equilibrium, where the growing amplitude is nil too."""
        if view.topology.faults or view.motion() > (STIRRING if self.calm else STILL_MOVING):
            self._moved = view.t
        was_calm, self.calm = self.calm, view.t - self._moved > self._period and self.watch.loss is None
        return "motion" if self.calm != was_calm else None

    def _due(self, view: View) -> str | None:
        criteria, since = self._criteria, view.t - self._epoch.assessed
        if self._region is None or self._epoch.awaited:
            return "periodic" if since >= self._pace.idle else None
        crossed = self.validity[0] > criteria.o1_limit or self.validity[1] > criteria.o2_limit
        if not crossed:
            start, region = self._region
            self.validity = region.measure(view.t - start, view.state)
            crossed = self.validity[0] > criteria.o1_limit or self.validity[1] > criteria.o2_limit
        idle = self.calm or self.watch.lost
        if crossed and since >= (self._pace.idle if idle else self._pace.boundary):
            return "boundary"
        return "periodic" if since >= 2 * self._pace.idle else None

    def _look(self, trigger: str | None, view: View, fresh_fault: bool) -> "partial[Look]":
        epoch = self._epoch
        epoch.looked = view.t
        if trigger is not None:
            epoch.assessed, self._region = view.t, None
        margin = None if self.watch.loss is not None else max(view.margin(), 0 if self.doubt is None else WIDE_MARGIN)
        work = partial(
            looks.look, epoch.number, trigger, view, self._criteria.t_op, margin=margin, fresh_fault=fresh_fault
        )
        if trigger not in (None, "event"):
            self._renew_region(view)
        return work

    def _renew_region(self, view: View) -> None:
        self._region, self.validity = (view.t, ValidityRegion(view.system, view.network, view.state)), (0.0, 0.0)

    def _conclude(self, look: Look) -> Iterator[Output]:
        """The alarms go first, and wait for no eigenvalue."""
        view, epoch, pace = look.view, self._epoch, self._pace
        before = self.watch.loss
        if view.t >= epoch.weighed and not self.calm and (self.settled or not view.topology.faults):
            epoch.weighed = view.t
            self.watch.weigh(look, trusted=self.doubt is None)
        was, at_event = self.type, look.trigger == "event"
        if self._is_unstable(look):
            self.type = "IV"
        elif self.doubt is not None:
            self.type = "unknown"
        elif was in ("IV", "unknown") and at_event:
            self.type = "III"
        urgent = self.type == "IV" and (at_event or was != "IV" or (before is None and self.watch.loss is not None))
        yield from self.conditions.loss(view.t, self.watch.loss, bool(view.topology.faults), self.type)
        yield from self._topology(view)
        # A fault's verdict waits for the time to clear, but not on a large grid, where that takes a second.
        if urgent and (epoch.clearing or look.doom or not view.topology.faults or pace.large):
            yield self._assessment(look, None)
        if at_event and pace.large:
            return
        if look.trigger is not None or urgent:
            yield Job("event" if at_event else "analysis", self._analysis(look))
        yield from self._follow_up(look, urgent)

    def _follow_up(self, look: Look, urgent: bool) -> Iterator[Output]:
        """What can wait for the verdict. On a large grid it must, or it would take the processor from the spectrum."""
        view, epoch, pace = look.view, self._epoch, self._pace
        if look.trigger == "event":
            self._renew_region(view)
            yield reports.forecast(look, "event", self._run)
        if urgent or (look.trigger is not None and view.t - epoch.forecast >= pace.forecast):
            epoch.forecast = view.t
            yield reports.forecast(look, "latest", self._run)
        yield from self._extras(view)

    def _analysis(self, look: Look) -> "partial[Analysis]":
        epoch, view = self._epoch, look.view
        untimed = bool(view.topology.faults) and epoch.clearing is None and look.doom is None
        clear = untimed and self.doubt is None and not self._pace.large
        explain = view.t - epoch.explained >= self._pace.explanation or epoch.explanation is None
        if explain:
            epoch.explained = view.t
        return partial(looks.analyse, look, self._criteria, clear=clear, period=epoch.period is None, explain=explain)

    def _extras(self, view: View) -> Iterator[Job]:
        epoch, pace, t_op = self._epoch, self._pace, self._criteria.t_op
        if self.doubt is not None or self.watch.lost:
            return
        if view.topology.faults and self.watch.loss is None and view.t - epoch.timed >= pace.clearing:
            epoch.timed = view.t
            yield Job("clearing", partial(looks.clearing, epoch.number, view, t_op, branches=not pace.large))
        members = min(self._settings.ensemble, pace.members)
        if members and not view.topology.faults and view.t - epoch.drawn >= pace.ensemble * (10 if self.calm else 1):
            epoch.drawn = view.t
            yield Job("ensemble", partial(ensemble, epoch.number, view, t_op, members, self._run))

    def _is_unstable(self, look: Look) -> bool:
        on_fault = bool(look.view.topology.faults) and look.outlook.loss_after is not None
        return self.watch.loss is not None or (on_fault and self.doubt is None)

    def _topology(self, view: View) -> Iterator[Condition]:
        weights = [machine.h or inf for machine in view.system.grid.machines]
        yield from self.conditions.islands(view.t, view.network, weights, self.type)
        yield from self.conditions.fault(view.t, view.network, self._deadline(view.t), self.type)

    def _deadline(self, t: float) -> float | None:
        clearing = self._epoch.clearing
        if self.watch.loss is not None:
            return t
        # Until the loss is believed, some time is left.
        return None if clearing is None or clearing.deadline is None else max(clearing.deadline, t + 0.001)

    def _classify(self, analysis: Analysis) -> Iterator[Output]:
        """The type rises at once, and falls only after a whole swing period."""
        look, epoch = analysis.look, self._epoch
        view = look.view
        epoch.awaited = False
        epoch.clearing = epoch.clearing or analysis.clearing
        epoch.explanation = analysis.explanation or epoch.explanation
        if analysis.period is not None:
            epoch.period = analysis.period
            self._period = self._period if view.topology.faults else analysis.period
        if view.t < self._published:
            return
        criteria = self._lenient if self.type == "III" and look.trigger != "event" else self._criteria
        kind: StabilityType = "I" if self.calm else classify(None, analysis.spectrum, criteria)
        if not view.topology.faults and (kind == "III" or look.doom is not None) and not self.calm:
            self._large = view.t
        if view.t - self._large < self._period:
            kind = "III"
        elif kind == "I" and self.type != "I" and not self.calm:
            kind = "II"  # Noise moves an eigenvalue near zero to either side.
        self.type = "IV" if self._is_unstable(look) else "unknown" if self.doubt is not None else kind
        yield from self.conditions.fault(view.t, view.network, self._deadline(view.t), self.type)
        yield from self.conditions.swing(view, self.type)
        yield self._assessment(look, analysis)

    def _assessment(self, look: Look, analysis: Analysis | None) -> Assessment:
        epoch, t = self._epoch, look.view.t
        fields = reports.verdict(look, self.type, self.watch.loss, self._criteria, analysis)
        if look.view.topology.faults:
            fields |= reports.time_left(t, self._deadline(t), epoch.clearing)
        if self.type == "unknown":
            fields["reason"] = self.doubt
        return self._stamped(fields | {"probability": epoch.probability, "explanation": epoch.explanation})

    def _stamped(self, fields: dict[str, object]) -> Assessment:
        self._count += 1
        assessment = Assessment.model_validate(fields | {"run": self._run, "id": f"{fields['t']:.3f}#{self._count}"})
        self._published = assessment.t
        return assessment
