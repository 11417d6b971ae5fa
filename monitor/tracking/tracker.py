"""Samples and announcements in; observed state, verdicts and conditions out. It has no clock and no socket."""

from collections import deque
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from math import inf, tau

import numpy as np

from monitor.signals import Condition, Job, Memory, OperatingPoint, Sample
from monitor.tracking import looks, reports
from monitor.tracking.calibration import Calibration, agrees, calibrate
from monitor.tracking.conditions import Conditions
from monitor.tracking.coverage import poorly_seen
from monitor.tracking.follower import Follower
from monitor.tracking.inference import without
from monitor.tracking.judge import Judge
from monitor.tracking.ledger import MAX_ENTRIES, Entry, Ledger
from monitor.tracking.pace import Pace
from monitor.tracking.plant import Plant
from monitor.tracking.quiet import FEWEST_FRAMES, quiet_spell
from monitor.tracking.settings import TrackingSettings
from monitor.tracking.slip import SlipWatch, rewrapped
from monitor.tracking.trust import Trust
from monitor.tracking.view import View
from swingwatch.errors import InputError
from swingwatch.grid.model import Grid
from swingwatch.grid.topology import Topology
from swingwatch.stability.outlook import parting_machines
from swingwatch.stream.feed import Change
from swingwatch.stream.message import Message, StabilityType
from swingwatch.stream.verdicts import GridState

Output = Message | Condition | Job | OperatingPoint

