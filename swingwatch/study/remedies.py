"""A remedy for each contingency that fails, which harms no other, and one redispatch that cures them together."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from swingwatch.formats.grid.contingency_list import ListedContingency
from swingwatch.grid.events import SwitchBranch
from swingwatch.messages.screening import Contingency, Redispatch, Shift
from swingwatch.study.contingencies import Screener, definition
from swingwatch.study.critical import ClearingEvents
from swingwatch.study.dispatch import Shifts
from swingwatch.study.redispatch import PROOF, RedispatchSearch, dies_down, sides
from swingwatch.study.workers import Workers, try_each

ATTEMPTS = 3
"""Redispatches that are tried for one contingency, while each harms another."""
MOST_EXTENSIONS = 30
"""Contingencies for which the combined redispatch is extended. Each takes a whole screening."""
ALL_CHECKED = 1000
"""Of more contingencies than this, a remedy is tried only on those that it may harm."""
SLACK = 0.002
"""Seconds by which a critical time that is too short already may fall, since it is only known to 1 ms."""


@dataclass(frozen=True, slots=True)
class Plan:
    shifts: Shifts
    failing: dict[int, Contingency]
    """The contingencies that still fail after them, by their places in the screening."""


class RemedyFinder:
    """`screened` are the results at the screener's operating point, worst first. They go by their places."""

    def __init__(self, screener: Screener, workers: Workers, screened: Sequence[Contingency]) -> None:
        self._screener, self._workers, self._screened = screener, workers, tuple(screened)
        self._present = Plan((), {k: one for k, one in enumerate(screened) if one.failed})
        self._listed = {definition(one) for one in screened}
        self._plans: list[Plan] = []
        self._incurable: set[int] = set()

    def remedy(self, place: int) -> Redispatch | None:
        """Many contingencies have one cause, so they share a remedy, unless half of it would do."""
        plan = next(
            (plan for plan in self._plans if place not in plan.failing and not self._half_cures(plan, place)), None
        )
        if plan is None and (plan := self._cure(self._present, place)):
            self._plans.append(plan)
        plan = plan or next((plan for plan in self._plans if place not in plan.failing), None)
        if plan is None:
            self._incurable.add(place)
        return Redispatch(redispatch=plan.shifts) if plan else None

    def combined(self) -> tuple[Redispatch | None, int]:
        """The best of the remedies so far, extended for each contingency that still fails; and how many then do."""
        plan = min(self._plans, key=lambda plan: len(plan.failing), default=self._present)
        tried = set(self._incurable)
        for _ in range(MOST_EXTENSIONS if self._plans else 0):
            if not (left := sorted(plan.failing.keys() - tried)):
                break
            tried.add(left[0])
            plan = self._cure(plan, left[0]) or plan
        return Redispatch(redispatch=plan.shifts) if plan.shifts else None, len(plan.failing)

    def _half_cures(self, plan: Plan, place: int) -> bool:
        half = self._screener.after(tuple(Shift(machine=shift.machine, mw=shift.mw / 2) for shift in plan.shifts))
        return half is not None and not half.judge(definition(self._screened[place])).failed

    def _cure(self, start: Plan, place: int) -> Plan | None:
        """Where a redispatch harms another contingency, other units are raised. Failing that, it is cured as well."""
        failing, names = start.failing[place], self._screener.system.names
        start = Plan(start.shifts, {k: one for k, one in start.failing.items() if k != place})
        search = RedispatchSearch(self._screener, start.shifts, failing)
        lower, raise_ = sides(self._after(start.shifts), failing)
        shifts = search.least(lower, raise_)
        harms: list[tuple[Shifts, Contingency]] = []
        while shifts and len(harms) < ATTEMPTS:
            if isinstance(outcome := self._check(start, shifts), Plan):
                return outcome
            harms.append((shifts, outcome))
            harmful = sides(self._after(shifts), outcome)[0]
            raised = [names.index(shift.machine) for shift in shifts if shift.mw > 0 and shift not in start.shifts]
            culprits = set(raised) & set(harmful) or set(raised[:1])
            others = [k for k in raise_ if k not in culprits]
            raise_ = [k for k in others if k not in harmful] or others
            shifts = search.least(lower, raise_) or search.least(lower, others)
        return self._cure_as_well(start, *harms[0]) if harms else None

    def _cure_as_well(self, start: Plan, shifts: Shifts, harmed: Contingency) -> Plan | None:
        for _ in range(ATTEMPTS):
            more = RedispatchSearch(self._screener, shifts, harmed).least(*sides(self._after(shifts), harmed))
            if more is None:
                break
            if isinstance(outcome := self._check(start, more), Plan):
                return outcome
            shifts, harmed = more, outcome
        return None

    def _after(self, shifts: Shifts) -> Screener:
        """For a redispatch that has been simulated already, and so has a power flow."""
        shifted = self._screener.after(shifts)
        assert shifted is not None
        return shifted

    def _check(self, start: Plan, shifts: Shifts) -> Plan | Contingency:
        """The plan, or the first contingency that these shifts harm.

        None that holds at `start` may fail. Of the others, none may fail a criterion that it meets with no redispatch,
        or have a shorter critical time.
        """
        shifted = self._after(shifts)
        if harmed := next((one for one in map(shifted.judge, shifted.unlisted(self._listed)) if one.failed), None):
            return harmed
        exposed = [k for k, one in enumerate(self._screened) if not one.failed and self._is_exposed(shifted, one)]
        failing = {}
        for places, at_least in ((list(self._present.failing), PROOF), (exposed, 0)):
            tried = [definition(self._screened[k]) for k in places]
            for k, after in zip(places, try_each(self._workers, tried, shifts, at_least=at_least), strict=True):
                if after.failed and (k not in start.failing or self._is_worse(shifted, self._screened[k], after)):
                    return after
                if after.failed:
                    failing[k] = after
                elif self._screened[k].growing and not dies_down(shifted, after.events):
                    if k not in start.failing:
                        return self._screened[k]
                    failing[k] = self._screened[k]
        return Plan(shifts, failing)

    def _is_worse(self, shifted: Screener, screened: Contingency, after: Contingency) -> bool:
        if not screened.lost:
            return not set(after.failed) <= set(screened.failed)
        clearing = ClearingEvents.find(shifted.grid, screened.events)
        if not (after.lost and clearing and screened.cct and screened.cct > SLACK):
            return False
        sooner = sorted(clearing.after(screened.cct - SLACK), key=lambda event: event.t)
        loss_t = shifted.judge(ListedContingency(events=tuple(sooner))).loss_of_sync_t
        return loss_t is not None and loss_t <= sooner[-1].t + shifted.rules.t_op

    def _is_exposed(self, shifted: Screener, one: Contingency) -> bool:
        """Of very many, all but the faults with twice the time they need, across whose branches no degree is gained."""
        rules, system = self._screener.rules, self._screener.system
        if len(self._screened) <= ALL_CHECKED or one.cct is None or one.loading is not None:
            return True
        places = system.circuit.bus_positions
        ends = [[places[e.from_bus], places[e.to_bus]] for e in one.events if isinstance(e, SwitchBranch)]
        gains = (np.ptp(shifted.system.flow.angles[pair]) - np.ptp(system.flow.angles[pair]) for pair in ends)
        return one.cct < 2 * (one.clearing or rules.clearing) or any(gain > np.radians(1) for gain in gains)
