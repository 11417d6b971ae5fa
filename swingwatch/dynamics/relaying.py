"""A system's motion under the eyes of its relays: ahead of time in a simulation, and step by step in a live grid."""

from dataclasses import dataclass, replace

import numpy as np

from swingwatch.arrays import Flags, Indices, Reals
from swingwatch.dynamics.protection import ROUNDING, Protection, Timers
from swingwatch.dynamics.state import State
from swingwatch.dynamics.system import Method, System
from swingwatch.dynamics.trajectory import Trajectory, joined
from swingwatch.grid.network import Network
from swingwatch.grid.operation import Operation, operations

SAMPLE = 1 / 60
"""Seconds between a relay's readings: about a cycle, as in a real one."""
TOGETHER = 1 / 240
"""Relays that are due within this many seconds act as one change. No breaker's time is known more closely."""
FIRST_WINDOW, LONGEST_WINDOW = 0.5, 4.0
"""Seconds that are solved at a time. What follows an operation is wasted, and operations come soon after a change."""
GRACE = 0.25
"""Seconds for which a live forecast still counts on a trip that is overdue, since the PMUs take time to show it."""
RESTORATION = 900.0
"""Seconds of normal conditions after which a live relay that has shed load is taken to be in service again."""


@dataclass(frozen=True, eq=False)
class Watched:
    """The motion up to the first operation, the loss of synchronism, or the end."""

    trajectory: Trajectory
    """At the times asked for that come before it stopped, and at the stop."""
    timers: Timers
    acting: Flags | None
    """The relays that act at the stop."""


def until_operation(
    system: System, network: Network, state: State, timers: Timers, times: Reals, method: Method, stop_at_loss: bool
) -> Watched:
    """`times` ascend and count from `state`. A relay that is due at the last of them is left for the next call."""
    protection, parts, starts = system.protection, list[Trajectory](), list[float]()
    assert protection is not None
    t, done, window, end = 0.0, 0, FIRST_WINDOW if protection.measures else np.inf, float(times[-1])
    while True:
        # A little beyond the next expected operation, to see those that come with it.
        span = min(window, end - t, max(protection.soonest(timers), 0) + SAMPLE)
        last = span >= end - t
        own = np.maximum(times[done : len(times) if last else np.searchsorted(times, t + span)] - t, 0)
        readings = _readings(protection, span)
        merged, places = np.unique(np.concatenate([own, readings, [span]]), return_inverse=True)
        path = system.solve(network, state, merged, method=method, stop_at_loss=stop_at_loss)
        margins = _margins(protection, network, path, readings, places[len(own) : -1])
        due = protection.timed(timers, readings, margins).due + readings[-1]
        lost = path.loss_after if stop_at_loss and path.loss_after is not None else np.inf
        acts = bool(due.min() < min(span - ROUNDING, lost))
        stop = max(float(due.min()), 0.0) if acts else span
        timers = protection.timed(timers, *_up_to(min(stop, lost), readings, margins))
        if acts:
            own = np.append(own[own < stop - ROUNDING], stop)
        if acts or merged[-1] > span:
            part = system.solve(network, state, np.append(own, stop), method=method, stop_at_loss=stop_at_loss)
            part = part.at(np.arange(len(own)))
        else:
            part = path.at(places[: len(own)])
        parts.append(part)
        starts.append(t)
        if acts or last or (stop_at_loss and part.loss_after is not None):
            return Watched(joined(parts, starts), timers, due <= stop + TOGETHER if acts else None)
        t, done, state, window = t + span, done + len(own), part.final, max(window, min(2 * window, LONGEST_WINDOW))


def _readings(protection: Protection, span: float) -> Reals:
    """A frequency needs two readings a cycle apart, however short the span."""
    if not protection.measures:
        return np.array([0, span])
    return np.linspace(0, max(span, SAMPLE), max(int(np.ceil(span / SAMPLE - 1e-6)), 1) + 1)


def _margins(protection: Protection, network: Network, path: Trajectory, readings: Reals, places: Indices) -> Reals:
    """At the readings, which are these `places` of the path. After a path's early end they stay as they were."""
    if not protection.measures:
        return protection.margins(network.topology, network.stamps, readings, None)
    seen = path.at(places)
    if len(seen.times) < 2:
        return np.full((len(readings), len(protection.relays)), -1.0)
    margins = protection.margins(network.topology, network.stamps, seen.times, seen.voltages(network))
    return np.pad(margins, ((0, len(readings) - len(margins)), (0, 0)), mode="edge")


def _up_to(stop: float, times: Reals, margins: Reals) -> tuple[Reals, Reals]:
    k = int(np.clip(np.searchsorted(times, stop), 1, len(times) - 1))
    share = (stop - times[k - 1]) / ((times[k] - times[k - 1]) or 1)
    return np.append(times[:k], stop), np.vstack([margins[:k], margins[k - 1] + share * (margins[k] - margins[k - 1])])


def operate(system: System, network: Network, acting: Flags, t: float) -> list[Operation]:
    """What these relays do to this network."""
    grid = system.grid
    live = {grid.buses[place].bus for place in np.flatnonzero(network.live)}
    return operations(grid, network.topology, (grid.relays[k] for k in np.flatnonzero(acting)), t, live)


def tracked(system: System, network: Network, state: State, timers: Timers | None, seconds: float) -> Timers | None:
    """The timers of a live grid's relays in this `state`, from those of `seconds` before. None if it has no relays.

    The real relays act on the real grid, and the monitor sees what they did. So nothing is switched here, and a relay
    whose time has passed is not counted on again, whether it acted or failed to.
    """
    if (protection := system.protection) is None:
        return None
    if timers is None or len(timers.due) != len(protection.relays):
        timers, seconds = protection.rest, 0.0
    readings = _readings(protection, SAMPLE)
    voltages = system.solve(network, state, readings).voltages(network) if protection.measures else None
    holds = protection.margins(network.topology, network.stamps, readings, voltages)[0] > 0
    margins = np.where([~np.isnan(timers.held), holds], 1.0, -1.0)
    timers = protection.timed(timers, np.array([-max(seconds, 0.0), 0]), margins)
    resetting = np.where(protection.cumulative, RESTORATION, GRACE)
    blocked = np.where(holds, resetting, np.minimum(timers.blocked, resetting) - max(seconds, 0.0))
    timers = replace(timers, blocked=np.maximum(blocked, 0) * (timers.blocked > 0))
    return timers.after_acting(timers.due <= np.where(protection.cumulative, 0, -GRACE), resetting)
