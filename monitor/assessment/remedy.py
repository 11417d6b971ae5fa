"""The tripping that would save the rest from a loss that is believed. It is sought after the alarm has gone out."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from monitor.assessment.look_ahead import LookAhead
from monitor.assessment.loss import Loss
from monitor.estimation.dynamic.rotors import Rotors
from monitor.signals import Job
from swingwatch.dates import moment
from swingwatch.grid.names import Names
from swingwatch.messages.remedy import Remedy
from swingwatch.stability.tripping import LEAD, Runaway, Tripping, find_tripping, if_nothing_else_happens
from swingwatch.study import advice

CLASSICAL_TRIALS, DETAILED_TRIALS = 64, 14
"""Sets that are tried for a cheaper one. There are none where even one look-ahead is over the budget."""
ALLOWANCE = 0.05
"""Of the swing. The cheapest set only just works, and the machines that stay are less well known than it needs."""
SAFE_SWING = np.radians(120)
"""A trip that leaves the rest swinging further is too near the edge to count on, unless there is no other."""
MOST_SEARCHES = 3
"""In one epoch: a remedy whose time has passed may give way to a larger one."""


@dataclass(frozen=True, slots=True)
class RemedySearch:
    epoch: int
    t: float
    found: Tripping | None


def search(epoch: int, rotors: Rotors, t_op: float) -> RemedySearch:
    """It must work even if the swing is larger than it seems by the estimate's whole margin, and a little more."""
    system, network, t = rotors.system, rotors.network, rotors.t
    trials = (DETAILED_TRIALS if len(system.rest.inner) else CLASSICAL_TRIALS) * rotors.model.budget.affords(1)
    for state in (rotors.scaled(1 + rotors.margin() + ALLOWANCE), rotors.state):
        run = system.solve(network, state, np.array([t_op]), stop_at_loss=True)
        if run.loss_after:
            runaway = Runaway(system, network, t, t + run.loss_after, run.final.angle)
            outcomes = (if_nothing_else_happens(system, network, state, t, widest) for widest in (SAFE_SWING, np.inf))
            found = (find_tripping(runaway, outcome, t_op, trials) for outcome in outcomes)
            return RemedySearch(epoch, t, next(filter(None, found), None))
    return RemedySearch(epoch, t, None)


class Remedies:
    """While a fault is on there is none, since all depends on when and how it is cleared."""

    def __init__(self, names: Names, t_op: float, run: str) -> None:
        self._names, self._t_op, self._run = names, t_op, run
        self._epoch, self._searches = -1, 0
        self._wanted = self._searching = False
        self._by: float | None = None

    def consider(self, look: LookAhead, loss: Loss | None) -> Iterator[Job | Remedy]:
        t, self._wanted = look.rotors.t, loss is not None and not look.rotors.topology.faulted
        if look.epoch != self._epoch:
            self._epoch, self._searches, self._searching = look.epoch, 0, False
        if not self._wanted:
            if self._by is not None and t < self._by:
                yield Remedy(t=t, run=self._run, state="withdrawn", message="The advice to trip is withdrawn")
            self._searches, self._by = 0, None
        elif (
            loss
            and loss.evidence != "observed"
            and look.loss_ahead
            and look.loss_ahead.loss_after
            and not self._searching
        ):
            overdue = self._by is not None and t > self._by and look.loss_ahead.loss_after > LEAD
            if not self._searches or (overdue and self._searches < MOST_SEARCHES):
                self._searches, self._searching = self._searches + 1, True
                yield Job("remedy", partial(search, look.epoch, look.rotors, self._t_op))

    def finish(self, done: RemedySearch) -> Iterator[Remedy]:
        self._searching, found = False, done.found
        if not self._wanted:
            return
        self._by = found.by if found else None
        if found is None:
            yield Remedy(t=done.t, run=self._run, state="none", message="No tripping was found that saves the rest")
            return
        words = f"Tripping {advice.tripping(found.trip, found.mw, self._names)} by {moment(found.by)} saves the rest"
        yield Remedy(t=done.t, run=self._run, state="advised", trip=found.trip, mw=found.mw, by=found.by, message=words)
