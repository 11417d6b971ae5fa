"""A loss of synchronism that the PMUs show, or foretell, whatever the model says."""

from collections import deque
from functools import lru_cache
from math import exp, inf, isnan, tau

import numpy as np

from monitor.assessment.esime import SPAN, runaway
from monitor.assessment.loss import Loss
from monitor.assessment.phases import Phases
from monitor.estimation.channels import Readings
from monitor.estimation.dynamic.plants import read_plants
from monitor.estimation.dynamic.rotors import Rotors
from monitor.estimation.model import Model
from swingwatch.arrays import Flags, Indices, Reals
from swingwatch.numerics.compiled import kernel
from swingwatch.stability.outlook import parting_machines

# Seconds in which a bus's turns are forgotten, so that a clock that drifts is no slip. And how many make one.
FORGETTING, BUS_TURNS = 4.0, 1.25
# Machines that have slipped are in step again once they stay within this many rad/s for this many seconds.
IN_STEP, RESYNCHRONISED = 2.0, 2.0
# The machines' own angles are worked out only while a bus has turned by this many radians, or the model is in doubt.
STIRRED = 0.15
# Seconds for which the power-angle curve must foretell the loss.
PERSISTENCE = 0.06


class MeasuredLoss:
    def __init__(self, model: Model) -> None:
        self._buses = Phases(len(model.grid.buses))
        self._machines = Phases(len(model.grid.machines))
        self._start = np.full(len(model.grid.machines), np.nan)
        """Each machine's angle when it was first seen."""
        self._recent: deque[tuple[float, Reals, Reals]] = deque(maxlen=64)
        self._slip: Loss | None = None
        self._slipping, self._foretold = -inf, inf
        self._islands = 1

    @property
    def in_step_again(self) -> bool:
        return self._slip is not None and self._recent[-1][0] - self._slipping > RESYNCHRONISED

    def forget(self) -> None:
        self._buses.turned[:], self._slip = 0, None
        self._lose_machines()

    def observe(self, rotors: Rotors, readings: Readings, *, trusted: bool, switching: bool) -> None:
        model, t = rotors.model, readings.t
        voltage = readings.channels < len(model.grid.buses)
        if self._recent:
            self._buses.turned *= exp((self._recent[-1][0] - t) / FORGETTING)
        self._buses.follow(t, readings.channels[voltage], readings.values[voltage])
        if voltage.any() and (not trusted or np.ptp(self._buses.turned[readings.channels[voltage]]) > STIRRED):
            if not switching:
                self._follow_machines(rotors, readings)
        elif not np.isnan(self._start).all():
            self._lose_machines()
        angles = np.where(self._machines.current(t) & (not switching), self._start + self._machines.turned, np.nan)
        self._recent.append((t, np.where(self._buses.current(t), self._buses.turned, np.nan), angles))
        while len(self._recent) > 2 and self._recent[0][0] < t - SPAN:
            self._recent.popleft()

    def opinion(self, rotors: Rotors, unseen: tuple[str, ...], *, trusted: bool) -> Loss | None:
        """The estimate's own angles count as measured while it is `trusted`."""
        if not self._recent:
            return None
        names, network = rotors.system.names, rotors.network
        running = network.island[: len(names)] >= 0
        parting = self._slip.parting if self._slip else ()
        if network.islands != self._islands or (parting and not running[[names.index(n) for n in parting]].any()):
            self._islands = network.islands
            self.forget()
        if self._slip is None:
            if parting := self._parted(rotors, running & _others(names, unseen), trusted):
                self._slip, self._slipping = Loss(rotors.t, parting, "observed"), rotors.t
            return self._slip or self._foretell(rotors)
        (start, *before), (end, *now) = self._recent[0], self._recent[-1]
        moved = [_spread(b - a, labels) for a, b, labels in zip(before, now, self._labels(rotors), strict=True)]
        if max(moved) > IN_STEP * (end - start) or (trusted and np.abs(rotors.slip).max() > IN_STEP):
            self._slipping = end
        return self._slip

    def _labels(self, rotors: Rotors) -> tuple[Indices, Indices]:
        return rotors.network.bus_island, rotors.network.island[: len(self._start)]

    def _lose_machines(self) -> None:
        self._machines, self._start = Phases(len(self._start)), np.full(len(self._start), np.nan)

    def _follow_machines(self, rotors: Rotors, readings: Readings) -> None:
        """A small machine slips while the grid holds its terminals' angle, but the voltage behind them still turns."""
        found = read_plants(rotors.model, rotors.network, readings)
        self._machines.follow(readings.t, found.machines, found.emf)
        turned, known = self._machines.turned[found.machines], ~np.isnan(self._start[found.machines])
        if known.all():
            return
        # A newcomer is within half a turn of where it rests, against those that are known, or else against the mean.
        model, start = rotors.model, self._start[found.machines]
        rest = model.system.rest.angle + np.angle(
            model.system.emf(model.system.rest) * np.exp(-1j * model.system.rest.angle)
        )
        angles = np.where(known, start + turned, rest[found.machines])
        apart = found.emf * np.exp(-1j * angles)
        angles += np.angle(apart * (apart[known] if known.any() else apart).sum().conjugate())
        self._start[found.machines] = np.where(known, start, angles - turned)

    def _parted(self, rotors: Rotors, seen: Flags, trusted: bool) -> tuple[str, ...]:
        """The machines that are more than a full turn from the rest of their island."""
        system, network, count = rotors.model.system, rotors.network, len(seen)
        (_, buses, machines), (bus_islands, islands) = self._recent[-1], self._labels(rotors)
        estimated = np.where(seen, rotors.state.angle[:count], np.nan)
        if trusted and _spread(estimated, islands) > tau:
            angles = estimated
        elif _spread(machines, islands) > tau and not (trusted and _spread(estimated, islands) < tau / 2):
            angles = machines
        elif _spread(buses, bus_islands) > BUS_TURNS * tau:
            heard = np.flatnonzero(~np.isnan(buses))
            reach = np.abs(network.voltage_map[heard, :count])
            angles = np.where(reach.max(axis=0) > 0, buses[heard[reach.argmax(axis=0)]], np.nan)
        else:
            return ()
        for label in range(network.islands):
            own = islands == label
            known = angles[own & ~np.isnan(angles)]
            angles = np.where(own & np.isnan(angles), np.median(known) if len(known) else 0, angles)
        return parting_machines(system, network, np.nan_to_num(angles))

    def _foretell(self, rotors: Rotors) -> Loss | None:
        t, found = self._recent[-1][0], None
        if _spread(self._recent[-1][2], self._labels(rotors)[1]) > 1 and rotors.network.islands == 1:
            frames = [frame for frame in self._recent if not np.isnan(frame[2]).all()]
            times, angles = (np.array([frame[k] for frame in frames]) for k in (0, 2))
            whole = np.flatnonzero(~np.isnan(angles).any(axis=0))
            inertia = rotors.model.system.inertia[whole]
            found = runaway(times, angles[:, whole], np.where(inertia > 0, inertia, 1e9))
        self._foretold = inf if found is None else min(self._foretold, t)
        if found is None or t - self._foretold < PERSISTENCE:
            return None
        return Loss(t + found.after, tuple(rotors.system.names[k] for k in whole[found.group]), "trend")


@lru_cache(2)
def _others(names: tuple[str, ...], these: tuple[str, ...]) -> Flags:
    return np.array([name not in these for name in names], bool)


@kernel
def _spread(angles: Reals, islands: Indices) -> float:
    """The widest within one island, of the angles that are known."""
    widest = 0.0
    for label in range(islands.max() + 1):
        low, high = np.inf, -np.inf
        for k in range(len(angles)):
            if islands[k] == label and not isnan(angles[k]):
                low, high = min(low, angles[k]), max(high, angles[k])
        widest = max(widest, high - low)
    return widest


def whole_turns(rotors: Rotors) -> Reals:
    """The multiples of 360° that lie between rotors of one island."""
    swing, islands = rotors.state.angle - rotors.system.rest.angle, rotors.network.island
    turns = np.zeros(len(swing))
    for island in range(rotors.network.islands):
        own = islands == island
        turns[own] = tau * np.round((swing[own] - np.sort(swing[own])[own.sum() // 2]) / tau)
    return turns
