"""When to fit a new operating point: at the first quiet spell, and whenever a later one has drifted from it."""

from collections import deque
from collections.abc import Iterator
from functools import partial
from math import inf

import numpy as np

from monitor.estimation import priors
from monitor.estimation.channels import Readings
from monitor.estimation.dynamic.estimate import POWER
from monitor.estimation.dynamic.rotors import Rotors
from monitor.estimation.model import as_base
from monitor.estimation.static.power_flow_fit import balanced, sizes, surplus
from monitor.estimation.static.quiet import Quiet, quiet_spell
from monitor.estimation.static.repair import Repair, Seed, repair
from monitor.estimation.static.snapshot import solved_operating_point
from monitor.signals import Job
from swingwatch.arrays import Flags
from swingwatch.grid.difference import events_between
from swingwatch.grid.events import Event
from swingwatch.grid.model import Grid
from swingwatch.grid.topology import Topology

# Seconds of a spell, and the pu by which a voltage may move in it. The first serves where a fit is urgent. The last is
# for a grid that keeps oscillating, whose mean is an operating point all the same.
BRIEF, USUAL, LONG = (0.5, 0.002), (2.0, 0.003), (6.0, 0.06)
# A new fit puts the rotors at rest, and on a large grid the voltages are quiet long before all rotors are. So for these
# seconds after a change it waits until none slips by more than these rad/s.
SETTLING, STILL = 20.0, 0.04
# Seconds between attempts: before the first fit, after it, and after one that left something to mend.
EAGER, ROUTINE, PATIENT = 0.1, 1.0, 5.0
# A fit takes about a second for this many buses, and as long is left free. One that fails is awaited for these seconds.
BUSES_A_SECOND, GIVEN_UP = 500, 30.0
# pu by which a voltage may drift from the operating point.
DRIFT = 0.01
# The share of its rating by which a machine's power may, since a forecast takes that from the operating point.
REDISPATCHED = 0.03
# The share by which a current may, as it does where a unit has started.
SHIFTED = 0.25
MOST_FRAMES = 1024


