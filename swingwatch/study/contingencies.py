"""One contingency, simulated at an operating point and judged by the four criteria."""

from collections.abc import Container, Sequence
from dataclasses import dataclass
from functools import lru_cache, partial

import numpy as np
from pydantic import Field

from swingwatch.dynamics.build import build_system
from swingwatch.dynamics.run import Simulation, simulate
from swingwatch.dynamics.system import System
from swingwatch.errors import InputError
from swingwatch.formats.grid.contingency_list import ListedContingency
from swingwatch.grid.events import Event, Fault, SwitchBranch
from swingwatch.grid.model import Branch, Grid
from swingwatch.grid.network import Network
from swingwatch.grid.topology import Topology, find_branch
from swingwatch.messages.screening import MAX_OPERATIONS, Contingency
from swingwatch.stability.clearing import MOST_MACHINES_SWEPT, critical_time
from swingwatch.stability.clearing_search import first_loss
from swingwatch.stability.criteria import SecurityCriteria
from swingwatch.stability.growth import FollowedRun, follow, sample_times, settle, swinging_machines
from swingwatch.stability.outlook import parting_machines
from swingwatch.stability.security import extremes
from swingwatch.study.base_case import BaseCase, BaseCaseBranch
from swingwatch.study.contingency_lists import large_unit_losses
from swingwatch.study.critical import ClearingEvents, ClearingSearch, try_clearing
from swingwatch.study.dispatch import Shifts, redispatched

FAULTS_KEPT = 64
"""All of a bus's branches share the motion while its fault is on."""
DISPATCHES_KEPT = 4
MANY_STATES = 5000
"""A grid with as many is solved coarsely."""


class Rules(ClearingSearch):
    clearing: float = Field(default=0.1, gt=0, le=10, description="seconds that protection takes")
    criteria: SecurityCriteria = SecurityCriteria()
    own_list: bool = Field(default=False, description="the contingencies are the user's, so no violation is waived")


@dataclass(frozen=True, slots=True)
class Task:
    """Some contingencies to try after a redispatch. It is what a worker is sent."""

    contingencies: tuple[ListedContingency, ...]
    shifts: Shifts = ()
    clearing_times: bool = False
    at_least: float = 0
    """Seconds for which each is followed after its last event, where that is longer than T_op."""


