"""The user's corridors and pairs of stations: their values, and the `flow` and `angle` conditions."""

import re
from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np

from monitor.measurements.conditions import MeasuredCondition, ViolationTimer, levels_passed
from monitor.measurements.stations import Stations
from monitor.measurements.validation import ValidatedScan
from monitor.settings import AnglePair, Corridor
from monitor.signals import Condition
from swingwatch.arrays import Reals
from swingwatch.errors import InputError
from swingwatch.grid.model import BASE_MVA, Grid
from swingwatch.messages.alarms import Cause
from swingwatch.messages.measurements import LimitedReading

OVER_FOR = 2.0
"""Seconds for which a limit must be exceeded. That is longer than half the period of a swing."""
RETURN_SHARE = 0.95
LEVELS = (1.1, 1.25, 1.5, 2)
"""Multiples of the limit at which the alarm is announced again."""
UNMEASURED_FOR = 10.0
"""Seconds without a value after which the operator is told that a limit is not being watched."""
MOST_TOLD = 3


class WatchedTransfers(ABC):
    """Named values of either sign, each with a limit on its size. A subclass says how they are measured."""

    def __init__(self, cause: Cause, unit: str, names: Sequence[str], limits: Sequence[float | None]) -> None:
        self._unit, self._names = unit, names
        self._limits = np.array(limits, float)
        self._values = np.full(len(names), np.nan)
        self._buses: list[tuple[int, ...]] = [() for _ in names]
        self._mistakes: dict[int, str] = {}
        self._over, self._missing = ViolationTimer(len(names)), ViolationTimer(len(names))
        self._peaks = np.zeros(len(names))
        """The largest size since each went into violation, or 0."""
        self._condition = MeasuredCondition(cause, judged_after=OVER_FOR)

    def update(self, seen: ValidatedScan) -> Iterator[Condition]:
        if not self._names:
            yield from self._condition.clear(seen.t)
            return
        self._values = self._measure(seen)
        sizes = np.abs(self._values)
        known = sizes == sizes
        self._missing.update(seen.scan.step, ~known, known)
        seconds = self._over.update(seen.scan.step, sizes > self._limits, known)
        violating = ((self._peaks > 0) | (seconds >= OVER_FOR)) & ~(sizes < RETURN_SHARE * self._limits)
        held = known & (not seen.disturbed or self._peaks == 0)
        self._peaks = np.maximum(self._peaks, np.where(held, np.ceil(sizes - 1e-6), 0)) * violating
        if worst := sorted(np.flatnonzero(violating).tolist(), key=lambda k: -self._peaks[k] / self._limits[k]):
            subjects = [
                s for k in worst for s in levels_passed(self._names[k], self._peaks[k] / self._limits[k], LEVELS)
            ]
            words = ". ".join(self._sentence(k, "reached", self._peaks[k]) for k in worst[:MOST_TOLD])
            more = f". {len(worst) - MOST_TOLD} more are over their limits" if len(worst) > MOST_TOLD else ""
            yield from self._condition.hold(seen.t, subjects, words + more, [b for k in worst for b in self._buses[k]])
        elif self._condition.active or not seconds.any():
            yield from self._condition.clear(seen.t)

    @property
    def concern(self) -> str:
        """About the one that is furthest over its limit now, if any is."""
        if not (self._names and (np.abs(self._values) > self._limits).any()):
            return ""
        worst = int(np.nanargmax(np.abs(self._values) / self._limits))
        return self._sentence(worst, "is", abs(self._values[worst]))

    def troubles(self) -> list[str]:
        """Why any limit is not being watched."""
        if not self._names:
            return []
        missing = np.flatnonzero((self._missing.seconds >= UNMEASURED_FOR) & (self._limits > 0)).tolist()
        reasons = dict.fromkeys(missing, "a reading that it needs is missing") | self._mistakes
        return [f"{self._subject(self._names[k])} is not watched: {why}" for k, why in reasons.items()]

    def readings(self) -> tuple[LimitedReading, ...]:
        return tuple(
            LimitedReading(
                name=name, value=round(value, 2) if value == value else None, limit=limit if limit == limit else None
            )
            for name, value, limit in zip(self._names, self._values.tolist(), self._limits.tolist(), strict=True)
        )

    def _sentence(self, k: int, verb: str, size: float) -> str:
        unit = self._unit
        return f"{self._subject(self._names[k])} {verb} {size:,.0f}{unit}; its limit is {self._limits[k]:,g}{unit}"

    @abstractmethod
    def _subject(self, name: str) -> str: ...

    @abstractmethod
    def _measure(self, seen: ValidatedScan) -> Reals: ...


