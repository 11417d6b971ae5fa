"""Which frames the estimate takes, where the budget does not allow it all of them.

It takes one in each interval, and all of those round a jump of the voltages, so that an event is neither found late
nor timed badly. The measurement stage sees every frame whatever is chosen here.
"""

from math import inf

import numpy as np

from monitor.feed.sample import Sample

LEAST_JUMP, SUDDEN = 0.002, 2.5
"""A jump changes some voltage from one frame to the next by this many pu, and by this many times the most that noise
and swings did a frame before. A smaller step is found at the next frame that is taken."""
AFTER_A_JUMP = 0.09
"""Seconds of frames that are all taken, which hold a PMU's window."""
EARLY = 0.9
"""Of the interval, so that jitter in the stamps does not skip one frame more."""


class FrameSelection:
    def __init__(self) -> None:
        self._last: Sample | None = None
        self._taken = self._jumped = -inf
        self._change = 0.0

    @property
    def after_a_jump(self) -> bool:
        """Whether the frames last chosen are those of a jump, or follow on one."""
        return self._taken - self._jumped < AFTER_A_JUMP

    def choose(self, sample: Sample, interval: float) -> list[Sample]:
        """The frames to take now. A jump comes with the frame before it, if that was skipped."""
        t, last, self._last = sample.t, self._last, sample
        if not interval or last is None or not 0 < t - last.t < EARLY * interval:
            self._taken, self._change = t, 0.0
            return [sample]
        before, self._change = self._change, _change(last, sample)
        if self._change > max(LEAST_JUMP, SUDDEN * before):
            self._jumped = t if before else self._jumped
        elif t - self._jumped >= AFTER_A_JUMP and t - self._taken < EARLY * interval:
            return []
        missed, self._taken = self._taken < last.t and self._jumped == t, t
        return [last, sample] if missed else [sample]


def _change(before: Sample, now: Sample) -> float:
    """The most by which a voltage has changed, beyond what all have turned together. It is never quite zero."""
    _, old, new = np.intersect1d(before.buses, now.buses, assume_unique=True, return_indices=True)
    was, present = before.voltages[old], now.voltages[new]
    return float(np.abs(present - was * np.exp(1j * np.angle(np.vdot(was, present)))).max(initial=1e-12))