class Screener:
    """A grid at its operating point. It may be used from several threads."""

    def __init__(self, grid: Grid, rules: Rules, *, quiet: bool = False, origin: BaseCase | None = None) -> None:
        self.grid, self.rules = grid, rules
        system = build_system(grid, quiet=quiet)
        self.system = system.coarsened() if len(system.rest.inner) >= MANY_STATES else system
        self.base_case = BaseCase(self.system, rules.criteria.max_loading, origin)
        self._until_the_last = lru_cache(FAULTS_KEPT)(self._simulate_until)
        self._judge_once = lru_cache(FAULTS_KEPT)(self._judge)
        self._shifted = lru_cache(DISPATCHES_KEPT)(self._shift)
        self._twins: dict[Branch, Branch] = {}
        self._circuits_differ = system.protected or any(branch.emergency_mva for branch in grid.branches)

    def after(self, shifts: Shifts) -> "Screener | None":
        """The same grid after a redispatch. None if it then has no power flow."""
        return self._shifted(shifts) if shifts else self

    def unlisted(self, listed: Container[ListedContingency]) -> list[ListedContingency]:
        """What a fresh screening would add to the list from before a redispatch: new overloads, and new large units."""
        losses = [] if self.rules.own_list else large_unit_losses(self.system)
        return [one for one in (*self.base_case.overloads(), *losses) if one not in listed]

    def do(self, task: Task) -> list[Contingency]:
        screener = self.after(task.shifts)
        assert screener is not None
        return [screener.judge(one, task.at_least, clearing_time=task.clearing_times) for one in task.contingencies]

    def judge(self, one: ListedContingency, at_least: float = 0, *, clearing_time: bool = False) -> Contingency:
        if isinstance(one, BaseCaseBranch):
            return self.base_case.judge(one)
        opened = {
            find_branch(self.grid, e) for e in one.events if isinstance(e, SwitchBranch) and e.kind == "trip_branch"
        }
        branch = opened.pop() if len(opened) == 1 else None
        found = self._judge_once(self._on_a_twin(one.events, branch), at_least, clearing_time)
        ends = branch.model_dump(include={"from_bus", "to_bus", "circuit"}) if branch else {}
        return found.model_copy(update={"name": one.name, "events": one.events, **ends})

    def run(self, events: Sequence[Event], at_least: float = 0) -> FollowedRun:
        """`events` are in order of time."""
        system, last, t_op = self.system, events[-1].t, self.rules.t_op
        final = tuple(event for event in events if event.t == last)
        run = self._until_the_last(tuple(events[: -len(final)]), last)
        if run.loss_t is None and len(self.grid.machines) > MOST_MACHINES_SWEPT and not at_least:
            run, settled = settle(system, run, final, t_op)
            if settled:
                return FollowedRun(run, growing=False)
        elif run.loss_t is None:
            run = simulate(system, final, sample_times(last, last + t_op), stop_at_loss=True, after=run)
        return follow(system, run, last, t_op, at_least)

    def _simulate_until(self, events: tuple[Event, ...], t: float) -> Simulation:
        return simulate(self.system, events, np.append(0, sample_times(0, t)) if t else np.zeros(1), stop_at_loss=True)

    def _shift(self, shifts: Shifts) -> "Screener | None":
        try:
            return Screener(redispatched(self.grid, shifts), self.rules, quiet=True, origin=self.base_case)
        except InputError:
            return None

    def _on_a_twin(self, events: tuple[Event, ...], branch: Branch | None) -> tuple[Event, ...]:
        """Of parallel circuits that are alike, one stands for all, unless ratings or relays tell them apart."""
        if (
            branch is None
            or self._circuits_differ
            or [e.kind for e in events] != ["fault", "clear_fault", "trip_branch"]
        ):
            return events
        if isinstance(events[0], Fault) and events[0].toward is not None:
            return events
        twin = self._twins.setdefault(branch.model_copy(update={"circuit": ""}), branch)
        return *events[:2], events[2].model_copy(update={"circuit": twin.circuit})

    def _judge(self, events: tuple[Event, ...], at_least: float, clearing_time: bool) -> Contingency:
        system, rules, followed = self.system, self.rules, self.run(events, at_least)
        run, fault = followed.run, next((event for event in events if isinstance(event, Fault)), None)
        left = system.network(Topology().after(self.grid, events))
        worst, cut_off, parting = (
            extremes(system, run, events[-1].t, rules.t_op, self.base_case.excused),
            _cut_off(system, left),
            tuple[str, ...](),
        )
        if run.loss_t is not None:
            parting = parting_machines(system, run.stages[-1].network, run.final.angle) or cut_off
        elif followed.growing:
            parting = swinging_machines(system, run, events[-1].t)
        violations = worst.violations(rules.criteria, self.grid.frequency_hz, in_step=followed.in_step)
        clearing = ClearingEvents.find(self.grid, events)
        duration = clearing.duration if clearing else None
        return Contingency(
            fault_bus=fault.bus if fault else None,
            x=fault.x if fault else 0,
            clearing=None if duration is None or abs(duration - rules.clearing) < 1e-9 else round(duration, 6),
            stable=followed.in_step and not cut_off,
            cct=self._critical_time(clearing, followed, events[-1].t) if clearing_time else None,
            islands=left.islands,
            violations=violations,
            waived=("frequency",) if "frequency" in violations and not (worst.governed or rules.own_list) else (),
            loss_of_sync_t=None if run.loss_t is None else round(run.loss_t, 4),
            growing=followed.growing,
            lowest_hz=worst.lowest_hz,
            lowest_vm=worst.lowest_vm,
            lowest_bus=worst.lowest_bus,
            loading=worst.loading,
            loaded_branch=worst.loaded_branch,
            operated=run.operated[:MAX_OPERATIONS],
            parting=parting,
            cut_off=cut_off,
        )

    def _critical_time(
        self, clearing: ClearingEvents | None, followed: FollowedRun, last_event_t: float
    ) -> float | None:
        """Where the grid fails only after T_op, each trial is followed as far, so that the time agrees with that."""
        system, rules, loss_t = self.system, self.rules, followed.run.loss_t
        if clearing is None or clearing.duration is None:
            return None if followed.in_step else 0.0
        cap = rules.cap if followed.in_step else min(rules.cap, clearing.duration)
        late = followed.growing or (loss_t is not None and loss_t > last_event_t + rules.t_op)
        if late or clearing.others != (clearing.fault,) or clearing.moving[-1].t or system.protected:
            found = first_loss(partial(try_clearing, system, clearing, rules.t_op, further=late), cap)
        else:
            faulted = Topology().after(self.grid, [clearing.fault])
            pair = system.network(faulted), system.network(faulted.after(self.grid, clearing.moving))
            found = critical_time(system, *pair, system.rest, rules.t_op, cap)
        return None if found is None else round(found, 4)


def definition(one: Contingency) -> ListedContingency:
    if one.in_base_case and one.loaded_branch:
        return BaseCaseBranch(name=one.name, branch=one.loaded_branch)
    return ListedContingency(name=one.name, events=one.events)


def _cut_off(system: System, cleared: Network) -> tuple[str, ...]:
    """Where an island splits, the running machines of the parts with less inertia."""
    count, intact = len(system.names), system.network()
    before, after = intact.island[:count], cleared.island[:count]
    running = np.flatnonzero(after >= 0)
    if cleared.islands <= len(set(before[running])):
        return ()
    weight = np.bincount(after[running], [system.grid.machines[k].h or np.inf for k in running])
    main = {before[k]: after[k] for k in sorted(running, key=lambda k: weight[after[k]])}
    return tuple(system.names[k] for k in running if after[k] != main[before[k]])


def ranked(contingencies: Sequence[Contingency], clearing: float) -> list[Contingency]:
    """Those that lose synchronism, base-case overloads, other failures, and the rest; by time to spare in each."""

    def place(c: Contingency) -> tuple[object, ...]:
        margin = c.margin(clearing)
        spare = (-clearing if c.lost else np.inf) if margin is None else margin
        where = (-1 if number is None else number for number in (c.fault_bus, c.from_bus, c.to_bus))
        overload = (c.loading or 0) if c.in_base_case else 0
        return not c.lost, not c.failed, -overload, spare, -c.islands, *where, c.circuit or "", c.x, c.name

    return sorted(contingencies, key=place)
