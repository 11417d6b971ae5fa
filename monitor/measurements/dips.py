"""`voltage_dip` events."""

from math import inf

import numpy as np

from monitor.measurements.records import Detections
from monitor.measurements.stations import Stations
from monitor.measurements.validation import ValidatedScan
from swingwatch.messages.measurements import Detected

DIP = 0.95
"""A dip goes below this many pu, and below this share of the voltage just before it. Switching moves it by less."""
TOLD_AFTER = 0.25
"""Seconds. By then a fault is over, and a voltage that is still gone belongs to a line that was switched out."""
ENDS_AFTER = 2.0
"""Seconds without a further dip. A reclosure onto the fault is thus part of the same event."""


class VoltageDips:
    def __init__(self, buses: int, stations: Stations, detections: Detections) -> None:
        self._stations, self._detections = stations, detections
        self._lowest = np.full(buses, inf)
        self._record: Detected | None = None
        self._open = False
        self._began = self._last = -inf

    def update(self, seen: ValidatedScan) -> None:
        scan, earlier = seen.scan, seen.earlier
        if self._open and scan.t - self._last > ENDS_AFTER:
            self._lowest, self._record, self._open = np.full(len(scan.pu), inf), None, False
        if earlier and (scan.lowest < DIP).any():
            threshold = np.where(seen.proven, DIP * np.minimum(earlier.pu, 1), 0)
            if (dipped := scan.lowest < threshold).any():
                if not self._open:
                    dips = (one.t for one in scan.samples if (np.abs(one.voltages) < threshold[one.buses]).any())
                    self._began, self._open = next(dips), True
                self._last = scan.t
                self._lowest[dipped] = np.minimum(self._lowest, scan.lowest)[dipped]
        if self._open and scan.t - self._began >= TOLD_AFTER:
            self.report(seen)

    def report(self, seen: ValidatedScan) -> None:
        lowest = np.where(seen.dead | seen.contradicted, inf, self._lowest)
        if (pu := lowest[worst := int(lowest.argmin())]) < inf:
            place, buses = self._stations.name(worst), self._stations.numbers([worst])
            if self._record is None:
                self._record = self._detections.new("voltage_dip", self._began, place, pu=pu, buses=buses)
            else:
                self._record = self._detections.revise(self._record, place=place, pu=pu, buses=buses)
