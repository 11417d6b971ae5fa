"""Weigh the hypotheses of one frame: shortlist events by their sensitivities, then run the model through each."""

from cmath import rect
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain, islice

import numpy as np

from monitor.estimation.channels import Readings
from monitor.estimation.dynamic.estimate import Estimate, squared_length
from monitor.estimation.dynamic.rotor_filter import RotorFilter
from monitor.estimation.dynamic.sources import DrivingSources
from monitor.estimation.response import response
from monitor.estimation.weighting import Whitener, covariance
from monitor.topology import priors
from monitor.topology.candidates import CandidateChange, CandidateSearch
from monitor.topology.event_log import INSTANT, EventLog, FaultLocation, LogEntry, has_fault, outline
from monitor.topology.history import EstimateHistory, predicted
from monitor.topology.sensitivities import Sensitivities
from monitor.topology.starting_points import TENTATIVE, Start, starting_points, with_fault_placed
from monitor.topology.step_change import MOST_CHANNELS, telling
from swingwatch.arrays import Flags, Phasors
from swingwatch.errors import InputError
from swingwatch.grid.difference import events_between
from swingwatch.grid.network import Network
from swingwatch.grid.topology import Topology
from swingwatch.stability.clearing import cleared

# Candidates that cost this much more than the best are not run.
HOPELESS = 60.0
# Accounts whose costs differ by less than this are rivals.
CLOSE = 30.0
# A PMU is taken to have failed only if its voltage has jumped by this many pu.
FAILED = 0.03
# With more doubt of the network than this, a step of a load, a shunt or one PMU cannot be told from its errors.
SURE_OF_THE_LOADS = 5.0


@dataclass(frozen=True, eq=False)
class Hypothesis:
    """An event log, and what the model predicts for the frame under it."""

    event_log: EventLog
    entry: LogEntry | None
    """The one that it adds or replaces."""
    since: float
    """From when the grid has moved otherwise than the present event log says."""
    prior_cost: float
    topology: Topology
    sources: DrivingSources
    values: Phasors
    residual: Phasors


@dataclass(frozen=True, eq=False)
class Scored:
    hypothesis: Hypothesis
    misfit: float
    cost: float


