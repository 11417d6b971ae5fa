"""Groups of PMUs whose angles drift apart: `islanding` with its `separation` events, or `loss_of_sync`.

In one island, angles may swing far but always come back, and the PMUs spread over the whole range of the swing. Between
islands a gap opens and keeps growing. Machines that slip poles open such a gap too, but make the voltages beat.
"""

from collections import deque
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from itertools import pairwise
from math import inf

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from monitor.measurements.conditions import MeasuredCondition
from monitor.measurements.records import Detections
from monitor.measurements.scanner import HOLD, buses_of_ends, median_of_known
from monitor.measurements.stations import Stations
from monitor.measurements.validation import ValidatedScan
from monitor.signals import Condition
from swingwatch.arrays import Flags, Indices, Reals
from swingwatch.grid.model import Grid
from swingwatch.messages.measurements import Detected

CHECK_EVERY = 0.19
INTERVALS = (0.5, 1.5, 4.0, 12.0)
"""Seconds. A drift is judged over three intervals of each length, so that a slow one is found too."""
GAP = 90 / 360
"""Cycles that two groups must drift apart. No corridor holds such a further angle at normal voltages."""
LEAST_SHARE, LAST_SHARE = 0.08, 0.25
"""Of the gap, what each interval and the last one must add. A clock's jump fails the first, and a swing the second."""
STEADY_PU = 0.1
"""The voltages of islands change by less than this over the last two intervals, and those of a pole slip by more."""
HEALTHY_PU = 0.8
"""A lower voltage is that of a fault or a pole slip, either of which lets connected machines drift apart."""
SLIPPED, SLIP_ENDS_AFTER = 1.0, 3.0
"""Cycles of gap that prove a pole slip, and seconds without one after which it is over."""
IN_STEP, REJOIN_INTERVAL = 3 / 360, 4.0
"""Two islands are one again when they drift by fewer cycles than this in each of three intervals of so many seconds."""
JOINING = ((1.0, IN_STEP), (20.0, GAP / 2))
"""A new PMU belongs to the main island once it has stayed for so many seconds within so many cycles of it."""
DEAD_FOR = 2.0
"""Seconds after which a dead bus belongs to no island."""
JUDGED_AFTER = 8.0
"""Seconds in which a restarted monitor has found a separation again."""
MOST_TOLD = 4
_NONE = -1


@dataclass(frozen=True, slots=True, eq=False)
class _Mark:
    t: float
    turns: Reals
    pu: Reals
    hz: Reals
    disturbed_at: float