class CorridorFlows(WatchedTransfers):
    def __init__(self, grid: Grid, corridors: Sequence[Corridor], stations: Stations) -> None:
        super().__init__("flow", " MW", [one.name for one in corridors], [one.limit_mw for one in corridors])
        by_name: dict[str, list[int]] = defaultdict(list)
        for end in range(2 * len(grid.branches) if corridors else 0):
            key = stations.end_key(end)
            for name in {_plain(key), _plain(key.partition(":")[0]), _plain(stations.end_name(end))}:
                by_name[name].append(end)
        members = []
        for k, corridor in enumerate(corridors):
            if unknown := [name for name in corridor.branches if _plain(name) not in by_name]:
                self._mistakes[k] = f"the grid has no branch {unknown[0]!r}"
                continue
            ends = sorted({end for name in corridor.branches for end in by_name[_plain(name)]})
            branches = [grid.branches[end // 2] for end in ends]
            self._buses[k] = tuple(dict.fromkeys(bus for b in branches for bus in (b.from_bus, b.to_bus)))
            members += [(k, end) for end in ends]
        self._corridors, self._ends = np.array(members, np.int64).reshape(-1, 2).T
        self._out_of_service = np.array([not grid.branches[end // 2].in_service for end in self._ends], bool)

    def _subject(self, name: str) -> str:
        return f"The flow on {name}"

    def _measure(self, seen: ValidatedScan) -> Reals:
        """A branch that is not metered at its first bus is counted at the other, without its losses."""
        near, far = seen.power[self._ends].real, seen.power[self._ends ^ 1].real
        flows = np.where(near == near, near, -far)
        flows[self._out_of_service & np.isnan(flows)] = 0
        totals = BASE_MVA * np.bincount(self._corridors, flows, len(self._names)).astype(np.float64)
        totals[list(self._mistakes)] = np.nan
        return totals


class AngleDifferences(WatchedTransfers):
    def __init__(self, grid: Grid, pairs: Sequence[AnglePair], stations: Stations) -> None:
        self._places = np.zeros((2, len(pairs)), np.int64)
        names, mistakes, by_name = [], {}, _places_by_name(grid, stations) if pairs else {}
        for k, pair in enumerate(pairs):
            try:
                self._places[:, k] = [_place(by_name, station) for station in pair.stations]
                names.append(" and ".join(map(stations.name, self._places[:, k])))
            except InputError as error:
                mistakes[k] = str(error)
                names.append(" and ".join(map(str, pair.stations))[:200])
        super().__init__("angle", "°", names, [pair.limit_deg for pair in pairs])
        self._mistakes, self._buses = mistakes, [stations.numbers(places) for places in self._places.T]

    def _subject(self, name: str) -> str:
        return f"The angle between {name}"

    def _measure(self, seen: ValidatedScan) -> Reals:
        first, second = seen.scan.voltages[self._places] + 0 * seen.pu[self._places]
        degrees: Reals = np.angle(first * second.conj(), deg=True)
        degrees[list(self._mistakes)] = np.nan
        return degrees


def _places_by_name(grid: Grid, stations: Stations) -> dict[str, set[int]]:
    places: dict[str, set[int]] = defaultdict(set)
    for place, bus in enumerate(grid.buses):
        for name in (str(bus.bus), bus.name, stations.name(place)):
            places[_plain(name)].add(place)
    return places


def _place(by_name: dict[str, set[int]], station: int | str) -> int:
    places = by_name.get(_plain(str(station)), set())
    if len(places) != 1:
        raise InputError(f"the grid has {'more than one' if places else 'no'} station {station!r}")
    return min(places)


def _plain(name: str) -> str:
    """Names match whatever their case, their spaces and their kind of dash."""
    return re.sub(r"\s", "", name).replace("–", "-").casefold()
