"""Finds the most probable explanations of one frame.

Candidates are shortlisted by their sensitivities, and the best few are simulated. Single events come first. While the
residual is more than noise, groups are tried, then the best hypothesis gains one change at a time (matching pursuit).
What is left after that becomes unnamed injections.
"""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import cached_property
from itertools import chain, islice

import numpy as np

from monitor.estimation.dynamic.estimate import surprising_misfit
from monitor.estimation.metering import NO_CURRENT, metered_currents, openings
from monitor.topology import priors
from monitor.topology.candidates import CandidateChange, CandidateSearch
from monitor.topology.event_log import INSTANT, LogEntry, has_fault, outline
from monitor.topology.groups import GroupSearch
from monitor.topology.hypothesis import Hypothesis, Proposal, Scored
from monitor.topology.sensitivities import Sensitivities
from monitor.topology.starting_points import Start, starting_points
from monitor.topology.trial import Question, Trial
from monitor.topology.unnamed import fit_unnamed, is_material
from swingwatch.arrays import Flags
from swingwatch.errors import InputError
from swingwatch.grid.difference import events_between
from swingwatch.grid.events import UnnamedInjections
from swingwatch.grid.topology import Topology
from swingwatch.stability.clearing import cleared

HOPELESS = 60.0
"""Cost above the best, for each simulation that a round allows, at which a candidate is not simulated."""
ROUND_WORK = 0.24
"""Nominal seconds, by the budget, that decide how many hypotheses the second round simulates."""
CLOSE = 30.0
"""Hypotheses whose costs differ by less are rivals."""
SURE_OF_THE_LOADS = 5.0
"""With more doubt of the network, a step of a load, a shunt or one PMU cannot be told from the network's errors."""
MOST_ADDED = 5
"""Steps of the pursuit, each of which adds one change or one group."""
NAMED = 0.1
"""The share of a step's misfit that named events may leave, with no unnamed injections added to them."""
REFITS = 2
"""Further Gauss–Newton steps for unnamed injections, which the loads' laws make nonlinear."""
VANISHED = 0.03
"""A current under this share of what was expected has gone. The PMU's filter may have left that much of it."""


