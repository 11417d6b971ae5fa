"""The search for the longest fault that holds, in which each trial's margin chooses the next trial."""

from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from swingwatch.dynamics.system import System
from swingwatch.dynamics.trajectory import Trajectory
from swingwatch.grid.network import Network
from swingwatch.stability.outlook import split_at_the_gap

RESOLUTION = 0.001
"""Seconds."""

# A grid can survive a later clearing and not an earlier one, when it is a later swing that it loses. So the search
# walks up from 0, in strides that shrink as the swing after clearing nears the limit, and narrows only the last one.
FIRST_STRIDE = 0.08
WIDE_SWING = np.radians(150)
"""How far the peak of the angle spread may be from 0 before the strides are at their finest."""
COARSE_GAIN, FINE_GAIN = np.radians(40), np.radians(10)
"""What one stride should add to that peak."""
# Where trials are dear the grid is large, and its spread at rest says little, so the swing counts from that.
WIDE_RISE, SPARING_GAIN = np.radians(130), np.radians(25)
SPARING_RESOLUTION = 0.01
"""As a share of the time that is found."""


class ClearingTrial(NamedTuple):
    """What came of one clearing time."""

    peak: float
    """The widest angle spread that follows, in radians; infinite if synchronism is lost."""
    excess: float | None = None
    """For a loss, the square of the speed with which the two groups of machines pass their unstable equilibrium.

    It is the negative margin of the single-machine equivalent, and falls linearly to 0 at the critical time.
    """

    @property
    def lost(self) -> bool:
        return self.peak == np.inf


LOST = ClearingTrial(np.inf)

TryClearing: TypeAlias = Callable[[float], ClearingTrial]


def trial_of(system: System, parts: Sequence[tuple[Network, Trajectory]]) -> ClearingTrial:
    """Of a run that stops at the loss of synchronism, given as its parts, each with its network."""
    network, last = parts[-1]
    if last.loss_after is not None:
        return ClearingTrial(np.inf, None if network.topology.faulted else _excess(system, network, last))
    return ClearingTrial(max(float(system.spread(network, part.angles).max(initial=0)) for network, part in parts))


def _excess(system: System, network: Network, lost: Trajectory) -> float | None:
    """None unless the groups part on their first swing, and slow down on the way."""
    behind, ahead = split_at_the_gap(system, network, lost.final.angle)
    if len(lost.times) < 3 or not len(ahead):
        return None
    weights = np.where(system.inertia > 0, system.inertia, 1e12)
    fast, slow = (lost.speeds[:, side] @ weights[side] / weights[side].sum() for side in (ahead, behind))
    speed = fast - slow
    least = int(speed.argmin())
    if not 0 < least < len(speed) - 1 or speed[least] <= 0:
        return None
    before, at, after = speed[least - 1 : least + 2]
    return float(max(at - (after - before) ** 2 / (8 * (before - 2 * at + after)), 0) ** 2)


def first_loss(
    trial: TryClearing, cap: float, resolution: float = RESOLUTION, *, sparing: bool = False
) -> float | None:
    """The longest duration below which every clearing holds; 0 if none does, and None if all do up to `cap`.

    A `sparing` search takes longer strides, and ends within `SPARING_RESOLUTION`.
    """
    holds, peak, stride = 0.0, trial(0.0).peak, FIRST_STRIDE
    if peak == np.inf:
        return 0.0
    wide, finest = (peak + WIDE_RISE, SPARING_GAIN) if sparing else (WIDE_SWING, FINE_GAIN)
    losses: list[tuple[float, float | None]] = []
    while not losses or losses[-1][0] - holds > resolution:
        seconds = min(holds + stride, _next_within(holds, losses, resolution) if losses else cap)
        found = trial(seconds)
        if found.lost:
            losses.append((seconds, found.excess))
            continue
        if seconds >= cap:
            return None
        gain = float(np.clip((wide - found.peak) / 2, finest, COARSE_GAIN))
        stride = max((seconds - holds) * min(gain / max(abs(found.peak - peak), 1e-9), 2), 4 * resolution)
        holds, peak = seconds, found.peak
        resolution = max(resolution, sparing * SPARING_RESOLUTION * holds)
    # 0 would mean that it is too late already.
    return max(holds, losses[-1][0] / 2)


def _next_within(holds: float, losses: list[tuple[float, float | None]], resolution: float) -> float:
    """Where the margins of the last two losses say that the edge is. If they do not, or are proved wrong, halfway."""
    (lost, excess), middle = losses[-1], (holds + losses[-1][0]) / 2
    later, larger = losses[-2] if len(losses) > 1 else (lost, None)
    if excess is None or larger is None or larger <= excess:
        return middle
    edge = lost - excess * (later - lost) / (larger - excess)
    if edge < holds - resolution / 2:
        return middle
    # A trial that holds gives no such margin and takes longer, so the aim is just past the edge until one can end it.
    step = 0.999 * resolution
    return lost - step if lost - edge < resolution else max(edge + 0.4 * resolution, holds + step)


def bisect(trial: TryClearing, holds: float, lost: float, resolution: float) -> float:
    while lost - holds > resolution:
        middle = (holds + lost) / 2
        holds, lost = (holds, middle) if trial(middle).lost else (middle, lost)
    return holds