# The noise of a reading's real or imaginary part, in pu: until it is measured, and the least that is believed.
ASSUMED_NOISE, LEAST_NOISE = 0.001, 0.0005
# Seconds. An event this far ahead of the frames is judged at once. After a gap this long the estimate starts again.
LEAD, LONGEST_GAP = 0.25, 2.0
# Seconds of quiet for a fit; and between attempts, before the first fit and after it.
QUIET, EAGER, ROUTINE = 0.5, 0.1, 2.0
# Machines that have slipped are in step again once they stay within this many rad/s for this many seconds.
IN_STEP, RESYNCHRONISED = 2.0, 2.0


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
        self._judge = Judge(settings, Pace.of(plant.system), conditions, run)
        self._trust, self._slips = Trust(), SlipWatch(len(grid.buses))
        self._recent: deque[Sample] = deque(maxlen=256)
        self._pmus = np.zeros(len(grid.buses), bool)
        self._snapshot: Plant | None = None
        self._started = self._seeing = False
        self._tried = self._voltages_sent = self._slipping = -inf
        self._view: View | None = None

    @property
    def grid(self) -> Grid:
        return self._follower.plant.grid

    @property
    def topology(self) -> Topology:
        judged = [entry.t for entry in self._ledger.entries if entry.judged]
        return self._ledger.at(max(judged, default=-inf))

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
        view = self._resting(0)
        view.system.warm_up()
        criteria = self._settings.criteria
        look = looks.look(0, "event", view, criteria.t_op, margin=None, fresh_fault=False)
        looks.analyse(look, criteria, clear=False, period=True, explain=True)

    def observe(self, sample: Sample) -> Iterator[Output]:
        follower, judge = self._follower, self._judge
        trigger = None
        if self._started and sample.t - follower.estimate.t < LONGEST_GAP:
            follower.observe(sample)
            self._slips.observe(without(sample, follower.set_aside))
        if not self._started or follower.estimate.t != sample.t or not _is_finite(follower):
            self._begin(sample)
            trigger = "start"
        self._seeing = True
        self._recent.append(without(sample, follower.set_aside))
        if not follower.undecided and not (judge.watch.loss and judge.watch.loss.observed):
            self._trust.follow(follower)
        if judge.doubt != self._trust.doubt:
            judge.doubt, trigger = self._trust.doubt, trigger or "data"
            judge.afresh(sample.t)

        news = not self._pmus[sample.buses].all()
        self._pmus[sample.buses] = True
        yield from self._judge_changes(sample.t + LEAD)
        self._view = view = self._view_at(sample.t)
        if not follower.undecided:
            trigger = self._watch_slips(view) or trigger
            yield from judge.at_frame(view, trigger)
        yield from judge.conditions.mismatch(sample.t, self._mismatch(), judge.type)
        voltages = sample.t - self._voltages_sent > 0.099
        self._voltages_sent = sample.t if voltages else self._voltages_sent
        yield reports.observed(view, judge.validity, self._run, voltages=voltages)
        if news or trigger == "start":
            yield self._grid_state(sample.t)
        self._ledger.forget(sample.t)
        yield from self._fit_if_quiet(view)

    def announce(self, change: Change) -> Iterator[Output]:
        if not self._ledger.is_new(change.id):
            return
        if len(self._ledger.entries) >= MAX_ENTRIES:
            raise InputError(f"{MAX_ENTRIES} changes are already waiting for their time")
        since = self._ledger.announce(change.id, change.t, change.events)
        if self._started:
            self._follower.rewind(since)
        yield from self._judge_changes(self._follower.estimate.t + LEAD if self._seeing else change.t)

    def finish(self, result: object) -> Iterator[Output]:
        if isinstance(result, Calibration):
            yield from self._adopt(result)
        else:
            yield from self._judge.finish(result)

    def blind(self, t: float, reason: str) -> Iterator[Output]:
        if self._seeing or self._judge.doubt != reason:
            self._seeing = False
            yield from self._judge_changes(t + LONGEST_GAP)
            yield from self._judge.blind(t, reason, self._view)

    def rebase(self, grid: Grid) -> Iterator[Output]:
        """Take the operating point of a snapshot at the next quiet spell. It has the loads as they are now."""
        if _outline(grid) != _outline(self.grid):
            raise InputError("a snapshot must have the monitored grid's buses, branches and machines, in their order")
        as_built = tuple(
            b.model_copy(update={"in_service": a.in_service})
            for a, b in zip(self.grid.branches, grid.branches, strict=True)
        )
        self._snapshot = Plant(grid.model_copy(update={"branches": as_built}), self.topology.without_faults())
        self._tried = -inf
        yield from ()

    def _begin(self, sample: Sample) -> None:
        """Start from the model at rest if the sample agrees with that, and otherwise from the sample."""
        follower = self._follower
        rotors, network = follower.rotors, follower.network(sample.t)
        estimate = rotors.start(network, sample)
        if self._started and _is_finite(follower):
            turn = follower.estimate.turn + float(np.median(follower.estimate.state.angle - estimate.state.angle))
            estimate = replace(estimate, turn=estimate.turn + tau * round((turn - estimate.turn) / tau))
        at_rest = self._ledger.at(sample.t) == follower.plant.base
        at_rest = at_rest and not rotors.compare(estimate, network, sample).surprising
        if not at_rest:
            estimate = rotors.acquire(estimate, network, sample)
        follower.begin(rotors.compare(estimate, network, sample).correct())
        past = [entry for entry in self._ledger.entries if entry.t < sample.t]
        for entry in past[:-1]:
            entry.judged = True
        self._trust.restart(sample.t, settled=at_rest)
        self._judge.afresh(sample.t)
        self._slips.reset()
        self._recent.clear()
        self._started = True

    def _resting(self, t: float) -> View:
        follower = self._follower
        return View(follower.rotors, follower.rotors.at_rest(t, 0, 0), self._ledger.at(t), follower.network(t))

    def _view_at(self, t: float) -> View:
        follower = self._follower
        estimate = follower.carry(follower.estimate, t) if t > follower.estimate.t else follower.estimate
        return View(follower.rotors, estimate, self._ledger.at(estimate.t), follower.network(estimate.t))

    def _judge_changes(self, until: float) -> Iterator[Output]:
        due = [entry for entry in self._ledger.entries if not entry.judged and entry.t <= until]
        for entry in due:
            entry.judged = True
            seen = self._seeing and entry.t < self._follower.estimate.t + LONGEST_GAP
            view = self._view_at(entry.t) if seen else self._resting(entry.t)
            if entry.topology.faults and not view.topology.faults:  # It is over already, but it did happen.
                yield from self._judge.conditions.fault(
                    view.t, self._follower.plant.network(entry.topology), None, "IV"
                )
            if seen and self._view is not None and view.network.islands < self._view.network.islands:
                view = self._rewrap(view)
            if seen:
                self._watch_slips(view)
            yield from self._judge.at_event(view, seen)
            if not entry.reported:
                yield reports.applied(entry, self._run)
        if due:
            yield self._grid_state(due[-1].t)

    def _watch_slips(self, view: View) -> str | None:
        """An observed loss of synchronism alarms whatever the model says. Returns a trigger if that has changed."""
        watch, system, network = self._judge.watch, view.system, view.network
        parting: tuple[str, ...] = ()
        if np.ptp(view.state.angle) > tau and system.spread(network, view.state.angle) > tau:
            parting = parting_machines(system, network, view.state.angle)
        else:
            count = len(self.grid.machines)
            watched = np.flatnonzero(self._pmus[network.source_bus[:count]])
            slipped = self._slips.slipped(network.source_bus[watched], network.island[watched])
            parting = tuple(self.grid.machines[k].name for k in watched[slipped])
        was_lost = watch.loss is not None and watch.loss.observed
        if parting and (not was_lost or np.abs(view.slip).max() > IN_STEP):
            self._slipping = view.t
        if parting and not was_lost:
            watch.observe(view.t, parting)
            self._judge.calm = False
            return "observed"
        if was_lost and parting and view.t - self._slipping > RESYNCHRONISED:
            self._rewrap(view)
        elif was_lost and not parting:
            watch.forget()
            return "observed"
        return None

    def _rewrap(self, view: View) -> View:
        """Take out the whole turns between machines that run in step."""
        follower, rest = self._follower, view.system.rest
        turns = view.state.angle - rewrapped(view.state.angle, rest.angle, view.network.island)
        state = replace(follower.estimate.state, angle=follower.estimate.state.angle - turns)
        follower.begin(replace(follower.estimate, state=state))
        self._slips.reset()
        return self._view_at(view.t)

    def _mismatch(self) -> str | None:
        aside = [str(self.grid.buses[place].bus) for place in sorted(self._follower.set_aside)]
        return self._trust.mismatch or (f"the PMU at bus {', '.join(aside[:5])} is ignored" if aside else None)

    def _grid_state(self, t: float) -> GridState:
        plant, buses, topology = self._follower.plant, np.flatnonzero(self._pmus), self.topology
        return GridState(
            t=t,
            run=self._run,
            topology=topology,
            pmu_buses=tuple(plant.grid.buses[place].bus for place in buses),
            poorly_seen=poorly_seen(plant, plant.network(topology.without_faults()), buses),
        )

    def _fit_if_quiet(self, view: View) -> Iterator[Job]:
        plant, t = self._follower.plant, view.t
        while len(self._recent) > FEWEST_FRAMES and self._recent[1].t <= t - QUIET:
            self._recent.popleft()
        start = self._recent[0].t
        if t - self._tried < (ROUTINE if plant.calibrated or self._trust.mismatch else EAGER) or t - start < QUIET:
            return
        steady = (self._judge.calm or self._trust.doubt is not None) and not self._follower.undecided
        if not steady or view.topology.faults or view.network.islands != 1 or self._ledger.between(start, t + LEAD):
            return
        self._tried, quiet = t, quiet_spell(self._recent)
        if quiet is None:
            return
        self._slips.reset()
        known = plant.calibrated and view.topology == plant.base and self._snapshot is None and not self._trust.doubt
        if not (known and agrees(quiet, plant.gains, plant.rest_voltages)):
            emf = view.rotors.sources(view.estimate, view.network).effective
            self._tried = t + len(plant.gains) / 500  # A large grid's fit outlasts the next attempt.
            if self._snapshot is not None:
                self._snapshot.gains, self._snapshot.calibrated = plant.gains, plant.calibrated
            yield Job("calibration", partial(calibrate, self._snapshot or plant, view.topology, quiet, emf))

    def _adopt(self, fit: Calibration) -> Iterator[Output]:
        old, quiet = self._follower, fit.quiet
        t, trusted = old.estimate.t, self._trust.doubt is None
        if old.undecided or self._ledger.between(quiet.t - QUIET, inf) or (trusted and not self._judge.calm):
            return
        self._snapshot = None
        self._trust.fitted(t, fit.trouble or None)
        if fit.plant is None:
            return
        self._follower = new = Follower(fit.plant, max(quiet.noise, LEAST_NOISE), self._ledger, self._settings)
        new.set_aside = old.set_aside
        estimate = new.rotors.start(new.network(t), Sample(quiet.t, quiet.buses, quiet.voltages))
        turn = estimate.turn + quiet.drift * (t - quiet.t)
        before = old.estimate.turn + float(np.median(old.estimate.state.angle - estimate.state.angle))
        new.begin(replace(estimate, t=t, turn=turn + tau * round((before - turn) / tau), drift=quiet.drift))
        self._judge.rest(t)
        yield OperatingPoint(t, fit.plant.grid, fit.topology)


def _is_finite(follower: Follower) -> bool:
    estimate = follower.estimate
    return bool(np.isfinite(estimate.state.angle.sum() + estimate.state.speed.sum() + estimate.turn))


def _outline(grid: Grid) -> object:
    return [b.bus for b in grid.buses], [b.name for b in grid.branches], [m.name for m in grid.machines]
