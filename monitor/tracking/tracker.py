"""Samples and announcements in; observed state, verdicts and conditions out. It has no clock and no socket."""

from collections.abc import Iterator
from dataclasses import replace
from math import inf, tau

import numpy as np

from monitor.signals import Condition, Job, Memory, OperatingPoint, Sample
from monitor.tracking import looks, reports
from monitor.tracking.calibration import Calibration
from monitor.tracking.conditions import Conditions
from monitor.tracking.estimate import ACCELERATION
from monitor.tracking.follower import SHAKY_GAP, Follower
from monitor.tracking.judge import Judge
from monitor.tracking.ledger import Entry, Ledger
from monitor.tracking.pace import Pace
from monitor.tracking.plant import Plant
from monitor.tracking.refit import QUIET, Refit
from monitor.tracking.settings import TrackingSettings
from monitor.tracking.slip import SlipWatch, has_lost_hold, whole_turns
from monitor.tracking.trust import Trust
from monitor.tracking.view import View
from swingwatch.grid.model import Grid
from swingwatch.grid.topology import Topology
from swingwatch.stream.feed import Change
from swingwatch.stream.message import Message, StabilityType
from swingwatch.stream.verdicts import GridModel

Output = Message | Condition | Job | OperatingPoint

# The noise of a reading's real or imaginary part, in pu: until it is measured, and the least that is believed.
ASSUMED_NOISE, LEAST_NOISE = 0.001, 0.0005
# Seconds. An event this far ahead of the frames is judged at once. After a gap this long the estimate starts again.
LEAD, LONGEST_GAP = 0.25, 2.0
VOLTAGES_EVERY, RECHECK = 0.099, 0.5


