"""The least shift of generation after which a contingency meets all four criteria, found by simulating it."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from swingwatch.arrays import Reals
from swingwatch.dynamics.run import simulate
from swingwatch.grid.events import Event
from swingwatch.messages.screening import Contingency, Shift
from swingwatch.stability.growth import HORIZONS
from swingwatch.stability.outlook import split_at_the_gap
from swingwatch.study.contingencies import Screener, definition
from swingwatch.study.dispatch import Shifts, in_proportion, room, shift_factors, total

ALLOWANCE = 1.15
"""What is advised, as a multiple of the least that holds: at the very edge any error would undo it."""
PRECISION = 0.05
"""The share of the least redispatch to which it is found."""
PROOF = 30.0
"""Seconds for which a contingency is followed with its remedy, so that a loss that is only delayed is seen."""
RIVALS = 4
"""How many other units are tried in the first place, on each side."""


@dataclass(frozen=True, slots=True)
class MeritOrder:
    """Units by their places. Each moves as far as it can before the next one does, or all are lowered together."""

    lower: tuple[int, ...]
    raise_: tuple[int, ...]
    lower_together: bool = False


class RedispatchSearch:
    """For one contingency, from the screener's operating point after the shifts of `origin`."""

    def __init__(self, screener: Screener, origin: Shifts, failing: Contingency) -> None:
        self._screener, self._origin, self._failing = screener, origin, definition(failing)
        self._was_growing = failing.growing
        names, made = screener.system.names, {shift.machine: shift.mw for shift in origin}
        down, up = room(screener.system)
        moved = np.array([made.get(name, 0) for name in names])
        # A unit that was lowered to cure another contingency is not raised again.
        self._down: Reals = down + moved
        self._up: Reals = (up - moved) * (moved >= 0)

    def least(self, lower: Sequence[int], raise_: Sequence[int]) -> Shifts | None:
        """The whole redispatch, with `origin`. The units are places among the machines, the most promising first."""
        order = MeritOrder(tuple(k for k in lower if self._down[k]), tuple(k for k in raise_ if self._up[k]))
        if not (order.lower and order.raise_):
            return None
        shared = replace(order, lower_together=len(order.lower) > 1)
        # Where the units behind have too little room, those that run ahead least take up the rest.
        leading = order.lower[: (len(order.lower) + 1) // 2]
        trailing = tuple(k for k in reversed(order.lower) if k not in leading and self._up[k])
        widened = MeritOrder(leading, order.raise_ + trailing, lower_together=len(leading) > 1)
        orders = dict.fromkeys((order, shared, widened))
        starts = ((one, mw) for one in orders if (mw := self._first_that_holds(one)) is not None)
        if (start := next(starts, None)) is None:
            return None
        order, mw = start[0], self._edge(*start)
        for side in ("lower", "raise"):
            for rival in self._rivals(order, side, mw):
                # One run tells whether another choice of units does clearly better.
                if self._holds(rival, less := math.floor(mw * (1 - 2 * PRECISION))):
                    order, mw = rival, self._edge(rival, less)
        advised = [min(math.ceil(mw * ALLOWANCE**power), self._room(order)) for power in (1, 2, 4, 8, 0)]
        return next((self._shifts(order, mw) for mw in dict.fromkeys(advised) if self._holds(order, mw, PROOF)), None)

    def _rivals(self, order: MeritOrder, side: str, mw: int) -> list[MeritOrder]:
        units, left = (order.lower, self._down) if side == "lower" else (order.raise_, self._up)
        able = [k for k in units if left[k] >= mw / 2][1 : RIVALS + 1]
        led = [(first, *(k for k in units if k != first)) for first in able]
        if side == "raise":
            return [replace(order, raise_=units) for units in led]
        shared = [replace(order, lower=units[:RIVALS], lower_together=True)] if len(units) > 1 else []
        return [*(replace(order, lower=units, lower_together=False) for units in led), *shared]

    def _first_that_holds(self, order: MeritOrder) -> int | None:
        most, mw = self._room(order), math.ceil(float(self._down[order.lower[0]]) / 16)
        while not self._holds(order, mw := min(mw, most)):
            if mw == most:
                return None
            mw *= 2
        return mw

    def _edge(self, order: MeritOrder, holds: int) -> int:
        """The least whole MW that hold, given some that do."""
        fails = 0
        while holds - fails > max(1, PRECISION * holds):
            middle = (holds + fails) // 2
            holds, fails = (middle, fails) if self._holds(order, middle) else (holds, middle)
        return holds

    def _room(self, order: MeritOrder) -> int:
        return int(min(self._down[list(order.lower)].sum(), self._up[list(order.raise_)].sum()))

    def _shifts(self, order: MeritOrder, mw: int) -> Shifts:
        shares = zip(order.lower, in_proportion(self._down[list(order.lower)], mw).tolist(), strict=True)
        lowered = shares if order.lower_together else _in_turn(order.lower, self._down, mw)
        raised = _in_turn(order.raise_, self._up, mw)
        moves = (*((k, -share) for k, share in lowered), *raised)
        return total([*self._origin, *(Shift(machine=self._screener.system.names[k], mw=mw) for k, mw in moves)])

    def _holds(self, order: MeritOrder, mw: int, at_least: float = 0) -> bool:
        shifted = self._screener.after(self._shifts(order, mw)) if 0 < mw <= self._room(order) else None
        if shifted is None or shifted.judge(self._failing, at_least).failed:
            return False
        return not self._was_growing or dies_down(shifted, self._failing.events)


def dies_down(screener: Screener, events: Sequence[Event]) -> bool:
    """A swing that kept growing is cured only once it shrinks, and not by growing a little more slowly."""
    followed = screener.run(events, max(PROOF, HORIZONS[-1] * screener.rules.t_op))
    return followed.in_step and followed.decaying


def sides(screener: Screener, one: Contingency) -> tuple[list[int], list[int]]:
    """The machines to lower and those to raise, by their places, the most promising first.

    For the frequency, the units that the contingency takes out are lowered, which makes their loss smaller. For an
    overload they go by their shift factors. For a swing, those that run ahead are lowered, and those that fall behind
    are raised. Units that are taken out are never raised, and are the second choice for lowering.
    """
    system = screener.system
    run = screener.run(one.events).run if one.events else simulate(system, (), np.zeros(1))
    network = run.stages[-1].network
    lost = [k for k, name in enumerate(system.names) if name in one.cut_off or network.island[k] < 0]
    if one.failed[0] == "frequency":
        return lost, [k for k in np.argsort(-room(system)[1], kind="stable").tolist() if k not in lost]
    if one.failed[0] == "overload" and one.loaded_branch:
        place, signs = system.circuit.wiring.positions[one.loaded_branch], np.zeros(len(system.grid.branches))
        near, far = system.voltages(network, run.final)[system.circuit.wiring.ends[place]]
        signs[place] = np.sign((near * (network.stamps[place, 0] @ [near, far]).conjugate()).real)
        factors = shift_factors(system, network.conducting, signs)
        order, middle = np.argsort(-factors, kind="stable").tolist(), (factors.max() + factors.min()) / 2
        ahead, behind = [k for k in order if factors[k] > middle], [k for k in order[::-1] if factors[k] <= middle]
    else:
        moved = run.final.angle - system.rest.angle
        if run.loss_t is None:
            # No gap has opened, so the machines are split where the swing has drawn them farthest from their rest.
            moved = (run.angles - system.rest.angle)[system.spread(network, run.angles).argmax()]
        slow, fast = split_at_the_gap(system, network, moved if run.loss_t is None else run.final.angle)
        ahead, behind = sorted(fast.tolist(), key=lambda k: -moved[k]), sorted(slow.tolist(), key=lambda k: moved[k])
    ahead = [k for k in ahead if k not in lost]
    return [*ahead[:1], *lost, *ahead[1:]], [k for k in behind if k not in lost]


def _in_turn(units: Sequence[int], left: Reals, mw: float) -> Iterator[tuple[int, float]]:
    """Those that can take a good share come first, which keeps the list short."""
    for k in sorted(units, key=lambda k: bool(left[k] < mw / 3)):
        if (share := float(min(left[k], mw))) <= 0:
            return
        mw -= share
        yield k, share
