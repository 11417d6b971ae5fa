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
MINOR = 0.25
"""A machine that swings by less than this share of the widest swing does not keep a run going."""


@dataclass(frozen=True, eq=False)
class FollowedRun:
    run: Simulation
    growing: bool
    """Synchronism has held so far, but the swing has grown to the end of the longest horizon."""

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
        before, swing = _swings(system, run, last_event_t, run.times[-1])
        if not (swing > np.maximum(DECAYING * before, max(NEGLIGIBLE, MINOR * swing.max()))).any():
            return FollowedRun(run, growing=False)
    reference = before.max()
    if len(system.rest.inner):
        # Controls can make a swing grow until their limits hold it. Classical machines only beat against one another.
        reference = min(reference, _swings(system, run, last_event_t, last_event_t + t_op)[1].max())
    return FollowedRun(run, growing=bool(swing.max() > GROWING * reference))


def _swings(system: System, run: Simulation, start: float, end: float) -> tuple[Reals, Reals]:
    """By machine, from its lowest angle to its highest about its island's centre, in the last two windows."""
    network, count = run.stages[-1].network, len(system.grid.machines)
    weights, length = centre_weights(system, network), WINDOW * (end - start)

    def swing(until: float) -> Reals:
        first, last = np.searchsorted(run.times, [until - length - 1e-9, until + 1e-9])
        angles = run.angles[min(first, last - 1) : last, :count]
        return np.asarray(np.ptp(angles - angles @ weights @ (weights > 0).T, axis=0) * weights.any(axis=1))

    return swing(end - length), swing(end)


def swinging_machines(system: System, run: Simulation, last_event_t: float) -> tuple[str, ...]:
    """Those with at least half of the widest swing at the end of the run, the widest first."""
    swing = _swings(system, run, last_event_t, run.times[-1])[1]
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