class Separation:
    """Each PMU has an island, and a system: the islands that were once one. Systems were never in step."""

    def __init__(self, grid: Grid, stations: Stations, detections: Detections, separated: Collection[int]) -> None:
        """`separated` are the buses that were cut off before a restart, and so belong to the main system."""
        self._nominal, self._unmodelled = grid.frequency_hz, grid.unmodelled
        self._stations, self._detections = stations, detections
        count = len(grid.buses)
        if grid.unmodelled:
            self._islands = np.array([0 if bus.bus in separated else _NONE for bus in grid.buses], np.int64)
        else:
            ends = buses_of_ends(grid).reshape(-1, 2)[[branch.in_service for branch in grid.branches]].T
            graph = coo_array((np.ones(ends.shape[1]), (ends[0], ends[1])), (count, count))
            self._islands = connected_components(graph, directed=False)[1].astype(np.int64)
        self._inherited = bool(separated)
        self._systems, self._labels = self._islands.copy(), count
        self._heard, self._live_at = np.zeros(count, bool), np.full(count, -inf)
        self._marks: deque[_Mark] = deque()
        self._reference = 0.0
        self._watched = np.full((3, count), np.nan)
        """Of each PMU without an island: since when it is heard, and its least and greatest angle to the reference."""
        self._records: dict[int, Detected] = {}
        self._islanding = MeasuredCondition("islanding", judged_after=JUDGED_AFTER)
        self._slipping = MeasuredCondition("loss_of_sync", judged_after=JUDGED_AFTER)
        self.parted_at = self._slipped_at = -inf
        self.concern = ""
        self.cut_off: Indices = np.empty(0, np.int64)
        """The places of the PMUs outside their system's largest island."""

    def update(self, seen: ValidatedScan) -> Iterator[Condition]:
        t, marks = seen.t, self._marks
        if marks and t - marks[-1].t < CHECK_EVERY:
            return
        if marks and t - marks[-1].t > 2 * HOLD:
            marks.clear()
        marks.append(now := _Mark(t, seen.scan.turns + 0 * seen.pu, seen.pu, seen.scan.hz, seen.disturbed_at))
        while marks[0].t < t - 3 * INTERVALS[-1] - HOLD:
            marks.popleft()
        self._enrol(seen, now)
        yield from self._split(seen)
        if t - self._slipped_at > SLIP_ENDS_AFTER:
            yield from self._slipping.clear(t)
        yield from self._judge(now)

    def _enrol(self, seen: ValidatedScan, now: _Mark) -> None:
        live = now.turns == now.turns
        self._heard |= live
        self._live_at[live] = now.t
        if seen.dead.any():
            gone = seen.dead & (now.t - self._live_at > DEAD_FOR)
            self._islands[gone], self._watched[:, gone] = _NONE, np.nan
        if not (new := live & (self._islands == _NONE)).any() or len(self._marks) < 2:
            return
        placed = live & ~new
        main = int(np.bincount(self._islands[placed]).argmax()) if placed.any() else 0
        members = live if self._inherited or not placed.any() else self._islands == main
        self._reference += np.nan_to_num(median_of_known((now.turns - self._marks[-2].turns)[members]))
        since, least, greatest = self._watched
        angles = np.where(new, now.turns - self._reference, np.nan)
        since[:] = np.fmin(since, now.t + 0 * angles)
        least[:], greatest[:] = np.fmin(least, angles), np.fmax(greatest, angles)
        for seconds, cycles in JOINING:
            joined = new & (now.t - since >= seconds) & (greatest - least < cycles)
            system = self._systems[(self._islands == main).argmax()] if (self._islands == main).any() else main
            self._islands[joined], self._systems[joined] = main, system
        for place in np.flatnonzero(new & (greatest - least > GAP)):
            self._islands[place] = self._systems[place] = self._new_label()

    def _new_label(self) -> int:
        self._labels += 1
        return self._labels

    def _last_marks(self, interval: float) -> list[_Mark] | None:
        """The ends of the last three intervals, the oldest first."""
        marks = self._marks
        count = max(round(interval * (len(marks) - 1) / (marks[-1].t - marks[0].t)), 1) if len(marks) > 1 else 1
        return [marks[-1 - k * count] for k in (3, 2, 1, 0)] if 3 * count < len(marks) else None

    def _split(self, seen: ValidatedScan) -> Iterator[Condition]:
        for interval in INTERVALS:
            if not (marks := self._last_marks(interval)):
                return
            drifts = marks[-1].turns - marks[0].turns
            if not np.fmax.reduce(drifts) - np.fmin.reduce(drifts) > GAP:
                continue
            advances = np.diff([mark.turns for mark in marks], axis=0)
            known = np.isfinite(advances).all(axis=0) & (self._islands != _NONE)
            labels, sizes = np.unique(self._islands[known], return_counts=True)
            for island in labels[sizes > 1]:
                members = np.flatnonzero(known & (self._islands == island))
                if not (parting := _parting(members, advances)):
                    continue
                group, gap = parting
                beating = all(later.disturbed_at > earlier.t for earlier, later in pairwise(marks))
                if beating and gap > SLIPPED and interval <= INTERVALS[1]:
                    yield from self._slip(seen.t, group)
                elif self._are_islands(seen, np.array([mark.pu[members] for mark in marks[1:]]), gap):
                    self._separate(group, members, marks[0].t)

    def _are_islands(self, seen: ValidatedScan, voltages: Reals, gap: float) -> bool:
        """At a low voltage, a model tells an island from a lasting fault. Without one, the island is the likelier."""
        if seen.disturbed or seen.t - self._slipped_at < SLIP_ENDS_AFTER or np.ptp(voltages, axis=0).max() > STEADY_PU:
            return False
        return bool(voltages.min() >= HEALTHY_PU) or (self._unmodelled and gap > SLIPPED)

    def _slip(self, t: float, group: Indices) -> Iterator[Condition]:
        self._slipped_at = self.parted_at = t
        if not self._slipping.active:
            words = f"Synchronism is lost: poles are slipping between {self._stations.listed(group)} and the rest"
            yield from self._slipping.hold(t, ["slip"], words, self._stations.numbers(group))

    def _separate(self, group: Indices, members: Indices, earliest: float) -> None:
        now, rest = self._marks[-1], np.setdiff1d(members, group)
        self._islands[group] = label = self._new_label()
        self.parted_at, self._inherited = now.t, False
        apart = [(mark.t, mark.turns[group[0]] - mark.turns[rest[0]]) for mark in self._marks]
        times, angles = np.array([pair for pair in apart if pair[0] >= earliest - 3 and pair[1] == pair[1]]).T
        # It began when the angle last stood near where it was before.
        began = times[np.flatnonzero(np.abs(angles - angles[0]) <= IN_STEP)[-1]] + CHECK_EVERY / 2
        place, hz = self._stations.listed(group), self._nominal + median_of_known(now.hz[group])
        self._records[label] = self._detections.new(
            "separation", float(began), place, buses=self._stations.numbers(group), hz=hz
        )

    def _judge(self, now: _Mark) -> Iterator[Condition]:
        placed = self._heard & (self._islands != _NONE)
        labels = self._islands[placed]
        cut_off: dict[int, Indices] = {}
        if len(labels) and labels.min() != labels.max():
            self._rejoin(placed)
            for system in np.unique(self._systems[placed]):
                within, sizes = np.unique(self._islands[placed & (self._systems == system)], return_counts=True)
                for island in np.delete(within, sizes.argmax()).tolist():
                    cut_off[island] = np.flatnonzero(placed & (self._islands == island))
        self._records = {island: record for island, record in self._records.items() if island in labels}
        self.cut_off = np.concatenate([self.cut_off[:0], *cut_off.values()])
        if not cut_off:
            self.concern = ""
            yield from self._islanding.clear(now.t)
            return
        parts = "; ".join(self._stations.listed(group) for group in list(cut_off.values())[:MOST_TOLD])
        self.concern = (
            f"The grid has split into {len(cut_off) + 1} islands with different frequencies. Cut off: {parts}"
        )
        buses = self._stations.numbers(self.cut_off)
        yield from self._islanding.hold(now.t, list(range(len(cut_off))), self.concern, buses)
        for island, record in self._records.items():
            offset = median_of_known(now.hz[self._islands == island])
            if record.hz is not None and abs(offset) > abs(record.hz - self._nominal):
                self._records[island] = self._detections.revise(record, hz=self._nominal + offset)

    def _rejoin(self, placed: Flags) -> None:
        if not (marks := self._last_marks(REJOIN_INTERVAL)):
            return
        advances = np.diff([mark.turns for mark in marks], axis=0)
        known = placed & np.isfinite(advances).all(axis=0)
        labels, first, members = np.unique(self._islands[known], return_index=True, return_inverse=True)
        means = np.array([np.bincount(members, row[known]) for row in advances]) / np.bincount(members)
        order, systems = np.argsort(means.sum(axis=0)), self._systems[known][first]
        for k in np.flatnonzero((np.abs(np.diff(means[:, order])) < IN_STEP).all(axis=0)):
            one, other = order[k], order[k + 1]
            self._islands[self._islands == labels[one]] = labels[other]
            self._systems[self._systems == systems[one]] = systems[other]


def _parting(members: Indices, advances: Reals) -> tuple[Indices, float] | None:
    """The smaller of two groups that draw steadily apart, and the gap in cycles. `advances` has a row an interval."""
    drifts = advances[:, members].sum(axis=0)
    order = np.argsort(drifts)
    gaps = np.diff(drifts[order])
    cut, gap = int(gaps.argmax()) + 1, float(gaps.max())
    slow, fast = members[order[:cut]], members[order[cut:]]
    if gap <= GAP:
        return None
    gains = np.median(advances[:, fast], axis=1) - np.median(advances[:, slow], axis=1)
    if gains.min() < LEAST_SHARE * gains.sum() or gains[-1] < LAST_SHARE * gains.sum():
        return None
    return np.sort(fast if len(fast) <= len(slow) else slow), gap
