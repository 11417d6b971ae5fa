"""Fills recurring gaps with what the signals' own oscillation predicts, by Janssen's autoregressive interpolation.

A straight line across each gap would shrink a swing, and add side bands at the rate at which the gaps come.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from monitor.oscillations.poles import components
from monitor.oscillations.resampling import RATE
from swingwatch.arrays import Flags, Reals

ORDER, COMPONENTS = 24, 4
"""Rows of each signal's past that predict it, and principal components that this prediction is fitted to."""
ROUNDS = 6
"""Of fitting and filling. Each survey goes on from the last one's result."""
SHORTEST = 6 * RATE
LEAST_SHARE, MOST_SHARE = 0.04, 0.6
"""Of the rows. Fewer in gaps do no harm, and more leave too little to go by."""
MOST_PATTERNS = 12
"""Sets of signals with the same gaps. Those with the most signals are filled."""
ACCURACY = 0.1
"""Of the largest swing: what the filling may get wrong, just after an event."""
OUTLIER = 4.0
"""A row whose error is so many times the usual one, as at a fault, counts for less."""


def fill_gaps(changes: Reals, bridged: Flags) -> Reals:
    """`bridged` marks the entries that lie on a straight line across a gap. They are replaced."""
    shares = bridged.mean(axis=0) if len(changes) >= SHORTEST else np.zeros(0)
    if not len(columns := np.flatnonzero((shares > LEAST_SHARE) & (shares < MOST_SHARE))):
        return changes
    _, patterns, counts = np.unique(
        np.packbits(bridged[:, columns], 0), return_inverse=True, return_counts=True, axis=1
    )
    changes = changes.copy()
    for pattern in np.argsort(-counts, kind="stable")[:MOST_PATTERNS]:
        own = columns[patterns.ravel() == pattern]
        missing = bridged[:, own[0]]
        changes[np.ix_(missing, own)] = _interpolated(changes[:, own], missing)
    return changes


def _interpolated(changes: Reals, missing: Flags) -> Reals:
    """The missing rows. One predictor serves all the columns, since they share the grid's modes."""
    known = np.isfinite(changes)
    means = np.where(known, changes, 0).sum(axis=0) / np.maximum(known.sum(axis=0), 1)
    rows = np.where(known, changes - means, 0)
    scaled = rows / (rows.std(axis=0) + 1e-12)
    wide = scaled.shape[1] > len(scaled)
    main = components(scaled[:, :: 1 + scaled.shape[1] // len(scaled)] if wide else scaled, COMPONENTS)
    if not main.shape[1]:
        return changes[missing]
    count = len(rows) - ORDER
    weights, band = np.ones(count), np.arange(count)[:, None] * (len(rows) + 1) + np.arange(ORDER + 1)
    filters = np.zeros((2, count * len(rows)))
    for _ in range(ROUNDS):
        lagged = sliding_window_view(main, ORDER + 1, axis=0)
        weighted = (lagged * weights[:, None, None]).reshape(-1, ORDER + 1)
        gram = weighted.T @ weighted
        gram += np.eye(ORDER + 1) * (1e-7 * gram.max() + 1e-24)
        taps = np.append(-np.linalg.solve(gram[:-1, :-1], gram[:-1, -1]), 1)
        errors = np.linalg.norm(lagged @ taps, axis=1)
        usual = OUTLIER * np.median(errors[~missing[ORDER:]]) + 1e-3 * errors.max() + 1e-12
        weights = usual / np.maximum(errors, usual)
        # Forward and backward prediction together hold the gaps at both ends of the window.
        filters[0, band], filters[1, band] = weights[:, None] * taps, weights[:, None] * taps[::-1]
        equations = filters.reshape(-1, len(rows))
        normal = equations[:, missing].T @ equations
        filling = -np.linalg.solve(normal[:, missing] + 1e-9 * np.eye(missing.sum()), normal[:, ~missing])
        main[missing] = filling @ main[~missing]
    return np.asarray(filling @ rows[~missing] + means)
