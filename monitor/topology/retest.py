"""A second test of an inferred change: the filter goes over the frames since then under each hypothesis of it."""

from dataclasses import dataclass, replace

import numpy as np

from monitor.estimation.channels import Readings
from monitor.estimation.dynamic.estimate import Estimate
from monitor.estimation.dynamic.rotor_filter import RotorFilter
from monitor.topology import priors
from monitor.topology.history import predicted
from monitor.topology.hypothesis import Hypothesis, Scored
from monitor.topology.pmu_filter import PmuFilter
from swingwatch.messages.verdicts import Candidate

# The model's errors last, so many frames tell no more than this many independent ones would.
INDEPENDENT_FRAMES = 2
# The leader gives way only to a rival that costs this much less.
CLEARLY = 4.0
# How many rivals are tested.
RIVALS = 3


@dataclass(frozen=True, eq=False)
class Retest:
    leader: Hypothesis
    """As it was when the review began."""
    ranking: list[Scored]


def retest(
    rotors: RotorFilter, rivals: list[Hypothesis], start: Estimate, frames: list[Readings], pmu: PmuFilter
) -> Retest:
    """The first of the `rivals` leads."""
    clean = [frame for frame in frames if not any(pmu.mixes(rival.event_log, frame.t) for rival in rivals)]
    ranking = []
    for rival in rivals:
        estimate, misfits = start, []
        for frame in clean:
            prior = predicted(rotors, rival.event_log, estimate, frame.t)
            read = pmu.without_ringing(rotors, rival.event_log, prior, frame)
            innovation = rotors.compare(prior, rotors.model.network(rival.event_log.at(frame.t)), read)
            # With its doubts raised, a wrong hypothesis would be excused.
            estimate = replace(
                innovation.correct(False),
                doubt=start.doubt,
                network_doubt=start.network_doubt,
                missed=min(prior.missed, start.missed),
            )
            misfits += [innovation.misfit] if frame.t > rival.since else []
        misfit = float(np.mean(misfits)) if misfits else 0.0
        cost = (min(len(misfits), INDEPENDENT_FRAMES) - 1) * priors.cost_of(misfit, start.usual)
        cost += priors.cost_of(misfit + rival.penalty, start.usual)
        ranking.append(Scored(rival, misfit, cost + rival.prior_cost - CLEARLY * (rival is rivals[0])))
    return Retest(rivals[0], sorted(ranking, key=lambda scored: scored.cost))


def with_confidence(ranking: list[Scored]) -> Hypothesis:
    """The first, whose entry then says how sure it is and names the runners-up."""
    costs = np.array([scored.cost for scored in ranking])
    weights = np.exp((costs.min() - costs) / 2)
    best, shares = ranking[0].hypothesis, (weights / weights.sum()).round(3).tolist()
    if best.entry is None:
        return best
    others = [
        Candidate(events=entry.events, confidence=share)
        for scored, share in zip(ranking[1:], shares[1:], strict=True)
        if (entry := scored.hypothesis.entry) is not None
    ]
    entry = replace(best.entry, confidence=shares[0], runners_up=tuple(others[:3]))
    return replace(best, entry=entry, event_log=best.event_log.revised([entry], [best.entry]))
