"""`generation_loss` and `load_loss` events: a frequency that was level and then leaves, merged with the model's MW."""

from collections import deque
from dataclasses import dataclass
from math import inf, sqrt

import numpy as np

from monitor.measurements.records import NO_PLACE, Detections
from monitor.measurements.scanner import FREQUENCY_WINDOW, HOLD, Scan, median_of_known
from monitor.measurements.stations import Stations
from monitor.measurements.validation import ValidatedScan
from monitor.signals import PowerImbalance
from swingwatch.arrays import Reals
from swingwatch.messages.measurements import Detected, Occurrence

CHECK_EVERY = 0.45
HORIZONS = (3.0, 6.0, 9.0)
"""Seconds after an onset at which the change is measured. The longer ones need a jump of some angle at the onset."""
BEFORE, AFTER = 2.0, 1.5
"""Seconds over which the frequency is averaged before the onset and at the horizon, so that swings cancel."""
LEAST_CHANGE = 0.03
"""Hz at the first horizon. It grows with the root of the horizon, as the wandering of load does."""
AFTER_A_FAULT = 0.08
"""Hz by which the frequency must go on rising after a fault. Loads under a lower voltage account for less."""
LEVEL_SHARE = 0.25
"""Before the onset, the frequency ranged over less than this share of the change at the first horizon."""
BACKGROUND, BACKGROUND_SHARE = 30.0, 0.5
"""The change exceeds this share of the range in so many seconds before, or it is the last event's aftermath."""
JUMP = 1 / 360
"""Cycles by which an angle jumps against the others, within one scan, when something is switched nearby."""
SAME_EVENT = 2.0
"""Seconds within which the model's onset and the measured one are those of one event."""
FOLLOWED_FOR = 30.0
"""Seconds for which a loss's extreme frequency is followed."""
MOST_REMEMBERED = 200


@dataclass(slots=True)
class _Loss:
    record: Detected
    measured: bool
    model_id: str | None = None

    @property
    def sign(self) -> int:
        """Of the frequency's change."""
        return -1 if self.record.what == "generation_loss" else 1


