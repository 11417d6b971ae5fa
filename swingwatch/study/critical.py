"""The critical clearing time of a scenario's fault."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial
from itertools import count
from pathlib import Path
from typing import Self

import numpy as np
from pydantic import Field

from swingwatch.dynamics.build import build_system
from swingwatch.dynamics.run import simulate
from swingwatch.dynamics.system import System
from swingwatch.errors import InputError
from swingwatch.grid.events import ClearFault, Event, Fault, SwitchBranch
from swingwatch.grid.model import Grid, Record
from swingwatch.grid.scenario import Scenario
from swingwatch.grid.topology import find_branch
from swingwatch.stability.clearing import MOST_MACHINES_SWEPT, ride_out
from swingwatch.stability.clearing_search import LOST, ClearingTrial, bisect, first_loss, trial_of
from swingwatch.stability.cores import Each, side_by_side
from swingwatch.stability.growth import follow
from swingwatch.study.assessment import as_scenario
from swingwatch.study.progress import Progress

CAP = 2.0
RESOLUTION = 0.00025
SWEEP = 0.002
"""Seconds between the shorter faults that are all tried, in case the search strode over a narrow band of losses."""
USUAL_TRIALS = 12
"""For the progress bar."""


class ClearingSearch(Record):
    t_op: float = Field(default=10, gt=0, le=600, description="seconds watched after the clearing")
    cap: float = Field(default=CAP, gt=0, le=10, description="the longest fault that is tried")


def critical_clearing_time(
    scenario: Scenario | str | Path, *, t_op: float = 10, cap: float = CAP, progress: Progress | None = None
) -> float | None:
    """The longest duration of the scenario's first fault below which every clearing keeps synchronism.

    It is 0 if none does, and None if all do up to `cap`. A fault on a line lasts until its first breaker opens.
    """
    scenario, search = as_scenario(scenario), ClearingSearch(t_op=t_op, cap=cap)
    clearing, system = ClearingEvents.of(scenario), build_system(scenario.grid)

    trial, steps = partial(try_clearing, system, clearing, search.t_op), count(1)

    def counted(duration: float) -> ClearingTrial:
        if progress:
            progress(done := next(steps), max(USUAL_TRIALS, done + 1))
        return trial(duration)

    found = first_loss(counted, search.cap, RESOLUTION)
    if len(scenario.grid.machines) <= MOST_MACHINES_SWEPT:
        found = _sweep(trial, found, search.cap, side_by_side(system), progress)
    return None if found is None else round(found, 4)


@dataclass(frozen=True)
class ClearingEvents:
    """A scenario's first fault, and its events divided by whether they move with that fault's clearing."""

    fault: Fault
    moving: tuple[Event, ...]
    """In order of time, which counts from the first of them."""
    others: tuple[Event, ...]
    duration: float | None
    """How long the fault lasts as the events stand. None if they never clear it."""

    @classmethod
    def of(cls, scenario: Scenario) -> Self:
        if (found := cls.find(scenario.grid, scenario.events)) is None:
            raise InputError(f"{scenario.name}: events: there is no fault, so there is no clearing time to find")
        return found

    @classmethod
    def find(cls, grid: Grid, unordered: Iterable[Event]) -> Self | None:
        events = sorted(unordered, key=lambda event: event.t)
        fault = next((event for event in events if isinstance(event, Fault)), None)
        if fault is None:
            return None
        later = events[events.index(fault) :]
        find = _instants_for_a_bus if fault.toward is None else _instants_for_a_line
        if not (instants := find(grid, fault, later)):
            if fault.toward is None:
                return cls(fault, (ClearFault(t=0, bus=fault.bus),), tuple(events), None)
            return cls(fault, (SwitchBranch.of(find_branch(grid, fault), 0),), tuple(events), None)
        moving = [event for event in events if event.t in instants and event is not fault]
        others = [event for event in events if event.t not in instants or event is fault]
        return cls(fault, _shifted(moving, -min(instants)), tuple(others), min(instants) - fault.t)

    def after(self, duration: float) -> list[Event]:
        """All the events, with a fault that lasts so long."""
        return [*self.others, *_shifted(self.moving, self.fault.t + duration)]


def try_clearing(
    system: System, clearing: ClearingEvents, t_op: float, duration: float, *, further: bool = False
) -> ClearingTrial:
    """The grid is watched for `t_op` from the clearing, and `further` while its swing does not die down."""
    events, start = clearing.after(duration), clearing.fault.t + duration
    times = start + np.linspace(0, t_op, 101)
    last = max(event.t for event in events if event.t <= times[-1])
    if further or system.protected or len(system.grid.machines) <= MOST_MACHINES_SWEPT:
        run = simulate(system, events, times, stop_at_loss=True)
        if further and run.loss_t is None and not follow(system, run, last, t_op).in_step:
            return LOST
        return trial_of(system, [(stage.network, stage.trajectory) for stage in run.stages])
    run = simulate(system, events, np.append(times[times < last], last), stop_at_loss=True)
    parts = [(stage.network, stage.trajectory) for stage in run.stages]
    if run.loss_t is None:
        parts.append((parts[-1][0], ride_out(system, parts[-1][0], run.final, times[-1] - last)))
    return trial_of(system, parts)


def _instants_for_a_line(grid: Grid, fault: Fault, later: list[Event]) -> set[float]:
    """Every one from the first at which a breaker of the line opens, or the fault goes out."""
    line = find_branch(grid, fault)
    for event in later:
        opens = isinstance(event, SwitchBranch) and event.kind == "trip_branch" and find_branch(grid, event) is line
        if opens or (isinstance(event, ClearFault) and event.bus in (fault.bus, fault.toward)):
            return {one.t for one in later if one.t >= event.t}
    return set()


def _instants_for_a_bus(grid: Grid, fault: Fault, later: list[Event]) -> set[float]:
    """That of its removal, and those after it at which a branch switched then is switched again."""
    cleared = next((event.t for event in later if isinstance(event, ClearFault) and event.bus == fault.bus), None)
    if cleared is None:
        return set()
    switched = [(event.t, find_branch(grid, event)) for event in later if isinstance(event, SwitchBranch)]
    own = {branch for t, branch in switched if t == cleared}
    return {cleared} | {t for t, branch in switched if t > cleared and branch in own}


def _shifted(events: Iterable[Event], seconds: float) -> tuple[Event, ...]:
    return tuple(event.model_copy(update={"t": event.t + seconds}) for event in events)


def _sweep(
    trial: Callable[[float], ClearingTrial], found: float | None, cap: float, each: Each, progress: Progress | None
) -> float | None:
    durations = np.arange(SWEEP, cap if found is None else found, SWEEP).tolist()
    for done, reached in enumerate(each(trial, durations)):
        if progress:
            progress(done, len(durations))
        if reached.lost:
            return bisect(trial, durations[done] - SWEEP, durations[done], RESOLUTION)
    return found
