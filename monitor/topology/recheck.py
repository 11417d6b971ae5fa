"""Tests of the event log that no step has prompted: of a fault that lasts, and of a network that keeps disagreeing."""

from dataclasses import dataclass, field, replace
from math import inf

import numpy as np

from monitor.estimation.dynamic.estimate import EMF
from monitor.topology import priors
from monitor.topology.event_log import INSTANT
from monitor.topology.history import REACH, EstimateHistory
from monitor.topology.hypothesis import Hypothesis, Scored
from monitor.topology.hypothesis_test import HypothesisTest
from monitor.topology.retest import RIVALS
from monitor.topology.trial import Question

BIASED_ANGLE = 0.01
"""Radians by which a wrong network may have biased the rotors' angles."""
BIASED_EMF = 0.08
"""A fault that outlasts all protection is doubted once the filter has had to change an emf by this share."""


@dataclass(frozen=True, eq=False)
class FaultCheck:
    rivals: list[Hypothesis] = field(default_factory=list)
    """To be tested against the frames since the fault. The first is that it lasts."""
    cleared: list[Scored] = field(default_factory=list)
    """If there are any, the first is entered."""
    diverged: bool = False


def recheck_fault(question: Question, leader: Hypothesis | None) -> FaultCheck:
    """Faults do not last, so one that seems to grows less probable. `leader` is the hypothesis that entered it."""
    t, history = question.readings.t, question.history
    last = next(reversed(question.event_log.between(-inf, t)), None)
    recent = last is not None and last.inferred and history.since(last.t)[0].t < last.t
    test = HypothesisTest(question, rechecking=recent)
    ranking = test.hypotheses()
    cleared = [one for one in ranking if not one.hypothesis.topology.faulted]
    lasting = min(priors.LASTING * (t - last.t if last else inf), priors.NEVER_CLEARED)
    if recent and cleared:
        leader = leader or test.trial.nothing
        rivals = (one.hypothesis for one in cleared[:RIVALS])
        return FaultCheck(rivals=[replace(leader, prior_cost=leader.prior_cost + lasting), *rivals])
    if cleared and cleared[0].cost < ranking[0].cost + lasting / 2 + INSTANT:
        return FaultCheck(cleared=ranking[ranking.index(cleared[0]) :])
    overdue = last is not None and last.inferred and t - last.t > REACH
    return FaultCheck(diverged=overdue and bool(np.abs(history.estimate.errors[EMF]).max() > BIASED_EMF))


def reconcile(question: Question) -> list[Scored]:
    """The filter's doubts excuse a wrong network, so this tests the frame without them.

    Returns the ranking if its first hypothesis is to be entered.
    """
    estimate = question.rotors.loosen(question.history.estimate, BIASED_ANGLE, 0)
    usual = min(estimate.usual, 2 * len(question.readings.channels))
    strict = replace(estimate, t=question.t - 2 * INSTANT, network_doubt=1, usual=usual)
    test = HypothesisTest(replace(question, history=EstimateHistory(strict)))
    ranking, nothing = test.steady_hypotheses(), test.trial.nothing
    recovered = ranking[0].hypothesis.topology == nothing.topology.without_injections()
    return ranking if ranking[0].cost < test.score(nothing).cost - (0 if recovered else priors.RECONCILING) else []
