"""The `voltage` condition: a voltage that stays out of its band, or a part of the grid that has gone dead."""

from collections.abc import Iterator

import numpy as np

from monitor.measurements.conditions import MeasuredCondition, ViolationTimer, levels_passed
from monitor.measurements.stations import Stations
from monitor.measurements.validation import ValidatedScan, upper_limits
from monitor.settings import AlarmSettings
from monitor.signals import Condition
from swingwatch.arrays import Flags, Indices, Reals
from swingwatch.grid.model import Grid

LOW_FOR, HIGH_FOR = 3.0, 5.0
"""Seconds. Motors have recovered from a fault after the first, and exciters have come back down after the second."""
RETURN_MARGIN = 0.01
"""pu inside the band at which a violation ends."""
LEVELS = (0.05, 0.1, 0.2, 0.3, 0.4)
"""pu beyond the limit at which the alarm is announced again."""
SPREAD = (2, 4, 8, 16, 64, 256)
"""Numbers of stations at which it is announced again."""
BLACKOUT_STATIONS, BLACKOUT_SHARE = 4, 0.1
"""Fewer dead PMUs than this, or a smaller share, are lines and busbars that were switched out."""
BLACKOUT_WITHIN = 60.0
"""Seconds within which they must go dead. Outages for maintenance add up over days."""


def rounded_outward(pu: float) -> float:
    """To two decimals, away from 1 pu, so that a violation is never quoted as a value inside the band."""
    return float(np.floor(100 * pu + 1e-6) if pu < 1 else np.ceil(100 * pu - 1e-6)) / 100


class _Side:
    """One side of the band. `sign` is -1 for the lower."""

    def __init__(self, sign: int, limits: Reals, delay: float) -> None:
        self.sign, self.limits, self._delay = sign, limits, delay
        self._timer = ViolationTimer(len(limits))
        self.violating = np.zeros(len(limits), bool)
        self.extreme: tuple[float, float, int] | None = None
        """The furthest so far: pu beyond the limit, pu, and its place."""
        self.pending = False

    def update(self, seen: ValidatedScan, outside: Flags) -> None:
        if not (self.pending or outside.any()):
            return
        excess, set_aside = self.sign * (seen.pu - self.limits), seen.dead | seen.contradicted
        seconds = self._timer.update(seen.scan.step, outside, (excess == excess) | set_aside)
        self.violating = (self.violating | (seconds >= self._delay)) & ~(set_aside | (excess < -RETURN_MARGIN))
        self.pending = bool(seconds.any() or self.violating.any())
        if not self.violating.any():
            self.extreme = None
        elif self.extreme is None or not seen.disturbed:
            worst = int(np.where(self.violating, np.nan_to_num(excess, nan=-1), -2).argmax())
            pu = rounded_outward(seen.pu[worst])
            beyond = self.sign * (pu - float(self.limits[worst]))
            if self.extreme is None or beyond > self.extreme[0] or not self.violating[self.extreme[2]]:
                self.extreme = (beyond, pu, worst) if pu == pu else self.extreme


class VoltageLimit:
    def __init__(self, grid: Grid, settings: AlarmSettings, stations: Stations) -> None:
        buses, self._stations = len(grid.buses), stations
        self._low = _Side(-1, np.full(buses, settings.low_voltage), LOW_FOR)
        self._high = _Side(1, upper_limits(grid, settings), HIGH_FOR)
        self._terminals = np.isin([bus.bus for bus in grid.buses], [machine.bus for machine in grid.machines])
        self._live_at = np.full(buses, -np.inf)
        self.blacked_out: Indices = np.empty(0, np.int64)
        self._condition = MeasuredCondition("voltage")

    def update(self, seen: ValidatedScan, cut_off: Indices) -> Iterator[Condition]:
        """A generator that is cut off has lost its load, so its high voltage adds nothing to `islanding`."""
        high = seen.high.copy()
        high[cut_off] &= ~self._terminals[cut_off]
        self._low.update(seen, seen.low)
        self._high.update(seen, high)
        self._find_blackout(seen)
        subjects: list[object] = []
        sentences, places = [], self.blacked_out.tolist()
        if places:
            subjects += levels_passed("dead", len(places), SPREAD)
            sentences.append(f"The voltage is lost at {self._stations.listed(places)}")
        for side in (self._low, self._high):
            if side.extreme:
                excess, pu, worst = side.extreme
                others = [place for place in np.flatnonzero(side.violating).tolist() if place != worst]
                subjects += levels_passed(side.sign, excess + 1e-9, LEVELS)
                subjects += levels_passed((side.sign, "stations"), len(others) + 1, SPREAD)
                sentences.append(self._sentence(side, pu, worst, others))
                places += [worst, *others]
        if sentences:
            yield from self._condition.hold(seen.t, subjects, ". ".join(sentences), self._stations.numbers(places))
        elif not (seen.low.any() or seen.high.any() or np.isnan(seen.scan.median_hz)) or self._condition.active:
            yield from self._condition.clear(seen.t)

    def _sentence(self, side: _Side, pu: float, worst: int, others: list[int]) -> str:
        verb, state = ("fell", "low") if side.sign < 0 else ("rose", "high")
        where = f"{self._stations.voltage(worst, pu)} at {self._stations.name(worst)}"
        also = f". It is also {state} at {self._stations.listed(others)}" if others else ""
        return f"Voltage {verb} to {where}; its limit is {side.limits[worst]:.2f} pu{also}"

    def _find_blackout(self, seen: ValidatedScan) -> None:
        live = seen.pu == seen.pu
        self._live_at[live] = seen.t
        if not (len(self.blacked_out) or seen.dead.any()):
            return
        since = seen.t - self._live_at
        lost = seen.dead & (since >= LOW_FOR) & (since < BLACKOUT_WITHIN)
        lost[self.blacked_out] = ~live[self.blacked_out]
        widespread = lost.sum() >= max(BLACKOUT_STATIONS, BLACKOUT_SHARE * np.isfinite(since).sum())
        self.blacked_out = np.flatnonzero(lost & (widespread or not live.any()))
