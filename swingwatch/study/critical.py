"""The critical clearing time of a scenario's fault."""

from collections.abc import Callable
from pathlib import Path

import numpy as np
from pydantic import Field

from swingwatch.dynamics.build import build_system
from swingwatch.dynamics.run import simulate
from swingwatch.errors import InputError
from swingwatch.grid.events import ClearFault, Event, Fault
from swingwatch.grid.model import Record
from swingwatch.grid.scenario import Scenario
from swingwatch.stability.clearing import first_loss
from swingwatch.study.assessment import as_scenario
from swingwatch.study.progress import Progress

CAP = 2.0
RESOLUTION = 0.00025
SWEEP = 0.002
"""Seconds between the shorter faults that are all tried, in case the search strode over a narrow band of losses."""
MOST_MACHINES_SWEPT = 100


class Search(Record):
    t_op: float = Field(default=10, gt=0, le=600, description="seconds watched after the clearing")
    cap: float = Field(default=CAP, gt=0, le=10, description="the longest fault that is tried")


def critical_clearing_time(
    scenario: Scenario | str | Path, *, t_op: float = 10, cap: float = CAP, progress: Progress | None = None
) -> float | None:
    """The longest duration of the scenario's first fault below which every clearing keeps synchronism.

    It is 0 if none does, and None if all do up to `cap`. The events at the clearing move with it; the others stay.
    """
    scenario, search = as_scenario(scenario), Search(t_op=t_op, cap=cap)
    fault, clearing, others = split_events(scenario)
    system = build_system(scenario.grid)

    def peak_spread(duration: float) -> float:
        t = fault.t + duration
        events = [*others, *(event.model_copy(update={"t": t}) for event in clearing)]
        run = simulate(system, events, t + np.linspace(0, search.t_op, 101), stop_at_loss=True)
        if run.loss_t is not None:
            return np.inf
        return max(float(system.spread(stage.network, stage.trajectory.angles).max()) for stage in run.stages)

    found = first_loss(peak_spread, search.cap, RESOLUTION)
    if len(scenario.grid.machines) <= MOST_MACHINES_SWEPT:
        found = _sweep(peak_spread, found, search.cap, progress)
    return None if found is None else round(found, 4)


def split_events(scenario: Scenario) -> tuple[Fault, list[Event], list[Event]]:
    """The first fault, the events at its clearing, and all others. A fault never cleared is simply removed."""
    events = sorted(scenario.events, key=lambda event: event.t)
    fault = next((event for event in events if isinstance(event, Fault)), None)
    if fault is None:
        raise InputError(f"{scenario.name}: events: there is no fault, so there is no clearing time to find")
    later = events[events.index(fault) :]
    cleared = next((event.t for event in later if isinstance(event, ClearFault) and event.bus == fault.bus), None)
    clearing = [event for event in events if event.t == cleared and event is not fault]
    others = [event for event in events if event.t != cleared or event is fault]
    return fault, clearing or [ClearFault(t=fault.t, bus=fault.bus)], others


def _sweep(
    peak_spread: Callable[[float], float], found: float | None, cap: float, progress: Progress | None
) -> float | None:
    durations = np.arange(SWEEP, cap if found is None else found, SWEEP).tolist()
    for done, lost in enumerate(durations):
        if progress:
            progress(done, len(durations))
        if peak_spread(lost) == np.inf:
            holds = lost - SWEEP
            while lost - holds > RESOLUTION:
                middle = (holds + lost) / 2
                holds, lost = (holds, middle) if peak_spread(middle) == np.inf else (middle, lost)
            return float(holds)
    return found
