"""Which frames the estimate takes, on a grid so large that it cannot take them all.

It takes one in each `interval`, and all of those round a jump of the voltages, so that a fault is neither found late
nor timed badly. The measurement stage sees every frame whatever is chosen here.
"""

from math import inf

import numpy as np

from monitor.feed.sample import Sample

JUMP = 0.02
"""pu by which a voltage's magnitude changes between two frames. A smaller step is found at the next frame taken."""
AFTER_A_JUMP = 0.09
"""Seconds of frames that are all taken, which hold a PMU's window."""
EARLY = 0.9
"""Of the interval, so that jitter in the stamps does not skip one frame more."""


class FrameSelection:
    def __init__(self, interval: float) -> None:
        self._interval = interval
        self._skipped: list[Sample] = []
        self._last: Sample | None = None
        self._taken = self._jumped = -inf

    def choose(self, sample: Sample, *, wanted: bool) -> list[Sample]:
        """The frames to take now. One that is `wanted`, or follows a jump, comes with those skipped just before it."""
        if not self._interval:
            return [sample]
        if self._last is not None and _jumps(self._last, sample):
            self._jumped = sample.t
        self._last = sample
        if wanted or 0 <= sample.t - self._jumped < AFTER_A_JUMP:
            chosen = [*(one for one in self._skipped if sample.t - one.t < self._interval), sample]
        elif 0 <= sample.t - self._taken < EARLY * self._interval:
            self._skipped.append(sample)
            return []
        else:
            chosen = [sample]
        self._skipped, self._taken = [], sample.t
        return chosen


def _jumps(before: Sample, now: Sample) -> bool:
    _, old, new = np.intersect1d(before.buses, now.buses, assume_unique=True, return_indices=True)
    return bool((np.abs(np.abs(now.voltages[new]) - np.abs(before.voltages[old])) > JUMP).any())
