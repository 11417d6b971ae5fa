"""The work done on one estimate of the rotors. It touches nothing shared, so any of it can be a job."""

from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Literal

import numpy as np

from monitor.estimation.dynamic.rotors import Rotors
from swingwatch.grid.sources import MACHINE
from swingwatch.messages.verdicts import ShortExplanation
from swingwatch.stability.clearing import cleared, time_to_clear, worst_branch
from swingwatch.stability.criteria import Criteria
from swingwatch.stability.outlook import Outlook, look_ahead
from swingwatch.stability.spectrum import Spectrum, spectrum
from swingwatch.study.explanation import short_explanation

SAMPLES = 200
SHORTEST_PERIOD, LONGEST_PERIOD = 0.5, 10.0


@dataclass(frozen=True, slots=True)
class LookAhead:
    epoch: int
    trigger: str | None
    """Of the assessment that is to follow, if one is."""
    rotors: Rotors
    outlook: Outlook
    """If nothing else happens."""
    loss_ahead: Outlook | None
    """The loss of synchronism that comes even if any fault is cleared now."""
    firm: bool
    """It comes even if the swing is smaller than it seems by the whole margin."""


@dataclass(frozen=True, slots=True)
class ClearingDeadlines:
    """The last instants for clearing a fault: with no branch opened but a faulted line, and with the worst one."""

    epoch: int
    t: float
    deadline: float | None
    branch: str | None = None
    branch_deadline: float | None = None


@dataclass(frozen=True, slots=True)
class Analysis:
    look: LookAhead
    spectrum: Spectrum
    clearing: ClearingDeadlines | None
    period: float | None
    explanation: ShortExplanation | None


@dataclass(frozen=True, slots=True)
class EventSpectrum:
    """On a large grid it is found beside the event's look-ahead, and not after it."""

    epoch: int
    spectrum: Spectrum


@dataclass(frozen=True, slots=True)
class Finished:
    """A look-ahead that had stopped early, and the forecasts that waited for the rest of it."""

    look: LookAhead
    forecasts: tuple[Literal["event", "latest"], ...]


def look(
    epoch: int, trigger: str | None, rotors: Rotors, t_op: float, *, margin: float | None, fresh_fault: bool
) -> LookAhead:
    """`margin` is None when firmness does not matter. A fault that has just struck a calm grid can still be cured.

    It ends once the outcome is certain if no forecast is wanted of it, or if a large grid's frames are waiting.
    """
    system, brief = rotors.system, trigger is None or (trigger == "event" and rotors.model.large)
    loss_ahead = outlook = look_ahead(system, rotors.network, rotors.state, t_op, t_op / SAMPLES, brief=brief)
    after = rotors.network
    if outlook.loss_after is None or fresh_fault:
        return LookAhead(epoch, trigger, rotors, outlook, None, False)
    if rotors.topology.faulted:
        after = rotors.model.network(cleared(rotors.model.grid, rotors.topology))
        loss_ahead = look_ahead(system, after, rotors.state, t_op, t_op)
        if loss_ahead.loss_after is None:
            return LookAhead(epoch, trigger, rotors, outlook, None, False)
    firm = margin is None or look_ahead(system, after, rotors.scaled(1 - margin), t_op, t_op).loss_after is not None
    return LookAhead(epoch, trigger, rotors, outlook, loss_ahead, firm)


def to_the_end(seen: LookAhead, t_op: float, forecasts: tuple[Literal["event", "latest"], ...]) -> Finished:
    rotors = seen.rotors
    outlook = look_ahead(rotors.system, rotors.network, rotors.state, t_op, t_op / SAMPLES)
    return Finished(replace(seen, outlook=outlook), forecasts)


def clearing(
    epoch: int, rotors: Rotors, t_op: float, *, branches: bool, awaited: Outlook | None = None
) -> ClearingDeadlines:
    """An alarm that has `awaited` it gives its own outlook, and gets a hurried search of the branches."""
    start = rotors.system, rotors.network, rotors.state, t_op, awaited
    left = time_to_clear(*start)
    worst = worst_branch(*start, hurried=awaited is not None) if branches and left else None
    branch, branch_left = worst or (None, None)
    deadline, branch_deadline = (None if seconds is None else rotors.t + seconds for seconds in (left, branch_left))
    return ClearingDeadlines(epoch, rotors.t, deadline, branch, branch_deadline)


@lru_cache(2)
def _whole_spectrum(rotors: Rotors) -> Spectrum:
    return spectrum(rotors.system, rotors.network, rotors.state, complete=True)


def prepare_analysis(rotors: Rotors) -> None:
    """Its spectrum needs no look-ahead, so a free core can find it meanwhile."""
    _whole_spectrum(rotors)


def analyse(seen: LookAhead, criteria: Criteria, *, clear: bool, period: bool, explain: bool) -> Analysis:
    rotors = seen.rotors
    if explain or not rotors.model.large:
        modes = _whole_spectrum(rotors)
    else:
        modes = spectrum(rotors.system, rotors.network, rotors.state, threshold=criteria.small_amplitude)
    return Analysis(
        seen,
        modes,
        clearing(seen.epoch, rotors, criteria.t_op, branches=False) if clear else None,
        swing_period(rotors) if period else None,
        short_explanation(rotors.system, rotors.network, rotors.state, modes, criteria) if explain else None,
    )


def event_spectrum(epoch: int, rotors: Rotors, criteria: Criteria) -> EventSpectrum:
    return EventSpectrum(
        epoch, spectrum(rotors.system, rotors.network, rotors.state, threshold=criteria.small_amplitude)
    )


def swing_period(rotors: Rotors) -> float:
    """Of the slowest electromechanical mode about the rest angles, in seconds."""
    system, network, state = rotors.system.classical(rotors.network, rotors.system.rest)
    emf, machines = system.emf(state), network.role == MACHINE
    stiffness = (emf.conj()[:, None] * network.admittance * emf).imag
    stiffness = np.diag(stiffness.sum(axis=1)) - stiffness
    root = np.sqrt(system.inertia[machines])
    symmetric = (stiffness + stiffness.T)[np.ix_(machines, machines)] / np.outer(root, 2 * root)
    squares = np.linalg.eigvalsh(symmetric)
    squares = squares[squares > (2 * np.pi / LONGEST_PERIOD) ** 2]
    return max(float(2 * np.pi / np.sqrt(squares[0])), SHORTEST_PERIOD) if len(squares) else LONGEST_PERIOD