class Tracker:
    def __init__(self, grid: Grid, settings: TrackingSettings, *, run: str = "", memory: Memory | None = None) -> None:
        self._settings, self._run = settings, run
        point = memory.point if memory else OperatingPoint(0, grid, Topology())
        self._ledger = Ledger(point.grid, point.topology)
        for change_id, events in (memory.changes if memory else {}).items():
            self._ledger.add(Entry(change_id, max(event.t for event in events), events, reported=True))
        plant = Plant(point.grid, point.topology.without_faults())
        self._follower = Follower(plant, ASSUMED_NOISE, self._ledger, settings)
        conditions = Conditions(plant.system.names, plant.network(Topology()).islands)
        self._judge = Judge(settings, Pace.of(plant), conditions, run)
        self._trust, self._refit = Trust(), Refit(self._ledger)
        self._slips = SlipWatch(len(grid.buses), len(plant.rating))
        self._pmus = np.zeros(len(grid.buses), bool)
        self._seeing = False
        self._voltages_sent = self._gap = -inf
        self._view: View | None = None

    @property
    def grid(self) -> Grid:
        return self._follower.plant.grid

    @property
    def topology(self) -> Topology:
        return self._ledger.at(max((entry.t for entry in self._ledger.entries if entry.judged), default=-inf))

    @property
    def type(self) -> StabilityType:
        return self._judge.type

    def frequencies(self) -> list[float]:
        """Each island's observed frequency, in Hz off nominal."""
        view = self._view
        if view is None or not self._seeing or not self._trust.settled:
            return []
        speeds = view.state.speed - view.slip + view.estimate.drift
        labels = view.network.island[: len(self.grid.machines)]
        return [float(speeds[np.argmax(labels == label)] / tau) for label in range(view.network.islands)]

    def warm_up(self) -> None:
        """Load the compiled code and do once what the first event will need."""
        view, criteria = self._resting(0), self._settings.criteria
        view.system.warm_up()
        sample = Sample(0.0, np.arange(1), view.rotors.plant.rest_voltages[:1])
        prior = view.rotors.predict(view.estimate, view.network, 1 / 30)
        follower = Follower(view.rotors.plant, ASSUMED_NOISE, self._ledger, self._settings)
        follower.begin(view.rotors.compare(prior, view.network, sample).correct())
        Trust().follow(follower)
        slips = SlipWatch(len(self._pmus), len(view.state.angle))
        slips.observe(sample)
        slips.parted(view)
        look = looks.look(0, "event", view, criteria.t_op, margin=None, fresh_fault=False)
        looks.analyse(look, criteria, clear=False, period=True, explain=True)

    def observe(self, sample: Sample) -> Iterator[Output]:
        follower, judge = self._follower, self._judge
        trigger = None if self._follow(sample) else "start"
        judge.settled = self._trust.settled
        if judge.doubt != self._trust.doubt:
            judge.doubt, trigger = self._trust.doubt, trigger or "data"
            judge.afresh(sample.t)
        news = not self._pmus[sample.buses].all()
        self._pmus[sample.buses] = self._seeing = True

        yield from self._judge_changes(sample.t + LEAD)
        self._view = view = self._view_at(sample.t)
        if not follower.undecided:
            yield from judge.at_frame(view, self._watch_slips(view) or trigger)
        yield from judge.conditions.mismatch(sample.t, self._mismatch(), judge.type)
        voltages = sample.t - self._voltages_sent > VOLTAGES_EVERY
        self._voltages_sent = sample.t if voltages else self._voltages_sent
        yield reports.observed(view, judge.validity, self._run, voltages=voltages)
        if news or trigger == "start":
            yield reports.grid_state(sample.t, follower.plant, self.topology, self._pmus, self._run)
        self._ledger.forget(sample.t)
        if (judge.calm or judge.doubt is not None) and not follower.undecided:
            yield from self._refit.attempt(view, self._trust)

    def announce(self, change: Change) -> Iterator[Output]:
        if not self._ledger.is_new(change.id):
            return
        since = self._ledger.announce(change.id, change.t, change.events)
        if self._view is not None:
            self._follower.rewind(since)
        yield from self._judge_changes(self._follower.estimate.t + LEAD if self._seeing else change.t)

    def finish(self, result: object) -> Iterator[Output]:
        yield from self._adopt(result) if isinstance(result, Calibration) else self._judge.finish(result)

    def blind(self, t: float, reason: str) -> Iterator[Output]:
        if self._seeing or self._judge.doubt != reason:
            self._seeing = False
            yield from self._judge_changes(t + LONGEST_GAP)
            yield from self._judge.blind(t, reason, self._view)

    def rebase(self, grid: Grid) -> Iterator[Output]:
        """Take the operating point of a snapshot at the next quiet spell."""
        yield GridModel(grid=self._refit.offer(self.grid, grid))

    def _follow(self, sample: Sample) -> bool:
        """Bring the estimate to the sample. False if it had to start again."""
        follower, last = self._follower, self._view
        kept = last is not None and sample.t - follower.estimate.t < LONGEST_GAP
        if kept:
            follower.settled = self._trust.settled
            if sample.t - follower.estimate.t > SHAKY_GAP:
                self._gap = sample.t
            follower.observe(sample)
            if follower.adrift and self._trust.settled and sample.t - self._gap > RECHECK:
                self._trust.mismatch = "the voltages have jumped, and no event explains it"
            kept = not (follower.adrift or has_lost_hold(follower.estimate) or self._doubts_the_fault(sample.t))
        else:
            # Only a gap ends a quiet spell. An estimate that keeps failing may need the very fit that it would put off.
            self._refit.forget()
        if not kept:
            self._trust.restart(sample.t, settled=follower.start(sample, last.estimate if last else None))
            for entry in [entry for entry in self._ledger.entries if entry.t < sample.t - LEAD][:-1]:
                entry.judged = True
            self._judge.afresh(sample.t)
        elif not follower.undecided and not self._judge.watch.lost:
            self._trust.follow(follower)
        believed = follower.believed(sample)
        self._slips.observe(believed)
        if self._trust.doubt and not (follower.undecided or follower.plant.large) and len(believed.buses):
            self._slips.look_inside(believed, follower.network(sample.t))
        self._refit.observe(believed)
        return kept

    def _doubts_the_fault(self, t: float) -> bool:
        """A model that the frames contradict may hold a fault that is gone. Starting again looks for it afresh."""
        return bool(self._trust.mismatch and self._ledger.at(t).faults) and t - self._trust.started > RECHECK

    def _resting(self, t: float) -> View:
        follower = self._follower
        return View(follower.rotors, follower.rotors.at_rest(t, 0, 0), self._ledger.at(t), follower.network(t))

    def _view_at(self, t: float) -> View:
        follower = self._follower
        estimate = follower.at(t) if t > follower.estimate.t else follower.estimate
        if not self._judge.calm or estimate.errors[ACCELERATION].any():
            estimate = follower.rotors.sharpen(estimate)
        return View(follower.rotors, estimate, self._ledger.at(estimate.t), follower.network(estimate.t))

    def _judge_changes(self, until: float) -> Iterator[Output]:
        due = [entry for entry in self._ledger.entries if not entry.judged and entry.t <= until]
        for entry in due:
            entry.judged = True
            seen = self._seeing and entry.t < self._follower.estimate.t + LONGEST_GAP
            view = self._view_at(entry.t) if seen else self._resting(entry.t)
            if entry.topology.faults and not view.topology.faults and entry.origin in ("announced", "inferred"):
                faulted = self._follower.plant.network(entry.topology)  # It is over already, but it did happen.
                yield from self._judge.conditions.fault(view.t, faulted, None, self.type)
            if seen and self._view is not None and view.network.islands < self._view.network.islands:
                self._slips.reset()
            if seen:
                self._watch_slips(view)
            yield from self._judge.at_event(view, seen)
            if not entry.reported:
                yield reports.applied(entry, self._run)
        if due:
            yield reports.grid_state(due[-1].t, self._follower.plant, self.topology, self._pmus, self._run)

    def _watch_slips(self, view: View) -> str | None:
        """An observed loss of synchronism alarms whatever the model says. Returns a trigger if that has changed."""
        watch, parting = self._judge.watch, self._slips.parted(view)
        if bool(parting) == watch.lost:
            if parting and self._slips.in_step_again(view.t):
                self._unwind_turns(view)
            return None
        if parting:
            watch.observe(view.t, parting)
            self._judge.calm = False
        else:
            watch.forget()
        return "observed"

    def _unwind_turns(self, view: View) -> None:
        estimate = self._follower.estimate
        state = replace(estimate.state, angle=estimate.state.angle - whole_turns(view))
        self._follower.begin(replace(estimate, state=state))
        self._slips.reset()

    def _mismatch(self) -> str | None:
        aside = [str(self.grid.buses[place].bus) for place in sorted(self._follower.set_aside)]
        return self._trust.mismatch or (f"the PMU at bus {', '.join(aside[:5])} is ignored" if aside else None)

    def _adopt(self, fit: Calibration) -> Iterator[Output]:
        old, quiet, judge = self._follower, fit.quiet, self._judge
        t = old.estimate.t
        if old.undecided or self._ledger.between(quiet.t - QUIET, t + LEAD) or not (judge.calm or judge.doubt):
            return
        self._refit.done(fit.start)
        self._trust.fitted(t, fit.trouble or None)
        if fit.plant is None:
            return
        if fit.plant.base != self._ledger.at(t):
            self._ledger.restart(fit.plant.base)
        self._follower = Follower(fit.plant, max(quiet.noise, LEAST_NOISE), self._ledger, self._settings)
        self._follower.set_aside = old.set_aside
        self._follower.rest(quiet, old.estimate)
        self._slips.reset()
        judge.rest(t)
        yield OperatingPoint(t, fit.plant.grid, fit.plant.base)
        yield reports.grid_state(t, fit.plant, fit.plant.base, self._pmus, self._run)