class Imbalances:
    def __init__(self, nominal: float, stations: Stations, detections: Detections) -> None:
        self._nominal, self._stations, self._detections = nominal, stations, detections
        self._rows: deque[tuple[float, float, bool, float, int, float, int]] = deque()
        """Of each scan: time, Hz, whether disturbed, and the largest backward and forward jump, each with its place."""
        self._previous: Scan | None = None
        self._losses: deque[_Loss] = deque(maxlen=MOST_REMEMBERED)
        self._checked = self._found = -inf

    def update(self, seen: ValidatedScan, parted_at: float) -> None:
        """`parted_at` is when the grid last separated or slipped a pole, which moves the frequency by itself."""
        scan, previous, rows = seen.scan, self._previous, self._rows
        if np.isnan(scan.median_hz):
            return
        self._previous = scan
        if previous is None or scan.t - previous.t > 2 * HOLD:
            rows.clear()
            return
        jumps = scan.turns - previous.turns - previous.hz * (scan.t - previous.t) + 0 * seen.pu
        jumps -= median_of_known(jumps)
        jumps[jumps != jumps] = 0
        back, forth = int(jumps.argmin()), int(jumps.argmax())
        rows.append((scan.t, scan.median_hz, seen.disturbed, -jumps[back], back, jumps[forth], forth))
        while rows[0][0] < scan.t - BACKGROUND - HORIZONS[-1]:
            rows.popleft()
        if scan.t - self._checked < CHECK_EVERY:
            return
        self._checked = scan.t
        recent = [row[1] for row in rows if row[0] > scan.t - HORIZONS[-1] - BEFORE]
        if max(recent) - min(recent) > LEAST_CHANGE and not seen.disturbed:
            table = np.array(rows).T
            for horizon in HORIZONS:
                if scan.t - horizon - BEFORE > max(parted_at, self._found):
                    self._test(table, scan.t, horizon)
        self.follow(scan.t)

    def follow(self, t: float) -> None:
        """Brings the extreme frequency of each recent loss up to date."""
        for loss in self._losses:
            began = loss.record.began_t
            if t - began < FOLLOWED_FOR and (since := [row[1] for row in self._rows if row[0] > began and not row[2]]):
                furthest = max(loss.sign * hz for hz in since)
                # Load that is shed at a low frequency has no extreme of its own.
                if loss.measured or furthest > 0:
                    loss.record = self._detections.revise(loss.record, hz=self._nominal + loss.sign * furthest)

    def merge(self, imbalance: PowerImbalance) -> None:
        what: Occurrence = "generation_loss" if imbalance.mw > 0 else "load_loss"
        loss = next((one for one in self._losses if one.model_id == imbalance.id), None)
        if loss and (not imbalance.mw or (loss.measured and loss.record.what != what)):
            # What the frequency showed still stands, only its size is no longer known.
            loss.record = self._detections.revise(loss.record, mw=None if loss.measured else 0)
            loss.model_id, loss = None, None
        if not imbalance.mw:
            return
        place, facts = imbalance.place[:200] or NO_PLACE, {"mw": abs(imbalance.mw), "buses": ()}
        loss = loss or next((one for one in self._near(what, imbalance.began_t) if one.model_id is None), None)
        if loss is None:
            loss = _Loss(self._detections.new(what, imbalance.began_t, place, **facts), measured=False)
            self._losses.append(loss)
        loss.model_id = imbalance.id
        loss.record = self._detections.revise(loss.record, what=what, place=place, began_t=imbalance.began_t, **facts)

    def _near(self, what: Occurrence, began: float) -> list[_Loss]:
        alike = (loss for loss in self._losses if loss.record.what == what)
        return [loss for loss in alike if abs(loss.record.began_t - began) <= SAME_EVENT]

    def _test(self, table: Reals, t: float, horizon: float) -> None:
        times, hz, disturbed, back, _, forth, _ = table
        start = t - horizon
        before, since = hz[(times > start - BEFORE) & (times <= start)], times > start
        if not len(before) or times[0] > start - BEFORE / 2:
            return
        change, ratio = hz[times > t - AFTER].mean() - before.mean(), horizon / HORIZONS[0]
        background = np.ptp(hz[(times > start - BACKGROUND) & (times <= start)])
        least = max(LEAST_CHANGE * sqrt(ratio), min(BACKGROUND_SHARE * ratio, 1) * background)
        if abs(change) < least or np.ptp(before) * ratio > LEVEL_SHARE * abs(change):
            return
        away = np.sign(change) * (hz - before.mean())
        jumped = np.flatnonzero(since & (np.maximum(back, forth) > max(JUMP, 3 * np.median(np.maximum(back, forth)))))
        left = times[np.flatnonzero(away < 0.1 * abs(change))[-1]] - FREQUENCY_WINDOW / 2
        sudden = len(jumped) > 0 and times[jumped[0]] < left + HOLD
        began = float(times[jumped[0] - 1] + times[jumped[0]]) / 2 if sudden else float(left)
        if began > start + HOLD or (ratio > 1 and not sudden):
            return
        # A fault speeds the machines up, and the governors then swing them back. Neither is a loss.
        if disturbed[since].any():
            early = away[(times > began + FREQUENCY_WINDOW) & (times <= began + FREQUENCY_WINDOW + AFTER)]
            going_on = ratio > 1 and len(early) > 0 and abs(change) - early.max() > AFTER_A_FAULT
            if not (going_on if change > 0 else abs(change) > -away[since].min() / 2):
                return
        self._found = began
        self._note("load_loss" if change > 0 else "generation_loss", began, table[:, jumped[:3]] if sudden else None)

    def _note(self, what: Occurrence, began: float, onset: Reals | None) -> None:
        """`onset` has the first rows with a jump. Angles fall back near lost generation, and lead near lost load."""
        if known := self._near(what, began):
            known[0].measured = True
            return
        places = []
        if onset is not None:
            jumps, where = onset[3:5] if what == "generation_loss" else onset[5:7]
            places = [int(where[jumps.argmax()])]
        place = self._stations.listed(places) or NO_PLACE
        self._losses.append(_Loss(self._detections.new(what, began, place, buses=self._stations.numbers(places)), True))
