"""Readings that contradict all the others, by the largest normalised residual."""

import numpy as np

from monitor.estimation.dynamic.linear_estimator import LinearEstimator
from swingwatch.arrays import Indices, Phasors, Reals

# A frame may lose this share of the readings that it has to spare, and this many at most.
SPARED, MOST = 0.25, 8
# A reading is bad only if it is off by this share. Anything less may be the edge of an event.
GROSS = 0.03


def bad_readings(vague: LinearEstimator, channels: Indices, residual: Phasors, scale: Reals, allowed: float) -> Indices:
    """The few rows without which the residual has no more than the misfit `allowed`; or none.

    An event moves every reading near it. A reading that moves alone has gone wrong on its way.
    """
    found, off = vague.explain(channels, residual), np.abs(residual) / scale
    suspects = np.argsort(-off, kind="stable")[: min(2 * MOST, (off > GROSS / 2).sum())]
    most = min(int(SPARED * (len(channels) - len(found.pull))), MOST, len(suspects))
    if most < 1:
        return suspects[:0]
    at, misfit, rows = channels[suspects], found.misfit, []
    along = found.weighted[at]
    precision = np.array([vague.explain(one, np.ones(1, np.complex128)).weighted[at] for one in at[:, None]]).T
    for _ in range(most):
        weight = np.abs(precision.diagonal()) + 1e-6
        k = int((np.abs(along) ** 2 / weight).argmax())
        if abs(along[k]) / weight[k] < GROSS * scale[suspects[k]]:
            break
        rows.append(suspects[k])
        misfit -= abs(along[k]) ** 2 / weight[k]
        if misfit < allowed:
            return np.array(rows)
        share = precision[:, k] / weight[k]
        along, precision = along - share * along[k], precision - np.outer(share, precision[k])
    return suspects[:0]
