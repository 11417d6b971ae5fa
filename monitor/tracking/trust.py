"""Whether the model and the estimate are good enough to forecast from."""

from math import inf, sqrt

from monitor.tracking import wording
from monitor.tracking.estimate import POWER
from monitor.tracking.follower import Follower
from swingwatch.arrays import Indices, Reals
from swingwatch.grid.compiled import kernel

# What the filter may have to add to the model before that is called wrong, as shares (Pm: of the rating).
NAMES = "inertia", "reactance", "power", "internal voltage"
LIMITS = 0.38, 0.35, 0.25, 0.08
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
        # How far the model is being bent, with 1 at the limit.
        t, strain = follower.estimate.t, max(_unforeseen(follower), _most_bent(follower)[0])
        if strain < 1:
            self._eased = t
        if strain > 0.8:
            self._strained = t
        if not self.settled and t - self._strained > SETTLING:
            self.settled = True
        if t - self._eased > LASTING and (self.settled or t - self.started > GIVING_UP):
            self.mismatch = self.mismatch or _why(follower)
        elif t - self._strained > GONE:
            self.mismatch = self._misfit


def _why(follower: Follower) -> str:
    """Where the model is bent most."""
    share, kind, machine = _most_bent(follower)
    if _unforeseen(follower) > share:
        return f"the voltages are up to {follower.left_over:.3f} pu off"
    return f"the {NAMES[kind]} of {wording.machines([follower.plant.grid.machines[machine].name])}"


def _unforeseen(follower: Follower) -> float:
    return max(follower.left_over / RESIDUAL_LIMIT, sqrt(follower.estimate.doubt / DOUBT_LIMIT))


def _most_bent(follower: Follower) -> tuple[float, int, int]:
    plant, estimate = follower.plant, follower.estimate
    islands = follower.network(estimate.t).island[: len(plant.grid.machines)]
    return _largest_error(estimate.errors, plant.rating, islands)


@kernel
def _largest_error(errors: Reals, rating: Reals, islands: Indices) -> tuple[float, int, int]:
    """Among the running machines: as a share of its limit, its kind, and its machine."""
    largest = 0.0, 0, 0
    for kind in range(len(LIMITS)):
        for i in range(len(islands)):
            share = abs(errors[kind, i]) / LIMITS[kind] / (rating[i] if kind == POWER else 1.0)
            if islands[i] >= 0 and share > largest[0]:
                largest = share, kind, i
    return largest