class HypothesisTest:
    """When `rechecking` there has been no step, and the question is whether the last inferred change was right."""

    def __init__(self, question: Question, *, rechecking: bool = False) -> None:
        self.trial = trial = Trial(question)
        self._question, self._model, self._nothing = question, trial.model, trial.nothing
        event_log, agreed = question.event_log, question.history.agreed
        self._starts = starting_points(self._model, event_log, question.t, agreed, rechecking=rechecking)
        self._sparing = not self._model.budget.affords(1)
        self._guide = self._first_guide = self._expected() if self._sparing and not rechecking else self._nothing
        self.whiten = trial.metric(self._guide)
        self._tried = {self._nothing.topology: self._nothing}
        self._simulated = [] if self._guide is self._nothing else [self._guide]

    def score(self, hypothesis: Hypothesis) -> Scored:
        return self.trial.score(hypothesis, self.whiten)

    def hypotheses(self, *, several: bool = True) -> list[Scored]:
        """The most probable first. One of them is that nothing happened. Without `several`, each is one event."""
        self._single_events()
        # A fault that fits well is soon over, and what else it has brought is sought at its clearing.
        hurried = self._sparing and self._ranked()[0].hypothesis.topology.faulted and self._has_a_name()
        if several and not hurried and (self._is_odd_clearing() or not self._is_noise()):
            self._pursue()
        if several and not (self._is_noise() or self._has_a_name()):
            self._add_unnamed()
        return self._distinct()

    def steady_hypotheses(self) -> list[Scored]:
        """The same where there has been no step. Only what a meter shows can then be given a name."""
        starts = [start for start in self._starts if not start.replaces]
        unchanged = (Proposal(start, start.topology, CandidateChange(0, 0, ())) for start in starts)
        self._simulate((), 0, [*unchanged, *filter(None, map(self._metered, starts))])
        if not self._is_noise():
            self._add_unnamed()
        return self._distinct()

    def _distinct(self) -> list[Scored]:
        distinct: dict[object, Scored] = {}
        for one in self._ranked():
            distinct.setdefault(one.hypothesis is self._nothing or outline(one.hypothesis.topology), one)
        return self._fairly(list(distinct.values()))

    def _ranked(self) -> list[Scored]:
        return sorted(map(self.score, self._tried.values()), key=lambda one: one.cost)

    def _is_noise(self) -> bool:
        best = self._ranked()[0]
        return best.misfit < surprising_misfit(self.trial.usual) and not self._vanished(best.hypothesis).any()

    def _is_odd_clearing(self) -> bool:
        """The fault ends, and not by the opening of its own line. A group that holds that line may fit as well."""
        best = self._ranked()[0].hypothesis
        return (
            self._nothing.topology.faulted and not best.topology.faulted and best.prior_cost >= priors.OTHER_END_HOLDS
        )

    def _has_a_name(self) -> bool:
        """Named events explain nearly all of a step. A fault's clearing always would, whatever comes with it."""
        left, whole = self._ranked()[0].misfit, self.score(self._nothing).misfit
        return not self._nothing.topology.faulted and left - self.trial.usual < NAMED * whole

    def _expected(self) -> Hypothesis:
        """A line's fault ends as protection opens the line. To start from there saves a round."""
        event_log, grid, t = self._question.event_log, self._model.grid, self._question.t
        if not (now := event_log.at(t)).line_faults:
            return self._nothing
        entry = LogEntry(
            "expected", t, events_between(grid, now, cleared(grid, now), t), "inferred", self._question.timing
        )
        try:
            return self.trial.run(event_log.revised([entry]), entry, t, 0.0)
        except InputError:
            return self._nothing

    def _single_events(self) -> None:
        """An event moves the fluxes and the loads, and decides how far the model can be trusted. So each round takes
        those from the best hypothesis so far."""
        for count in (2, self._model.budget.count(ROUND_WORK, 3, 5), 3):
            proposals = sorted(chain.from_iterable(map(self._singles_from, self._starts)), key=_cost)
            # Where the readings disagree among themselves, a fault may fit no better than anything else.
            faults = (proposal for proposal in proposals if has_fault(proposal.change.events))
            self._simulate(proposals, count, islice(faults, self._guide is self._first_guide))
            if self._follow_the_best() and (self._sparing or not self._guide.topology.faulted):
                break

    def _pursue(self) -> None:
        groups = (self._groups(start, None, self._seen(start.topology)) for start in self._starts)
        metered = self._simulate(chain.from_iterable(groups), 3, filter(None, map(self._metered, self._starts)))
        self._follow_the_best()
        extended: list[Hypothesis] = []
        for _ in range(MOST_ADDED):
            leaders = [one for one in dict.fromkeys([self._guide, *metered]) if one not in extended and one.start]
            if self._is_noise() or not leaders:
                return
            extended += leaders
            for leader in leaders:
                self._simulate(self._additions(leader), 2)
            self._follow_the_best()

    def _add_unnamed(self) -> None:
        """To each of the best hypotheses, since one that names too much may have won only by imitating them."""
        named = [one.hypothesis for one in self._ranked() if not one.hypothesis.topology.faulted]
        simplest = sorted(named, key=lambda hypothesis: hypothesis.prior_cost)
        fitted = [self._with_unnamed(base, base) for base in dict.fromkeys([*named[:2], *simplest[:2]])]
        for _ in range(REFITS):
            best = sorted(filter(None, fitted), key=lambda pair: self.score(pair[1]).cost)[:2]
            if not best or self.score(best[0][1]).misfit < surprising_misfit(self.trial.usual) + best[0][1].penalty:
                break
            fitted = [self._with_unnamed(*pair) for pair in best]

    def _with_unnamed(self, base: Hypothesis, about: Hypothesis) -> tuple[Hypothesis, Hypothesis] | None:
        """A name that still needs unnamed injections beside it may only be imitating them, so it costs double."""
        start, seen = base.start or self._starts[0], self.trial.sensitivities(about.topology, about, self.whiten)
        fit = fit_unnamed(self._model, seen, base.topology.injections)
        events = (UnnamedInjections(t=start.t, injections=fit.injections),)
        proposal = Proposal(start, base.topology, CandidateChange(0, 2 * base.prior_cost + priors.UNNAMED, events))
        target = base.topology.after(self._model.grid, events)
        if target in self._tried or not is_material(self._model, base.topology.injections, fit.injections):
            return None
        if not (found := self.trial.realise(proposal, target, None)):
            return None
        self._tried[target] = found = replace(found, penalty=fit.penalty)
        return base, found

    def _simulate(self, proposals: Iterable[Proposal], count: int, also: Iterable[Proposal] = ()) -> list[Hypothesis]:
        """The best `count` of the `proposals`. Returns what became of those that are `also` wanted."""
        grid, ranked = self._model.grid, sorted(proposals, key=_cost)
        wanted: dict[Topology, Proposal] = {}
        for proposal in ranked:
            if len(wanted) == count or _cost(proposal) > _cost(ranked[0]) + HOPELESS * count:
                break
            wanted.setdefault(proposal.base.after(grid, proposal.change.events), proposal)
        extra = {proposal.base.after(grid, proposal.change.events): proposal for proposal in also}
        for place, (target, proposal) in enumerate((wanted | extra | wanted).items()):
            known = self._tried.get(target)
            rough = known is None or known.sources is self._nothing.sources
            cheaper = known is not None and proposal.change.prior_cost < known.prior_cost - priors.ISLANDING
            if (rough or cheaper or target.faulted) and target != self._nothing.topology:
                donor = self._donor(target, leading=not place)
                if found := self.trial.realise(proposal, target, donor):
                    self._tried[target] = found
                    self._simulated += [] if donor else [found]
        return [self._tried[target] for target in extra if target in self._tried]

    def _follow_the_best(self) -> bool:
        """Returns whether it is of the same kind as the last guide."""
        best = next((one.hypothesis for one in self._ranked() if one.hypothesis is not self._nothing), self._guide)
        if best.sources is self._nothing.sources and best is not self._nothing:  # A guide needs its own.
            self._simulated.append(own := self.trial.rerun(best))
            self._tried |= {target: own for target, hypothesis in self._tried.items() if hypothesis is best}
            best = own
        settled, self._guide = outline(best.topology) == outline(self._guide.topology), best
        if not settled:
            self.whiten = self.trial.metric(best)
        return settled

    def _donor(self, target: Topology, *, leading: bool) -> Hypothesis | None:
        """The hypothesis whose sources stand in for those of `target`, where the budget allows few simulations.

        The first round takes the sources as if nothing had happened. Its best hypothesis is simulated, and its rivals,
        which would move the sources much alike, borrow them.
        """
        donors = [hypothesis for hypothesis in self._simulated if hypothesis.topology.faulted == target.faulted]
        if self._guide is self._nothing or not (leading or donors):
            donors = [self._nothing]
        donor = donors[-1] if donors and self._sparing else None
        return donor if donor and set(donor.topology.tripped) <= set(target.tripped) else None

    def _fairly(self, ranking: list[Scored]) -> list[Scored]:
        """The covariance suits the hypothesis that it was made for. So a close rival of another kind gets its own."""
        best, *others = ranking
        for place, rival in enumerate(others[:2], 1):
            apart = rival.hypothesis.topology.faulted != best.hypothesis.topology.faulted
            if apart and rival.cost < best.cost + CLOSE and rival.hypothesis not in (self._nothing, self._guide):
                whiten = self.trial.metric(rival.hypothesis)
                own = self.trial.score(rival.hypothesis, whiten)
                own = replace(own, cost=own.cost + max(whiten.volume - self.whiten.volume, 0))
                ranking[place] = min(rival, own, key=lambda one: one.cost)
        return sorted(ranking, key=lambda one: one.cost)

    def _seen(self, topology: Topology) -> Sensitivities:
        return self.trial.sensitivities(topology, self._guide, self.whiten)

    def _singles_from(self, start: Start) -> Iterator[Proposal]:
        trial, topology = self.trial, start.topology
        search = self._search(start, self._seen(topology), self._guide)
        kinds = [search.switchings(), search.machines(trial.returning), search.inverters()]
        if not topology.faulted:
            clearing = start.event_log.at(self._question.t).faulted
            kinds += [iter([search.nothing(clearing * priors.SELF_CLEARING)]), search.faults()]
            if clearing:
                kinds.append(search.half_cleared())
            elif self._knows_the_loads:
                kinds.append(search.loads_and_shunts())
        for change in list(chain(*kinds)):
            yield Proposal(start, topology, change.after(start.prior_cost), search.found)

    def _additions(self, leader: Hypothesis) -> Iterator[Proposal]:
        assert leader.start is not None
        seen = self.trial.sensitivities(leader.topology, leader, self.whiten)
        search = self._search(replace(leader.start, sites={}), seen, leader)
        # In a fault the units' currents are too uncertain to tell a trip. It is found when the fault is cleared.
        units = () if leader.topology.faulted else chain(search.machines(None), search.inverters())
        for change in chain(search.switchings(closing=False), units):
            yield Proposal(leader.start, leader.topology, change.after(leader.prior_cost))
        yield from self._groups(leader.start, leader, seen)

    def _groups(self, start: Start, leader: Hypothesis | None, seen: Sensitivities) -> Iterator[Proposal]:
        base, sources = seen.network.topology, (leader or self._guide).sources
        search = GroupSearch(self._model, seen, self.trial.usual, start.t, start.sites)
        kinds = [search.branches_of_a_bus(), search.units_of_a_station(sources), search.plants(sources)]
        if leader is None and not (base.faulted or start.sites) and self._guide.topology.faulted:
            kinds.append(search.double_faults())
        if not base.faulted:
            for change in chain(*kinds):
                yield Proposal(start, base, change.after((leader or start).prior_cost))

    def _metered(self, start: Start) -> Proposal | None:
        """What is measured is taken as fact: the branches whose current has gone are open."""
        gone = np.flatnonzero(self._vanished(self._nothing))
        events = openings(self._model, start.topology, gone, self.trial.readings.channels, start.t)
        if start.topology.faulted or not events:
            return None
        return Proposal(
            start, start.topology, CandidateChange(0, start.prior_cost + priors.METERED * len(events), events)
        )

    def _vanished(self, hypothesis: Hypothesis) -> Flags:
        """By branch: whether an end carries nothing, where `hypothesis` has it carry current."""
        model, channels = self._model, self.trial.readings.channels
        read = metered_currents(model, channels, self.trial.read(self._guide))
        expected, before = (
            np.abs(one.values[model.channels.flows]).reshape(-1, 2) for one in (hypothesis, self._nothing)
        )
        floor = NO_CURRENT + VANISHED * np.maximum(expected, before)
        live = model.network(hypothesis.topology).stamps.any(axis=(1, 2))
        return np.asarray(((read < floor) & (expected > 5 * floor)).any(axis=1) & live)

    def _search(self, start: Start, seen: Sensitivities, guide: Hypothesis) -> CandidateSearch:
        return CandidateSearch(
            self._model, seen, guide.sources, self.trial.usual, start.t, start.sites, self._reclosable
        )

    @property
    def _knows_the_loads(self) -> bool:
        sure = self.trial.prior.network_doubt < SURE_OF_THE_LOADS and not self._nothing.topology.injections
        return sure and bool(self._question.rotors.calibration.done.any())

    @cached_property
    def _reclosable(self) -> Flags:
        event_log, t, model = self._question.event_log, self._question.t, self._model
        recent, wiring = event_log.between(t - priors.RECLOSING_WITHIN, t), model.system.circuit.wiring
        was = model.network(event_log.at(recent[0].t - 2 * INSTANT)).conducting if recent else False
        half_open = np.zeros(len(wiring.ends), bool)
        half_open[[wiring.positions[name] for name, _ in self._nothing.topology.open_ends]] = True
        return np.asarray((was | half_open) & ~model.network(self._nothing.topology).conducting)


def _cost(proposal: Proposal) -> float:
    return proposal.change.cost
