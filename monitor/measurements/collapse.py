"""The `voltage_collapse` condition: voltages that keep falling, in an area that can draw no more power.

Tap changers and thermostats restore a load by raising its conductance. While that brings more power, the voltage will
settle. Once the conductance G = P/V² rises and the imported power P falls, the area is past the nose of its PV curve,
and each further step lowers both. This is the test of Vournas's LIVES index, on an area found from the voltages.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from math import inf

import numpy as np

from monitor.measurements.conditions import ANNOUNCE_AFTER, MeasuredCondition, levels_passed
from monitor.measurements.scanner import buses_of_ends
from monitor.measurements.stations import Stations
from monitor.measurements.trend import KEPT, SecondMean, SecondMeans, mean_of_known
from monitor.signals import Condition
from swingwatch.arrays import Flags, Reals
from swingwatch.grid.model import Grid

SPANS = ((10, 4, 0.6), (4, 2, 0.85))
"""A decline is judged over three intervals of the first of these seconds, between means over the second. It is settling
if the last interval has less than the third share of the fall in either of the others."""
LEAST_FALL = 0.003
"""pu in each interval. Noise and the wandering of loads make less, and one tap step falls in one interval only."""
AREA_SHARE, WITNESS_SHARE = 0.5, 0.25
"""Of the fastest fall: what puts a PMU in the area, and what a second PMU must show to bear the first one out."""
LOOK_AHEAD = 60.0
"""Seconds. Past the nose, the alarm is raised once the lower limit will be reached within this time."""
ENDS_AFTER = 30.0
"""Seconds without such a decline."""
LEVELS = (0.05, 0.1, 0.2)
"""pu under the lower limit at which the alarm is announced again."""


@dataclass(frozen=True, slots=True)
class Decline:
    area: list[int]
    """The lowest voltage first."""
    pu: float
    pu_a_minute: float
    past_the_nose: bool


class VoltageCollapse:
    def __init__(self, grid: Grid, low_voltage: float, stations: Stations) -> None:
        self._limit, self._stations = low_voltage, stations
        self._near = buses_of_ends(grid)
        self._far = self._near[np.arange(len(self._near)) ^ 1]
        self._seen_at = self._announced_at = -inf
        self._subjects: list[object] = []
        self._condition = MeasuredCondition("voltage_collapse", judged_after=KEPT)

    def update(self, t: float, trend: SecondMeans) -> Iterator[Condition]:
        seconds = list(trend.seconds)
        decline = next(filter(None, (self._decline(seconds, *span) for span in SPANS)), None)
        if decline:
            self._seen_at = t
            subjects = levels_passed("collapse", self._limit - decline.pu, LEVELS)
            if len(subjects) > len(self._subjects) and t - self._announced_at >= ANNOUNCE_AFTER:
                self._subjects, self._announced_at = subjects, t
                yield from self._condition.hold(t, subjects, self._words(decline), self._stations.numbers(decline.area))
        elif t - self._seen_at >= ENDS_AFTER and (len(seconds) == KEPT or not self._subjects):
            self._subjects = []
            yield from self._condition.clear(t)

    def _decline(self, seconds: list[SecondMean], interval: int, width: int, slowing: float) -> Decline | None:
        if len(seconds) < 3 * interval + width or not (seconds[-3 * interval].pu - seconds[-1].pu > LEAST_FALL).any():
            return None
        marks = [seconds[len(seconds) - lag - width :][:width] for lag in range(3 * interval, -1, -interval)]
        if any(second.disturbed for mark in marks for second in mark):
            return None
        pu = np.array([mean_of_known([second.pu for second in mark]) for mark in marks])
        falls = pu[:-1] - pu[1:]
        steady = (falls > LEAST_FALL).all(axis=0) & (falls[-1] > slowing * falls.max(axis=0))
        if not steady.any():
            return None
        rates = np.nan_to_num(np.sort(falls, axis=0)[1]) / interval
        fastest = rates[steady].max()
        if (rates > WITNESS_SHARE * fastest).sum() < min(2, np.isfinite(pu[-1]).sum()):
            return None
        area = steady & (rates > AREA_SHARE * fastest)
        # The nose needs the longer span, in which the swings after a fault have died down.
        past_the_nose = interval == SPANS[0][0] and self._past_the_nose(area, marks, pu)
        if not (steady & (pu[-1] - past_the_nose * LOOK_AHEAD * rates < self._limit)).any():
            return None
        places = sorted(np.flatnonzero(area | (steady & (pu[-1] < self._limit))).tolist(), key=pu[-1].__getitem__)
        return Decline(places, float(pu[-1, places[0]]), 60 * float(rates[places[0]]), past_the_nose)

    def _past_the_nose(self, area: Flags, marks: list[list[SecondMean]], pu: Reals) -> bool:
        """Whether, in each of the last two intervals, the area's imports fell while their conductance rose."""
        ends = np.flatnonzero(area[self._near] & ~area[self._far])
        imports = -np.array([mean_of_known([second.power[ends] for second in mark]) for mark in marks[1:]])
        importing = (imports > 0).all(axis=0)
        imports, voltages = imports[:, importing], pu[1:, self._near[ends[importing]]]
        power, conductance = imports.sum(axis=1), (imports / voltages**2).sum(axis=1)
        return bool((np.diff(power) < 0).all() and (np.diff(conductance) > 0).all())

    def _words(self, decline: Decline) -> str:
        lowest, *others = decline.area
        where = f"{self._stations.voltage(lowest, decline.pu)} at {self._stations.name(lowest)}"
        words = f"Voltage is collapsing: it is {where}, and falling by {decline.pu_a_minute:.2f} pu a minute"
        if others:
            words += f". It is also falling at {self._stations.listed(others)}"
        return words + ". The area's load is asking for more power and receiving less" * decline.past_the_nose
