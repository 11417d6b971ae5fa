"""A corridor, and the shift of generation that loads it."""

import copy
import re
from collections.abc import Sequence
from typing import Self

import numpy as np

from swingwatch.arrays import Reals
from swingwatch.dynamics.system import System
from swingwatch.errors import InputError
from swingwatch.grid.model import Grid
from swingwatch.grid.names import printable
from swingwatch.messages.screening import Shift
from swingwatch.study.dispatch import STUDY_ROOM, Shifts, end_flows, in_proportion, room, shift_factors

SIDE = 0.25
"""A unit takes part if its shift factor is within this share of their range from the highest, or from the lowest."""
LEAST_EFFECT = 0.01
"""MW on the corridor for each MW that is shifted. With less, no redispatch can be said to load it."""
RELATED = 0.1
"""The share of the shift factors' range by which a contingency's own remedy must unload the corridor to concern it."""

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
