"""What can wait for the verdict: the forecast to its end, the time to clear, and the ensemble."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Literal

from monitor.assessment import look_ahead
from monitor.assessment.ensemble import ensemble
from monitor.assessment.epoch import Epoch
from monitor.assessment.intervals import Intervals
from monitor.assessment.look_ahead import Finished, LookAhead
from monitor.estimation.budget import ROUTINE, Budget
from monitor.estimation.dynamic.rotors import Rotors
from monitor.settings import TrackingSettings
from monitor.signals import Job

ENSEMBLE_WORK, FEWEST_MEMBERS = 1.2, 6
"""Nominal seconds that an ensemble may take, and the members that it has even so."""
CALM_SPARING = 10
"""How many times less often an ensemble is drawn while nothing moves."""


class FollowUp:
    """Of one epoch. Its jobs are not wanted once that has ended."""

    def __init__(self, settings: TrackingSettings, budget: Budget, epoch: Epoch, run: str) -> None:
        self._t_op, self._budget, self._every = settings.criteria.t_op, budget, Intervals.of(budget)
        members = min(settings.ensemble, budget.count(ENSEMBLE_WORK, FEWEST_MEMBERS, settings.ensemble))
        self._members = members if budget.ensembles else 0
        self._epoch, self._run = epoch, run
        self._forecast = self._timed = self._drawn = -float("inf")

    def forecast(self, look: LookAhead, *, urgent: bool) -> Iterator[Job | Finished]:
        wanted: list[Literal["event", "latest"]] = ["event"] if look.trigger == "event" else []
        if urgent or (look.trigger is not None and look.rotors.t - self._forecast >= self._every.forecast):
            self._forecast = look.rotors.t
            wanted.append("latest")
        if look.outlook.loss_after is not None or look.outlook.trajectory.times[-1] > self._t_op - 1e-6:
            yield Finished(look, tuple(wanted))
        elif wanted:
            key = "event forecast" if look.trigger == "event" else "forecast"
            yield self._epoch.job(key, partial(look_ahead.to_the_end, look, self._t_op, tuple(wanted)))

    def clearing(self, look: LookAhead) -> Iterator[Job]:
        rotors = look.rotors
        if rotors.t - self._timed >= self._every.clearing:
            self._timed, branches = rotors.t, self._budget.affords(1)
            work = partial(
                look_ahead.clearing, self._epoch.number, rotors, self._t_op, branches=branches, timers=look.timers
            )
            # The next look-ahead is the first to use it, and most faults are over by then.
            wait = 0 if branches else self._every.critical / 2
            yield replace(self._epoch.job("clearing", work), deferrable_for=wait)

    def ensemble(self, rotors: Rotors, *, calm: bool) -> Iterator[Job]:
        every = self._every.ensemble
        if self._members and rotors.t - self._drawn >= every * (CALM_SPARING if calm else 1):
            self._drawn = rotors.t
            job = self._epoch.job(
                "ensemble", partial(ensemble, self._epoch.number, rotors, self._t_op, self._members, self._run)
            )
            routine = (calm or self._epoch.probability is not None) and not self._budget.affords(ROUTINE)
            first = 0 if self._budget.affords(1) else self._every.idle
            yield replace(job, deferrable_for=every / 2 if routine else first)
