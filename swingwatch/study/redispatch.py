"""The least shift of generation after which a contingency keeps synchronism, found and checked by simulating it."""

import logging
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from swingwatch.arrays import Reals
from swingwatch.dynamics.build import build_system
from swingwatch.dynamics.system import System
from swingwatch.dynamics.trajectory import Trajectory
from swingwatch.errors import InputError
from swingwatch.grid.model import BASE_MVA, Grid, Machine
from swingwatch.messages.screening import Contingency, Redispatch, Shift
from swingwatch.stability.clearing import critical_time
from swingwatch.stability.outlook import split_at_the_gap
from swingwatch.study.contingencies import Screener, networks, ride_through

ALLOWANCE = 1.15
"""What is advised, as a multiple of the least that holds: at the very edge any error would undo it."""
PRECISION = 0.05
UNRATED_ROOM = 0.1
"""The share of its output that a unit of unknown size is taken to have in hand."""
TURBINE_LIMITS = {"TGOV1": 2, "GAST": 6, "IEEEG1": 8, "WSIEG1": 8, "IEESGO": 9}
"""Where a governor's record has the most power, on the machine's base."""
TURBINE_SHARE = 0.99
"""The rest is lost in the stator."""
RIVALS = 4
"""How many other units are tried in the first place, on each side."""
ATTEMPTS = 4
ALL_CHECKED = 1000
SLACK = 0.002
"""Seconds by which a critical time that is too short already may fall, since it is only known to 1 ms."""

_MODELS_LOG = logging.getLogger("swingwatch.dynamics.detailed.system")

Shifts = tuple[tuple[int, float], ...]
"""A machine's place, and the MW added to it."""


@dataclass(frozen=True, slots=True)
class Orders:
    """Units by their places. Each moves as far as it can before the next one does, or all move `together`."""

    lower: tuple[int, ...]
    raise_: tuple[int, ...]
    together: bool = False


def limits(machine: Machine, output: float) -> tuple[float, float]:
    """In MW. Many files give a unit of any size the system's base as its rating, which is then no limit."""
    least, most = machine.p_min_mw or 0, machine.p_max_mw
    if most is None:
        most = 0 if output <= 0 else machine.mva_base if machine.mva_base >= output else output * (1 + UNRATED_ROOM)
    for model in machine.models:
        if (place := TURBINE_LIMITS.get(model.name.upper())) and machine.h and place < len(model.values):
            most = min(most, TURBINE_SHARE * float(model.values[place]) * machine.mva_base)
    return min(max(least, 0), output), max(most, output)


def redispatched(grid: Grid, shifts: Sequence[Shift]) -> Grid:
    added = {shift.machine: shift.mw for shift in shifts}
    machines = (m.model_copy(update={"p_mw": m.p_mw + added[m.name]}) if m.name in added else m for m in grid.machines)
    return grid.model_copy(update={"machines": tuple(machines)})