class Refit:
    def __init__(self, *, switching: bool) -> None:
        self._switching = switching
        self._recent: deque[Readings] = deque(maxlen=MOST_FRAMES)
        self._snapshot: tuple[Grid, Topology, Topology] | None = None
        self._due = self._awaited = -inf

    def offer(self, grid: Grid, snapshot: Grid, believed: Topology) -> Grid:
        """Returns `grid` with the snapshot's values."""
        grid, topology = solved_operating_point(grid, snapshot)
        self._snapshot, self._due = (grid, topology, believed), -inf
        return grid

    def observe(self, readings: Readings) -> None:
        self._recent.append(readings)
        while len(self._recent) > 1 and self._recent[1].t <= readings.t - LONG[0]:
            self._recent.popleft()

    def forget(self) -> None:
        self._recent.clear()

    def since(self, t: float) -> list[Readings]:
        return [frame for frame in self._recent if frame.t > t]

    def hurry(self) -> None:
        self._due = self._awaited = -inf

    def answered(self) -> None:
        self._awaited = -inf

    def done(self, fit: Repair) -> bool:
        """Returns whether it was the snapshot's."""
        self._due = max(self._due, fit.quiet.t + PATIENT * bool(fit.trouble))
        ours = self._snapshot is not None and self._snapshot[0] is fit.seeds[0].grid
        self._snapshot = None if ours else self._snapshot
        return ours

    def attempt(
        self, rotors: Rotors, changed: float, stated: tuple[Event, ...], suspect: Flags, *, in_doubt: bool
    ) -> Iterator[Job]:
        """`changed` is when the topology last did, and `stated` is what operators say of it. `suspect` are the
        channels that have gone wrong by themselves."""
        model, t, done = rotors.model, rotors.t, rotors.filter.calibration.done
        if t < max(self._due, self._awaited):
            return
        urgent = in_doubt or self._snapshot is not None or not done.any()
        self._due = t + (ROUTINE if done.any() else EAGER)
        if not (urgent or model.budget.affords(1)) and t - changed < SETTLING and np.abs(rotors.slip).max() > STILL:
            return
        steady = t - max(self._recent[0].t, changed)
        topology = as_base(model.grid, rotors.topology)
        for seconds, motion in (BRIEF, USUAL, LONG)[not urgent :]:
            # At ten frames a second, half a second is too few.
            frames = self.since(t - seconds - 1e-3) if steady >= seconds else []
            frames = list(self._recent)[-8:] if 0 < len(frames) < 8 and steady > 0.7 else frames
            quiet = quiet_spell(frames[:: max(len(frames) // 64, 1)], len(model.grid.buses))
            if quiet is not None and quiet.motion < motion:
                break
        else:
            return
        if not (urgent or topology != model.base or not done[quiet.channels].all() or _has_drifted(rotors, quiet)):
            return
        if rotors.topology.faulted and not (self._switching and _is_healthy(quiet, len(model.grid.buses))):
            return
        seeds: tuple[Seed, ...] = (Seed(model.grid if in_doubt else _as_estimated(rotors), model.base, topology),)
        if self._snapshot is not None:
            # Switching since the snapshot came is newer than it. For switching before that, the readings decide.
            grid, told, believed = self._snapshot
            newer = events_between(grid, as_base(grid, believed), topology, t)
            ours = topology.model_copy(update={"load_factors": (), "shunts": ()})
            seeds = Seed(grid, told, told.after(grid, newer)), Seed(grid, told, ours)
        self._due, self._awaited = t + ROUTINE + len(model.grid.buses) / BUSES_A_SECOND, t + GIVEN_UP
        # A channel that fitted before an event, and not after it, shows an error of the model.
        suspect = suspect | ~done | (rotors.topology == model.base)
        key = "calibration" if model.budget.affords(1) else "long calibration"
        work = partial(repair, model, quiet, seeds, stated, switching=self._switching, suspect=suspect)
        patience = 0 if urgent or model.budget.affords(1) else 2 * len(model.grid.buses) / BUSES_A_SECOND
        yield Job(key, work, deferrable_for=patience)


def _as_estimated(rotors: Rotors) -> Grid:
    """With the loads as their present voltages make them. A power flow would hold them, and might find no solution."""
    model, grid = rotors.model, rotors.model.grid
    if rotors.topology == model.base:
        return grid
    values = rotors.filter.values(rotors.network, rotors.filter.sources(rotors.estimate, rotors.network))
    now, before = (np.abs(row[model.channels.voltages]) for row in (values, model.rest))
    shares = np.where(now * before > 0, now / np.maximum(before, 0.1), 1) ** priors.LOAD_EXPONENT
    buses = (
        bus.model_copy(update={"load_mw": bus.load_mw * share, "load_mvar": bus.load_mvar * share})
        for bus, share in zip(grid.buses, shares.tolist(), strict=True)
    )
    lighter = grid.model_copy(update={"buses": tuple(buses)})
    return balanced(lighter, model.base, surplus(grid, model.base), sizes(grid, model))


def _is_healthy(quiet: Quiet, buses: int) -> bool:
    return bool(np.abs(quiet.values[quiet.channels < buses]).min() > 0.9)


def _has_drifted(rotors: Rotors, quiet: Quiet) -> bool:
    if (np.abs(rotors.estimate.errors[POWER]) > REDISPATCHED * rotors.model.rating).any():
        return True
    if (np.abs(rotors.estimate.offsets - rotors.filter.calibration.offsets) > SHIFTED * rotors.model.scale).any():
        return True
    model, voltage = rotors.model, quiet.channels < len(rotors.model.grid.buses)
    buses = quiet.channels[voltage]
    expected, read = model.rest[buses] * (1 + rotors.filter.calibration.offsets[buses]), quiet.values[voltage]
    return bool(np.abs(read * np.exp(-1j * np.angle(np.vdot(expected, read))) - expected).max() > DRIFT + quiet.motion)