class HypothesisTest:
    """What happened at about `t`, whose standard deviation is `timing`, for the PMUs to give `readings`?

    In a `rechecking` there has been no step change, and the question is whether the last inferred change was right.
    A hypothesis is simulated as the filter would, so that no step is taken twice: from before the frames within `blur`
    of its change, and through the times of those `held`.
    """

    def __init__(
        self,
        rotors: RotorFilter,
        event_log: EventLog,
        history: EstimateHistory,
        readings: Readings,
        t: float,
        timing: float,
        *,
        rechecking: bool = False,
        held: Sequence[float] = (),
        blur: float = 0.0,
    ) -> None:
        self._rotors, self._model, self._event_log, self._history = rotors, rotors.model, event_log, history
        self._readings, self._t, self._timing = readings, t, timing
        self._held, self._blur = held, blur
        self._prior = self._predicted(event_log, t, bare=False)
        self.usual = self._prior.usual
        self.nothing = self._run(event_log, None, t, 0.0)
        if len(readings.channels) > MOST_CHANNELS:
            self._readings = telling(self._model, readings, self.nothing.residual)
            self.nothing = self._run(event_log, None, t, 0.0, self.nothing)
        self._starts = starting_points(self._model, event_log, t, history.agreed, rechecking=rechecking)
        self._first_guide = self._expected() if self._model.large and not rechecking else self.nothing
        self._whiten = self._metric(self._first_guide)

    def _expected(self) -> Hypothesis:
        """A line's fault ends as protection opens the line. To start from there saves a large grid a round."""
        event_log, grid, now = self._event_log, self._model.grid, self._event_log.at(self._t)
        if not now.line_faults:
            return self.nothing
        entry = LogEntry(
            "expected", self._t, events_between(grid, now, cleared(grid, now), self._t), "inferred", self._timing
        )
        try:
            return self._run(event_log.revised([entry]), entry, self._t, 0.0)
        except InputError:
            return self.nothing

    def hypotheses(self) -> list[Scored]:
        """The most probable first. One of them is that nothing happened.

        An event moves the fluxes and the loads, and decides how far the model can be trusted. So each round takes
        those from the best hypothesis so far.
        """
        guide, tried = self._first_guide, {self.nothing.topology: self.nothing}
        run = [] if guide is self.nothing else [guide]
        for count in (2, 3 if self._model.large else 5, 3):
            candidates = sorted(self._candidates(guide), key=lambda found: found[1].cost)
            wanted: dict[Topology, tuple[Start, CandidateChange, Mapping[int, FaultLocation]]] = {}
            for start, candidate, sites in candidates:
                if len(wanted) == count or candidate.cost > candidates[0][1].cost + HOPELESS * count:
                    break
                wanted.setdefault(start.topology.after(self._model.grid, candidate.events), (start, candidate, sites))
            # Where the readings disagree among themselves, a fault may fit no better than anything else.
            for start, candidate, sites in islice(
                (found for found in candidates if has_fault(found[1].events)), guide is self._first_guide
            ):
                wanted.setdefault(start.topology.after(self._model.grid, candidate.events), (start, candidate, sites))
            for target, found in wanted.items():
                rough = target not in tried or tried[target].sources is self.nothing.sources
                if (rough or target.faulted) and target != self.nothing.topology:
                    donor = self._donor(target, run, first=guide is self.nothing, leading=target is next(iter(wanted)))
                    tried |= (new := self._hypothesis(target, *found, donor))
                    run += [] if donor else new.values()
            others = (hypothesis for hypothesis in tried.values() if hypothesis is not self.nothing)
            best = min(map(self.score, others), key=lambda one: one.cost, default=self.score(guide)).hypothesis
            if best.sources is self.nothing.sources and best is not self.nothing:  # A guide needs its own.
                run.append(best := self._run(best.event_log, best.entry, best.since, best.prior_cost))
                tried |= {
                    target: best for target, hypothesis in tried.items() if hypothesis.event_log is best.event_log
                }
            settled = outline(best.topology) == outline(guide.topology)
            if not settled:
                self._whiten = self._metric(best)
            if settled and (self._model.large or not best.topology.faulted):
                break
            guide = best
        scored = sorted(map(self.score, tried.values()), key=lambda one: one.cost)
        distinct: dict[object, Scored] = {}
        for one in scored:
            distinct.setdefault(one.hypothesis is self.nothing or outline(one.hypothesis.topology), one)
        return self._fairly(list(distinct.values()), guide)

    def _donor(self, target: Topology, run: list[Hypothesis], *, first: bool, leading: bool) -> Hypothesis | None:
        """The hypothesis whose sources stand in for those of `target`, if the model is not to be `run` through it.

        On a large grid that takes longer than the frames last. So the first round takes the sources as if nothing had
        happened. Its best hypothesis is run, and its rivals, which would move the sources much alike, borrow.
        """
        donors = [hypothesis for hypothesis in run if hypothesis.topology.faulted == target.faulted]
        if first or not (leading or donors):
            donors = [self.nothing]
        donor = donors[-1] if donors and self._model.large else None
        return donor if donor and set(donor.topology.tripped) <= set(target.tripped) else None

    def _fairly(self, ranking: list[Scored], guide: Hypothesis) -> list[Scored]:
        """The covariance suits the hypothesis that it was made for. So a close rival of another kind gets its own."""
        best, *others = ranking
        for place, rival in enumerate(others[:2], 1):
            apart = rival.hypothesis.topology.faulted != best.hypothesis.topology.faulted
            if apart and rival.cost < best.cost + CLOSE and rival.hypothesis not in (self.nothing, guide):
                whiten = self._metric(rival.hypothesis)
                misfit = squared_length(whiten(rival.hypothesis.residual))
                cost = (
                    rival.hypothesis.prior_cost
                    + priors.cost_of(misfit, self.usual)
                    + max(whiten.volume - self._whiten.volume, 0)
                )
                ranking[place] = min(rival, Scored(rival.hypothesis, misfit, cost), key=lambda one: one.cost)
        return sorted(ranking, key=lambda one: one.cost)

    def reference_step(self) -> tuple[float, float, float]:
        """The cost and the misfit of a step in the PMUs' reference, and its size."""
        read, voltage = self._read(self._prior), self._readings.channels < self._model.channels.voltages.stop
        expected = read - self.nothing.residual
        turn = float(np.angle(np.vdot(expected[voltage], read[voltage])))
        misfit = squared_length(self._whiten(read * rect(1, -turn) - expected))
        return priors.REFERENCE + priors.cost_of(misfit, self.usual), misfit, turn

    def one_pmu(self) -> tuple[float, float, int]:
        """The cost and the misfit of the likeliest PMU having failed, and its bus."""
        at, residual = self._model.channels.bus[self._readings.channels], self.nothing.residual
        off = np.abs(residual) * (self._readings.channels < self._model.channels.voltages.stop)
        bus = int(at[off.argmax()])
        own = self._whiten.matrix[:, at == bus]
        white = self._whiten(residual)
        misfit = squared_length(white - own @ np.linalg.lstsq(own, white)[0])
        plain = len(set(at.tolist())) > 2 and off.max() > FAILED and self._prior.network_doubt < SURE_OF_THE_LOADS
        prior_cost = priors.ONE_PMU + priors.EACH_CHANNEL * own.shape[1] if plain else np.inf
        return prior_cost + priors.cost_of(misfit, self.usual), misfit, bus

    def score(self, hypothesis: Hypothesis) -> Scored:
        misfit = squared_length(self._whiten(hypothesis.residual))
        return Scored(hypothesis, misfit, hypothesis.prior_cost + priors.cost_of(misfit, self.usual))

    def _read(self, estimate: Estimate) -> Phasors:
        return self._readings.values * rect(1, -estimate.turn)

    def _metric(self, guide: Hypothesis) -> Whitener:
        """All hypotheses are judged by one covariance, or a vaguer one would be excused more."""
        network = self._model.network(guide.topology)
        seen = response(self._model, network, self._readings.channels)
        errors = self._rotors.variances(self._prior, network, guide.values)
        return Whitener(covariance(seen, errors) + self._rotors.emf_spread(self._prior, network, seen.emf))

    @cached_property
    def _reclosable(self) -> Flags:
        recent = self._event_log.between(self._t - priors.RECLOSING_WITHIN, self._t)
        wiring = self._model.system.circuit.wiring
        was = self._model.network(self._event_log.at(recent[0].t - 2 * INSTANT)).conducting if recent else False
        ajar = np.zeros(len(wiring.ends), bool)
        ajar[[wiring.positions[name] for name, _ in self.nothing.topology.open_ends]] = True
        return np.asarray((was | ajar) & ~self._model.network(self.nothing.topology).conducting)

    def _candidates(self, guide: Hypothesis) -> Iterator[tuple[Start, CandidateChange, Mapping[int, FaultLocation]]]:
        model, guided = self._model, self._model.network(guide.topology)
        voltages = guide.values[model.channels.voltages]
        given = self._drawn(guided, voltages) - guided.fed(guide.sources.effective)
        for start in self._starts:
            network = model.network(start.topology)
            at_start = (
                voltages if network is guided else network.driven_by(given + network.fed(guide.sources.effective))
            )
            expected = self._rotors.expected(
                self._prior, model.channels.values(network, at_start, guide.sources.effective), self._readings
            )
            seen = response(model, network, self._readings.channels)
            sensitivities = Sensitivities(
                model, seen, self._whiten, at_start, self._whiten(self._read(self._prior) - expected)
            )
            candidates = CandidateSearch(
                model, start.topology, sensitivities, self.usual, start.t, start.sites, self._reclosable
            )
            faulted = np.array(
                [model.system.circuit.wiring.positions[f[0]] for f in start.topology.line_faults], np.int64
            )
            kinds = [candidates.switchings(faulted), candidates.machines(guide.sources.effective, self._returning)]
            kinds.append(candidates.inverters(self.nothing.sources.injected))
            if not start.topology.faulted:
                clearing = start.event_log.at(self._t).faulted
                prior_cost = clearing * (priors.SELF_CLEARING + priors.OTHER_END_HOLDS * bool(start.topology.open_ends))
                kinds += [iter([candidates.nothing(prior_cost)]), candidates.faults()]
                if clearing:
                    kinds.append(candidates.half_cleared())
                elif self._prior.network_doubt < SURE_OF_THE_LOADS and self._rotors.calibration.done.any():
                    kinds.append(candidates.loads_and_shunts())
            for candidate in list(chain(*kinds)):
                yield (
                    start,
                    CandidateChange(
                        candidate.cost + start.prior_cost, candidate.prior_cost + start.prior_cost, candidate.events
                    ),
                    candidates.found,
                )

    def _drawn(self, network: Network, voltages: Phasors) -> Phasors:
        """From each bus, by all that the network holds as an admittance."""
        channels = self._model.channels
        drawn: Phasors = (network.shunts + self._model.system.circuit.wiring.shunts) * voltages
        np.add.at(drawn, channels.ends, channels.flowing(network.stamps, voltages))
        return drawn

    @cached_property
    def _returning(self) -> Phasors:
        """The emf with which each machine would give its scheduled power into its bus as that is now."""
        model = self._model
        at = self.nothing.values[model.channels.bus[model.channels.machines]]
        power = np.array([machine.p_mw for machine in model.grid.machines]) / 100
        impedance = 1 / model.system.circuit.sources.admittance[: len(power)]
        return np.asarray(at + impedance * np.conj(power / np.where(at == 0, 1, at)))

    def _hypothesis(
        self,
        target: Topology,
        start: Start,
        candidate: CandidateChange,
        sites: Mapping[int, FaultLocation],
        donor: Hypothesis | None,
    ) -> dict[Topology, Hypothesis]:
        grid, t, old = self._model.grid, start.t, start.replaces
        event_log = with_fault_placed(self._model, start, target)
        before = event_log.at(t)
        fault = next((e for e in reversed(event_log.between(t - TENTATIVE, t)) if e.inferred and e.has_fault), None)
        if (
            fault is not None
            and fault is event_log.between(-np.inf, t)[-1]
            and target.without_faults() == before.without_faults()
            and target.faulted
        ):
            old, t, event_log = fault, fault.t, event_log.revised(drop=[fault])  # The same fault, seen better.
            before = event_log.at(t)
        events, entry = events_between(grid, before, target, t), None
        if events:
            name = old.id if old is not None and old.inferred else f"inferred@{t:.5f}"
            while any(other.id == name for other in event_log.entries):
                name += "+"
            new = has_fault(candidate.events) and not (start.sites and target.open_ends)
            timing = old.timing if old is not None else self._timing
            ended = before.faulted and not target.faulted
            entry = LogEntry(name, t, events, "inferred", timing, cleared=ended, sites=sites if new else {})
            event_log = event_log.revised([entry])
        try:
            hypothesis = self._run(event_log, entry, t, candidate.prior_cost, donor)
        except InputError:
            return {}
        if self._model.network(hypothesis.topology).islands > self._model.network(self.nothing.topology).islands:
            hypothesis = replace(hypothesis, prior_cost=hypothesis.prior_cost + priors.ISLANDING)
        return {target: hypothesis}

    def _predicted(self, event_log: EventLog, since: float, *, bare: bool) -> Estimate:
        (estimate, frames), end = self._history.since(since), self._readings.t
        for t in (*(t for t in (*(frame.t for frame in frames), *self._held) if t < end), end):
            estimate = predicted(self._rotors, event_log, estimate, t, bare=bare)
        return estimate

    def _run(
        self,
        event_log: EventLog,
        entry: LogEntry | None,
        since: float,
        prior_cost: float,
        donor: Hypothesis | None = None,
    ) -> Hypothesis:
        rotors, model, t = self._rotors, self._model, self._readings.t
        estimate = self._prior
        moved = event_log is not self._event_log and donor is None
        if moved:
            estimate = self._predicted(event_log, since - self._blur - INSTANT, bare=True)
        topology = event_log.at(t)
        network = model.network(topology)
        sources = donor.sources if donor else rotors.sources(estimate, network)
        if moved and (back := set(model.base.tripped) - set(topology.tripped)):
            idle = np.flatnonzero(np.isin(model.system.names, list(back)))  # The model has them at no load.
            sources.effective[idle] = self._returning[idle]
        values = rotors.values(network, sources)
        residual = self._read(estimate) - rotors.expected(estimate, values, self._readings)
        return Hypothesis(event_log, entry, since, prior_cost, topology, sources, values, residual)
