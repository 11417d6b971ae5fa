"""What to make of a step in the readings: an event, a new reference, a failed PMU, a tap step, or too early to tell."""

from cmath import rect
from dataclasses import dataclass, field

import numpy as np

from monitor.estimation.dynamic.estimate import squared_length, surprising_misfit
from monitor.estimation.taps import tap_changers
from monitor.topology import priors
from monitor.topology.hypothesis import Scored
from monitor.topology.hypothesis_test import SURE_OF_THE_LOADS, HypothesisTest
from monitor.topology.step_change import LEAST_SAG, PLAIN_SAG, StepChange
from monitor.topology.trial import Question

SHAKY_TIMING = 0.03
"""Seconds. A step in a gap of the frames, whose time is this unsure, may be more than one event."""
POOR = 15.0
"""A hypothesis that leaves this many times the usual misfit fits poorly."""
LONGEST_HOLD = 0.25
"""Seconds for which a step that nothing fits is waited out, while it is still changing."""
LEFT_OVER, NEXT_TO_NOTHING = 0.3, 0.03
"""Shares of what the step added to the misfit. An event may leave the first, and a step of the reference the second."""
FAILED = 0.03
"""pu. A PMU is taken to have failed only if its voltage has stepped by so much. A tap moves it by less."""


@dataclass(frozen=True, eq=False)
class Decision:
    ranking: list[Scored] = field(default_factory=list)
    """If there is one, its first hypothesis is entered."""
    turn: float = 0.0
    """Radians by which the PMUs' reference has stepped."""
    failed_bus: int | None = None
    tap_step: bool = False
    """It is left to the channels' offsets until the next fit."""
    unexplained: bool = False
    """The step was large, and nothing fits it well."""
    diverged: bool = False
    """A whole fault may have come and gone unseen."""


def decide(question: Question, step: StepChange, unforeseen: float, *, infer: bool) -> Decision | None:
    """None asks for another frame. `unforeseen` is the pu by which the voltages missed before the step."""
    test, faulted = HypothesisTest(question), question.event_log.at(question.t).faulted
    usual, shaky = test.trial.usual, question.timing > SHAKY_TIMING
    ranking = test.hypotheses() if infer else []
    ranking = [one for one in ranking if faulted or step.sag > LEAST_SAG or not one.hypothesis.topology.faulted]
    nothing = test.score(test.trial.nothing)
    best = ranking[0] if ranking else nothing

    def explains(misfit: float, share: float) -> bool:
        return misfit - usual < share * (nothing.misfit - usual)

    (turning, turned, turn), (failing, bus) = _reference_step(test), _failed_pmu(test)
    if turning < min(best.cost, failing) and explains(turned, NEXT_TO_NOTHING):
        return Decision(turn=turn)
    if failing < best.cost and step.size > 3 * unforeseen and not (faulted or shaky):
        return Decision(failed_bus=bus)
    if not faulted and step.size < FAILED and _tap_step(test) < best.cost:
        return Decision(tap_step=True)

    poor = best.misfit > POOR * max(usual, priors.FEWEST_DEGREES) + 4 * len(step.readings.channels)
    unexplained = (poor or shaky) and step.size > LEAST_SAG
    entry, unnamed = best.hypothesis.entry, best.hypothesis.penalty > 0
    if shaky and poor and not explains(best.misfit, NEXT_TO_NOTHING):
        return Decision(unexplained=unexplained, diverged=True)
    if step.by_rotors and best.hypothesis is nothing.hypothesis:
        return Decision(unexplained=unexplained)
    if not faulted and step.sag > PLAIN_SAG and (poor or not explains(best.misfit, LEFT_OVER)):
        ranking = [one for one in ranking if one.hypothesis.topology.faulted] or ranking
    elif (poor or unnamed) and not step.has_settled and step.lasted < LONGEST_HOLD:
        return None
    elif faulted and entry and entry.has_fault and step.may_be_mixed(question.pmu.window):
        return None  # A frame between two of protection's steps would pass for a fault of another impedance.
    elif not (faulted or unnamed or explains(best.misfit, LEFT_OVER)):
        ranking = []
    return Decision(
        ranking if ranking and ranking[0].hypothesis is not nothing.hypothesis else [], unexplained=unexplained
    )


def _reference_step(test: HypothesisTest) -> tuple[float, float, float]:
    """The cost and the misfit of a step in the PMUs' reference, and its size."""
    trial = test.trial
    read, voltage = trial.read(trial.nothing), trial.readings.channels < trial.model.channels.voltages.stop
    expected = read - trial.nothing.residual
    turn = float(np.angle(np.vdot(expected[voltage], read[voltage])))
    misfit = squared_length(test.whiten(read * rect(1, -turn) - expected))
    return priors.REFERENCE + priors.cost_of(misfit, trial.usual), misfit, turn


def _tap_step(test: HypothesisTest) -> float:
    """The cost of the likeliest one."""
    trial = test.trial
    if not len(changers := tap_changers(trial.model)):
        return np.inf
    misfits = trial.sensitivities(trial.nothing.topology, trial.nothing, test.whiten).tap_steps(changers)
    return priors.TAP_STEP + priors.cost_of(max(misfits.min(), 0), trial.usual)


def _failed_pmu(test: HypothesisTest) -> tuple[float, int]:
    """The cost of the likeliest PMU having failed, and its bus. The others must contradict it by seeing no step."""
    trial, channels = test.trial, test.trial.model.channels
    at, residual = channels.bus[trial.readings.channels], trial.nothing.residual
    off = np.abs(residual) * (trial.readings.channels < channels.voltages.stop)
    bus = int(at[off.argmax()])
    own, white = test.whiten.matrix[:, at == bus], test.whiten(residual)
    misfit = squared_length(white - own @ np.linalg.lstsq(own, white)[0])
    alone = misfit < surprising_misfit(trial.usual) and off[at != bus].max(initial=0) < LEFT_OVER * off.max()
    plain = len(set(at.tolist())) > 2 and off.max() > FAILED and trial.prior.network_doubt < SURE_OF_THE_LOADS
    prior_cost = priors.ONE_PMU + priors.EACH_CHANNEL * own.shape[1] if plain and alone else np.inf
    return prior_cost + priors.cost_of(misfit, trial.usual), bus