class Dispatcher:
    """`screened` are the contingencies that a remedy must not make worse."""

    def __init__(self, screener: Screener, screened: Sequence[Contingency]) -> None:
        self._system, self._rules, self._screened = screener.system, screener.rules, screened
        outputs = self._system.flow.machine_power.real * BASE_MVA
        least, most = np.array([limits(*unit) for unit in zip(screener.grid.machines, outputs, strict=True)]).T
        self._down: Reals = np.floor(outputs - least + 1e-6)
        self._up: Reals = np.floor(most - outputs + 1e-6)
        self._shifted = lru_cache(4)(self._build)

    def remedy(self, lost: Contingency) -> Redispatch | None:
        """The machines that run ahead are lowered, and those that fall behind are raised."""
        behind, ahead = self._sides(self._system, lost)
        lower, raise_ = [k for k in ahead if self._down[k]], [k for k in behind if self._up[k]]
        for _ in range(ATTEMPTS):
            shifts = self._least(lost, Orders(tuple(lower), tuple(raise_))) if lower and raise_ else None
            if shifts is None:
                return None
            harmed = self._harmed(shifts, lost)
            if harmed is None:
                return Redispatch(redispatch=self._named(shifts))
            raised = [k for k, mw in shifts if mw > 0]
            culprits = set(raised) & set(harmed) or {raised[0]}
            raise_ = [k for k in raise_ if k not in culprits and k not in harmed] or [
                k for k in raise_ if k not in culprits
            ]
        return None

    def _least(self, lost: Contingency, orders: Orders) -> Shifts | None:
        together = Orders(orders.lower, orders.raise_, together=True)
        if (mw := self._first_that_holds(lost, orders)) is None:
            if len(orders.lower) < 2 or (mw := self._first_that_holds(lost, together)) is None:
                return None
            orders = together
        mw = self._edge(lost, orders, mw)
        for side in ("lower", "raise"):
            for rival in self._rivals(orders, side, mw):
                # One short run tells whether another choice of units does clearly better.
                if self._holds(lost, rival, less := math.floor(mw * (1 - 2 * PRECISION))):
                    orders, mw = rival, self._edge(lost, rival, less)
        advised = (min(math.ceil(mw * ALLOWANCE), self._room(orders)), mw)
        return next((self._shifts(orders, mw) for mw in advised if self._holds(lost, orders, mw)), None)

    def _rivals(self, orders: Orders, side: str, mw: int) -> list[Orders]:
        units, room = (orders.lower, self._down) if side == "lower" else (orders.raise_, self._up)
        able = [k for k in units if room[k] >= mw / 2][1 : RIVALS + 1]
        led = [(first, *(k for k in units if k != first)) for first in able]
        if side == "raise":
            return [Orders(orders.lower, order, orders.together) for order in led]
        shared = [Orders(units[:RIVALS], orders.raise_, together=True)] if len(units) > 1 else []
        return [*(Orders(order, orders.raise_) for order in led), *shared]

    def _first_that_holds(self, lost: Contingency, orders: Orders) -> int | None:
        room, mw = self._room(orders), math.ceil(float(self._down[orders.lower[0]]) / 16)
        while not self._holds(lost, orders, mw := min(mw, room)):
            if mw == room:
                return None
            mw *= 2
        return mw

    def _edge(self, lost: Contingency, orders: Orders, holds: int) -> int:
        """The least whole MW that hold, given some that do."""
        fails = 0
        while holds - fails > max(1, PRECISION * holds):
            middle = (holds + fails) // 2
            holds, fails = (middle, fails) if self._holds(lost, orders, middle) else (holds, middle)
        return holds

    def _room(self, orders: Orders) -> int:
        return int(min(self._down[list(orders.lower)].sum(), self._up[list(orders.raise_)].sum()))

    def _shifts(self, orders: Orders, mw: int) -> Shifts:
        room = self._down[list(orders.lower)]
        shares = np.diff(np.round(np.cumsum(room) * mw / room.sum()), prepend=0).tolist()
        lowered = zip(orders.lower, shares, strict=True) if orders.together else _in_turn(orders.lower, self._down, mw)
        return (*((k, -share) for k, share in lowered if share), *_in_turn(orders.raise_, self._up, mw))

    def _named(self, shifts: Shifts) -> tuple[Shift, ...]:
        return tuple(Shift(machine=self._system.names[k], mw=mw) for k, mw in shifts)

    def _build(self, shifts: Shifts) -> System | None:
        """What is odd about a dispatch that is only being tried is no news for the user."""
        _MODELS_LOG.addFilter(quiet := lambda _: False)
        try:
            return build_system(redispatched(self._system.grid, self._named(shifts)))
        except InputError:
            return None
        finally:
            _MODELS_LOG.removeFilter(quiet)

    def _holds(self, one: Contingency, orders: Orders, mw: int) -> bool:
        """To the end of T_op, since at the edge an oscillation may grow very slowly."""
        system = self._shifted(self._shifts(orders, mw)) if 0 < mw <= self._room(orders) else None
        if system is None:
            return False
        faulted, cleared = networks(system, one.fault_bus, one.x, one.branch)
        state = system.rest
        for network, seconds in ((faulted, one.clearing or self._rules.clearing), (cleared, self._rules.t_op)):
            run = system.solve(network, state, np.array([seconds]), stop_at_loss=True)
            if run.loss_after is not None:
                return False
            state = run.final
        return True

    def _run(self, system: System, one: Contingency) -> Trajectory:
        pair = networks(system, one.fault_bus, one.x, one.branch)
        return ride_through(system, *pair, one.clearing or self._rules.clearing, self._rules.t_op)

    def _sides(self, system: System, one: Contingency) -> tuple[list[int], list[int]]:
        """Those behind and those ahead when synchronism is lost, each with the one that has moved most first."""
        angle = self._run(system, one).final.angle
        moved, cleared = angle - system.rest.angle, networks(system, one.fault_bus, one.x, one.branch)[1]
        behind, ahead = (side.tolist() for side in split_at_the_gap(system, cleared, angle))
        return sorted(behind, key=lambda k: moved[k]), sorted(ahead, key=lambda k: -moved[k])

    def _harmed(self, shifts: Shifts, cured: Contingency) -> list[int] | None:
        """The machines that run ahead in the first contingency that these shifts make worse.

        One that held must hold. One that was lost must not have a shorter critical time.
        """
        system = self._shifted(shifts)
        assert system is not None
        for other in self._screened:
            if other is cured or not self._is_exposed(system, other) or self._run(system, other).loss_after is None:
                continue
            if other.lost:
                pair = networks(system, other.fault_bus, other.x, other.branch)
                cap = (other.cct or 0) - SLACK
                if cap <= 0 or critical_time(system, *pair, system.rest, self._rules.t_op, cap) is None:
                    continue
            return self._sides(system, other)[1]
        return None

    def _is_exposed(self, shifted: System, one: Contingency) -> bool:
        """Of very many, those with under twice the time they need, or across whose branch the angle gains a degree."""
        if len(self._screened) <= ALL_CHECKED or not self._rules.clearing_times:
            return True
        positions = self._system.circuit.bus_positions
        ends = [positions[one.from_bus], positions[one.to_bus]]
        before, after = (np.ptp(system.flow.angles[ends]) for system in (self._system, shifted))
        cct = self._rules.cap if one.cct is None else one.cct
        return bool(cct < 2 * (one.clearing or self._rules.clearing) or after - before > np.radians(1))


def _in_turn(units: Sequence[int], room: Reals, mw: float) -> Iterator[tuple[int, float]]:
    """Those that can take a good share come first, which keeps the list short."""
    for k in sorted(units, key=lambda k: bool(room[k] < mw / 3)):
        if (share := float(min(room[k], mw))) <= 0:
            return
        mw -= share
        yield k, share
