"""The work done on one estimate of the rotors. It touches nothing shared, so any of it can be a job."""

from dataclasses import dataclass, replace
from functools import lru_cache, partial
from typing import Literal

import numpy as np

from monitor.estimation.dynamic.rotors import Rotors
from swingwatch.dynamics.protection import Timers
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
    timers: Timers | None = None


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
    urgent: bool
    """Its look-ahead gave a new Type IV, so the forecast is wanted at once."""


@dataclass(frozen=True, slots=True)
class Finished:
    """A look-ahead that has run to its end, and the forecasts that are wanted of it."""

    look: LookAhead
    forecasts: tuple[Literal["event", "latest"], ...]


def look(
    epoch: int,
    trigger: str | None,
    rotors: Rotors,
    t_op: float,
    *,
    margin: float | None,
    fresh_fault: bool,
    timers: Timers | None = None,
) -> LookAhead:
    """`margin` is None when firmness does not matter. A fault that has just struck a calm grid can still be cured.

    Where an alarm waits for it, it ends once the outcome is certain.
    """
    system, brief = rotors.system, trigger in (None, "event")
    ahead = partial(look_ahead, system, horizon=t_op, timers=timers)
    loss_ahead = outlook = ahead(rotors.network, rotors.state, step=t_op / SAMPLES, brief=brief)
    after = rotors.network
    if outlook.loss_after is None or fresh_fault:
        return LookAhead(epoch, trigger, rotors, outlook, None, False, timers)
    if rotors.topology.faulted:
        after = rotors.model.network(cleared(rotors.model.grid, rotors.topology))
        loss_ahead = ahead(after, rotors.state, step=t_op)
        if loss_ahead.loss_after is None:
            return LookAhead(epoch, trigger, rotors, outlook, None, False, timers)
    firm = margin is None or ahead(after, rotors.scaled(1 - margin), step=t_op).loss_after is not None
    return LookAhead(epoch, trigger, rotors, outlook, loss_ahead, firm, timers)


def to_the_end(seen: LookAhead, t_op: float, forecasts: tuple[Literal["event", "latest"], ...]) -> Finished:
    rotors = seen.rotors
    outlook = look_ahead(rotors.system, rotors.network, rotors.state, t_op, t_op / SAMPLES, timers=seen.timers)
    return Finished(replace(seen, outlook=outlook), forecasts)


def clearing(
    epoch: int,
    rotors: Rotors,
    t_op: float,
    *,
    branches: bool,
    awaited: Outlook | None = None,
    timers: Timers | None = None,
) -> ClearingDeadlines:
    """An alarm that has `awaited` it gives its own outlook, and gets a hurried search of the branches."""
    start = rotors.system, rotors.network, rotors.state, t_op, awaited
    left = time_to_clear(*start, timers=timers)
    worst = worst_branch(*start, hurried=awaited is not None, timers=timers) if branches and left else None
    branch, branch_left = worst or (None, None)
    deadline, branch_deadline = (None if seconds is None else rotors.t + seconds for seconds in (left, branch_left))
    return ClearingDeadlines(epoch, rotors.t, deadline, branch, branch_deadline)


@lru_cache(2)
def _spectrum(rotors: Rotors, threshold: float | None) -> Spectrum:
    """With a `threshold`, only the modes that decide the type against it."""
    if threshold is None:
        return spectrum(rotors.system, rotors.network, rotors.state, complete=True)
    return spectrum(rotors.system, rotors.network, rotors.state, threshold=threshold)


def prepare_analysis(rotors: Rotors, criteria: Criteria, *, explain: bool, period: bool) -> None:
    _spectrum(rotors, None if explain else criteria.small_amplitude)
    if period:
        swing_period(rotors)


def analyse(
    seen: LookAhead, criteria: Criteria, *, clear: bool, period: bool, explain: bool, urgent: bool = False
) -> Analysis:
    rotors = seen.rotors
    modes = _spectrum(rotors, None if explain else criteria.small_amplitude)
    return Analysis(
        seen,
        modes,
        clearing(seen.epoch, rotors, criteria.t_op, branches=False, timers=seen.timers) if clear else None,
        swing_period(rotors) if period else None,
        short_explanation(rotors.system, rotors.network, rotors.state, modes, criteria) if explain else None,
        urgent,
    )


@lru_cache(2)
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
