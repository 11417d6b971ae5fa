"""A run followed past T_op for as long as its swing has not begun to die down."""

from dataclasses import dataclass

import numpy as np

from swingwatch.arrays import Reals
from swingwatch.dynamics.run import Simulation, Stage, rejoined, simulate
from swingwatch.dynamics.system import System
from swingwatch.grid.events import Event
from swingwatch.stability.certainty import until_certain
from swingwatch.stability.security import centre_weights

STEP = 0.05
"""Seconds between samples."""
HORIZONS = (1, 3, 6)
"""Multiples of T_op after the last event, at which the swing is looked at."""
WINDOW = 0.4
"""The share of the time since the last event over which a swing is measured. At 10 s it holds a cycle of 0.25 Hz."""
DECAYING, GROWING = 0.95, 1.1
"""A swing's size as a multiple of that in the window before. Between the two it is sustained."""
NEGLIGIBLE = np.radians(0.5)
DRIFT = np.radians(1)
"""How far a machine's mean angle may move from one window to the next in a grid that is settling."""
CREEP = np.radians(5)
"""A smaller movement within a window is the governors' doing, even if it gathers pace, unless it oscillates."""
MINOR = 0.25
"""A machine that swings by less than this share of the widest swing does not keep a run going."""


@dataclass(frozen=True, eq=False)
class FollowedRun:
    run: Simulation
    growing: bool
    """Synchronism has held so far, but the swing has grown to the end of the longest horizon."""
    decaying: bool = True
    """False where an oscillation was followed that far and ended no smaller, even if it grew too little to count."""

    @property
    def in_step(self) -> bool:
        return self.run.loss_t is None and not self.growing


def sample_times(start: float, end: float) -> Reals:
    """After `start`, and up to `end`."""
    return np.linspace(start, end, max(int(np.ceil((end - start) / STEP - 1e-6)), 1) + 1)[1:]


def follow(system: System, run: Simulation, last_event_t: float, t_op: float, at_least: float = 0) -> FollowedRun:
    """Continues a run that has had all its events, for T_op after the last of them or `at_least` so many seconds."""
    for horizon in HORIZONS:
        end = last_event_t + max(horizon * t_op, at_least)
        if run.loss_t is None and end > run.times[-1] + 1e-9:
            run = simulate(system, (), sample_times(run.times[-1], end), stop_at_loss=True, after=run)
        if run.loss_t is not None:
            return FollowedRun(run, growing=False)
        before, last = _windows(system, run, last_event_t, run.times[-1])
        if _is_settling(before, last):
            return FollowedRun(run, growing=False)
    earlier = _oscillation(before).max()
    if len(system.rest.inner):
        # Controls can make an oscillation grow until their limits hold it. Classical machines only beat.
        # The window at T_op keeps its trend, which may be part of a cycle that is longer than that window.
        earlier = min(earlier, _swing(_windows(system, run, last_event_t, last_event_t + t_op)[1]).max())
    oscillates = _oscillation(last).max() > max(GROWING * earlier, NEGLIGIBLE)
    creeps = _swing(last).max() > max(GROWING * _swing(before).max(), CREEP)
    return FollowedRun(
        run, growing=bool(oscillates or creeps), decaying=bool(_oscillation(last).max() < max(earlier, NEGLIGIBLE))
    )


def _windows(system: System, run: Simulation, start: float, end: float) -> tuple[Reals, Reals]:
    """[sample, machine]: the angles about each island's centre of inertia, in the last two windows up to `end`."""
    network, count = run.stages[-1].network, len(system.grid.machines)
    weights, length = centre_weights(system, network), WINDOW * (end - start)

    def window(until: float) -> Reals:
        first, last = np.searchsorted(run.times, [until - length - 1e-9, until + 1e-9])
        angles = run.angles[min(first, last - 1) : last, :count]
        return np.asarray((angles - angles @ weights @ (weights > 0).T) * weights.any(axis=1))

    return window(end - length), window(end)


def _swing(angles: Reals) -> Reals:
    return np.asarray(np.ptp(angles, axis=0))


def _oscillation(angles: Reals) -> Reals:
    """The swing without its trend, such as the slow movement with which governors share out a loss."""
    trends = np.polynomial.legendre.legvander(np.linspace(-1, 1, len(angles)), 2)
    return _swing(angles - trends @ np.linalg.lstsq(trends, angles)[0])


def _is_settling(before: Reals, last: Reals) -> bool:
    """A shrinking swing can hide a machine that creeps away as its voltage sags, so the mean angles must hold too."""
    swing = _swing(last)
    sustained = swing > np.maximum(DECAYING * _swing(before), max(NEGLIGIBLE, MINOR * swing.max()))
    was, now = (np.average(one, axis=0, weights=np.hanning(len(one) + 2)[1:-1]) for one in (before, last))
    return not sustained.any() and bool(np.abs(now - was).max() <= DRIFT)


def swinging_machines(system: System, run: Simulation, last_event_t: float) -> tuple[str, ...]:
    """Those with at least half of the widest swing at the end of the run, the widest first."""
    swing = _swing(_windows(system, run, last_event_t, run.times[-1])[1])
    return tuple(system.names[k] for k in np.argsort(-swing, kind="stable") if swing[k] >= swing.max() / 2)


def settle(system: System, run: Simulation, events: tuple[Event, ...], t_op: float) -> tuple[Simulation, bool]:
    """For a large grid: continues with the last events until the swing has died down, and tells if it has by T_op."""
    t = float(run.times[-1])
    times = sample_times(t, t + t_op)
    if system.protected:
        return simulate(system, events, times, stop_at_loss=True, after=run), False
    before = run.stages[-1].network
    network = system.network(before.topology.after(system.grid, events))
    state = rejoined(system, before, network, run.final)
    rest = until_certain(system, network, state, np.append(0, times - t))
    stage = Stage(t, events, network, state, len(rest.times), rest)
    joined = Simulation(np.append(run.times, t + rest.times), (*run.stages, stage))
    return joined, rest.loss_after is None and len(rest.times) <= len(times)
