"""Simulates hypotheses up to one frame, and scores them against it."""

from cmath import rect
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from monitor.estimation.channels import Readings
from monitor.estimation.dynamic.estimate import Estimate, squared_length
from monitor.estimation.dynamic.rotor_filter import RotorFilter
from monitor.estimation.response import response
from monitor.estimation.weighting import Whitener, covariance
from monitor.topology import priors
from monitor.topology.event_log import INSTANT, EventLog, LogEntry, has_fault
from monitor.topology.history import EstimateHistory, predicted
from monitor.topology.hypothesis import Hypothesis, Proposal, Scored
from monitor.topology.pmu_filter import PmuFilter
from monitor.topology.sensitivities import Sensitivities
from monitor.topology.starting_points import TENTATIVE, with_fault_placed
from monitor.topology.step_change import MOST_CHANNELS, telling
from swingwatch.arrays import Phasors
from swingwatch.errors import InputError
from swingwatch.grid.difference import events_between
from swingwatch.grid.network import Network
from swingwatch.grid.topology import Topology

BLURRED = 0.65
"""Of the PMUs' window. A frame so near an inferred change may be mixed with it, since its instant is not exact."""
RETURNING_ERROR = 0.25
"""pu by which a returning machine's emf may differ from the one that gives its scheduled power and no vars."""
RINGING_ERROR = 0.02
"""Of a step: how far a real M-class filter's ringing may be from the reference filter's."""


@dataclass(frozen=True, eq=False)
class Question:
    """What happened at about `t`, whose standard deviation is `timing`, for the PMUs to give `readings`?"""

    rotors: RotorFilter
    pmu: PmuFilter
    event_log: EventLog
    history: EstimateHistory
    readings: Readings
    t: float
    timing: float
    held: Sequence[float] = ()
    """The times of the frames since the step. A hypothesis is simulated through them as the filter would be."""


