"""The `frequency` condition, from the frequency at each PMU."""

from collections.abc import Iterator

import numpy as np

from monitor.measurements.conditions import MeasuredCondition, ViolationTimer, levels_passed
from monitor.measurements.stations import Stations
from monitor.measurements.validation import ValidatedScan
from monitor.signals import Condition
from swingwatch.grid.model import Grid

RETURN_SHARE = 0.8
"""It ends only within this share of the band."""
LOCAL_FOR = 1.25
"""Seconds for which one PMU must be out of band. That is longer than half the period of a swing."""
GRID_WIDE_FOR, BRIEFLY = 0.45, 0.15
"""Once the grid as a whole has been past `RETURN_SHARE` for the first of these seconds, a PMU needs only the second."""
LONGEST_WAIT = 10.0
"""Seconds for which faults and pole slips, which have their own alarms, may put the judgement off."""
LEVELS = (1.5, 2, 3, 4, 6)
"""Multiples of the band at which the alarm is announced again."""
_WORDS = {-1: "fell", 1: "rose"}


class FrequencyLimit:
    def __init__(self, grid: Grid, band: float, stations: Stations) -> None:
        self._nominal, self._band, self._stations = grid.frequency_hz, band, stations
        self._timer = ViolationTimer(len(grid.buses))
        self._grid_wide_for = self._disturbed_for = 0.0
        self._extremes: dict[int, tuple[float, int]] = {}
        """For each side of the band that is violated: the furthest Hz off nominal, and its place."""
        self._condition = MeasuredCondition("frequency")

    def update(self, seen: ValidatedScan) -> Iterator[Condition]:
        """While the voltages are disturbed, or no frequency is known, what held before still holds."""
        scan, hz = seen.scan, seen.scan.hz
        if np.isnan(scan.median_hz):
            return
        near_the_edge = abs(scan.median_hz) > RETURN_SHARE * self._band
        self._grid_wide_for = self._grid_wide_for + scan.step if near_the_edge else 0
        self._disturbed_for = self._disturbed_for + scan.step if seen.disturbed else 0
        outside, waiting = np.abs(hz) > self._band, seen.disturbed and self._disturbed_for < LONGEST_WAIT
        seconds = self._timer.update(scan.step, outside & (not waiting), hz == hz)
        if waiting:
            return
        if not (self._extremes or outside.any()):
            yield from self._condition.clear(scan.t)
            return
        for side in _WORDS:
            grid_wide = self._grid_wide_for >= GRID_WIDE_FOR and side * scan.median_hz > 0
            offsets = np.where(outside & (seconds >= (BRIEFLY if grid_wide else LOCAL_FOR)), side * hz, 0)
            worst = int(offsets.argmax())
            if round(offsets[worst], 2) > self._extremes.get(side, (self._band, 0))[0]:
                self._extremes[side] = round(float(offsets[worst]), 2), worst
            elif not (side * hz > RETURN_SHARE * self._band).any():
                self._extremes.pop(side, None)
        yield from self._hold(scan.t) if self._extremes else self._condition.clear(scan.t)

    def _hold(self, t: float) -> Iterator[Condition]:
        subjects, parts = [], []
        for side, (offset, place) in self._extremes.items():
            subjects += levels_passed(side, offset / self._band, LEVELS)
            parts.append(f"{_WORDS[side]} to {self._nominal + side * offset:.2f} Hz at {self._stations.name(place)}")
        words = f"Frequency {' and '.join(parts)}; its band is {self._nominal:g} ± {self._band:g} Hz"
        places = [place for _, place in self._extremes.values()]
        return self._condition.hold(t, subjects, words, self._stations.numbers(places))
