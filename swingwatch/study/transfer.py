"""How much a corridor may carry before a contingency fails."""

import copy
import re
from collections.abc import Callable, Sequence
from typing import Self

import numpy as np

from swingwatch.arrays import Reals
from swingwatch.dynamics.system import System
from swingwatch.errors import InputError
from swingwatch.formats.grid.contingency_list import ListedContingency
from swingwatch.grid.model import Grid
from swingwatch.grid.names import printable
from swingwatch.messages.screening import Contingency, Shift, TransferLimit
from swingwatch.study.contingencies import Screener, definition
from swingwatch.study.dispatch import STUDY_ROOM, Shifts, end_flows, in_proportion, room, shift_factors
from swingwatch.study.redispatch import sides
from swingwatch.study.workers import Workers, try_each

RESOLUTION = 2.0
"""MW of generation that is shifted."""
FIRST_STRIDE = 16.0
"""MW. Strides double from this, so that the search meets the nearest edge and not a farther one."""
SIDE = 0.25
"""A unit takes part if its shift factor is within this share of their range from the highest, or from the lowest."""
LEAST_EFFECT = 0.01
"""MW on the corridor for each MW that is shifted. With less, no redispatch can be said to load it."""
RELATED = 0.1
"""The share of the shift factors' range by which a contingency's own remedy must unload the corridor to concern it."""
MOST_HELD = 8
"""Times that a search begins again without the units that its own shift has made insecure."""

_BRANCH = re.compile(r"\s*(\d{1,10})\s*-\s*(\d{1,10})\s*(?::\s*(\S.*?)\s*)?")


def branch_ends(grid: Grid, name: str) -> list[tuple[int, int]]:
    """The places of the branches that FROM-TO or FROM-TO:CIRCUIT names, each with 0 if FROM is its from end, or 1."""
    if not (parts := _BRANCH.fullmatch(name)):
        raise InputError(f"`{printable(name)[:80]}` is no branch; write one as FROM-TO or FROM-TO:CIRCUIT")
    ends, circuit = (int(parts[1]), int(parts[2])), parts[3]
    between = [(k, b) for k, b in enumerate(grid.branches) if (b.from_bus, b.to_bus) in (ends, ends[::-1])]
    if not between:
        raise InputError(f"{grid.name} has no branch between buses {ends[0]} and {ends[1]}")
    found = [
        (k, int(b.from_bus != ends[0])) for k, b in between if circuit is None or circuit.upper() == b.circuit.upper()
    ]
    if not found:
        raise InputError(
            f"the circuits between buses {ends[0]} and {ends[1]} are {', '.join(b.circuit for _, b in between)}"
        )
    return found


def corridor_ends(grid: Grid, branches: Sequence[str]) -> list[tuple[int, int]]:
    ends = [end for name in branches for end in branch_ends(grid, name)]
    if len({place for place, _ in ends}) < len(ends):
        raise InputError(f"{printable(','.join(branches))[:200]} names a branch twice")
    return ends


class Transfer:
    """A shift of generation that loads a corridor. Its level is the MW shifted, and a negative level unloads it.

    The units on each side move in proportion to the room that they have, so that all reach their limits together.
    """

    def __init__(self, system: System, branches: Sequence[str], *, reverse: bool = False) -> None:
        self._names, self._ends = system.names, corridor_ends(system.grid, branches)
        self.flow_mw = self.flow(system)
        direction = -1 if (self.flow_mw < 0) != reverse else 1
        network, signs = system.network(), np.zeros(len(system.grid.branches))
        for place, end in self._ends:
            signs[place] = -direction if end else direction
        factors, (down, up) = shift_factors(system, network.conducting, signs), room(system, STUDY_ROOM)
        islands = network.bus_island[system.circuit.wiring.ends[(signs != 0) & network.conducting, 0]]
        able = np.isin(network.island[: len(factors)], islands[:1]) & (down + up > 0)
        span = np.ptp(factors[able]) if able.any() else 0
        if span < LEAST_EFFECT:
            raise InputError("no shift of generation changes its flow")
        sending = able & (factors >= factors[able].max() - SIDE * span)
        receiving = able & (factors <= factors[able].min() + SIDE * span)
        self._rooms = (up * sending, down * receiving), (up * receiving, down * sending)
        self._factors: Reals = factors / span
        effect = factors[sending].mean() - factors[receiving].mean()
        # It is unloaded no further than to about zero, where it would begin to be loaded the other way.
        self._to_zero = float(np.floor(max(direction * self.flow_mw, 0) / effect))

    @property
    def highest(self) -> float:
        return min(float(side.sum()) for side in self._rooms[0])

    @property
    def lowest(self) -> float:
        return -min(self._to_zero, *(float(side.sum()) for side in self._rooms[1]))

    def is_unloaded_by(self, lower: Sequence[int], raise_: Sequence[int]) -> bool:
        """Whether a shift from the first of `lower` to the machines of `raise_` takes power off the corridor."""
        return bool(lower and raise_ and self._factors[lower[0]] - self._factors[list(raise_)].mean() >= RELATED)

    def holding(self, machines: Sequence[int]) -> Self | None:
        """The same, but the first of these that is raised to unload the corridor is not. None if there is none."""
        loading, (raised, lowered) = self._rooms
        place = next((k for k in machines if raised[k]), None)
        if place is None:
            return None
        other = copy.copy(self)
        other._rooms = loading, (raised * (np.arange(len(raised)) != place), lowered)
        return other

    def flow(self, system: System) -> float:
        flows = end_flows(system)
        return round(sum(float(flows[place, end]) for place, end in self._ends), 1)

    def shifts(self, level: float) -> Shifts:
        if not level:
            return ()
        raised, lowered = self._rooms[level < 0]
        moves: Reals = in_proportion(raised, abs(level), 0.01) - in_proportion(lowered, abs(level), 0.01)
        return tuple(Shift(machine=n, mw=round(mw, 2)) for n, mw in zip(self._names, moves.tolist(), strict=True) if mw)