class Trial:
    def __init__(self, question: Question) -> None:
        self._question, self._rotors, self.model = question, question.rotors, question.rotors.model
        self.readings, self._blur = question.readings, BLURRED * question.pmu.window * bool(question.held)
        event_log, t = question.event_log, question.t
        self.prior = self._predicted(event_log, t, bare=False)
        self.usual = self.prior.usual
        self.nothing = self.run(event_log, None, t, 0.0)
        """The hypothesis that nothing has happened."""
        if len(self.readings.channels) > MOST_CHANNELS:
            self.readings = telling(self.model, self.readings, self.nothing.residual)
            self.nothing = self.run(event_log, None, t, 0.0, self.nothing)

    def metric(self, guide: Hypothesis) -> Whitener:
        """All hypotheses are judged by one covariance, or a vaguer one would be excused more."""
        network = self.model.network(guide.topology)
        seen = response(self.model, network, self.readings.channels)
        spread = covariance(seen, self._rotors.variances(self.prior, network, guide.values))
        known = self.model.network(self.nothing.topology).island >= 0
        spread += self._rotors.emf_spread(self.prior, network, seen.emf * known)
        if self._question.pmu.span:
            step = (guide.values - self.nothing.values)[self.readings.channels]
            spread += RINGING_ERROR**2 * np.outer(step, step.conj())
        return Whitener(spread)

    def score(self, hypothesis: Hypothesis, whiten: Whitener) -> Scored:
        misfit = squared_length(whiten(hypothesis.residual)) + hypothesis.penalty
        return Scored(hypothesis, misfit, hypothesis.prior_cost + priors.cost_of(misfit, self.usual))

    def read(self, guide: Hypothesis) -> Phasors:
        """The readings in the model's reference, without the ringing that `guide` implies."""
        return guide.residual + self._rotors.expected(self.prior, guide.values, self.readings)

    def sensitivities(self, topology: Topology, guide: Hypothesis, whiten: Whitener) -> Sensitivities:
        """About `topology`, with the sources and the loads' currents as `guide` has them."""
        model, emf = self.model, guide.sources.effective
        network, guided = model.network(topology), model.network(guide.topology)
        voltages = guide.values[model.channels.voltages]
        if network is not guided:
            voltages = network.driven_by(self._drawn(guided, voltages) - guided.fed(emf) + network.fed(emf))
        expected = self._rotors.expected(self.prior, model.channels.values(network, voltages, emf), self.readings)
        seen = response(model, network, self.readings.channels)
        return Sensitivities(model, seen, whiten, voltages, whiten(self.read(guide) - expected))

    def _drawn(self, network: Network, voltages: Phasors) -> Phasors:
        """From each bus, by all that the network holds as an admittance."""
        channels = self.model.channels
        drawn: Phasors = (network.shunts + self.model.system.circuit.wiring.shunts) * voltages
        np.add.at(drawn, channels.ends, channels.flowing(network.stamps, voltages))
        return drawn

    @cached_property
    def returning(self) -> Phasors:
        """The emf with which each machine would give its scheduled power into its bus as that is now."""
        model = self.model
        at = self.nothing.values[model.channels.bus[model.channels.machines]]
        power = np.array([machine.p_mw for machine in model.grid.machines]) / 100
        impedance = 1 / model.system.circuit.sources.admittance[: len(power)]
        return np.asarray(at + impedance * np.conj(power / np.where(at == 0, 1, at)))

    def realise(self, proposal: Proposal, target: Topology, donor: Hypothesis | None) -> Hypothesis | None:
        """The hypothesis that `proposal` leads to `target`, unless that network has no solution."""
        start, change = proposal.start, proposal.change
        grid, t, old = self.model.grid, start.t, start.replaces
        event_log = with_fault_placed(self.model, start, target)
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
            new = has_fault(change.events) and not (start.sites and target.open_ends)
            timing = old.timing if old is not None else self._question.timing
            ended = before.faulted and not target.faulted
            entry = LogEntry(name, t, events, "inferred", timing, cleared=ended, sites=proposal.sites if new else {})
            event_log = event_log.revised([entry])
        try:
            found = self.run(event_log, entry, t, change.prior_cost, donor)
        except InputError:
            return None
        islands, known = (self.model.network(each).islands for each in (found.topology, proposal.base))
        split = islands > max(known, self.model.network(self.nothing.topology).islands)
        # A fault that one end of its line has fed goes out when that end opens, and seldom by itself.
        holds = bool(
            entry and entry.cleared and proposal.base is start.topology and {*before.open_ends} & {*target.open_ends}
        )
        added = priors.ISLANDING * split + priors.OTHER_END_HOLDS * holds
        return replace(found, start=start, prior_cost=found.prior_cost + added)

    def rerun(self, hypothesis: Hypothesis) -> Hypothesis:
        """With sources of its own, in place of a donor's."""
        own = self.run(hypothesis.event_log, hypothesis.entry, hypothesis.since, hypothesis.prior_cost)
        return replace(own, start=hypothesis.start, penalty=hypothesis.penalty)

    def run(
        self,
        event_log: EventLog,
        entry: LogEntry | None,
        since: float,
        prior_cost: float,
        donor: Hypothesis | None = None,
    ) -> Hypothesis:
        """A `donor` lends its sources, which spares the simulation."""
        rotors, model, estimate = self._rotors, self.model, self.prior
        moved = event_log is not self._question.event_log and donor is None
        if moved:
            estimate = self._predicted(event_log, since - self._blur - INSTANT, bare=True)
        topology = event_log.at(self.readings.t)
        network = model.network(topology)
        sources = donor.sources if donor else rotors.sources(estimate, network)
        read = self._question.pmu.without_ringing(rotors, event_log, estimate, self.readings)

        def compared() -> tuple[Phasors, Phasors]:
            values = rotors.values(network, sources)
            return values, read.values * rect(1, -estimate.turn) - rotors.expected(estimate, values, read)

        back = set(self._question.event_log.at(self.readings.t).tripped) - set(topology.tripped)
        if moved and len(idle := np.flatnonzero(np.isin(model.system.names, list(back)))):
            # A machine that returns may have any output, so its emf is taken from the readings.
            sources.effective[idle] = self.returning[idle]
            scale, rows = model.scale[read.channels], response(model, network, read.channels).emf[:, idle]
            change = np.linalg.lstsq(rows / scale[:, None], compared()[1] / scale)[0]
            sources.effective[idle] += change * np.minimum(RETURNING_ERROR / (np.abs(change) + 1e-12), 1)
        values, residual = compared()
        return Hypothesis(event_log, entry, since, prior_cost, topology, sources, values, residual)

    def _predicted(self, event_log: EventLog, since: float, *, bare: bool) -> Estimate:
        (estimate, frames), end = self._question.history.since(since), self.readings.t
        for t in (*(t for t in (*(frame.t for frame in frames), *self._question.held) if t < end), end):
            estimate = predicted(self._rotors, event_log, estimate, t, bare=bare)
        return estimate
