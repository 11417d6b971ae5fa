"""The emergency single-machine equivalent: will the group that is parting come back, by its measured motion alone?

Its acceleration is (Pm − Pe)/M, so acceleration against angle is its power-angle curve, with no need for Pm or M. Past
the curve's peak the braking fades. The group is lost if it has already gone, or if the area that is left under the
curve is far less than its kinetic energy.
"""

from dataclasses import dataclass
from math import radians, tau

import numpy as np

from swingwatch.arrays import Indices, Reals

# Seconds of frames that are fitted, and the fewest.
SPAN, FEWEST_FRAMES = 0.24, 6
# The two groups are this far apart, and part at this many rad/s at least.
WIDE, BEYOND_RECALL, PARTING = radians(110), radians(160), 1.0
# The braking that is left must be under this share of the kinetic energy.
SHORT = 0.5
# Radians by which the angles may leave a cubic. More than that, and the network has switched meanwhile.
SMOOTH = 0.02


@dataclass(frozen=True, slots=True, eq=False)
class EsimeLoss:
    after: float
    """Seconds until the groups are a full turn apart."""
    group: Indices
    """The one with less inertia."""


def runaway(times: Reals, angles: Reals, inertia: Reals) -> EsimeLoss | None:
    """`angles` is [time, machine], unwrapped. The machines are split where their angles will soon be farthest apart."""
    if len(times) < FEWEST_FRAMES or angles.shape[1] < 2 or np.ptp(angles[-1]) < WIDE:
        return None
    soon = 2 * angles[-1] - angles[0]
    order = np.argsort(soon)
    behind, ahead = np.split(order, [np.diff(soon[order]).argmax() + 1])
    apart = angles[:, ahead] @ inertia[ahead] / inertia[ahead].sum()
    apart -= angles[:, behind] @ inertia[behind] / inertia[behind].sum()
    since = times - times[-1]
    cubic = np.polyfit(since, apart, 3)
    if np.abs(np.polyval(cubic, since) - apart).max() > SMOOTH:
        return None
    # The derivatives are surest in the middle of the span.
    angle, speed, push, jerk = (float(np.polyval(np.polyder(cubic, k), since[0] / 3 * (k > 0))) for k in range(4))
    if angle < WIDE or min(speed, cubic[2]) < PARTING:
        return None
    fading = jerk / speed
    if not (angle > BEYOND_RECALL if push > 0 else fading > 0 and push**2 / fading < SHORT * speed**2):
        return None
    lighter = min((ahead[::-1], behind), key=lambda group: inertia[group].sum())
    gain, left = max(2 * cubic[1], 0) + speed**2 / 4, max(tau - np.ptp(angles[-1]), 0)
    return EsimeLoss(float((np.sqrt(cubic[2] ** 2 + 2 * gain * left) - cubic[2]) / gain), lighter)
