"""Whether the model and the estimate are good enough to forecast from."""

from math import inf

import numpy as np

from monitor.tracking import wording
from monitor.tracking.estimate import POWER
from monitor.tracking.follower import Follower

# What the filter may have to add to the model before that is called wrong, as shares (Pm: of the rating).
NAMES = "inertia", "reactance", "power", "internal voltage"
LIMITS = np.array([0.38, 0.35, 0.25, 0.08])[:, None]
# And what it may fail to foresee, in pu, and how many times the model's own noise it may have to assume.
RESIDUAL_LIMIT, DOUBT_LIMIT = 0.04, 200
# Seconds: a strain must last the first to count and be gone for the second. A start in mid-swing is trusted after the
# third without strain, and is called a mismatch after the fourth.
LASTING, GONE, SETTLING, GIVING_UP = 0.3, 2.0, 2.0, 10.0


class Trust:
    def __init__(self) -> None:
        self.settled = False
        self.mismatch: str | None = None
        self._misfit: str | None = None
        self.started = self._strained = self._eased = -inf

    @property
    def doubt(self) -> str | None:
        if self.mismatch is not None:
            return f"the measurements contradict the model: {self.mismatch}"
        return None if self.settled else "the estimate is still settling"

    def restart(self, t: float, *, settled: bool) -> None:
        self.settled = settled
        self.started = self._strained = self._eased = t

    def fitted(self, t: float, trouble: str | None) -> None:
        """A quiet spell has been fitted, or no operating point fits it."""
        self._misfit = self.mismatch = trouble
        if trouble is None:
            self.restart(t, settled=True)

    def follow(self, follower: Follower) -> None:
        t, (strain, why) = follower.estimate.t, _strain(follower)
        if strain < 1:
            self._eased = t
        if strain > 0.8:
            self._strained = t
        if not self.settled and t - self._strained > SETTLING:
            self.settled = True
        if t - self._eased > LASTING and (self.settled or t - self.started > GIVING_UP):
            self.mismatch = self.mismatch or why
        elif t - self._strained > GONE:
            self.mismatch = self._misfit


def _strain(follower: Follower) -> tuple[float, str]:
    """How far the model is being bent, with 1 at the limit, and where."""
    plant, estimate = follower.plant, follower.estimate
    count = len(plant.grid.machines)
    shares = np.abs(estimate.errors[:, :count]) / LIMITS * (follower.network(estimate.t).island[:count] >= 0)
    shares[POWER] /= plant.rating[:count]
    kind, machine = divmod(int(shares.argmax()), count)
    left = max(follower.left_over / RESIDUAL_LIMIT, (estimate.doubt / DOUBT_LIMIT) ** 0.5)
    if left > shares[kind, machine]:
        return left, f"the voltages are up to {follower.left_over:.3f} pu off"
    return float(shares[kind, machine]), f"the {NAMES[kind]} of {wording.machines([plant.grid.machines[machine].name])}"
