"""With the rotors unknown, one frame still shows whether a fault is on."""

from dataclasses import replace

from monitor.estimation.channels import Readings
from monitor.estimation.dynamic.estimate import Estimate
from monitor.estimation.dynamic.rotor_filter import RotorFilter
from monitor.topology.event_log import INSTANT, EventLog
from monitor.topology.history import EstimateHistory
from monitor.topology.hypothesis_test import HypothesisTest
from monitor.topology.pmu_filter import PmuFilter
from monitor.topology.retest import with_confidence
from monitor.topology.trial import Question

# The event log is changed only for a hypothesis that leaves this share of the misfit.
CONVINCING = 1 / 3


def with_faults_as_seen(
    rotors: RotorFilter, pmu: PmuFilter, event_log: EventLog, rest: Estimate, readings: Readings
) -> EventLog:
    """A wide swing sags the voltages too, so a fault has to fit better than rotors that are free to be anywhere."""
    t = readings.t - 2 * INSTANT
    believed = event_log.at(t)

    def hypothesis_test(estimate: Estimate) -> HypothesisTest:
        vague = replace(rest, t=t - 2 * INSTANT, state=estimate.state, network_doubt=10)
        history = EstimateHistory(rotors.loosen(vague, angle=0.3, speed=0))
        return HypothesisTest(Question(rotors, pmu, event_log, history, readings, t, 0))

    resting = hypothesis_test(rest)
    swung = hypothesis_test(rotors.acquire(rest, rotors.model.network(believed.without_faults()), readings))
    faults = [one for one in resting.hypotheses(several=False) if one.hypothesis.topology.faulted]
    if believed.faulted:
        cleared = [one for one in swung.hypotheses(several=False) if not one.hypothesis.topology.faulted]
        ranking = sorted(faults + cleared, key=lambda one: one.cost)
        return with_confidence(ranking).event_log if ranking else event_log
    allowed = min(CONVINCING * resting.score(resting.trial.nothing).misfit, swung.score(swung.trial.nothing).misfit)
    return with_confidence(faults).event_log if faults and faults[0].misfit < allowed else event_log