class LimitSearch:
    """`screened` are the results at the screener's operating point, worst first. `tick` is called for each run."""

    def __init__(
        self,
        screener: Screener,
        workers: Workers,
        screened: Sequence[Contingency],
        transfer: Transfer,
        tick: Callable[[], object],
    ) -> None:
        self._screener, self._workers, self._screened = screener, workers, screened
        self._transfer, self._tick = transfer, tick

    def find(self, name: str) -> TransferLimit:
        """Unloading a corridor raises other units, and one of those may have a limit of its own. It is then held."""
        aside = [one for one in self._screened if one.failed and not self._is_relieved(one)]
        waiting = [definition(one) for one in self._screened if one not in aside]
        for _ in range(MOST_HELD + 1):
            transfer = self._transfer
            level, binding = self._descend(waiting)
            if (
                level is not None
                or not binding
                or not (shifted := self._screener.after(transfer.shifts(transfer.lowest)))
            ):
                break
            if not (held := transfer.holding(sides(shifted, binding)[0])):
                break
            self._transfer = held
        shifted = None if level is None else self._screener.after(transfer.shifts(level))
        return TransferLimit(
            name=name,
            flow_mw=transfer.flow_mw,
            limit_mw=transfer.flow(shifted.system) if shifted else None,
            limited_by="contingency" if binding else "generation" if level == transfer.highest else "power_flow",
            binding=binding.name if binding else None,
            contingency=binding,
            redispatch=transfer.shifts(level or 0),
            set_aside=tuple(one.name for one in aside[:100]),
        )

    def _descend(self, waiting: list[ListedContingency]) -> tuple[float | None, Contingency | None]:
        """The level falls from the highest, to the edge of each contingency that fails at it, until none does.

        So most contingencies are simulated once or twice, and every one has held at the limit itself.
        """
        level, binding = self._edge(None, self._transfer.highest)
        while level is not None and (first := self._first_to_fail(waiting, level)) is not None:
            level, binding = self._edge(waiting[first], level)
            waiting = [*waiting[first + 1 :], *waiting[: first + 1]]
        return level, binding

    def _is_relieved(self, one: Contingency) -> bool:
        """Whether a contingency that fails now concerns the corridor, and holds at some lower level."""
        levels = _strides(0, self._transfer.lowest)
        related = self._transfer.is_unloaded_by(*sides(self._screener, one))
        return related and any(self._try(definition(one), level)[0] for level in levels)

    def _first_to_fail(self, contingencies: Sequence[ListedContingency], level: float) -> int | None:
        for place, one in enumerate(try_each(self._workers, contingencies, self._transfer.shifts(level))):
            self._tick()
            if one.failed:
                return place
        return None

    def _edge(self, one: ListedContingency | None, top: float) -> tuple[float | None, Contingency | None]:
        """The highest level up to `top` at which it holds, and its result just above. With none, of the power flow."""
        start = min(top, 0.0)
        holds, result = self._try(one, start)
        low, high, beyond = (start, None, None) if holds else (None, start, result)
        for level in _strides(start, top if holds else self._transfer.lowest):
            holds, result = self._try(one, level)
            low, high, beyond = (level, high, beyond) if holds else (low, level, result or beyond)
            if low is not None and high is not None:
                break
        while low is not None and high is not None and high - low > RESOLUTION:
            holds, result = self._try(one, level := float(round((low + high) / 2)))
            low, high, beyond = (level, high, beyond) if holds else (low, level, result or beyond)
        return low, beyond

    def _try(self, one: ListedContingency | None, level: float) -> tuple[bool, Contingency | None]:
        self._tick()
        shifted = self._screener.after(self._transfer.shifts(level))
        result = shifted.judge(one) if shifted and one else None
        return shifted is not None and not (result and result.failed), result


def _strides(start: float, end: float) -> list[float]:
    """Levels after `start` and up to `end`, each twice as far from the start as the one before."""
    distances = FIRST_STRIDE * 2.0 ** np.arange(20)
    within = start + np.sign(end - start) * distances[distances < abs(end - start)]
    return [*within.tolist(), end] if end != start else []
